"""Keeping the interpreter from pausing every request while one thread does slow work.

Python runs one thread at a time. A thread that handles an event lets another run at each statement
that it sends to the database, and by default then waits 5 ms to run again. A full garbage
collection stops every thread for as long as it takes to visit every object, which is seconds in the
middle of a large survey, export or rebuild.
"""

import gc
import sys
import time
from threading import Event

from permway_service.intake.writer import SectionWriter

_THREAD_SWITCH_SECONDS = 0.0005

# The collector's thresholds for its three generations. The last is so high that it is never met.
_GC_THRESHOLDS = (20_000, 5, 2**30)
_MIN_GROWTH_BLOCKS = 100_000  # of memory, before a full collection is worth its pause

_CHECK_INTERVAL_SECONDS = 2
_MIN_COLLECTION_INTERVAL_SECONDS = 60
_MAX_WAIT_FOR_QUIET_SECONDS = 1_800
_MAX_QUIET_LOAD = 0.4  # A large request keeps a core busy, even while it changes no section.


def keep_pauses_short(writer: SectionWriter, stop: Event) -> None:
    """Switch between threads sooner, and collect all garbage only when no slow work is in hand."""
    sys.setswitchinterval(_THREAD_SWITCH_SECONDS)
    gc.freeze()  # what start-up loaded need never be visited
    gc.set_threshold(*_GC_THRESHOLDS)
    blocks_after_collection = sys.getallocatedblocks()
    collected_at = time.monotonic()
    while not stop.is_set():
        load = _measure_load(stop)
        if not writer.is_idle() or not is_time_to_collect(time.monotonic() - collected_at, load):
            continue
        if sys.getallocatedblocks() > blocks_after_collection + _MIN_GROWTH_BLOCKS:
            gc.collect()
            blocks_after_collection = sys.getallocatedblocks()
        collected_at = time.monotonic()


def is_time_to_collect(seconds_since_last: float, load: float) -> bool:
    """Return whether a full collection is due, given the share of a core that the service is using.

    It waits for a quiet moment, but not for ever: a service that is always busy makes garbage too.
    """
    if load <= _MAX_QUIET_LOAD:
        return seconds_since_last >= _MIN_COLLECTION_INTERVAL_SECONDS
    return seconds_since_last >= _MAX_WAIT_FOR_QUIET_SECONDS


def _measure_load(stop: Event) -> float:
    """Wait a little, and return the share of one core that this process used meanwhile."""
    used_before = time.process_time()
    stop.wait(_CHECK_INTERVAL_SECONDS)
    return (time.process_time() - used_before) / _CHECK_INTERVAL_SECONDS
