"""Keeping the interpreter from pausing every request while one thread does slow work.

Python runs one thread at a time. An event gives up its turn at each statement that it sends to the
database, and by default waits 5 ms to get it back. A full garbage collection stops every thread for
as long as it takes to visit every object, which is seconds in the middle of a large survey.
"""

import gc
import sys
from threading import Event

from permway_service.intake.writer import SectionWriter

_SWITCH_SECONDS = 0.0005
_YOUNG_OBJECTS = 20_000
_NEVER = 2**30
_SWEEP_EVERY_SECONDS = 60
_GROWTH_BLOCKS = 100_000


def keep_pauses_short(writer: SectionWriter, stop: Event) -> None:
    """Hand over between threads sooner, and collect all garbage only when no slow work is in hand."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()  # what start-up loaded need never be swept
    gc.set_threshold(_YOUNG_OBJECTS, 5, _NEVER)
    swept_blocks = sys.getallocatedblocks()
    while not stop.wait(_SWEEP_EVERY_SECONDS):
        has_grown = sys.getallocatedblocks() > swept_blocks + _GROWTH_BLOCKS
        if has_grown and writer.is_idle():
            gc.collect()
            swept_blocks = sys.getallocatedblocks()
