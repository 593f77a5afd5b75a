"""What one element of rail is expected to do under some monitors, worked out with no sampling.

This module lays the element, its traffic and its monitors out on a grid of time, runs the Markov
chain of `chain` on that grid, and sums the results by year. It does so on two grids, and
extrapolates to a step of zero. A grid's steps are called cells, and their boundaries edges. Times
are in seconds from the start.

The element passes through the stages Ok, X1 and X2, and the time or tonnage spent in one is a stay.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from permway.arrays import Flags, Floats, Ints, no_indices
from permway.rails import chain
from permway.rails.model import RailModel, Stage
from permway.rails.time_grid import MonitorSchedule, cell_edges, default_step, halve_cells
from permway.rails.unseen import UnseenBreaks, unseen_breaks
from permway.stats.weibull import cumulative_hazard
from permway.track.reports import BROKEN, OK, X1
from permway.track.units import DAY, YEAR

QUANTITIES = ("breaks", "repairs", "false_alarms", "years_unseen", "derailments_while_unseen")
PERIODS_A_YEAR = 12

_UNDISCOUNTED = 0
_BREAKS = QUANTITIES.index("breaks")
_STATES = BROKEN + 1
_STAY_TABLE_STEPS = 4_096


@dataclass(frozen=True, eq=False)
class Element:
    """One element of rail, and all that will happen to it.

    Attributes:
        model: How its cracks grow, and how well it is repaired.
        schedules: The schedule of each monitor that passes over it.
        end: The end of the run.
        annual_mgt: The traffic at the start.
        growth: The traffic's yearly rate of growth.
        age: Its age in years, or in MGT if the stay in Ok goes by tonnage. It must be 0 if the
            element starts cracked.
        state: Its state at the start. Nobody knows how long a crack has been growing, so the start
            is taken to be a random moment of its stay.
        due: When a crew is due, if one has been ordered already.
        grindings: The times at which a thin layer is ground off the top of the rail.
        removes_x1: The share of unreported X1 cracks that one grinding removes.
        derailment_per_mgt: The hazard of derailment for each MGT that passes over an unseen break.
        discount_rate: The yearly rate at which later events count for less in discounted totals.
    """

    model: RailModel
    schedules: tuple[MonitorSchedule, ...]
    end: int
    annual_mgt: float = 0.0
    growth: float = 0.0
    age: float = 0.0
    state: int = OK
    due: int | None = None
    grindings: Ints = field(default_factory=no_indices)
    removes_x1: float = 0.0
    derailment_per_mgt: float = 0.0
    discount_rate: float = 0.0


class ElementExpectation(NamedTuple):
    """The expected results for one element.

    Attributes:
        yearly: Yearly totals with shape (2, quantity, year), in the order of QUANTITIES. The first
            layer is undiscounted, and the second discounted.
        states: The mean chance of being in each state, with shape (state, month).
        breaks_error: How far the breaks on the finer grid were from the extrapolated figure.
    """

    yearly: Floats
    states: Floats
    breaks_error: float


class GridResult(NamedTuple):
    """The yearly totals and the monthly chance of each state, as worked out on one grid."""

    yearly: Floats
    states: Floats

    @property
    def total_breaks(self) -> float:
        return float(self.yearly[_UNDISCOUNTED, _BREAKS].sum())


def expect_element(element: Element, step: float | None = None) -> ElementExpectation:
    """Return what an element is expected to do.

    The chain is run with cells of at most *step* seconds, and again with those cells halved. Its
    error goes as the square of the step, so Richardson extrapolation takes most of it out.
    """
    step = step or default_step(element.schedules, _stay_time_scales(element), element.end)
    fixed_times = np.append(element.grindings, element.due or 0)
    edges = cell_edges(element.schedules, fixed_times, element.end, step)
    coarse = solve_on_grid(element, edges)
    fine = solve_on_grid(element, halve_cells(edges))

    yearly = (4 * fine.yearly - coarse.yearly) / 3
    states = (4 * fine.states - coarse.states) / 3
    breaks_error = abs(fine.total_breaks - coarse.total_breaks) / 3
    return ElementExpectation(yearly.clip(0), states.clip(0, 1), breaks_error)


def _stay_time_scales(element: Element) -> list[float]:
    """Return roughly the seconds over which each stage's chance of having ended rises.

    That is its scale at the peak traffic, or less if a high shape bunches the stays together.
    A stage that goes by tonnage never ends if there is no traffic, and is left out.
    """
    peak_growth = max(1.0, (1 + element.growth) ** (element.end / YEAR))
    time_scales = []
    for stage in element.model.stages:
        if usage_per_year := stage.usage_per_year(element.annual_mgt * peak_growth):
            time_scales.append(stage.scale / max(stage.shape, 1) / usage_per_year * YEAR)
    return time_scales


def solve_on_grid(element: Element, edges: Floats) -> GridResult:
    """Run the chain on the cells between some edges, and sum its results."""
    middles = (edges[:-1] + edges[1:]) / 2
    unseen = _unseen_breaks(element, edges, extra_rate=np.zeros(len(middles)))
    by_cell = chain.propagate(_build_chain(element, edges, middles, unseen))

    # A crew that comes upon a break spares the time for which it would have gone on lying there.
    breaks = by_cell[:, chain.BREAKS]
    breaks_met = by_cell[:, chain.BREAKS_MET]
    seconds_unseen = breaks * unseen.mean_time - breaks_met * unseen.time_left

    # Each of QUANTITIES, and when in its cell it happens.
    ends = edges[1:]
    amounts_and_times = [
        (breaks, middles),
        (by_cell[:, chain.REPAIRS], ends),
        (by_cell[:, chain.FALSE_ALARMS], ends),
        (seconds_unseen / YEAR, middles),
        (_derailments_while_unseen(element, edges, middles, unseen, by_cell), middles),
    ]
    amounts = np.array([amount for amount, _ in amounts_and_times])
    times = np.array([time for _, time in amounts_and_times])
    discount_factors = (1 + element.discount_rate) ** (-times / YEAR)
    first_cell_of_year = np.searchsorted(middles, np.arange(0, element.end, YEAR))
    both_layers = np.array([amounts, amounts * discount_factors])
    yearly = np.add.reduceat(both_layers, first_cell_of_year, axis=2)

    seconds_cracked = by_cell[:, chain.OCCUPIED + X1 :].T * np.diff(edges)  # rows for X1 and X2
    seconds_faulty = np.vstack([seconds_cracked, seconds_unseen])
    return GridResult(yearly, _monthly_states(seconds_faulty, edges, element.end))


def _derailments_while_unseen(
    element: Element,
    edges: Floats,
    middles: Floats,
    unseen: UnseenBreaks,
    by_cell: Floats,
) -> Floats:
    """Return, for each cell, the derailments by breaks that lie unseen under traffic.

    A break derails one train at most. So the hazard acts only for the time in which the break has
    been neither seen nor the cause of a derailment.
    """
    traffic_growth = (1 + element.growth) ** (middles / YEAR)
    hazard_rate = element.derailment_per_mgt * element.annual_mgt * traffic_growth / YEAR
    harmless = _unseen_breaks(element, edges, extra_rate=hazard_rate)
    share_harmless = np.divide(
        harmless.mean_time,
        unseen.mean_time,
        out=np.zeros(len(middles)),
        where=unseen.mean_time > 0,
    )
    seconds_at_risk = by_cell[:, chain.BREAKS] * harmless.mean_time
    seconds_spared = by_cell[:, chain.BREAKS_MET] * share_harmless * harmless.time_left
    derailments: Floats = hazard_rate * (seconds_at_risk - seconds_spared)
    return derailments


def _monthly_states(seconds_faulty: Floats, edges: Floats, end: int) -> Floats:
    """Return the mean chance of every state in each month, with shape (state, month).

    *seconds_faulty* has the expected time in X1, in X2 and broken, with shape (state, cell).
    """
    month_edges = np.append(np.arange(0, end, YEAR // PERIODS_A_YEAR), end)
    faulty_chances = []
    for seconds_by_cell in seconds_faulty:
        seconds_by_edge = np.append(0, seconds_by_cell.cumsum())
        seconds_by_month = np.diff(np.interp(month_edges, edges, seconds_by_edge))
        faulty_chances.append(seconds_by_month / np.diff(month_edges))
    ok_chance = 1 - np.sum(faulty_chances, axis=0)
    return np.array([ok_chance, *faulty_chances])


def _unseen_breaks(element: Element, edges: Floats, extra_rate: Floats) -> UnseenBreaks:
    """Return how long breaks lie unseen.

    *extra_rate* has, for each cell, the rate per second at which something other than a report,
    such as a derailment, ends the wait.
    """
    if not element.model.driver_report_days:  # every break is reported at once
        return UnseenBreaks(*np.zeros((len(UnseenBreaks._fields), len(extra_rate))))

    detectors = [schedule for schedule in element.schedules if schedule.chances[BROKEN, BROKEN]]
    pass_times, pass_detectors = _passes_in_order(detectors)
    miss_chances = np.array([1 - schedule.chances[BROKEN, BROKEN] for schedule in detectors])
    driver_rate = 1 / (element.model.driver_report_days * DAY)
    return unseen_breaks(
        edges,
        pass_times=pass_times.astype(np.float64),
        miss_chances=miss_chances[pass_detectors],
        rates=extra_rate + driver_rate,
    )


def _passes_in_order(schedules: Sequence[MonitorSchedule]) -> tuple[Ints, Ints]:
    """Return the time of every pass in ascending order, and the index of the schedule it is in."""
    pass_counts = np.array([len(schedule.passes) for schedule in schedules], np.int64)
    monitors = np.repeat(np.arange(len(schedules)), pass_counts)
    times = np.concatenate([no_indices(), *(schedule.passes for schedule in schedules)])
    by_time = np.argsort(times, kind="stable")
    return times[by_time], monitors[by_time]


def _build_chain(
    element: Element,
    edges: Floats,
    middles: Floats,
    unseen: UnseenBreaks,
) -> chain.Chain:
    """Return the chain's inputs for an element, with every time moved to the nearest edge."""

    def nearest_edge(times: Ints) -> Ints:
        """Return the nearest edge after edge 0, or one past the last for a time after the end."""
        edge_within_run = middles.searchsorted(times).clip(1)
        return np.where(times > element.end, len(edges), edge_within_run)

    schedules = element.schedules
    delays = np.array([schedule.delays for schedule in schedules], np.int64).reshape(-1, _STATES)
    report_chances = np.array([schedule.chances for schedule in schedules], np.float64)
    report_chances = report_chances.reshape(-1, _STATES, _STATES)

    pass_times, pass_monitors = _passes_in_order(schedules)
    pass_edges = nearest_edge(pass_times)
    pass_due_edges = nearest_edge(pass_times[:, np.newaxis] + delays[pass_monitors])
    can_report = report_chances[:, :BROKEN].sum(axis=1) > 0  # (monitor, reported state)
    due_dates = _most_due_dates(pass_edges, pass_due_edges, can_report[pass_monitors], len(edges))

    initial_due_edge = chain.NOT_DUE
    if element.due is not None:
        initial_due_edge = int(nearest_edge(np.array(element.due)))

    grinding_removes = np.zeros(len(edges))
    grinding_removes[nearest_edge(element.grindings)] = element.removes_x1

    usage_at_edges = _usage(element, edges)
    return chain.Chain(
        usage_at_edges=usage_at_edges,
        usage_at_middles=_usage(element, middles),
        stay_cdf=_stay_tables(element.model, final_usage=usage_at_edges[:, -1]),
        initial_stage=element.state,
        initial_stay_cdf=_initial_stay_cdf(element, usage_at_edges[element.state]),
        initial_due_edge=initial_due_edge,
        pass_edges=pass_edges,
        pass_monitors=pass_monitors,
        pass_due_edges=pass_due_edges,
        report_chances=report_chances,
        most_due_dates=due_dates + 1,  # and one for a crew that is due from the start
        grinding_removes=grinding_removes,
        new_break_unseen=unseen.new_break_lasts,
        old_break_unseen=unseen.old_break_lasts,
        repair_success=float(element.model.repair_success),
    )


def _usage(element: Element, times: Floats) -> Floats:
    """Return the years or the MGT by each time, as each stage counts, with shape (stage, time)."""
    years = times / YEAR
    growth_rate = math.log1p(element.growth)
    years_of_traffic = np.expm1(growth_rate * years) / growth_rate if growth_rate else years
    carried_mgt = element.annual_mgt * years_of_traffic
    return np.array([carried_mgt if stage.by_tonnage else years for stage in element.model.stages])


def _stay_tables(model: RailModel, final_usage: Floats) -> Floats:
    """Return each stage's distribution function, in even steps of the square root of the usage.

    A table runs from 0 to one step past *final_usage*, so that it can be interpolated at the end.
    """
    shares_of_final = (np.arange(_STAY_TABLE_STEPS + 2) / _STAY_TABLE_STEPS) ** 2
    tables = []
    for stage, usage in zip(model.stages, final_usage, strict=True):
        tables.append(-np.expm1(-_hazard(stage, shares_of_final * usage)))
    return np.array(tables)


def _initial_stay_cdf(element: Element, usage: Floats) -> Floats:
    """Return the chance that the element has left its first stage, after each amount of usage."""
    stage = element.model.stages[element.state]
    hazard = _hazard(stage, element.age + usage)
    if element.state == OK:
        return np.asarray(-np.expm1(hazard[0] - hazard))
    # This is the law of what is left of a Weibull stay that is met at a random moment.
    return np.asarray(gammainc(1 / stage.shape, hazard))


def _hazard(stage: Stage, usage: Floats) -> Floats:
    """Return a stage's cumulative hazard, kept finite so that two can be subtracted."""
    with np.errstate(over="ignore"):
        hazard: Floats = np.minimum(cumulative_hazard(stage.shape, stage.scale, usage), 1e300)
    return hazard


def _most_due_dates(pass_edges: Ints, due_edges: Ints, is_possible: Flags, edge_count: int) -> int:
    """Return the most dates for which work orders can be open at any one time.

    A date is open from the first pass that could call for it until the date itself. *due_edges*
    and *is_possible* have the shape (pass, reported state).
    """
    never = edge_count + 1
    opens_at = np.full(edge_count + 1, never)  # for each due edge, that after the end included
    report_edges = np.broadcast_to(pass_edges[:, np.newaxis], due_edges.shape)
    np.minimum.at(opens_at, due_edges[is_possible], report_edges[is_possible])

    dates = np.flatnonzero(opens_at < never)
    openings = np.bincount(opens_at[dates], minlength=edge_count + 2)
    closings = np.bincount(dates + 1, minlength=edge_count + 2)
    return int((openings - closings).cumsum().max())
