"""Putting decided rail work into words."""

import math

import numpy as np

from permway.arrays import Flags
from permway.decision.packs import slowest, uncovered
from permway.decision.policy import Policy
from permway.decision.rail_limits import defect_restriction, defect_rules, open_restriction
from permway.rails.outlook import break_chance, break_chance_once_repaired
from permway.track.known import KnownTrack
from permway.track.layout import Section
from permway.track.orders import Risk, Work, WorkOrder
from permway.track.reports import BROKEN, RAIL_STATES, RailReport
from permway.track.units import DAY, NEVER


def rail_orders(
    known: KnownTrack,
    policy: Policy,
    report: RailReport,
    needed: Flags,
    work: Work,
) -> list[WorkOrder]:
    decided = zip(
        np.flatnonzero(needed).tolist(),
        work.elements_state.tolist(),
        work.elements_due.tolist(),
        strict=True,
    )
    return [_rail_order(known, policy, report, *finding) for finding in decided]


def _rail_order(
    known: KnownTrack,
    policy: Policy,
    report: RailReport,
    at: int,
    state: int,
    due: int,
) -> WorkOrder:
    element, reported, issued = (
        int(report.elements[at]),
        int(report.states[at]),
        int(report.times[at]),
    )
    percent = math.nan if report.head_percent is None else float(report.head_percent[at])
    number, rail, along = known.layout.locate_element(element)
    section = known.layout.sections[number]
    found = "a break" if reported == BROKEN else f"an {RAIL_STATES[reported].upper()} crack"
    found += "" if math.isnan(percent) else f" ({percent:g}% of the head)"
    when = f"within {(due - issued) / DAY:g} days" if due > issued else "at once"
    reporter = report.reporter or policy.reporters[report.monitors[at]]
    reason = f"Reported by {reporter}: {found}, to be dealt with {when}."
    rules = defect_rules(policy.packs, section, reported, percent)
    reason += "".join(f" {rule.cite}: {rule.action}." for rule in rules)
    if caveat := uncovered(policy.packs, section):
        reason += f" {caveat}"
    if known.rail_due[element] != NEVER:
        reason += " This takes the place of the order already open here."
    rules.sort(key=lambda rule: rule.days)
    restriction = defect_restriction(policy.packs, section, reported, percent)
    return WorkOrder(
        section.name,
        "mend-broken-rail" if state == BROKEN else "repair-rail",
        "deferred" if due > issued else "immediate",
        issued,
        due,
        reason,
        rail=rail,
        element=along,
        risk=_break_risk(policy, section, state),
        restriction=slowest(restriction, open_restriction(policy.packs, known, element)),
        priority=next((rule.priority for rule in rules if rule.priority), None),
        deadline=issued + round(rules[0].days * DAY) if rules else None,
    )


def _break_risk(policy: Policy, section: Section, state: int) -> Risk | None:
    """None if there is no model, or it goes by tonnage and the section's traffic is not known."""
    model, traffic = policy.rail_model, section.annual_mgt
    if model is None or (not traffic and any(stage.by_tonnage for stage in model.stages)):
        return None
    after = break_chance_once_repaired(model, 1.0, traffic)
    return Risk(
        "a break in this element within 12 months",
        break_chance(model, state, 1.0, traffic),
        after,
    )
