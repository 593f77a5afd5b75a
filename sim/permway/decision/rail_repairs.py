"""Deciding whether a reported crack or break needs an order, and how long its repair may wait."""

from collections.abc import Sequence

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.decision.packs import Pack
from permway.decision.rail_limits import days_allowed
from permway.rails.monitors import Monitor
from permway.track.known import KnownTrack
from permway.track.orders import Work
from permway.track.reports import BROKEN, RAIL_STATES, X1, X2, RailReport
from permway.track.units import DAY


class RepairDelays:
    """The time allowed for a repair, which is the least that the policy or a rule pack gives.

    If none of them gives a time, the repair is due at once.

    Attributes:
        by_state: The seconds allowed for a defect that was not measured. It has a row for each of
            `Policy.reporters`, and a column for each of RAIL_STATES.
    """

    def __init__(self, monitors: Sequence[Monitor], packs: Sequence[Pack]) -> None:
        self._packs = packs
        self._policy_days = _policy_days(monitors)
        pack_days = [days_allowed(packs, state) for state in range(len(RAIL_STATES))]
        self.by_state = _delay_seconds(np.minimum(self._policy_days, pack_days))

    def for_report(self, report: RailReport) -> Ints:
        """Return the seconds allowed for each finding. A pack goes by its size, if it has one."""
        if report.head_percent is None:
            return self.by_state[report.monitors, report.states]
        findings = zip(report.states.tolist(), report.head_percent.tolist(), strict=True)
        pack_days = [days_allowed(self._packs, state, percent) for state, percent in findings]
        policy_days = self._policy_days[report.monitors, report.states]
        return _delay_seconds(np.minimum(policy_days, pack_days))


def _delay_seconds(days: Floats) -> Ints:
    """Return delays in whole seconds. An infinite one, which nobody has stated, becomes 0."""
    stated_days = np.where(days == np.inf, 0.0, days)
    return np.array(np.rint(stated_days * DAY), np.int64)


def _policy_days(monitors: Sequence[Monitor]) -> Floats:
    """Return the days that the policy allows for a repair, by reporter and reported state.

    The rows follow `Policy.reporters`: the monitors, then a driver, then a list of defects. A break
    is mended at once, and so is whatever a driver reports. A listed crack gets the shortest delay
    of any monitor that can report its state, which is infinite if there is no such monitor.
    """
    shape = (len(monitors), len(RAIL_STATES))
    monitor_days = np.zeros(shape)
    can_report = np.zeros(shape, np.bool_)
    for row, monitor in enumerate(monitors):
        monitor_days[row, X1] = monitor.repair_x1_days
        monitor_days[row, X2] = monitor.repair_x2_days
        can_report[row] = monitor.report_chances().any(axis=0)

    driver_days = np.zeros(len(RAIL_STATES))
    defect_list_days = monitor_days.min(axis=0, where=can_report, initial=np.inf)
    defect_list_days[BROKEN] = 0.0
    return np.vstack([monitor_days, driver_days, defect_list_days])


def answer_findings(
    known: KnownTrack,
    report: RailReport,
    delays: Ints,
    needs_lower_speed: Flags,
) -> tuple[Flags, Work]:
    """Return which of a report's findings need an order, and the work that those orders ask for.

    A defect that is already on order gets a new order only if its state is worse, its deadline
    comes forward, or it needs a lower speed. A deadline is never put back.

    Args:
        delays: The seconds allowed for the repair of each finding.
        needs_lower_speed: Whether each finding needs a lower speed than its open order has.
    """
    open_state = known.rail_state[report.elements]
    open_due = known.rail_due[report.elements]
    state = np.maximum(report.states, open_state)
    due = np.minimum(report.times + delays, open_due)
    needs_order = (state > open_state) | (due < open_due) | needs_lower_speed

    head_percent = None if report.head_percent is None else report.head_percent[needs_order]
    work = Work(
        elements=report.elements[needs_order],
        elements_state=state[needs_order],
        elements_due=due[needs_order],
        elements_head_percent=head_percent,
    )
    return needs_order, work
