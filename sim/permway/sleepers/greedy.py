"""The steepest-gradient rule of Zhao et al. 2007, section 6."""

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import helper, kernel
from permway.sleepers.strip import FOR_PERFORMANCE, FOR_SAFETY, WAITING, Strip, pick
from permway.sleepers.targets import FRESH, carry_2, carry_3, window

_ROUNDING = 1e-13  # gains closer than this are a tie


@kernel
def meet_targets_greedily(
    strip: Strip,
    bounds: Ints,
    targets: tuple[float, float],
    longest: int,
) -> None:
    """Replace whichever raises R3 most until the safety target holds, then do the same for R2.

    Ties go to the larger gain in the other measure, then to the lowest number. A best gain of zero does not
    stop the rule, since it can open the way for the next.
    """
    q, best, mark = strip.q, strip.best, strip.mark
    parts = np.empty((longest + 5, 4))
    for segment in range(len(bounds)):
        low, high = window(bounds, segment, 3)
        low_2, high_2 = window(bounds, segment, 2)
        while True:
            r2, r3 = _sweep(q, low, high, low_2, high_2, parts)
            unsafe = r3 < targets[1]
            if not unsafe and r2 >= targets[0]:
                break
            chosen, top, top_other = -1, -1.0, -1.0
            for i in range(low if unsafe else low_2, high if unsafe else high_2):
                if mark[i] != WAITING:
                    continue
                # A sound sleeper cuts the row in two, which gives equation 29 for any ages.
                at = i - low
                gain_3 = (1.0 - best[i]) * (parts[at, 1] * parts[at + 1, 3] - r3)
                gain_2 = (1.0 - best[i]) * (parts[at, 0] * parts[at + 1, 2] - r2)
                gain, other = (gain_3, gain_2) if unsafe else (gain_2, gain_3)
                if gain > top + _ROUNDING or (
                    gain > top - _ROUNDING and other > top_other + _ROUNDING
                ):
                    chosen, top, top_other = i, gain, other
            if chosen < 0:
                break
            pick(strip, chosen, FOR_SAFETY if unsafe else FOR_PERFORMANCE)
            gain_3, gain_2 = (top, top_other) if unsafe else (top_other, top)
            if r2 + gain_2 > targets[0] + _ROUNDING and r3 + gain_3 > targets[1] + _ROUNDING:
                break


@helper
def _sweep(
    q: Floats,
    low: int,
    high: int,
    low_2: int,
    high_2: int,
    parts: Floats,
) -> tuple[float, float]:
    """Fill row j of `parts` with R2 and R3 of the first j sleepers, then of the rest. Returns the whole's."""
    size = high - low
    ahead_2 = ahead_3 = behind_2 = behind_3 = FRESH
    parts[0, 0] = parts[0, 1] = parts[size, 2] = parts[size, 3] = 1.0
    for step in range(size):
        i, j = low + step, high - 1 - step
        front, back = q[np.uint64(i)], q[np.uint64(j)]
        ahead_3, behind_3 = carry_3(ahead_3, front), carry_3(behind_3, back)
        if low_2 <= i < high_2:
            ahead_2 = carry_2(ahead_2, front)
        if low_2 <= j < high_2:
            behind_2 = carry_2(behind_2, back)
        done, left = np.uint64(step + 1), np.uint64(j - low)
        parts[done, 0], parts[done, 1] = ahead_2[2], ahead_3[2]
        parts[left, 2], parts[left, 3] = behind_2[2], behind_3[2]
    return ahead_2[2], ahead_3[2]
