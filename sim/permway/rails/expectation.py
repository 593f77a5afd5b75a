"""What one element of rail is expected to do, worked out with no sampling."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from permway.arrays import Flags, Floats, Ints, no_indices
from permway.rails import chain
from permway.rails.model import RailModel
from permway.rails.time_grid import MonitorSchedule, edges_for, halved, usual_step
from permway.rails.unseen import Unseen, unseen
from permway.stats.weibull import cumulative_hazard
from permway.track.reports import BROKEN, OK
from permway.track.units import DAY, YEAR

QUANTITIES = ("breaks", "repairs", "false_alarms", "years_unseen", "derailments_while_unseen")
PERIODS_A_YEAR = 12
_TABLE = 4_096


@dataclass(frozen=True, eq=False)
class Element:
    """It starts sound at `age`, in the Ok stage's unit; or as a known crack, at a random moment of its stay, with
    a crew `due`. Times are in seconds, and `discount_rate` and `growth` are for a year."""

    model: RailModel
    watches: tuple[MonitorSchedule, ...]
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


class Expected(NamedTuple):
    """`book[0]` has each of QUANTITIES by year, and `book[1]` the same discounted. `states` has the mean chance of
    each state in each month. `breaks_error` is how far the finer of two steps was from their limit."""

    book: Floats
    states: Floats
    breaks_error: float


def expect(element: Element, step: float | None = None) -> Expected:
    """The chain is run at `step` seconds and at half that. Its error goes as the step squared, and is taken out."""
    growing = max(1.0, (1 + element.growth) ** (element.end / YEAR))
    paces = [
        element.annual_mgt * growing if stage.by_tonnage else 1.0 for stage in element.model.stages
    ]
    stays = [
        s.scale / max(s.shape, 1) / pace * YEAR
        for s, pace in zip(element.model.stages, paces, strict=True)
        if pace
    ]
    step = step or usual_step(element.watches, stays, element.end)
    edges = edges_for(
        element.watches,
        np.append(element.grindings, element.due or 0),
        element.end,
        step,
    )
    (rough_book, rough_states), (book, states) = (
        at_step(element, cells) for cells in (edges, halved(edges))
    )
    error = abs(float(book[0, 0].sum() - rough_book[0, 0].sum())) / 3
    return Expected(
        ((4 * book - rough_book) / 3).clip(0),
        ((4 * states - rough_states) / 3).clip(0, 1),
        error,
    )


def at_step(element: Element, edges: Floats) -> tuple[Floats, Floats]:
    """The book and the states, on one grid."""
    middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    hazard = (
        element.derailment_per_mgt
        * element.annual_mgt
        * (1 + element.growth) ** (middles / YEAR)
        / YEAR
    )
    lying, harmless = (
        _unseen(element, edges, np.zeros(len(middles))),
        _unseen(element, edges, hazard),
    )
    result = chain.propagate(_chain(element, edges, middles, lying))
    breaks, met = result[:, chain.BREAKS], result[:, chain.BREAKS_MET]
    seconds = breaks * lying.mean_time - met * lying.time_left
    surviving = np.divide(
        harmless.mean_time,
        lying.mean_time,
        out=np.zeros(len(met)),
        where=lying.mean_time > 0,
    )
    derailments = hazard * (breaks * harmless.mean_time - met * surviving * harmless.time_left)
    amounts = np.array(
        [
            breaks,
            result[:, chain.REPAIRS],
            result[:, chain.FALSE_ALARMS],
            seconds / YEAR,
            derailments,
        ],
    )
    worth = (1 + element.discount_rate) ** (
        -np.array([middles, edges[1:], edges[1:], middles, middles]) / YEAR
    )
    years = np.searchsorted(middles, np.arange(0, element.end, YEAR))
    book = np.add.reduceat(np.array([amounts, amounts * worth]), years, axis=2)
    spent = np.vstack([result[:, chain.OCCUPIED + 1 :].T * widths, seconds])
    periods = np.append(np.arange(0, element.end, YEAR // PERIODS_A_YEAR), element.end)
    faulty = [
        np.diff(np.interp(periods, edges, np.append(0, row.cumsum()))) / np.diff(periods)
        for row in spent
    ]
    return book, np.array([1 - np.sum(faulty, axis=0), *faulty])


def _unseen(element: Element, edges: Floats, hazard: Floats) -> Unseen:
    if not element.model.driver_report_days:
        return Unseen(*np.zeros((4, len(hazard))))
    finding = [watch for watch in element.watches if watch.chances[BROKEN, BROKEN]]
    passes = np.concatenate([no_indices(), *(watch.passes for watch in finding)]).astype(np.float64)
    missed = np.repeat(
        [1 - w.chances[BROKEN, BROKEN] for w in finding],
        np.array([len(w.passes) for w in finding], int),
    )
    order = np.argsort(passes, kind="stable")
    return unseen(
        edges,
        passes[order],
        missed[order],
        hazard + 1 / (element.model.driver_report_days * DAY),
    )


def _chain(element: Element, edges: Floats, middles: Floats, lying: Unseen) -> chain.Chain:
    stages, watches = element.model.stages, element.watches
    used, used_at_middles = (_used(element, times) for times in (edges, middles))
    roots = (np.arange(_TABLE + 2) / _TABLE) ** 2
    left_by = np.array(
        [
            -np.expm1(-_hazard(s.shape, roots * most / s.scale))
            for s, most in zip(stages, used[:, -1], strict=True)
        ],
    )
    first = stages[element.state]
    hazard = _hazard(first.shape, (element.age + used[element.state]) / first.scale)

    def edge_of(times: Ints) -> Ints:
        return np.where(times > element.end, len(edges), middles.searchsorted(times).clip(1))

    monitors = np.repeat(
        np.arange(len(watches)),
        np.array([len(watch.passes) for watch in watches], np.int64),
    )
    passes = np.concatenate([no_indices(), *(watch.passes for watch in watches)])
    order = np.argsort(passes, kind="stable")
    passes, monitors = passes[order], monitors[order]
    delays = np.array([watch.delays for watch in watches], np.int64).reshape(-1, 4)
    chances = np.array([watch.chances for watch in watches], np.float64).reshape(-1, 4, 4)
    pass_edges, dues = edge_of(passes), edge_of(passes[:, np.newaxis] + delays[monitors])
    ground_off = np.zeros(len(edges))
    ground_off[edge_of(element.grindings)] = element.removes_x1
    return chain.Chain(
        used,
        used_at_middles,
        left_by,
        element.state,
        -np.expm1(hazard[0] - hazard) if element.state == OK else gammainc(1 / first.shape, hazard),
        -1 if element.due is None else int(edge_of(np.array(element.due))),
        pass_edges,
        monitors,
        dues,
        chances,
        _most_orders(pass_edges, dues, (chances[:, :BROKEN].sum(axis=1) > 0)[monitors], len(edges))
        + 1,
        ground_off,
        lying.new_lasts,
        lying.old_lasts,
        float(element.model.repair_success),
    )


def _used(element: Element, times: Floats) -> Floats:
    years, rate = times / YEAR, math.log1p(element.growth)
    carried = element.annual_mgt * (np.expm1(rate * years) / rate if rate else years)
    return np.array([carried if stage.by_tonnage else years for stage in element.model.stages])


def _hazard(shape: float, share_of_scale: Floats) -> Floats:
    with np.errstate(over="ignore"):
        hazard: Floats = np.minimum(cumulative_hazard(shape, 1.0, share_of_scale), 1e300)
    return hazard


def _most_orders(pass_edges: Ints, dues: Ints, possible: Flags, edges: int) -> int:
    opened = np.full(edges + 1, edges + 1)
    np.minimum.at(
        opened,
        dues[possible],
        np.broadcast_to(pass_edges[:, np.newaxis], dues.shape)[possible],
    )
    dates = np.flatnonzero(opened <= edges)
    changes = np.bincount(opened[dates], minlength=edges + 2) - np.bincount(
        dates + 1,
        minlength=edges + 2,
    )
    return int(changes.cumsum().max())
