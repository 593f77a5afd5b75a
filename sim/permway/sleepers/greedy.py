"""The `greedy` rule, which is the steepest-gradient rule of Zhao et al. 2007, section 6.

R2 and R3 are a segment's chances of having no two, and no three, failed sleepers in a row. The rule
replaces whichever sleeper raises R3 most until the safety target holds, and then does the same for
R2 and the performance target.

A sound sleeper cuts the track in two, since no run can cross it. The reliability is then that of
the sleepers before it times that of the sleepers after it. So one walk forward and one backward
give the gain of every possible replacement. This is the paper's equation 29, for any ages.
"""

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.sleepers.segments import window
from permway.sleepers.selection import FAILED, FOR_PERFORMANCE, FOR_SAFETY, Selection, select
from permway.sleepers.targets import EMPTY_CARRY, RELIABILITY, Targets, extend_r2, extend_r3

_ROUNDING = 1e-13  # gains closer than this are a tie
_MOST_OVERLAP = 4  # R3's window has up to two sleepers more than its segment at each end

# Row n of `cuts` is for a cut after the window's first n sleepers. These are its columns.
_R2_BEFORE, _R3_BEFORE, _R2_AFTER, _R3_AFTER = range(4)


@kernel
def meet_targets_greedily(
    selection: Selection,
    bounds: Ints,
    targets: Targets,
    longest_segment: int,
) -> None:
    """Select sleepers in each segment, the most helpful first, until it meets both targets.

    Ties go to the larger gain in the other of R2 and R3, and then to the earlier sleeper. A best
    gain of zero does not stop the rule, since that replacement can let the next one gain.

    *longest_segment* is the most sleepers that any segment has.
    """
    performance, safety = targets
    cuts = np.empty((longest_segment + _MOST_OVERLAP + 1, 4))
    for segment in range(len(bounds)):
        r2_window = window(bounds, segment, 2)
        r3_window = window(bounds, segment, 3)
        while True:
            r2, r3 = _fill_in_cuts(selection.chance, r2_window, r3_window, cuts)
            is_unsafe = r3 < safety
            if not is_unsafe and r2 >= performance:
                break

            candidates = r3_window if is_unsafe else r2_window
            sleeper, r2_gain, r3_gain = _best_replacement(
                selection,
                candidates,
                cuts,
                r3_window[0],
                (r2, r3),
                is_unsafe,
            )
            if sleeper < 0:
                break
            select(selection, sleeper, FOR_SAFETY if is_unsafe else FOR_PERFORMANCE)

            # If both targets are now clearly met, there is no need to walk the segment again.
            if r2 + r2_gain > performance + _ROUNDING and r3 + r3_gain > safety + _ROUNDING:
                break


@kernel_helper
def _best_replacement(
    selection: Selection,
    candidates: tuple[int, int],
    cuts: Floats,
    window_first: int,
    reliabilities: tuple[float, float],
    for_safety: bool,
) -> tuple[int, float, float]:
    """Return the failed sleeper whose replacement helps most, and its gains in R2 and in R3.

    The sleeper is -1 if no candidate is failed.

    Args:
        selection: The sleepers as they stand.
        candidates: The first of the sleepers to choose from, and one past the last.
        cuts: The reliabilities on either side of each cut.
        window_first: The sleeper from which the rows of *cuts* are counted.
        reliabilities: The segment's current R2 and R3.
        for_safety: Whether to judge by R3 rather than by R2.
    """
    status = selection.status
    chance_if_replaced = selection.chance_if_replaced
    first, end = candidates
    r2, r3 = reliabilities
    best_sleeper = -1
    best_gain = best_other_gain = -1.0
    for sleeper in range(first, end):
        if status[sleeper] != FAILED:
            continue
        cut = sleeper - window_first
        # If the replacement lasts, it cuts the track in two. If it fails too, nothing is gained.
        chance_of_lasting = 1.0 - chance_if_replaced[sleeper]
        r3_gain = chance_of_lasting * (cuts[cut, _R3_BEFORE] * cuts[cut + 1, _R3_AFTER] - r3)
        r2_gain = chance_of_lasting * (cuts[cut, _R2_BEFORE] * cuts[cut + 1, _R2_AFTER] - r2)
        gain = r3_gain if for_safety else r2_gain
        other_gain = r2_gain if for_safety else r3_gain

        wins_tie = gain > best_gain - _ROUNDING and other_gain > best_other_gain + _ROUNDING
        if gain > best_gain + _ROUNDING or wins_tie:
            best_sleeper = sleeper
            best_gain = gain
            best_other_gain = other_gain

    if for_safety:
        return best_sleeper, best_other_gain, best_gain
    return best_sleeper, best_gain, best_other_gain


@kernel_helper
def _fill_in_cuts(
    chance: Floats,
    r2_window: tuple[int, int],
    r3_window: tuple[int, int],
    cuts: Floats,
) -> tuple[float, float]:
    """Fill in R2 and R3 on either side of each cut, and return those of the whole segment."""
    r2_first, r2_end = r2_window
    first, end = r3_window
    size = end - first
    cuts[0, _R2_BEFORE] = cuts[0, _R3_BEFORE] = 1.0
    cuts[size, _R2_AFTER] = cuts[size, _R3_AFTER] = 1.0

    r2_forward = r3_forward = r2_backward = r3_backward = EMPTY_CARRY
    for step in range(size):
        from_first = first + step
        from_last = end - 1 - step
        # Unsigned indices spare Numba a test for negative ones.
        forward_chance = chance[np.uint64(from_first)]
        backward_chance = chance[np.uint64(from_last)]

        r3_forward = extend_r3(r3_forward, forward_chance)
        r3_backward = extend_r3(r3_backward, backward_chance)
        if r2_first <= from_first < r2_end:
            r2_forward = extend_r2(r2_forward, forward_chance)
        if r2_first <= from_last < r2_end:
            r2_backward = extend_r2(r2_backward, backward_chance)

        forward_cut = np.uint64(step + 1)
        backward_cut = np.uint64(from_last - first)
        cuts[forward_cut, _R2_BEFORE] = r2_forward[RELIABILITY]
        cuts[forward_cut, _R3_BEFORE] = r3_forward[RELIABILITY]
        cuts[backward_cut, _R2_AFTER] = r2_backward[RELIABILITY]
        cuts[backward_cut, _R3_AFTER] = r3_backward[RELIABILITY]
    return r2_forward[RELIABILITY], r3_forward[RELIABILITY]
