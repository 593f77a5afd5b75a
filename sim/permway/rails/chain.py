"""The expected breaks and repairs of one element of rail, from a Markov chain.

This is the graphical duration model of Bouillaut et al. 2020 (section 2.2). The chain's state is
the element's stage (Ok, X1 or X2), when it entered that stage, and when a repair crew is due, if
one is. We carry the probability of every such state forward in time, so nothing is sampled.

Time is cut into cells, and cell n runs from edge n to edge n + 1. Cracks start and grow in the
middles of cells. Monitors pass, crews visit and rails are ground on their edges.

Two words describe how the probability is kept:

- A cohort is all that entered a stage in one cell. Cohort 0 is the element as it was at the start.
  Cohort n entered in the cell that ends at edge n, or on the edge that begins that cell.
- A slot is all that has a crew due at one edge. Slot 0 has no work order. The other slots are used
  again once their crew has come.
"""

import math
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.track.reports import BROKEN, OK, X1, X2

# The columns of the result, which has a row for each cell together with the edge that ends it.
BREAKS = 0
REPAIRS = 1
FALSE_ALARMS = 2
BREAKS_MET = 3  # unseen breaks that a crew comes upon, having been sent for a crack
OCCUPIED = 4  # column OCCUPIED + stage is the mean chance of being in that stage

NOT_DUE = -1  # in place of an edge, where no crew is due

_STAGES = BROKEN  # how many states come before the break
_NO_ORDER = 0  # the slot for which no crew is due
_NEGLIGIBLE = 1e-15


class Chain(NamedTuple):
    """Everything that the chain needs to know of an element and its monitoring.

    The stay in a stage is measured in years or in MGT. A stage's usage is how many of those have
    gone by since the start. A due edge one past the last edge stands for any date after the end.

    Attributes:
        usage_at_edges: With shape (stage, edge).
        usage_at_middles: With shape (stage, cell).
        stay_cdf: For each stage, a table of the chance that a stay is over. It goes in even steps
            of the square root of the usage, to one step beyond the usage at the last edge.
        initial_stage: The element's stage at the start.
        initial_stay_cdf: The chance that it has left that stage by each edge.
        initial_due_edge: When a crew is already due, or NOT_DUE.
        pass_edges: The edge of every pass of every monitor, in ascending order.
        pass_monitors: Which monitor makes each pass.
        pass_due_edges: When each report would be acted on, with shape (pass, reported state).
        report_chances: With shape (monitor, true state, reported state).
        most_due_dates: The most dates for which a crew can be due at any one time.
        grinding_removes: At each edge, the share of unreported X1 cracks that grinding removes.
        new_break_unseen: In each cell, the chance that a break which happens in it is still unseen
            at its end.
        old_break_unseen: The same for a break that was there at the cell's start.
        repair_success: The chance that a repair leaves sound rail, and not a fresh X1 crack.
    """

    usage_at_edges: Floats
    usage_at_middles: Floats
    stay_cdf: Floats
    initial_stage: int
    initial_stay_cdf: Floats
    initial_due_edge: int
    pass_edges: Ints
    pass_monitors: Ints
    pass_due_edges: Ints
    report_chances: Floats
    most_due_dates: int
    grinding_removes: Floats
    new_break_unseen: Floats
    old_break_unseen: Floats
    repair_success: float


class _Distribution(NamedTuple):
    """The probability of each state of the chain, which is changed in place as time goes by.

    The chance of being in a slot, a stage and a cohort now is `entered * (1 - share_moved_on)`.
    Keeping those two apart lets one cohort's ageing serve every slot.

    Attributes:
        entered: The chance of having entered a stage, and of not having been mended since, with
            shape (slot, stage, cohort).
        usage_at_entry: With shape (stage, cohort).
        share_moved_on: The share that has gone on to the next state, with shape (stage, cohort).
        is_occupied: 0 where `entered` is empty and can be skipped, with shape (slot, stage).
        oldest_cohort: Each stage's first cohort that is not yet negligible.
        unseen_breaks: Each slot's chance of a break that nobody has seen yet.
        due_edge: When each slot's crew is due, or NOT_DUE if the slot is free.
        stage_totals: The chance of being in each stage.
    """

    entered: Floats
    usage_at_entry: Floats
    share_moved_on: Floats
    is_occupied: Ints
    oldest_cohort: Ints
    unseen_breaks: Floats
    due_edge: Ints
    stage_totals: Floats


@kernel
def propagate(chain: Chain) -> Floats:
    """Return the expected events in each cell, in the columns that are named above."""
    cells = len(chain.grinding_removes) - 1
    cohorts = cells + 2  # cohort 0, one for each cell, and one for what is mended on the last edge
    slots = chain.most_due_dates + 1
    distribution = _Distribution(
        entered=np.zeros((slots, _STAGES, cohorts)),
        usage_at_entry=np.zeros((_STAGES, cohorts)),
        share_moved_on=np.zeros((_STAGES, cohorts)),
        is_occupied=np.zeros((slots, _STAGES), np.int64),
        oldest_cohort=np.zeros(_STAGES, np.int64),
        unseen_breaks=np.zeros(slots),
        due_edge=np.full(slots, NOT_DUE, np.int64),
        stage_totals=np.zeros(_STAGES),
    )
    distribution.due_edge[_NO_ORDER] = cells + 2  # later than any order, so any report precedes it
    _place_initial_element(chain, distribution)

    # Scratch space for the helpers, which cannot allocate.
    flow = np.zeros(slots)
    share_leaving = np.zeros(cohorts)
    unreported = np.ones((cells + 2, _STAGES))  # a row for each edge, and one for after the end

    result = np.zeros((cells, OCCUPIED + _STAGES))
    unseen_breaks = distribution.unseen_breaks
    next_pass = 0
    for cell in range(cells):
        row = result[cell]
        edge = cell + 1

        # Within the cell, cracks start and grow. What flows out of the last stage has broken.
        totals_before = distribution.stage_totals.copy()
        flow[:] = 0.0
        for stage in range(_STAGES):
            _age_stage(chain, distribution, stage, cell, flow, share_leaving)
        row[OCCUPIED:] = (totals_before + distribution.stage_totals) / 2
        row[BREAKS] = flow.sum()

        # Each break, old or new, is either seen and mended or is still there at the cell's end.
        all_breaks = unseen_breaks.sum() + flow.sum()
        old_share = chain.old_break_unseen[cell]
        new_share = chain.new_break_unseen[cell]
        unseen_breaks[:] = unseen_breaks * old_share + flow * new_share
        mended_breaks = all_breaks - unseen_breaks.sum()

        # On the edge, monitors pass, then crews come, and then the rail is ground.
        next_pass = _make_passes(chain, distribution, edge, next_pass, unreported)
        _send_crew(distribution, edge, row)
        ground_off = _grind(distribution, edge, chain.grinding_removes[edge])
        _start_new_lives(chain, distribution, cell, row, mended_breaks, ground_off)
    return result


@kernel_helper
def _place_initial_element(chain: Chain, distribution: _Distribution) -> None:
    """Put all the probability in cohort 0 of the element's stage at the start."""
    stage = chain.initial_stage
    slot = _NO_ORDER
    if chain.initial_due_edge != NOT_DUE:
        slot = _slot_due_at(distribution, chain.initial_due_edge)
    distribution.entered[slot, stage, 0] = 1.0
    distribution.stage_totals[stage] = 1.0
    distribution.is_occupied[slot, stage] = 1


@kernel_helper
def _start_new_lives(
    chain: Chain,
    distribution: _Distribution,
    cell: int,
    row: Floats,
    mended_breaks: float,
    ground_off: float,
) -> None:
    """Put back, as the next cohort, all that was mended in a cell or on the edge that ends it."""
    edge = cell + 1
    cohort = edge + 1
    renewed = row[REPAIRS] * chain.repair_success + row[BREAKS_MET] + ground_off
    failed_repairs = row[REPAIRS] * (1 - chain.repair_success)
    _enter(distribution, _NO_ORDER, OK, cohort, mended_breaks, chain.usage_at_middles[OK, cell])
    _enter(distribution, _NO_ORDER, OK, cohort, renewed, chain.usage_at_edges[OK, edge])
    _enter(distribution, _NO_ORDER, X1, cohort, failed_repairs, chain.usage_at_edges[X1, edge])


@kernel_helper
def _enter(
    distribution: _Distribution,
    slot: int,
    stage: int,
    cohort: int,
    chance: float,
    usage: float,
) -> None:
    """Add some chance to a cohort, whose usage at entry becomes the mean over all that is in it."""
    if chance > 0.0:
        cohort_chance = 0.0
        for any_slot in range(len(distribution.due_edge)):
            if distribution.is_occupied[any_slot, stage]:
                cohort_chance += distribution.entered[any_slot, stage, cohort]
        weighted_usage = cohort_chance * distribution.usage_at_entry[stage, cohort] + chance * usage
        distribution.usage_at_entry[stage, cohort] = weighted_usage / (cohort_chance + chance)
        distribution.entered[slot, stage, cohort] += chance
        distribution.is_occupied[slot, stage] = 1
        distribution.stage_totals[stage] += chance


@kernel_helper
def _age_stage(
    chain: Chain,
    distribution: _Distribution,
    stage: int,
    cell: int,
    flow: Floats,
    share_leaving: Floats,
) -> None:
    """Take one stage through a cell.

    On entry, *flow* has the chance that comes into the stage in each slot. On return it has the
    chance that goes out, into the next state. *share_leaving* is scratch space.
    """
    slots = len(flow)
    newest = cell + 1
    for slot in range(slots):
        _enter(distribution, slot, stage, newest, flow[slot], chain.usage_at_middles[stage, cell])
    _age_cohorts(chain, distribution, stage, newest, share_leaving)

    oldest = distribution.oldest_cohort[stage]
    oldest_share_staying = 1.0 - distribution.share_moved_on[stage, oldest]
    chance_in_oldest = 0.0
    for slot in range(slots):
        flow[slot] = 0.0
        if distribution.is_occupied[slot, stage]:
            entered = distribution.entered[slot, stage, oldest : newest + 1]
            flow[slot] = _dot(entered, share_leaving[oldest : newest + 1])
            chance_in_oldest += distribution.entered[slot, stage, oldest] * oldest_share_staying
            distribution.stage_totals[stage] -= flow[slot]

    # Forget a cohort once it is all but empty, so that the sums stay short.
    if chance_in_oldest < _NEGLIGIBLE and oldest < newest:
        distribution.oldest_cohort[stage] += 1
        for slot in range(slots):
            distribution.entered[slot, stage, oldest] = 0.0


@kernel_helper
def _age_cohorts(
    chain: Chain,
    distribution: _Distribution,
    stage: int,
    edge: int,
    share_leaving: Floats,
) -> None:
    """Bring a stage's `share_moved_on` up to an edge, and put each rise in *share_leaving*."""
    stay_cdf = chain.stay_cdf[stage]
    share_moved_on = distribution.share_moved_on[stage]
    usage_at_entry = distribution.usage_at_entry[stage]
    usage = chain.usage_at_edges[stage, edge]
    final_usage = chain.usage_at_edges[stage, -1]
    # The table has an entry for 0, and a spare one past the final usage, hence the 2.
    steps_per_root = (len(stay_cdf) - 2) / math.sqrt(final_usage) if final_usage > 0.0 else 0.0

    for cohort in range(max(distribution.oldest_cohort[stage], 1), edge + 1):
        # Interpolate in the table. Unsigned indices spare Numba a test for negative ones.
        position = math.sqrt(max(usage - usage_at_entry[cohort], 0.0)) * steps_per_root
        below = np.uint32(position)
        rise = stay_cdf[below + np.uint32(1)] - stay_cdf[below]
        moved_on = stay_cdf[below] + (position - below) * rise
        share_leaving[cohort] = moved_on - share_moved_on[cohort]
        share_moved_on[cohort] = moved_on

    # Cohort 0 was part way through its stay at the start, and so has a table of its own.
    share_leaving[0] = chain.initial_stay_cdf[edge] - share_moved_on[0]
    share_moved_on[0] = chain.initial_stay_cdf[edge]


@kernel_helper
def _dot(left: Floats, right: Floats) -> float:
    """Return a dot product, keeping four sums so that the processor can add to them in parallel."""
    sum_0 = sum_1 = sum_2 = sum_3 = 0.0
    blocks = len(left) // 4
    for block in range(blocks):
        index = 4 * block
        sum_0 += left[index] * right[index]
        sum_1 += left[index + 1] * right[index + 1]
        sum_2 += left[index + 2] * right[index + 2]
        sum_3 += left[index + 3] * right[index + 3]
    for index in range(4 * blocks, len(left)):
        sum_0 += left[index] * right[index]
    return sum_0 + sum_1 + sum_2 + sum_3


@kernel_helper
def _slot_due_at(distribution: _Distribution, due_edge: int) -> int:
    """Return the slot whose crew is due at an edge. If there is none, take a free slot for it."""
    free_slot = 0
    for slot in range(1, len(distribution.due_edge)):
        if distribution.due_edge[slot] == due_edge:
            return slot
        if distribution.due_edge[slot] == NOT_DUE:
            free_slot = slot
    distribution.due_edge[free_slot] = due_edge
    return free_slot


@kernel_helper
def _make_passes(
    chain: Chain,
    distribution: _Distribution,
    edge: int,
    next_pass: int,
    unreported: Floats,
) -> int:
    """Make all the passes at an edge, starting from *next_pass*, and return the one after them.

    A report can bring a crew's date forward, but never put it back. So the earliest date that any
    of these passes calls for is the one that counts.

    *unreported* is scratch space, which is all ones on entry and on return. In between, its entry
    for (due edge, stage) is the chance of no report for that date, given none for an earlier one.
    """
    last_due_edge = edge - 1
    while next_pass < len(chain.pass_edges) and chain.pass_edges[next_pass] == edge:
        report_chances = chain.report_chances[chain.pass_monitors[next_pass]]
        due_edges = chain.pass_due_edges[next_pass]
        for stage in range(_STAGES):
            for report in range(X1, BROKEN + 1):
                chance = report_chances[stage, report]
                chance_of_sooner = _chance_of_sooner_report(
                    report_chances[stage],
                    due_edges,
                    report,
                )
                if chance > 0.0 and chance_of_sooner < 1.0:
                    chance_unless_sooner = chance / (1.0 - chance_of_sooner)
                    unreported[due_edges[report], stage] *= max(1.0 - chance_unless_sooner, 0.0)
                    last_due_edge = max(last_due_edge, due_edges[report])
        next_pass += 1

    for due_edge in range(edge, last_due_edge + 1):
        for stage in range(_STAGES):
            if unreported[due_edge, stage] < 1.0:
                share_reported = 1.0 - unreported[due_edge, stage]
                _bring_forward(distribution, stage, edge, due_edge, share_reported)
                unreported[due_edge, stage] = 1.0
    return next_pass


@kernel_helper
def _chance_of_sooner_report(chances: Floats, due_edges: Ints, report: int) -> float:
    """Return the chance that a pass makes some other report, which is acted on before *report*.

    Of two reports that are due at the same edge, the milder counts as the sooner.
    """
    total = 0.0
    for other in range(X1, BROKEN + 1):
        wins_tie = due_edges[other] == due_edges[report] and other < report
        if due_edges[other] < due_edges[report] or wins_tie:
            total += chances[other]
    return total


@kernel_helper
def _bring_forward(
    distribution: _Distribution,
    stage: int,
    newest: int,
    due_edge: int,
    share: float,
) -> None:
    """Move a *share* of a stage's chance into the slot whose crew is due at *due_edge*.

    It comes from each slot whose crew is due later, or not at all. *newest* is the latest cohort.
    """
    target_slot = _slot_due_at(distribution, due_edge)
    for slot in range(len(distribution.due_edge)):
        if distribution.due_edge[slot] > due_edge and distribution.is_occupied[slot, stage]:
            _move(distribution, stage, newest, slot, target_slot, share)


@kernel_helper
def _move(
    distribution: _Distribution,
    stage: int,
    newest: int,
    source_slot: int,
    target_slot: int,
    share: float,
) -> None:
    """Move a share of each of a stage's cohorts, up to the *newest*, from one slot to another."""
    oldest = distribution.oldest_cohort[stage]
    source = distribution.entered[source_slot, stage, oldest : newest + 1]
    target = distribution.entered[target_slot, stage, oldest : newest + 1]
    for index in range(len(source)):
        moved = source[index] * share
        target[index] += moved
        source[index] -= moved
    distribution.is_occupied[target_slot, stage] = 1


@kernel_helper
def _count_and_remove(
    distribution: _Distribution,
    slot: int,
    stage: int,
    newest: int,
    share: float,
) -> float:
    """Return all the chance that is now in a slot and a stage, and remove *share* of it."""
    entered = distribution.entered[slot, stage]
    share_moved_on = distribution.share_moved_on[stage]
    total = 0.0
    for cohort in range(distribution.oldest_cohort[stage], newest + 1):
        total += entered[cohort] * (1.0 - share_moved_on[cohort])
        entered[cohort] *= 1.0 - share
    distribution.stage_totals[stage] -= total * share
    return total


@kernel_helper
def _send_crew(distribution: _Distribution, edge: int, row: Floats) -> None:
    """Have the crew that is due at an edge mend whatever is really there, and record it in *row*.

    Sound rail is a false alarm, and goes on as it was.
    """
    for slot in range(1, len(distribution.due_edge)):
        if distribution.due_edge[slot] != edge:
            continue
        if distribution.is_occupied[slot, OK]:
            row[FALSE_ALARMS] = _count_and_remove(distribution, slot, OK, edge, 0.0)
            _move(distribution, OK, edge, slot, _NO_ORDER, 1.0)
        for stage in (X1, X2):
            if distribution.is_occupied[slot, stage]:
                row[REPAIRS] += _count_and_remove(distribution, slot, stage, edge, 1.0)
        row[BREAKS_MET] = distribution.unseen_breaks[slot]

        distribution.unseen_breaks[slot] = 0.0
        distribution.due_edge[slot] = NOT_DUE
        for stage in range(_STAGES):
            distribution.is_occupied[slot, stage] = 0


@kernel_helper
def _grind(distribution: _Distribution, edge: int, share: float) -> float:
    """Remove a share of the unreported X1 cracks, and return the chance that was removed."""
    if share > 0.0:
        return _count_and_remove(distribution, _NO_ORDER, X1, edge, share) * share
    return 0.0
