"""The graphical duration model of Bouillaut et al. 2020 (section 2.2), as a chain that is stepped through time.

An element is described by its state, when it entered that state, and when a crew is due, if one is. Time is cut into
cells: cracks start and grow in their middles, and passes and visits fall on their edges.
"""

import math
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import helper, kernel
from permway.track.reports import BROKEN, OK, X1, X2

# The columns of the result, with a row for each cell and the edge that ends it. OCCUPIED + state is a mean chance.
BREAKS, REPAIRS, FALSE_ALARMS, BREAKS_MET, OCCUPIED = range(5)
_NEGLIGIBLE = 1e-15


class Chain(NamedTuple):
    """Arrays by stage have a row for Ok, X1 and X2. There are n cells, and n + 1 edges."""

    used_at_edges: Floats  # the years or MGT that each stage goes by
    used_at_middles: Floats
    left_by: Floats  # each stage's distribution function, at even steps in the root of what has been used
    first_state: int
    first_left_by: Floats  # at each edge, for the element as it is at the start
    first_due: int  # an edge, or -1
    pass_edges: Ints
    pass_monitors: Ints
    pass_dues: (
        Ints  # the edge at which each report from each pass is acted on; n + 1 is after the end
    )
    chances: Floats  # by monitor, true state and reported state
    most_orders: int  # the most dates for which a crew can be due at one time
    ground_off: Floats  # at each edge, the share of unreported X1 cracks that grinding removes
    new_break_unseen: (
        Floats  # in each cell, the chance that a break which happens in it lasts to its end
    )
    old_break_unseen: Floats
    repair_success: float


class _Masses(NamedTuple):
    """`entered[slot, stage, cohort]` is the chance of having entered a stage in a cell, and not been visited since.

    Slot 0 has no order, and each other slot holds the orders for one date.
    """

    entered: Floats
    used_at_entry: Floats
    left: Floats  # the share of each cohort that has left its stage
    holds: Ints  # whether each slot has anything in each stage
    oldest: Ints  # each stage's first cohort that still counts
    broken: Floats
    due: Ints  # each slot's edge; -1 if it is free
    totals: Floats


@kernel
def propagate(chain: Chain) -> Floats:
    cells, slots = len(chain.ground_off) - 1, chain.most_orders + 1
    m = _Masses(
        np.zeros((slots, BROKEN, cells + 2)),
        np.zeros((BROKEN, cells + 2)),
        np.zeros((BROKEN, cells + 2)),
        np.zeros((slots, BROKEN), np.int64),
        np.zeros(BROKEN, np.int64),
        np.zeros(slots),
        np.full(slots, -1, np.int64),
        np.zeros(BROKEN),
    )
    m.due[0] = cells + 2
    first = 0 if chain.first_due < 0 else _slot_for(m, chain.first_due)
    m.entered[first, chain.first_state, 0] = m.totals[chain.first_state] = m.holds[
        first,
        chain.first_state,
    ] = 1
    result, flow, steps = np.zeros((cells, OCCUPIED + BROKEN)), np.zeros(slots), np.zeros(cells + 2)
    unreported, at = np.ones((cells + 2, BROKEN)), 0
    for cell in range(cells):
        row, edge, before = result[cell], cell + 1, m.totals.copy()
        flow[:] = 0.0
        for stage in range(BROKEN):
            _age(chain, m, stage, cell, flow, steps)
        row[OCCUPIED:] = (before + m.totals) / 2
        row[BREAKS], mended = flow.sum(), m.broken.sum() + flow.sum()
        m.broken[:] = m.broken * chain.old_break_unseen[cell] + flow * chain.new_break_unseen[cell]
        mended -= m.broken.sum()
        at = _report(chain, m, edge, at, unreported)
        _visit(m, edge, row)
        ground_off = _grind(m, edge, chain.ground_off[edge])
        _enter(m, 0, OK, edge + 1, mended, chain.used_at_middles[OK, cell])
        renewed = row[REPAIRS] * chain.repair_success + row[BREAKS_MET] + ground_off
        _enter(m, 0, OK, edge + 1, renewed, chain.used_at_edges[OK, edge])
        _enter(
            m,
            0,
            X1,
            edge + 1,
            row[REPAIRS] * (1 - chain.repair_success),
            chain.used_at_edges[X1, edge],
        )
    return result


@helper
def _enter(m: _Masses, slot: int, stage: int, cohort: int, mass: float, used: float) -> None:
    """A cohort's entry is the mean of those of its parts."""
    if mass > 0.0:
        there = 0.0
        for other in range(len(m.due)):
            there += m.entered[other, stage, cohort] if m.holds[other, stage] else 0.0
        m.used_at_entry[stage, cohort] = (there * m.used_at_entry[stage, cohort] + mass * used) / (
            there + mass
        )
        m.entered[slot, stage, cohort] += mass
        m.holds[slot, stage] = 1
        m.totals[stage] += mass


@helper
def _age(chain: Chain, m: _Masses, stage: int, cell: int, flow: Floats, steps: Floats) -> None:
    """Take one stage through a cell. `flow` has what comes in for each slot, and is left with what goes out."""
    newest, table, left, entry = (
        cell + 1,
        chain.left_by[stage],
        m.left[stage],
        m.used_at_entry[stage],
    )
    for slot in range(len(flow)):
        _enter(m, slot, stage, newest, flow[slot], chain.used_at_middles[stage, cell])
    oldest, now, most = (
        m.oldest[stage],
        chain.used_at_edges[stage, newest],
        chain.used_at_edges[stage, -1],
    )
    per_root = (len(table) - 2) / math.sqrt(most) if most > 0.0 else 0.0
    for cohort in range(max(oldest, 1), newest + 1):
        place = math.sqrt(max(now - entry[cohort], 0.0)) * per_root
        below = np.uint32(place)
        gone = table[below] + (place - below) * (table[below + np.uint32(1)] - table[below])
        steps[cohort], left[cohort] = gone - left[cohort], gone
    steps[0], left[0] = chain.first_left_by[newest] - left[0], chain.first_left_by[newest]
    remains = 0.0
    for slot in range(len(flow)):
        flow[slot] = 0.0
        if m.holds[slot, stage]:
            flow[slot] = _dot(
                m.entered[slot, stage, oldest : newest + 1],
                steps[oldest : newest + 1],
            )
            remains += m.entered[slot, stage, oldest] * (1.0 - left[oldest])
            m.totals[stage] -= flow[slot]
    if remains < _NEGLIGIBLE and oldest < newest:
        m.oldest[stage] += 1
        for slot in range(len(flow)):
            m.entered[slot, stage, oldest] = 0.0


@helper
def _dot(one: Floats, other: Floats) -> float:
    """Four sums at once, since each must wait for its last addition."""
    a = b = c = d = 0.0
    whole = len(one) // 4
    for n in range(whole):
        at = 4 * n
        a += one[at] * other[at]
        b += one[at + 1] * other[at + 1]
        c += one[at + 2] * other[at + 2]
        d += one[at + 3] * other[at + 3]
    for at in range(4 * whole, len(one)):
        a += one[at] * other[at]
    return a + b + c + d


@helper
def _slot_for(m: _Masses, due: int) -> int:
    free = 0
    for slot in range(1, len(m.due)):
        if m.due[slot] == due:
            return slot
        free = slot if m.due[slot] < 0 else free
    m.due[free] = due
    return free


@helper
def _report(chain: Chain, m: _Masses, edge: int, at: int, unreported: Floats) -> int:
    """Make the passes at an edge, from the one numbered `at`, and return the next. A date only ever comes forward.

    `unreported[due, state]` gathers the chance of no report for that date, given none for an earlier one.
    """
    last_due = edge - 1
    while at < len(chain.pass_edges) and chain.pass_edges[at] == edge:
        chances, dues = chain.chances[chain.pass_monitors[at]], chain.pass_dues[at]
        for state in range(BROKEN):
            for report in range(X1, BROKEN + 1):
                earlier = 0.0
                for other in range(X1, BROKEN + 1):
                    if dues[other] < dues[report] or (
                        dues[other] == dues[report] and other < report
                    ):
                        earlier += chances[state, other]
                if chances[state, report] > 0.0 and earlier < 1.0:
                    unreported[dues[report], state] *= max(
                        1.0 - chances[state, report] / (1.0 - earlier),
                        0.0,
                    )
                    last_due = max(last_due, dues[report])
        at += 1
    for due in range(edge, last_due + 1):
        for state in range(BROKEN):
            if unreported[due, state] < 1.0:
                _bring_forward(m, state, edge, due, 1.0 - unreported[due, state])
                unreported[due, state] = 1.0
    return at


@helper
def _bring_forward(m: _Masses, state: int, newest: int, due: int, share: float) -> None:
    to, oldest = _slot_for(m, due), m.oldest[state]
    for slot in range(len(m.due)):
        if m.due[slot] > due and m.holds[slot, state]:
            _move(
                m.entered[slot, state, oldest : newest + 1],
                m.entered[to, state, oldest : newest + 1],
                share,
            )
            m.holds[to, state] = 1


@helper
def _move(source: Floats, target: Floats, share: float) -> None:
    for at in range(len(source)):
        moved = source[at] * share
        target[at] += moved
        source[at] -= moved


@helper
def _take(m: _Masses, slot: int, state: int, newest: int, share: float) -> float:
    """The chance that is in a slot and a state now. It is counted, and `share` of it is removed."""
    entered, left, total = m.entered[slot, state], m.left[state], 0.0
    for cohort in range(m.oldest[state], newest + 1):
        total += entered[cohort] * (1.0 - left[cohort])
        entered[cohort] *= 1.0 - share
    m.totals[state] -= total * share
    return total


@helper
def _visit(m: _Masses, edge: int, row: Floats) -> None:
    """A crew mends what is really there. Sound rail goes on as it was."""
    for slot in range(1, len(m.due)):
        if m.due[slot] != edge:
            continue
        if m.holds[slot, OK]:
            row[FALSE_ALARMS] = _take(m, slot, OK, edge, 0.0)
            _move(
                m.entered[slot, OK, m.oldest[OK] : edge + 1],
                m.entered[0, OK, m.oldest[OK] : edge + 1],
                1.0,
            )
            m.holds[0, OK] = 1
        for state in (X1, X2):
            row[REPAIRS] += _take(m, slot, state, edge, 1.0) if m.holds[slot, state] else 0.0
        row[BREAKS_MET], m.broken[slot], m.due[slot] = m.broken[slot], 0.0, -1
        m.holds[slot, OK] = m.holds[slot, X1] = m.holds[slot, X2] = 0


@helper
def _grind(m: _Masses, edge: int, share: float) -> float:
    return _take(m, 0, X1, edge, share) * share if share > 0.0 else 0.0
