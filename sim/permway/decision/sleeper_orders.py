"""Putting decided sleeper work into words."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from permway.arrays import Floats, Ints
from permway.decision.packs import uncovered
from permway.decision.policy import Policy
from permway.decision.sleeper_limits import cluster_at, restriction_at
from permway.sleepers.account import SegmentAccount, pair_risks
from permway.sleepers.rules import Choice
from permway.sleepers.settings import SleeperRule
from permway.track.known import KnownTrack
from permway.track.orders import Risk, WorkOrder
from permway.track.reports import SleeperReport
from permway.track.units import DAY


def immediate_orders(
    known: KnownTrack,
    policy: Policy,
    choice: Choice,
    accounts: Sequence[SegmentAccount],
    now: int,
) -> list[WorkOrder]:
    """One order for each segment to visit."""
    orders = []
    for number, account in zip(choice.segments.section.tolist(), accounts, strict=True):
        if not account.steps:
            continue
        section, failed = (
            known.layout.sections[number],
            known.failed[known.layout.sleepers_of(number)],
        )
        sleepers = tuple(step.sleeper for step in account.steps)
        reason = _why_now(policy.sleeper_rule, account, choice.horizon_years)
        if cluster := cluster_at(policy, failed, sleepers):
            reason += f" {cluster.run} or more failed in a row are priority {cluster.priority} ({cluster.cite})."
        if restriction := restriction_at(policy, section, failed, sleepers):
            reason += " Too few sleepers are sound for this class of track."
        if caveat := uncovered(policy.packs, section):
            reason += f" {caveat}"
        orders.append(
            WorkOrder(
                section.name,
                "replace-sleepers",
                "immediate",
                issued=now,
                due=now,
                reason=reason,
                sleepers=sleepers,
                risk=_risk(choice.horizon_years, 1 - account.before.r2, 1 - account.after.r2),
                restriction=restriction,
                priority=cluster.priority if cluster else None,
                deadline=now + round(cluster.days * DAY) if cluster else None,
            ),
        )
    return orders


def _risk(horizon_years: float, before: float, after: float) -> Risk:
    return Risk(
        f"two failed sleepers in a row in one segment within {horizon_years * 12:.1f} months",
        before,
        after,
    )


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


def deferred_orders(
    known: KnownTrack,
    policy: Policy,
    report: SleeperReport,
    now: Ints,
    later: Ints,
    horizon_years: float,
) -> list[WorkOrder]:
    """One order for each section with sleepers newly left to major maintenance. Its risk is its worst segment's."""
    if not len(later) or policy.sleeper_model is None:
        return []
    layout, name, orders = known.layout, policy.sleeper_rule.name, []
    risks: Floats = pair_risks(known, policy.sleeper_model, report.time, horizon_years, now, later)
    edges = later.searchsorted(layout.sleeper_starts)
    for section in np.flatnonzero(np.diff(edges)).tolist():
        here = later[edges[section] : edges[section + 1]]
        failed = int(known.failed[here].sum())
        reason = f"Rule {name}: {failed} failed, with no failed neighbour, can wait for major maintenance."
        if report.campaign:
            aged = f", and {len(here) - failed} sound but old" if len(here) > failed else ""
            reason = f"Major campaign: {failed} newly found failed{aged}."
        if caveat := uncovered(policy.packs, layout.sections[section]):
            reason += f" {caveat}"
        due = report.time if report.campaign else report.next_major
        risk = _risk(horizon_years, *risks[layout.segments.holding(here)].max(axis=0).tolist())
        numbers = layout.sleeper_numbers(section, here)
        orders.append(
            WorkOrder(
                layout.names[section],
                "replace-sleepers",
                "deferred",
                report.time,
                due,
                reason,
                numbers,
                risk=risk,
            ),
        )
    return orders
