"""Putting rail repairs into words, once they have been decided on."""

import math
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags
from permway.decision.packs import slowest, uncovered_section_caveat
from permway.decision.policy import Policy
from permway.decision.rail_limits import defect_restriction, defect_rules, open_restriction
from permway.rails.outlook import break_chance, break_chance_once_repaired
from permway.track.known import KnownTrack
from permway.track.layout import Section
from permway.track.orders import Risk, Work, WorkOrder
from permway.track.reports import BROKEN, RAIL_STATES, RailReport
from permway.track.units import DAY, NEVER

_RISK_YEARS = 1.0  # the "12 months" that an order's risk speaks of


class _Finding(NamedTuple):
    """One crack or break in a rail report.

    `head_percent` is the share of the rail's head that is cracked, or NaN if it was not measured.
    """

    time: int
    element: int
    state: int
    head_percent: float
    reporter: str


def rail_orders(
    known: KnownTrack,
    policy: Policy,
    report: RailReport,
    needs_order: Flags,
    work: Work,
) -> tuple[WorkOrder, ...]:
    """Return an order for each finding that needs one. *work* has a repair for each of those."""
    findings = [_finding(policy, report, index) for index in np.flatnonzero(needs_order).tolist()]
    repairs = zip(findings, work.elements_state.tolist(), work.elements_due.tolist(), strict=True)
    return tuple(
        _rail_order(known, policy, finding, worst_state, due)
        for finding, worst_state, due in repairs
    )


def _finding(policy: Policy, report: RailReport, index: int) -> _Finding:
    head_percent = math.nan if report.head_percent is None else float(report.head_percent[index])
    return _Finding(
        time=int(report.times[index]),
        element=int(report.elements[index]),
        state=int(report.states[index]),
        head_percent=head_percent,
        reporter=report.reporter or policy.reporters[report.monitors[index]],
    )


def _rail_order(
    known: KnownTrack,
    policy: Policy,
    finding: _Finding,
    worst_state: int,
    due: int,
) -> WorkOrder:
    """Return the order for one finding.

    *worst_state* is the worse of the finding's state and that of any order open on its element.
    """
    section_index, rail, element_number = known.layout.locate_element(finding.element)
    section = known.layout.sections[section_index]
    rules = defect_rules(policy.packs, section, finding.state, finding.head_percent)

    reason = _describe_finding(finding, due)
    for rule in rules:
        reason += f" {rule.cite}: {rule.action}."
    if caveat := uncovered_section_caveat(policy.packs, section):
        reason += f" {caveat}"
    if known.rail_due[finding.element] != NEVER:
        reason += " This takes the place of the order already open here."

    restriction = slowest(
        defect_restriction(policy.packs, section, finding.state, finding.head_percent),
        open_restriction(policy.packs, known, finding.element),
    )
    soonest_first = sorted(rules, key=lambda rule: rule.days)
    priority = next((rule.priority for rule in soonest_first if rule.priority), None)
    deadline = finding.time + round(soonest_first[0].days * DAY) if rules else None
    return WorkOrder(
        section=section.name,
        kind="mend-broken-rail" if worst_state == BROKEN else "repair-rail",
        urgency="deferred" if due > finding.time else "immediate",
        issued=finding.time,
        due=due,
        reason=reason,
        rail=rail,
        element=element_number,
        risk=_break_risk(policy, section, worst_state),
        restriction=restriction,
        priority=priority,
        deadline=deadline,
    )


def _describe_finding(finding: _Finding, due: int) -> str:
    """Return a sentence on who found what, and how soon it must be dealt with."""
    state_name = RAIL_STATES[finding.state].upper()
    defect = "a break" if finding.state == BROKEN else f"an {state_name} crack"
    if not math.isnan(finding.head_percent):
        defect += f" ({finding.head_percent:g}% of the head)"
    delay = due - finding.time
    how_soon = f"within {delay / DAY:g} days" if delay > 0 else "at once"
    return f"Reported by {finding.reporter}: {defect}, to be dealt with {how_soon}."


def _break_risk(policy: Policy, section: Section, state: int) -> Risk | None:
    """Return the chance that an element breaks within a year, without its repair and with it.

    Return None if there is no rail model, or if the model goes by tonnage and the section's traffic
    is not known.
    """
    model = policy.rail_model
    if model is None:
        return None
    if not section.annual_mgt and any(stage.by_tonnage for stage in model.stages):
        return None
    return Risk(
        "a break in this element within 12 months",
        before=break_chance(model, state, _RISK_YEARS, section.annual_mgt),
        after=break_chance_once_repaired(model, _RISK_YEARS, section.annual_mgt),
    )
