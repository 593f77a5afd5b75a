"""When the rail monitors pass over each section, and what that costs.

A monitor is anything that looks for cracks, such as a test car. Its passes depend on no random
draw, so every replication of a policy shares them. Times are seconds from the start.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints, no_indices
from permway.decision.packs import Pack
from permway.decision.rail_limits import find_test_monitor, monitors_on
from permway.rails.monitors import Monitor
from permway.simulation.ledger import DISCOUNTED, UNDISCOUNTED
from permway.track.layout import Layout
from permway.track.units import YEAR


class MonitorPasses(NamedTuple):
    """The times at which each monitor passes each section, in a form that kernels can read.

    Attributes:
        times: Several ascending timetables, end to end. Sections that are alike share one.
        spans: By monitor and section, the first index of its timetable, and one past the last.
    """

    times: Ints
    spans: Ints


def schedule_passes(
    monitors: Sequence[Monitor],
    packs: Sequence[Pack],
    layout: Layout,
    *,
    tonnage_growth: float,
    last_rail_test: int,
    end: int,
) -> MonitorPasses:
    """Return every pass up to *end*.

    The monitor that is best at finding large cracks is called the rail test. It counts its period
    from *last_rail_test*, which is 0 or negative, and the others count theirs from time 0. A rule
    pack may shorten the rail test's period on some sections.
    """
    timetables = [no_indices()]
    spans = np.zeros((len(monitors), len(layout.sections), 2), np.int64)
    test_monitor = find_test_monitor(monitors)
    first = 0
    for monitor_index in range(len(monitors)):
        since_last_pass = -last_rail_test if monitor_index == test_monitor else 0
        groups = _sections_by_timetable(monitors, monitor_index, packs, layout)
        for (monitor, annual_mgt), sections in groups.items():
            times = monitor.passes(annual_mgt, tonnage_growth, end, since_last_pass)
            timetables.append(times)
            spans[monitor_index, sections] = (first, first + len(times))
            first += len(times)
    return MonitorPasses(np.concatenate(timetables), spans)


def _sections_by_timetable(
    monitors: Sequence[Monitor],
    monitor_index: int,
    packs: Sequence[Pack],
    layout: Layout,
) -> dict[tuple[Monitor, float], list[int]]:
    """Group the sections by one monitor's period there, and by their traffic if that matters."""
    groups = defaultdict(list)
    for section_index, section in enumerate(layout.sections):
        monitor = monitors_on(monitors, packs, section)[monitor_index]
        annual_mgt = section.annual_mgt if monitor.period_mgt else 0.0
        groups[monitor, annual_mgt].append(section_index)
    return groups


def cost_of_passes(
    passes: MonitorPasses,
    monitors: Sequence[Monitor],
    layout: Layout,
    *,
    discount_rate: float,
    end: int,
) -> Floats:
    """Return what all the passes cost, by UNDISCOUNTED or DISCOUNTED, year and section."""
    years = math.ceil(end / YEAR)
    costs = np.zeros((2, years, len(layout.sections)))
    for monitor, spans in zip(monitors, passes.spans, strict=True):
        for first, stop in np.unique(spans, axis=0).tolist():
            times = passes.times[first:stop]
            on_timetable = (spans == (first, stop)).all(axis=1)
            cost_a_pass = monitor.cost_per_km * layout.length_km[on_timetable]
            pass_years = np.maximum(times - 1, 0) // YEAR  # a year includes its last instant
            discounts = (1 + discount_rate) ** (-times / YEAR)
            for basis, weights in ((UNDISCOUNTED, None), (DISCOUNTED, discounts)):
                passes_a_year = np.bincount(pass_years, weights, minlength=years)
                costs[basis][:, on_timetable] += np.outer(passes_a_year, cost_a_pass)
    return costs
