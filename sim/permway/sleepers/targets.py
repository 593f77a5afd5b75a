"""R2 and R3 of a segment, and whether they meet the performance and safety targets.

A segment's R2 or R3 is the chance that no run of two, or of three, failed sleepers includes one of
its own sleepers. So a run across a boundary counts against the segments on both sides.

Both are found by walking along the track and carrying three chances from sleeper to sleeper. This
is the recursion of `reliability`, in a form that stays in the processor's registers.
"""

from typing import TypeAlias

import numpy as np

from permway.arrays import Codes, Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.sleepers.segments import window
from permway.sleepers.selection import Selection
from permway.stats.weibull import failure_chance

# The least acceptable R2 (the performance target), and the least acceptable R3 (the safety target).
Targets: TypeAlias = tuple[float, float]

# A segment's verdict: it meets the targets, replacements can make it do so, or not even they can.
MET, REACHABLE, OUT_OF_REACH = range(3)

# The columns of what `segment_reliabilities` returns.
R2, R3 = range(2)

# What the walk carries: the chances that the sleepers so far have no forbidden run and also end in
# at most 0, 1 and 2 failed ones. Ending in more would be a forbidden run anyway, so the last of
# these is the reliability.
Carry: TypeAlias = tuple[float, float, float]
ENDS_SOUND, AT_MOST_ONE_FAILED, RELIABILITY = range(3)
EMPTY_CARRY: Carry = (1.0, 1.0, 1.0)

_BISECTIONS = 32


@kernel_helper
def extend_r2(carry: Carry, chance: float) -> Carry:
    """Return R2's carry after one more sleeper, which has this chance of being failed."""
    ends_sound = (1.0 - chance) * carry[RELIABILITY]
    reliability = ends_sound + chance * carry[ENDS_SOUND]
    return ends_sound, reliability, reliability


@kernel_helper
def extend_r3(carry: Carry, chance: float) -> Carry:
    """Return R3's carry after one more sleeper, which has this chance of being failed."""
    ends_sound = (1.0 - chance) * carry[RELIABILITY]
    at_most_one_failed = ends_sound + chance * carry[ENDS_SOUND]
    reliability = ends_sound + chance * carry[AT_MOST_ONE_FAILED]
    return ends_sound, at_most_one_failed, reliability


@kernel_helper
def _r2_and_r3(chance: Floats, bounds: Ints, segment: int) -> tuple[float, float]:
    """Return a segment's R2 and R3. R3's window may be a sleeper longer than R2's at each end."""
    r2_first, r2_end = window(bounds, segment, 2)
    r3_first, r3_end = window(bounds, segment, 3)
    r2_carry = r3_carry = EMPTY_CARRY
    if r3_first < r2_first:
        r3_carry = extend_r3(r3_carry, chance[r3_first])
    # Unsigned indices spare Numba a test for negative ones.
    for sleeper in range(np.uint64(r2_first), np.uint64(r2_end)):
        r2_carry = extend_r2(r2_carry, chance[sleeper])
        r3_carry = extend_r3(r3_carry, chance[sleeper])
    if r2_end < r3_end:
        r3_carry = extend_r3(r3_carry, chance[r2_end])
    return r2_carry[RELIABILITY], r3_carry[RELIABILITY]


@kernel_helper
def _meets_targets(chance: Floats, bounds: Ints, segment: int, targets: Targets) -> bool:
    performance, safety = targets
    r2, r3 = _r2_and_r3(chance, bounds, segment)
    return r2 >= performance and r3 >= safety


@kernel
def judge_segments(selection: Selection, bounds: Ints, targets: Targets) -> Codes:
    """Return each segment's verdict: MET, REACHABLE or OUT_OF_REACH."""
    verdicts = np.empty(len(bounds), np.uint8)
    for segment in range(len(bounds)):
        if _meets_targets(selection.chance, bounds, segment, targets):
            verdicts[segment] = MET
        elif _meets_targets(selection.chance_if_replaced, bounds, segment, targets):
            verdicts[segment] = REACHABLE
        else:
            verdicts[segment] = OUT_OF_REACH
    return verdicts


@kernel
def segment_reliabilities(chance: Floats, bounds: Ints) -> Floats:
    """Return a row of (R2, R3) for each segment, given each sleeper's chance of being failed."""
    reliabilities = np.empty((len(bounds), 2))
    for segment in range(len(bounds)):
        r2, r3 = _r2_and_r3(chance, bounds, segment)
        reliabilities[segment, R2] = min(r2, 1.0)
        reliabilities[segment, R3] = min(r3, 1.0)
    return reliabilities


@kernel
def longest_horizon(
    age_years: Floats,
    bounds: Ints,
    shape: float,
    scale_years: float,
    limit_years: float,
    targets: Targets,
) -> float:
    """Return the longest horizon, up to a limit, over which sound sleepers meet the targets.

    *bounds* must have a single segment, whose sleepers are indices into *age_years*. *shape* and
    *scale_years* are those of the sleepers' Weibull life.
    """
    chance = np.empty(len(age_years))
    short_enough = 0.0
    too_long = limit_years
    for _ in range(_BISECTIONS):
        trial_years = (short_enough + too_long) / 2
        for sleeper in range(len(chance)):
            chance[sleeper] = failure_chance(shape, scale_years, age_years[sleeper], trial_years)
        if _meets_targets(chance, bounds, 0, targets):
            short_enough = trial_years
        else:
            too_long = trial_years
    return short_enough
