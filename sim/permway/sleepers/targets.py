"""R2 and R3 of a segment, which the performance and safety targets bound.

A segment's R_k is the chance of no run of k failed sleepers that includes one of its own. It therefore looks
k - 1 sleepers into its neighbours, and a run across a boundary counts against both sides.
"""

from typing import TypeAlias

import numpy as np

from permway.arrays import Codes, Floats, Ints
from permway.compiled import helper, kernel
from permway.sleepers.strip import Strip
from permway.stats.weibull import failure_chance

MET, SHORT, OUT_OF_REACH = range(3)

# The recursion of `reliability`, for k of 2 or 3, in a form that stays in the processor's registers.
Carry: TypeAlias = tuple[float, float, float]
FRESH: Carry = (1.0, 1.0, 1.0)


@helper
def carry_2(at_most: Carry, q: float) -> Carry:
    ends_sound = (1.0 - q) * at_most[2]
    whole = ends_sound + q * at_most[0]
    return ends_sound, whole, whole


@helper
def carry_3(at_most: Carry, q: float) -> Carry:
    ends_sound = (1.0 - q) * at_most[2]
    return ends_sound, ends_sound + q * at_most[0], ends_sound + q * at_most[1]


@helper
def window(bounds: Ints, segment: int, k: int) -> tuple[int, int]:
    """The range of sleepers that bear on a segment's R_k."""
    low = max(bounds[segment, 0] - (k - 1), bounds[segment, 2])
    return low, min(bounds[segment, 1] + (k - 1), bounds[segment, 3])


@helper
def r2_and_r3(q: Floats, bounds: Ints, segment: int) -> tuple[float, float]:
    low_2, high_2 = window(bounds, segment, 2)
    low_3, high_3 = window(bounds, segment, 3)
    two, three = FRESH, carry_3(FRESH, q[low_3]) if low_3 < low_2 else FRESH
    for i in range(np.uint64(low_2), np.uint64(high_2)):
        two, three = carry_2(two, q[i]), carry_3(three, q[i])
    if high_2 < high_3:
        three = carry_3(three, q[high_2])
    return two[2], three[2]


@helper
def holds(q: Floats, bounds: Ints, segment: int, targets: tuple[float, float]) -> bool:
    r2, r3 = r2_and_r3(q, bounds, segment)
    return r2 >= targets[0] and r3 >= targets[1]


@kernel
def assess(strip: Strip, bounds: Ints, targets: tuple[float, float]) -> Codes:
    """For each segment: MET, SHORT (replacements can meet the targets) or OUT_OF_REACH."""
    standing = np.empty(len(bounds), np.uint8)
    for segment in range(len(bounds)):
        if holds(strip.q, bounds, segment, targets):
            standing[segment] = MET
        elif holds(strip.best, bounds, segment, targets):
            standing[segment] = SHORT
        else:
            standing[segment] = OUT_OF_REACH
    return standing


@kernel
def measure(q: Floats, bounds: Ints) -> Floats:
    """R2 and R3, a row for each segment."""
    figures = np.empty((len(bounds), 2))
    for segment in range(len(bounds)):
        r2, r3 = r2_and_r3(q, bounds, segment)
        figures[segment, 0], figures[segment, 1] = min(r2, 1.0), min(r3, 1.0)
    return figures


@kernel
def longest_horizon(
    age_years: Floats,
    bounds: Ints,
    life: tuple[float, float, float],
    targets: tuple[float, float],
) -> float:
    """The longest horizon, up to life[2], over which the one all-sound segment in `bounds` meets the targets."""
    shape, scale_years, too_long = life
    q = np.empty(len(age_years))
    enough = 0.0
    for _ in range(32):
        middle = (enough + too_long) / 2
        for i in range(len(q)):
            q[i] = failure_chance(shape, scale_years, age_years[i], middle)
        if holds(q, bounds, 0, targets):
            enough = middle
        else:
            too_long = middle
    return enough
