"""Putting decided work into words."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from permway.arrays import Flags, Ints
from permway.decision.policy import Policy
from permway.sleepers.account import SegmentAccount
from permway.sleepers.rules import Choice
from permway.sleepers.settings import SleeperRule
from permway.tonnage.ranking import Ranking
from permway.track.known import KnownTrack
from permway.track.orders import Kind, Work, WorkOrder
from permway.track.reports import BROKEN, RAIL_STATES, RailReport, SleeperReport
from permway.track.units import DAY, NEVER


def immediate_orders(
    known: KnownTrack, rule: SleeperRule, choice: Choice, accounts: Sequence[SegmentAccount], now: int
) -> list[WorkOrder]:
    """One order for each segment to visit."""
    return [
        WorkOrder(
            known.layout.names[section],
            "replace-sleepers",
            "immediate",
            issued=now,
            due=now,
            reason=_why_now(rule, account, choice.horizon_years),
            sleepers=tuple(step.sleeper for step in account.steps),
        )
        for section, account in zip(choice.segments.section.tolist(), accounts, strict=True)
        if account.steps
    ]


def _why_now(rule: SleeperRule, account: SegmentAccount, horizon_years: float) -> str:
    causes = Counter(step.reason for step in account.steps)
    before, after = account.before, account.after
    text = (
        f"Rule {rule.name}: {', '.join(f'{cause} ({count})' for cause, count in causes.items())}. "
        f"For sleepers {account.first}-{account.last} over the next {horizon_years * 12:.1f} months, "
        f"R2 goes from {before.r2:.4f} to {after.r2:.4f} (target {rule.performance:g}) "
        f"and R3 from {before.r3:.4f} to {after.r3:.4f} (target {rule.safety:g})."
    )
    if account.holds_years is not None:
        months = math.floor(account.holds_years * 120) / 10
        text += f" The targets are out of reach: with every failed sleeper replaced they hold {months} months."
    if not account.proven:
        text += " This is not proven to be the fewest."
    return text


def deferred_orders(known: KnownTrack, rule: SleeperRule, report: SleeperReport, sleepers: Ints) -> list[WorkOrder]:
    """One order for each section with sleepers newly left to major maintenance."""
    layout, orders = known.layout, []
    edges = sleepers.searchsorted(layout.sleeper_starts)
    for section in np.flatnonzero(np.diff(edges)).tolist():
        here = sleepers[edges[section] : edges[section + 1]]
        failed = int(known.failed[here].sum())
        reason = f"Rule {rule.name}: {failed} failed, with no failed neighbour, can wait for major maintenance."
        if report.campaign:
            aged = f", and {len(here) - failed} sound but old" if len(here) > failed else ""
            reason = f"Major campaign: {failed} newly found failed{aged}."
        due = report.time if report.campaign else report.next_major
        numbers = layout.sleeper_numbers(section, here)
        orders.append(
            WorkOrder(layout.names[section], "replace-sleepers", "deferred", report.time, due, reason, numbers)
        )
    return orders


def rail_orders(known: KnownTrack, policy: Policy, report: RailReport, needed: Flags, work: Work) -> list[WorkOrder]:
    orders = []
    for finding, deadline in zip(np.flatnonzero(needed).tolist(), work.elements_due.tolist(), strict=True):
        element, state = int(report.elements[finding]), int(report.states[finding])
        issued = int(report.times[finding])
        section, rail, number = known.layout.locate_element(element)
        kind: Kind = "mend-broken-rail" if state == BROKEN else "repair-rail"
        found = "a break" if state == BROKEN else f"an {RAIL_STATES[state].upper()} crack"
        when = f"within {(deadline - issued) / DAY:g} days" if deadline > issued else "at once"
        reason = f"Reported by {policy.reporters[report.monitors[finding]]}: {found}, to be dealt with {when}."
        if known.rail_due[element] != NEVER:
            reason += " This takes the place of the order already open here."
        orders.append(
            WorkOrder(
                known.layout.names[section],
                kind,
                "deferred" if deadline > issued else "immediate",
                issued,
                deadline,
                reason,
                rail=rail,
                element=number,
            )
        )
    return orders


def renewal_orders(known: KnownTrack, policy: Policy, ranking: Ranking, sections: Ints, now: int) -> list[WorkOrder]:
    return [
        WorkOrder(
            known.layout.names[section],
            "renew-section",
            "deferred",
            issued=now,
            due=None,
            reason=f"Reliability is {ranking.reliability[section]:.4f} after {ranking.tonnage_mgt[section]:.1f} "
            f"MGT, under the {policy.renew_below:g} at which this policy renews. The worst sections go first.",
        )
        for section in sections.tolist()
    ]
