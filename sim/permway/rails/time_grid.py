"""Cutting time into cells for the chain. Times are in seconds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.track.reports import X1, X2
from permway.track.units import DAY, YEAR

MOST_CELLS = 4_000
_LONGEST_STEP = 61 * DAY
_MOST_WORK = 4e8  # cells squared, times the dates for which orders can be open


class MonitorSchedule(NamedTuple):
    """One monitor on one section: its passes, its chance of each report in each state, and each report's delay."""

    passes: Ints
    chances: Floats
    delays: Ints

    @property
    def used_delays(self) -> Ints:
        """Those of the reports that it can make on rail that is not broken."""
        return np.unique(self.delays[self.chances[:-1].any(axis=0)])


def usual_step(watches: Sequence[MonitorSchedule], stays: Sequence[float], end: int) -> float:
    """A step that is short beside the `stays`, the gaps between good passes, and the wait for a frequent monitor."""
    step, rate, dates = min(_LONGEST_STEP, *(stay / 6 for stay in stays)), 0.0, 0.0
    for watch in (watch for watch in watches if len(watch.passes)):
        found = min(max(watch.chances[X1].sum(), watch.chances[X2].sum()), 0.6)
        rate += -math.log1p(-found) * len(watch.passes) / end
        dates = max(
            dates,
            min(float(watch.used_delays.max(initial=0)), end) * len(watch.passes) / end,
        )
    step = max(min(step, 0.5 / rate if rate else step), end / MOST_CELLS)
    longest = max((float(watch.used_delays.max(initial=0)) for watch in watches), default=0.0)
    while (end / step) ** 2 * min(dates, longest / step) > _MOST_WORK:
        step *= 1.1
    return step


def edges_for(watches: Sequence[MonitorSchedule], also: Ints, end: int, step: float) -> Floats:
    """Year ends and `also` are edges, as are the passes and visits of every monitor that is not too frequent."""
    marks = np.unique(np.concatenate([np.arange(0, end, YEAR), [end], also]).clip(0, end))
    for watch in sorted(watches, key=lambda watch: len(watch.passes)):
        if len(watch.passes) * step <= 1.5 * end:
            own = np.concatenate([watch.passes + delay for delay in (0, *watch.used_delays)])
            if len(more := np.union1d(marks, own[own < end])) <= max(MOST_CELLS, end / step):
                marks = more
    parts = np.ceil(np.diff(marks) / step - 1e-9).astype(np.int64).clip(1)
    counted = np.concatenate([[0], parts.cumsum()])
    return np.array(np.interp(np.arange(counted[-1] + 1), counted, marks))


def halved(edges: Floats) -> Floats:
    return np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
