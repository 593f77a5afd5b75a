"""The provably fewest replacements that meet both targets (Zhao et al. 2007, problem 28).

A Pareto recursion walks along the track with every partial plan that could still turn out best. A plan is
dropped once it misses a target, or once another has used no more replacements and carries figures at least as
good. Segments that share a failed sleeper near their boundary are solved together, so the minimum is the
section's and not merely each segment's.
"""

import numpy as np

from permway.arrays import Codes, Flags, Floats, Ints
from permway.compiled import helper, kernel
from permway.sleepers.strip import FOR_TARGETS, WAITING, Strip, pick
from permway.sleepers.targets import MET, OUT_OF_REACH, carry_2, carry_3, window

# A plan is a row. It starts with the carries for k = 2 and 3 of the two segments that can be open at once.
_FREE = 12  # 1 if the last sleeper was not left failed
_USED = 13  # replacements so far
_SCORE = 14  # the product of the closed segments' figures, which settles ties
_LAST = 15  # its latest replacement, as a row of the history
_COLUMNS = 16
_MOST_PLANS = 1 << 14
_MOST_HISTORY = 1 << 20


@kernel
def meet_targets_optimally(
    strip: Strip,
    bounds: Ints,
    standing: Codes,
    targets: tuple[float, float],
    work_limit: int,
) -> Flags:
    """Returns which segments were solved. The rest passed the work limit and are left untouched."""
    solved = np.empty(len(bounds), np.bool_)
    plans, history = np.empty((_MOST_PLANS, _COLUMNS)), np.empty((_MOST_HISTORY, 2), np.int64)
    first = 0
    while first < len(bounds):
        end = first + 1
        while end < len(bounds) and _linked(strip.mark, bounds, end):
            end += 1
        # Without a performance target, meeting the targets does not rule out failed neighbours.
        settled = targets[0] > 0.0
        for segment in range(first, end):
            settled &= standing[segment] == MET
        if not settled:
            work = float(work_limit) * (end - first)
            settled = _solve(strip, bounds, standing, targets, (first, end), plans, history, work)
        for segment in range(first, end):
            solved[segment] = settled
        first = end
    return solved


@helper
def _linked(mark: Codes, bounds: Ints, segment: int) -> bool:
    """Whether a waiting sleeper bears on both this segment and the one before."""
    if bounds[segment, 0] == bounds[segment, 2]:
        return False
    shared = False
    for i in range(window(bounds, segment, 3)[0], window(bounds, segment - 1, 3)[1]):
        shared |= mark[i] == WAITING
    return shared


@helper
def _solve(
    strip: Strip,
    bounds: Ints,
    standing: Codes,
    targets: tuple[float, float],
    group: tuple[int, int],
    plans: Floats,
    history: Ints,
    work: float,
) -> bool:
    first, end = group
    for column in range(_COLUMNS):
        plans[0, column] = 1.0
    plans[0, _USED], plans[0, _LAST] = 0.0, -1.0
    count, written, oldest = 1, 0, first
    for i in range(window(bounds, first, 3)[0], window(bounds, end - 1, 3)[1]):
        keeping, waiting = count, strip.mark[i] == WAITING
        if waiting:
            if 2 * count > len(plans) or written + count > len(history):
                return False
            _branch(plans, count, history, written, i)
            written, count = written + count, 2 * count
        survivors = 0
        for plan in range(count):
            left_failed = waiting and plan < keeping
            alive = not left_failed or plans[plan, _FREE] == 1.0
            plans[plan, _FREE] = 0.0 if left_failed else 1.0
            q = 1.0 if left_failed else strip.best[i]
            for segment in range(oldest, min(oldest + 2, end)):
                r2, r3 = _step(plans, plan, bounds, segment, i, q)
                alive &= standing[segment] == OUT_OF_REACH or (
                    r2 >= targets[0] and r3 >= targets[1]
                )
            if alive:
                _copy(plans, plan, survivors)
                survivors += 1
        count = survivors
        closed = i == window(bounds, oldest, 3)[1] - 1
        oldest += closed
        if waiting or closed:
            work -= count * count
            if work < 0.0:
                return False
            count = _drop_dominated(plans, count)
    if count == 0:
        return False
    _adopt_fewest(strip, plans, count, history)
    return True


@helper
def _branch(plans: Floats, count: int, history: Ints, written: int, sleeper: int) -> None:
    """Append a twin of each plan that replaces `sleeper`."""
    for plan in range(count):
        twin, row = count + plan, written + plan
        _copy(plans, plan, twin)
        history[row, 0], history[row, 1] = sleeper, int(plans[plan, _LAST])
        plans[twin, _USED] += 1.0
        plans[twin, _LAST] = row


@helper
def _step(
    plans: Floats,
    plan: int,
    bounds: Ints,
    segment: int,
    i: int,
    q: float,
) -> tuple[float, float]:
    """Carry one segment's figures over sleeper i, and return its R2 and R3 so far."""
    at = 6 * (segment % 2)
    two = (plans[plan, at], plans[plan, at + 1], plans[plan, at + 2])
    three = (plans[plan, at + 3], plans[plan, at + 4], plans[plan, at + 5])
    low, high = window(bounds, segment, 2)
    if low <= i < high:
        two = carry_2(two, q)
    low, high = window(bounds, segment, 3)
    if low <= i < high:
        three = carry_3(three, q)
    closing = i == high - 1
    if closing:
        plans[plan, _SCORE] *= two[2] * three[2]
    for j in range(3):
        plans[plan, at + j] = 1.0 if closing else two[j]
        plans[plan, at + 3 + j] = 1.0 if closing else three[j]
    return two[2], three[2]


@helper
def _drop_dominated(plans: Floats, count: int) -> int:
    plan = 0
    while plan < count:
        beaten = False
        for other in range(count):
            if other != plan and _dominates(plans, other, plan):
                beaten = True
                break
        if beaten:
            count -= 1
            _copy(plans, count, plan)
        else:
            plan += 1
    return count


@helper
def _dominates(plans: Floats, one: int, other: int) -> bool:
    if plans[one, _USED] > plans[other, _USED]:
        return False
    better = plans[one, _USED] < plans[other, _USED]
    for column in range(_FREE + 1):
        if plans[one, column] < plans[other, column]:
            return False
        better |= plans[one, column] > plans[other, column]
    return bool(better or plans[one, _SCORE] >= plans[other, _SCORE])


@helper
def _copy(plans: Floats, source: int, target: int) -> None:
    for column in range(_COLUMNS):
        plans[target, column] = plans[source, column]


@helper
def _adopt_fewest(strip: Strip, plans: Floats, count: int, history: Ints) -> None:
    best = 0
    for plan in range(1, count):
        extra = plans[plan, _USED] - plans[best, _USED]
        if extra < 0.0 or (extra == 0.0 and plans[plan, _SCORE] > plans[best, _SCORE]):
            best = plan
    start, row = strip.picked[0], int(plans[best, _LAST])
    for place in range(
        int(plans[best, _USED]) - 1,
        -1,
        -1,
    ):  # the history runs backwards along the track
        strip.picks[start + place], row = history[row, 0], history[row, 1]
    for place in range(int(plans[best, _USED])):
        pick(strip, strip.picks[start + place], FOR_TARGETS)
