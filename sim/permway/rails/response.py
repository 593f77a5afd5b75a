"""The rule that answers a rail finding."""

from collections.abc import Sequence

import numpy as np

from permway.arrays import Flags, Ints
from permway.rails.monitors import Monitor
from permway.track.known import KnownTrack
from permway.track.orders import Work
from permway.track.reports import RailReport
from permway.track.units import DAY


def repair_delays(monitors: Sequence[Monitor]) -> Ints:
    """Seconds allowed for the work, by reporter and reported state. A break is mended at once.

    After the monitors come a driver, and the list of defects known at the start. That list gets the shortest delay
    of any monitor that can report the state.
    """
    days = np.array([[0.0, m.repair_x1_days, m.repair_x2_days, 0.0] for m in monitors]).reshape(-1, 4)
    reports = np.array([m.report_chances().any(axis=0) for m in monitors], np.bool_).reshape(-1, 4)
    listed = np.nan_to_num(days.min(axis=0, where=reports, initial=np.inf), posinf=0.0)
    return np.array(np.rint(np.vstack([days, np.zeros(4), listed]) * DAY), np.int64)


def answer_findings(known: KnownTrack, delays: Ints, report: RailReport) -> tuple[Flags, Work]:
    """Which findings need an order, and those orders.

    Seeing a defect again reissues its order only if it is worse or its deadline comes forward. A deadline is
    never put back.
    """
    open_state, open_due = known.rail_state[report.elements], known.rail_due[report.elements]
    state = np.maximum(report.states, open_state)
    due = np.minimum(report.times + delays[report.monitors, report.states], open_due)
    needed = (state > open_state) | (due < open_due)
    return needed, Work(elements=report.elements[needed], elements_state=state[needed], elements_due=due[needed])
