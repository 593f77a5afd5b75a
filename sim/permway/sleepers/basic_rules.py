"""The ways of choosing failed sleepers to replace that need no search.

They are to replace every one, to break up runs of failed neighbours, and to keep to a count limit
such as at most 6 failed in any 26. *bounds* has a row for each segment, as `segments` describes.
"""

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.sleepers.segments import (
    END,
    FIRST,
    SECTION_END,
    SECTION_FIRST,
    chance_in_section,
    window,
)
from permway.sleepers.selection import FAILED, FOR_COUNT, FOR_RUN, Selection, select

# The columns of a count limit: at most so many failed sleepers in any stretch of so many.
_MOST_FAILED, _STRETCH = range(2)


@kernel
def replace_every_failed(selection: Selection, bounds: Ints, reason: int) -> None:
    """Select every failed sleeper in these segments, or near enough to share a run of three."""
    for segment in range(len(bounds)):
        first, end = window(bounds, segment, 3)
        for sleeper in range(first, end):
            if selection.status[sleeper] == FAILED:
                select(selection, sleeper, reason)


@kernel
def break_runs(selection: Selection, bounds: Ints) -> None:
    """Select the fewest sleepers that leave no failed neighbours: every second one of each run.

    A run of odd length leaves both of its ends failed. One of even length can leave either end,
    and leaves the one that is less likely to become part of a run of three.
    """
    status = selection.status
    chance = selection.chance
    if_replaced = selection.chance_if_replaced
    for segment in range(len(bounds)):
        section_end = bounds[segment, SECTION_END]
        section = (bounds[segment, SECTION_FIRST], section_end)
        pairs_end = min(bounds[segment, END], section_end - 1)
        for sleeper in range(np.uint64(bounds[segment, FIRST]), np.uint64(pairs_end)):
            # Skip unless this sleeper and the next are both FAILED. The bit operations make that a
            # single branch, and unsigned indices spare Numba a test for negative ones.
            if (status[sleeper] ^ FAILED) | (status[sleeper + np.uint64(1)] ^ FAILED):
                continue

            first = int(np.int64(sleeper))
            last = first + 1
            while last + 1 < section_end and status[last + 1] == FAILED:
                last += 1

            first_replaced = first + 1
            is_even_length = (last - first) % 2 == 1
            if is_even_length:
                first_risk = _risk_if_left(chance, first, -1, section, if_replaced[first + 1])
                last_risk = _risk_if_left(chance, last, 1, section, if_replaced[last - 1])
                if last_risk < first_risk:
                    first_replaced = first
            for replaced in range(first_replaced, last + 1, 2):
                select(selection, replaced, FOR_RUN)


@kernel_helper
def _risk_if_left(
    chance: Floats,
    sleeper: int,
    outward: int,
    section: tuple[int, int],
    inner_chance: float,
) -> float:
    """Return the chance of a run of three that reaches outward from the failed end of a run.

    Args:
        chance: Each sleeper's chance of being failed at the horizon.
        sleeper: The end of the run.
        outward: The direction away from the run, -1 or 1.
        section: The section's first sleeper, and one past its last.
        inner_chance: The chance for the sleeper's neighbour inside the run, once that is replaced.
    """
    near_chance = chance_in_section(chance, sleeper + outward, section)
    far_chance = chance_in_section(chance, sleeper + 2 * outward, section)
    return near_chance * (far_chance + inner_chance - far_chance * inner_chance)


@kernel
def enforce_count_limit(selection: Selection, bounds: Ints, limits: Ints) -> None:
    """Select the fewest further sleepers that keep every stretch within a count limit.

    *limits* has a row of (most failed, length of stretch) for each segment. The rows must be the
    same throughout a section.
    """
    status = selection.status
    failed_in_stretch = 0
    for segment in range(len(bounds)):
        section_first = bounds[segment, SECTION_FIRST]
        most_failed = limits[segment, _MOST_FAILED]
        stretch = limits[segment, _STRETCH]
        if bounds[segment, FIRST] == section_first:
            failed_in_stretch = 0
        for sleeper in range(bounds[segment, FIRST], bounds[segment, END]):
            left_behind = sleeper - stretch
            if left_behind >= section_first and status[left_behind] == FAILED:
                failed_in_stretch -= 1
            if status[sleeper] == FAILED:
                if failed_in_stretch == most_failed:
                    select(selection, sleeper, FOR_COUNT)
                else:
                    failed_in_stretch += 1
