"""The rule that answers a rail finding."""

from collections.abc import Sequence

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.rails.monitors import Monitor
from permway.track.known import KnownTrack
from permway.track.orders import Work
from permway.track.reports import RailReport


def repair_days(monitors: Sequence[Monitor]) -> Floats:
    """Days allowed for the work, by reporter and reported state. A break is mended at once.

    After the monitors come a driver, and a list of defects. That list gets the shortest delay of any monitor that
    can report the state, which is infinite if there is none.
    """
    days = np.array([[0.0, m.repair_x1_days, m.repair_x2_days, 0.0] for m in monitors]).reshape(
        -1,
        4,
    )
    reports = np.array([m.report_chances().any(axis=0) for m in monitors], np.bool_).reshape(-1, 4)
    listed = days.min(axis=0, where=reports, initial=np.inf)
    return np.vstack([days, np.zeros(4), [*listed[:-1], 0.0]])


def answer_findings(
    known: KnownTrack,
    delays: Ints,
    slowing: Flags,
    report: RailReport,
) -> tuple[Flags, Work]:
    """Which findings need an order, and those orders. Each finding has its `delays` in seconds.

    Seeing a defect again reissues its order only if it is worse, is `slowing` the trains further, or its deadline
    comes forward. A deadline is never put back.
    """
    open_state, open_due = known.rail_state[report.elements], known.rail_due[report.elements]
    state = np.maximum(report.states, open_state)
    due = np.minimum(report.times + delays, open_due)
    needed = (state > open_state) | (due < open_due) | slowing
    return needed, Work(
        elements=report.elements[needed],
        elements_state=state[needed],
        elements_due=due[needed],
        elements_head_percent=None if report.head_percent is None else report.head_percent[needed],
    )
