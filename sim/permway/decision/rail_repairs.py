"""Answering a rail finding: whether it needs an order, and how long the repair may wait."""

from collections.abc import Sequence

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.decision.packs import Pack
from permway.decision.rail_limits import days_allowed
from permway.rails.monitors import Monitor
from permway.track.known import KnownTrack
from permway.track.orders import Work
from permway.track.reports import RAIL_STATES, RailReport
from permway.track.units import DAY


class RepairDelays:
    """The time allowed for a repair: the least that the policy or a rule pack gives.

    If they are all silent, no time is allowed.

    Attributes:
        by_state: Seconds, by reporter and reported state, for a defect that was not measured.
    """

    def __init__(self, monitors: Sequence[Monitor], packs: Sequence[Pack]) -> None:
        self._packs = packs
        self._policy_days = _policy_days(monitors)
        pack_days = [days_allowed(packs, state) for state in range(len(RAIL_STATES))]
        self.by_state = _in_seconds(np.minimum(self._policy_days, pack_days))

    def for_report(self, report: RailReport) -> Ints:
        """Return the seconds allowed for each finding. A pack goes by its size, if that is given."""
        if report.head_percent is None:
            return self.by_state[report.monitors, report.states]
        findings = zip(report.states.tolist(), report.head_percent.tolist(), strict=True)
        pack_days = [days_allowed(self._packs, state, percent) for state, percent in findings]
        policy_days = self._policy_days[report.monitors, report.states]
        return _in_seconds(np.minimum(policy_days, pack_days))


def _in_seconds(days: Floats) -> Ints:
    stated_days = np.where(days == np.inf, 0.0, days)
    return np.array(np.rint(stated_days * DAY), np.int64)


def _policy_days(monitors: Sequence[Monitor]) -> Floats:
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
