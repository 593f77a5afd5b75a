"""Keeping the interpreter from pausing every request while one thread does slow work.

Python runs one thread at a time. A thread that handles an event lets another run at each statement
that it sends to the database, and by default then waits 5 ms to run again. A full garbage
collection stops every thread for as long as it takes to visit every object, which is seconds in the
middle of a large survey.
"""

import gc
import sys
from threading import Event

from permway_service.intake.writer import SectionWriter

_THREAD_SWITCH_SECONDS = 0.0005

# The collector's thresholds for its three generations. The last is so high that it is never met.
_GC_THRESHOLDS = (20_000, 5, 2**30)
_FULL_COLLECTION_INTERVAL_SECONDS = 60
_MIN_GROWTH_BLOCKS = 100_000  # of memory, before a full collection is worth its pause


def keep_pauses_short(writer: SectionWriter, stop: Event) -> None:
    """Switch between threads sooner, and collect all garbage only when no slow work is in hand."""
    sys.setswitchinterval(_THREAD_SWITCH_SECONDS)
    gc.freeze()  # what start-up loaded need never be visited
    gc.set_threshold(*_GC_THRESHOLDS)
    blocks_after_collection = sys.getallocatedblocks()
    while not stop.wait(_FULL_COLLECTION_INTERVAL_SECONDS):
        has_grown = sys.getallocatedblocks() > blocks_after_collection + _MIN_GROWTH_BLOCKS
        if has_grown and writer.is_idle():
            gc.collect()
            blocks_after_collection = sys.getallocatedblocks()
