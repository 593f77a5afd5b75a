"""Cutting time into the cells through which `chain` steps an element of rail.

The boundaries of the cells are called edges, and the step is the longest that a cell may be. Times
are in seconds from the start.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.track.reports import BROKEN, X1, X2
from permway.track.units import DAY, YEAR

MOST_CELLS = 4_000

_LONGEST_STEP = 61 * DAY
_STEPS_PER_STAY = 6  # at least
_DETECTIONS_PER_STEP = 0.5  # at most; how many times the monitors are expected to find one crack
_DETECTION_CHANCE_CAP = 0.6  # so that one sure pass does not count as an infinite rate
_MOST_WORK = 4e8  # cells squared, times the dates for which work orders can be open
_MOST_PASSES_PER_STEP = 1.5  # the passes of a more frequent monitor are moved to the nearest edge


class MonitorSchedule(NamedTuple):
    """What one monitor does on one section.

    Attributes:
        passes: The time of each pass.
        chances: The chance of each report at one pass, with shape (true state, reported state).
        delays: For each reported state, the time from the report to the crew's visit.
    """

    passes: Ints
    chances: Floats
    delays: Ints

    @property
    def possible_delays(self) -> Ints:
        """The distinct delays of the reports that it can make on rail that is not broken."""
        can_report = self.chances[:BROKEN].any(axis=0)
        return np.unique(self.delays[can_report])

    @property
    def longest_delay(self) -> float:
        return float(self.possible_delays.max(initial=0))


def default_step(schedules: Sequence[MonitorSchedule], stays: Sequence[float], end: int) -> float:
    """Return a step that is fine enough to be accurate, unless that would be too slow.

    It is short beside the *stays*, which are typical times spent in Ok, X1 and X2, and beside the
    time that the monitors take to find a crack.
    """
    detection_rate = 0.0
    most_open_dates = 0.0
    for schedule in schedules:
        pass_count = len(schedule.passes)
        if not pass_count:
            continue
        detection_chance = max(schedule.chances[X1].sum(), schedule.chances[X2].sum())
        detections_per_pass = -math.log1p(-min(detection_chance, _DETECTION_CHANCE_CAP))
        detection_rate += detections_per_pass * pass_count / end
        passes_within_delay = min(schedule.longest_delay, end) * pass_count / end
        most_open_dates = max(most_open_dates, passes_within_delay)

    step = min(_LONGEST_STEP, *(stay / _STEPS_PER_STAY for stay in stays))
    if detection_rate:
        step = min(step, _DETECTIONS_PER_STEP / detection_rate)
    step = max(step, end / MOST_CELLS)

    longest_delay = max((schedule.longest_delay for schedule in schedules), default=0.0)
    while (end / step) ** 2 * min(most_open_dates, longest_delay / step) > _MOST_WORK:
        step *= 1.1
    return step


def cell_edges(
    schedules: Sequence[MonitorSchedule],
    fixed_times: Ints,
    end: int,
    step: float,
) -> Floats:
    """Return the edges of cells that are at most *step* long.

    Year ends and *fixed_times* fall exactly on edges. So do the passes of the monitors and the
    visits that follow them, the rarest monitor first, as long as that does not make too many cells.
    """
    year_ends = np.arange(0, end, YEAR)
    exact_times = np.unique(np.concatenate([year_ends, [end], fixed_times]).clip(0, end))
    most_exact_times = max(MOST_CELLS, end / step)
    for schedule in sorted(schedules, key=lambda schedule: len(schedule.passes)):
        if len(schedule.passes) * step > _MOST_PASSES_PER_STEP * end:
            continue
        delays = (0, *schedule.possible_delays)
        monitor_times = np.concatenate([schedule.passes + delay for delay in delays])
        with_monitor = np.union1d(exact_times, monitor_times[monitor_times < end])
        if len(with_monitor) <= most_exact_times:
            exact_times = with_monitor

    # Cut each gap between those times into equal cells. The 1e-9 stops rounding from adding one.
    cells_per_gap = np.ceil(np.diff(exact_times) / step - 1e-9).astype(np.int64).clip(1)
    exact_edges = np.concatenate([[0], cells_per_gap.cumsum()])
    every_edge = np.arange(exact_edges[-1] + 1)
    return np.array(np.interp(every_edge, exact_edges, exact_times))


def halve_cells(edges: Floats) -> Floats:
    """Return the same edges, with a new one in the middle of each cell."""
    half_steps = np.arange(2 * len(edges) - 1) / 2
    return np.interp(half_steps, np.arange(len(edges)), edges)
