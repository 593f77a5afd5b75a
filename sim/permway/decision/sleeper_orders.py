"""Putting sleeper replacements into words, once they have been decided on.

The reasons quote two figures for a segment. R2 is the chance that it has no two failed sleepers in
a row at the *horizon*, and R3 is the chance that it has no three. The horizon is as far ahead as
the decision looks, which is usually to the next campaign. An *account* has one segment's figures,
and a step for each sleeper that is to be replaced there.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from permway.arrays import Ints
from permway.decision.packs import uncovered_section_caveat
from permway.decision.policy import Policy
from permway.decision.sleeper_limits import cluster_rule, restriction_around
from permway.sleepers.explanation import SegmentExplanation, pair_risks
from permway.sleepers.rules import SleeperChoice
from permway.sleepers.settings import SleeperRule
from permway.track.known import KnownTrack
from permway.track.orders import Risk, WorkOrder
from permway.track.reports import SleeperReport
from permway.track.units import DAY

_TENTHS_OF_A_MONTH_IN_A_YEAR = 120


def immediate_orders(
    known: KnownTrack,
    policy: Policy,
    choice: SleeperChoice,
    accounts: Sequence[SegmentExplanation],
    now: int,
) -> list[WorkOrder]:
    """Return an order for each segment that has sleepers to replace at once."""
    section_indices = choice.segments.section.tolist()
    return [
        _immediate_order(known, policy, section_index, account, choice.horizon_years, now)
        for section_index, account in zip(section_indices, accounts, strict=True)
        if account.steps
    ]


def _immediate_order(
    known: KnownTrack,
    policy: Policy,
    section_index: int,
    account: SegmentExplanation,
    horizon_years: float,
    now: int,
) -> WorkOrder:
    section = known.layout.sections[section_index]
    is_failed = known.failed[known.layout.sleepers_of(section_index)]
    numbers = tuple(step.sleeper for step in account.steps)
    cluster = cluster_rule(policy, is_failed, numbers)
    restriction = restriction_around(policy, section, is_failed, numbers)

    reason = _immediate_reason(policy.sleeper_rule, account, horizon_years)
    if cluster:
        reason += (
            f" {cluster.run} or more failed in a row are priority {cluster.priority} "
            f"({cluster.cite})."
        )
    if restriction:
        reason += " Too few sleepers are sound for this class of track."
    if caveat := uncovered_section_caveat(policy.packs, section):
        reason += f" {caveat}"

    return WorkOrder(
        section=section.name,
        kind="replace-sleepers",
        urgency="immediate",
        issued=now,
        due=now,
        reason=reason,
        sleepers=numbers,
        risk=_pair_risk(horizon_years, before=1 - account.before.r2, after=1 - account.after.r2),
        restriction=restriction,
        priority=cluster.priority if cluster else None,
        deadline=now + round(cluster.days * DAY) if cluster else None,
    )


def _immediate_reason(rule: SleeperRule, account: SegmentExplanation, horizon_years: float) -> str:
    """Return why the rule chose a segment's sleepers, and what replacing them achieves."""
    cause_counts = Counter(step.reason for step in account.steps)
    causes = ", ".join(f"{cause} ({count})" for cause, count in cause_counts.items())
    before = account.before
    after = account.after
    reason = (
        f"Rule {rule.name}: {causes}. "
        f"For sleepers {account.first}-{account.last} "
        f"over the next {horizon_years * 12:.1f} months, "
        f"R2 goes from {before.r2:.4f} to {after.r2:.4f} (target {rule.performance:g}) "
        f"and R3 from {before.r3:.4f} to {after.r3:.4f} (target {rule.safety:g})."
    )
    if account.holds_years is not None:
        # Rounded down, so that the order never promises longer than the targets hold.
        months = math.floor(account.holds_years * _TENTHS_OF_A_MONTH_IN_A_YEAR) / 10
        reason += (
            " The targets are out of reach: "
            f"with every failed sleeper replaced they hold {months} months."
        )
    if not account.proven:
        reason += " This is not proven to be the fewest."
    return reason


def deferred_orders(
    known: KnownTrack,
    policy: Policy,
    report: SleeperReport,
    *,
    immediate: Ints,
    deferred: Ints,
    horizon_years: float,
) -> list[WorkOrder]:
    """Return an order for each section that has sleepers newly left to a major campaign.

    An order states the risk of its worst segment, once the *immediate* sleepers are replaced.
    """
    model = policy.sleeper_model
    if not len(deferred) or model is None:
        return []
    layout = known.layout
    segment_risks = pair_risks(known, model, report.time, horizon_years, immediate, deferred)
    # Where each section's sleepers begin within `deferred`.
    section_edges = deferred.searchsorted(layout.sleeper_starts)
    orders = []
    for section_index in np.flatnonzero(np.diff(section_edges)).tolist():
        section = layout.sections[section_index]
        sleepers = deferred[section_edges[section_index] : section_edges[section_index + 1]]
        reason = _deferred_reason(policy.sleeper_rule, report, known, sleepers)
        if caveat := uncovered_section_caveat(policy.packs, section):
            reason += f" {caveat}"
        segments = layout.segments.segment_of_sleepers(sleepers)
        risk_before, risk_after = segment_risks[segments].max(axis=0).tolist()
        order = WorkOrder(
            section=section.name,
            kind="replace-sleepers",
            urgency="deferred",
            issued=report.time,
            due=report.time if report.campaign else report.next_major,
            reason=reason,
            sleepers=layout.sleeper_numbers(section_index, sleepers),
            risk=_pair_risk(horizon_years, risk_before, risk_after),
        )
        orders.append(order)
    return orders


def _deferred_reason(
    rule: SleeperRule,
    report: SleeperReport,
    known: KnownTrack,
    sleepers: Ints,
) -> str:
    """Return why some sleepers of one section are left to a major campaign."""
    failed_count = int(known.failed[sleepers].sum())
    if not report.campaign:
        return (
            f"Rule {rule.name}: {failed_count} failed, with no failed neighbour, "
            "can wait for major maintenance."
        )
    reason = f"Major campaign: {failed_count} newly found failed"
    sound_count = len(sleepers) - failed_count
    if sound_count:
        reason += f", and {sound_count} sound but old"
    return f"{reason}."


def _pair_risk(horizon_years: float, before: float, after: float) -> Risk:
    harm = f"two failed sleepers in a row in one segment within {horizon_years * 12:.1f} months"
    return Risk(harm, before, after)
