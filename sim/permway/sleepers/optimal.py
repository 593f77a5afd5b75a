"""The `optimal` rule: the provably fewest replacements that meet both targets.

The targets are the least acceptable R2 and R3, which are a segment's chances of having no two, and
no three, failed sleepers in a row. A plan says which of the failed sleepers to replace.

This solves problem 28 of Zhao et al. 2007 by a Pareto recursion. It walks along the track with
every partial plan that could still turn out best. At a failed sleeper each plan splits into one
that leaves it and one that replaces it. A plan is dropped once it misses a target or leaves two
failed neighbours, or once another has used no more replacements and has chances at least as good.

Segments that share a failed sleeper near their boundary are solved together, as a group. So the
minimum is the section's, and not merely each segment's.
"""

import numpy as np

from permway.arrays import Codes, Flags, Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.sleepers.segments import FIRST, SECTION_FIRST, window
from permway.sleepers.selection import FAILED, FOR_TARGETS, Selection, select
from permway.sleepers.targets import MET, OUT_OF_REACH, RELIABILITY, Targets, extend_r2, extend_r3

# A plan is a row of `plans`. A sleeper can bear on two segments, so the row begins with R2's carry
# and R3's for an even-numbered segment, and then the same for an odd-numbered one. A carry is the
# three running chances of `targets.Carry`.
_CARRY_SIZE = 3
_COLUMNS_PER_SEGMENT = 2 * _CARRY_SIZE
_MAY_LEAVE_NEXT = 12  # 1 unless the last sleeper was left failed, and then 0
_REPLACEMENTS = 13  # how many the plan has made
_TIE_BREAK = 14  # the product of R2 and R3 over the segments that it has finished
_LATEST = 15  # its latest replacement, as a row of `history`
_PLAN_COLUMNS = 16
_MOST_PLANS = 1 << 14

# A row of `history` is one replacement, linked to the row of the same plan's previous one.
_SLEEPER, _PREVIOUS = range(2)
_NO_REPLACEMENT = -1.0
_MOST_HISTORY = 1 << 20


@kernel
def meet_targets_optimally(
    selection: Selection,
    bounds: Ints,
    verdicts: Codes,
    targets: Targets,
    work_limit: int,
) -> Flags:
    """Select the fewest sleepers that meet the targets, and return which segments were solved.

    *verdicts* are from `targets.judge_segments`. A group is left untouched and unsolved if its
    search runs out of room, or needs more than *work_limit* comparisons of plans for each segment.
    """
    performance, _ = targets
    solved = np.empty(len(bounds), np.bool_)
    plans = np.empty((_MOST_PLANS, _PLAN_COLUMNS))
    history = np.empty((_MOST_HISTORY, 2), np.int64)

    group_first = 0
    while group_first < len(bounds):
        group_end = group_first + 1
        while group_end < len(bounds) and _is_tied_to_previous(selection.status, bounds, group_end):
            group_end += 1

        # A group that meets the targets needs no search. Without a performance target, though,
        # meeting them does not rule out failed neighbours.
        is_solved = performance > 0.0
        for segment in range(group_first, group_end):
            is_solved &= verdicts[segment] == MET
        if not is_solved:
            group = (group_first, group_end)
            work = float(work_limit) * (group_end - group_first)
            is_solved = _search(selection, bounds, verdicts, targets, group, plans, history, work)

        for segment in range(group_first, group_end):
            solved[segment] = is_solved
        group_first = group_end
    return solved


@kernel_helper
def _is_tied_to_previous(status: Codes, bounds: Ints, segment: int) -> bool:
    """Return whether a failed sleeper bears on both this segment and the one before it."""
    if bounds[segment, FIRST] == bounds[segment, SECTION_FIRST]:
        return False
    shared_first, _ = window(bounds, segment, 3)
    _, shared_end = window(bounds, segment - 1, 3)
    is_tied = False
    for sleeper in range(shared_first, shared_end):
        is_tied |= status[sleeper] == FAILED
    return is_tied


@kernel_helper
def _search(
    selection: Selection,
    bounds: Ints,
    verdicts: Codes,
    targets: Targets,
    group: tuple[int, int],
    plans: Floats,
    history: Ints,
    work_left: float,
) -> bool:
    """Find the best plan for a group of segments and select its sleepers. Return whether it did.

    *group* is the first segment and one past the last. *plans* and *history* are scratch space.
    """
    group_first, group_end = group
    first_sleeper, _ = window(bounds, group_first, 3)
    _, end_sleeper = window(bounds, group_end - 1, 3)

    _start_empty_plan(plans)
    plan_count = 1
    history_count = 0
    open_segment = group_first  # the first whose window has not been walked to its end
    for sleeper in range(first_sleeper, end_sleeper):
        is_failed = selection.status[sleeper] == FAILED
        plans_leaving_failed = plan_count if is_failed else 0
        if is_failed:
            if 2 * plan_count > len(plans) or history_count + plan_count > len(history):
                return False
            _add_twins_that_replace(plans, plan_count, history, history_count, sleeper)
            history_count += plan_count
            plan_count *= 2

        plan_count = _advance_plans(
            plans,
            plan_count,
            plans_leaving_failed,
            sleeper,
            selection.chance_if_replaced[sleeper],
            bounds,
            (open_segment, min(open_segment + 2, group_end)),
            verdicts,
            targets,
        )

        _, window_end = window(bounds, open_segment, 3)
        finishes_segment = sleeper == window_end - 1
        if finishes_segment:
            open_segment += 1
        if is_failed or finishes_segment:
            work_left -= plan_count * plan_count
            if work_left < 0.0:
                return False
            plan_count = _drop_dominated(plans, plan_count)

    if plan_count == 0:
        return False
    _select_plan(selection, plans, _best_plan(plans, plan_count), history)
    return True


@kernel_helper
def _start_empty_plan(plans: Floats) -> None:
    """Make the first row a plan that has passed no sleepers."""
    for column in range(_PLAN_COLUMNS):
        plans[0, column] = 1.0  # right for the carries, _MAY_LEAVE_NEXT and _TIE_BREAK
    plans[0, _REPLACEMENTS] = 0.0
    plans[0, _LATEST] = _NO_REPLACEMENT


@kernel_helper
def _add_twins_that_replace(
    plans: Floats,
    plan_count: int,
    history: Ints,
    history_count: int,
    sleeper: int,
) -> None:
    """Append a twin of each plan, which differs from it only in replacing *sleeper*."""
    for plan in range(plan_count):
        twin = plan_count + plan
        history_row = history_count + plan
        _copy_plan(plans, plan, twin)
        history[history_row, _SLEEPER] = sleeper
        history[history_row, _PREVIOUS] = int(plans[plan, _LATEST])
        plans[twin, _REPLACEMENTS] += 1.0
        plans[twin, _LATEST] = history_row


@kernel_helper
def _advance_plans(
    plans: Floats,
    plan_count: int,
    plans_leaving_failed: int,
    sleeper: int,
    chance_if_sound: float,
    bounds: Ints,
    open_segments: tuple[int, int],
    verdicts: Codes,
    targets: Targets,
) -> int:
    """Take each plan over a sleeper, keep those that are still acceptable, and return how many.

    The sleeper stays failed in the first *plans_leaving_failed* plans, and is sound in the rest.
    *open_segments* is the first segment that it may bear on, and one past the last.
    """
    performance, safety = targets
    first_segment, end_segment = open_segments
    survivors = 0
    for plan in range(plan_count):
        leaves_failed = plan < plans_leaving_failed
        is_acceptable = not leaves_failed or plans[plan, _MAY_LEAVE_NEXT] == 1.0
        plans[plan, _MAY_LEAVE_NEXT] = 0.0 if leaves_failed else 1.0
        chance = 1.0 if leaves_failed else chance_if_sound
        for segment in range(first_segment, end_segment):
            r2, r3 = _extend_plan(plans, plan, bounds, segment, sleeper, chance)
            is_excused = verdicts[segment] == OUT_OF_REACH
            is_acceptable &= is_excused or (r2 >= performance and r3 >= safety)
        if is_acceptable:
            _copy_plan(plans, plan, survivors)
            survivors += 1
    return survivors


@kernel_helper
def _extend_plan(
    plans: Floats,
    plan: int,
    bounds: Ints,
    segment: int,
    sleeper: int,
    chance: float,
) -> tuple[float, float]:
    """Carry a plan's chances for one segment over a sleeper, and return its R2 and R3 so far.

    At the end of the segment's window its columns are reset, ready for the next segment but one.
    """
    r2_column = _COLUMNS_PER_SEGMENT * (segment % 2)
    r3_column = r2_column + _CARRY_SIZE
    r2_carry = (plans[plan, r2_column], plans[plan, r2_column + 1], plans[plan, r2_column + 2])
    r3_carry = (plans[plan, r3_column], plans[plan, r3_column + 1], plans[plan, r3_column + 2])

    r2_first, r2_end = window(bounds, segment, 2)
    if r2_first <= sleeper < r2_end:
        r2_carry = extend_r2(r2_carry, chance)
    r3_first, r3_end = window(bounds, segment, 3)
    if r3_first <= sleeper < r3_end:
        r3_carry = extend_r3(r3_carry, chance)

    finishes_segment = sleeper == r3_end - 1
    if finishes_segment:
        plans[plan, _TIE_BREAK] *= r2_carry[RELIABILITY] * r3_carry[RELIABILITY]
    for offset in range(_CARRY_SIZE):
        plans[plan, r2_column + offset] = 1.0 if finishes_segment else r2_carry[offset]
        plans[plan, r3_column + offset] = 1.0 if finishes_segment else r3_carry[offset]
    return r2_carry[RELIABILITY], r3_carry[RELIABILITY]


@kernel_helper
def _drop_dominated(plans: Floats, plan_count: int) -> int:
    """Drop each plan that another dominates, and return how many are left."""
    plan = 0
    while plan < plan_count:
        is_dominated = False
        for rival in range(plan_count):
            if rival != plan and _dominates(plans, rival, plan):
                is_dominated = True
                break
        if is_dominated:
            plan_count -= 1
            _copy_plan(plans, plan_count, plan)  # the last plan takes its row
        else:
            plan += 1
    return plan_count


@kernel_helper
def _dominates(plans: Floats, rival: int, plan: int) -> bool:
    """Return whether *rival* is sure to do as well as *plan*, whatever sleepers lie ahead."""
    if plans[rival, _REPLACEMENTS] > plans[plan, _REPLACEMENTS]:
        return False
    is_better = plans[rival, _REPLACEMENTS] < plans[plan, _REPLACEMENTS]
    for column in range(_MAY_LEAVE_NEXT + 1):  # in each of these, more is better
        if plans[rival, column] < plans[plan, column]:
            return False
        is_better |= plans[rival, column] > plans[plan, column]
    return bool(is_better or plans[rival, _TIE_BREAK] >= plans[plan, _TIE_BREAK])


@kernel_helper
def _copy_plan(plans: Floats, source: int, target: int) -> None:
    for column in range(_PLAN_COLUMNS):
        plans[target, column] = plans[source, column]


@kernel_helper
def _best_plan(plans: Floats, plan_count: int) -> int:
    """Return the most reliable of the plans that have the fewest replacements."""
    best = 0
    for plan in range(1, plan_count):
        extra_replacements = plans[plan, _REPLACEMENTS] - plans[best, _REPLACEMENTS]
        is_more_reliable = plans[plan, _TIE_BREAK] > plans[best, _TIE_BREAK]
        if extra_replacements < 0.0 or (extra_replacements == 0.0 and is_more_reliable):
            best = plan
    return best


@kernel_helper
def _select_plan(selection: Selection, plans: Floats, plan: int, history: Ints) -> None:
    """Select a plan's sleepers, in order along the track."""
    start = selection.selected_count[0]
    end = start + int(plans[plan, _REPLACEMENTS])

    # The history runs backwards, so it is first written out in reverse into the list's spare room.
    history_row = int(plans[plan, _LATEST])
    for position in range(end - 1, start - 1, -1):
        selection.selected[position] = history[history_row, _SLEEPER]
        history_row = history[history_row, _PREVIOUS]
    for position in range(start, end):
        select(selection, selection.selected[position], FOR_TARGETS)
