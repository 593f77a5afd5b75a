"""Deciding which sleepers to replace at once, and which can wait for a major campaign.

Replacing a sleeper at once needs a visit of its own, so it costs more. After an inspection, the
policy's sleeper rule (see `permway.sleepers.rules`) chooses the sleepers that cannot wait, and the
other failed ones are left to the next campaign. After the survey with which a campaign begins,
all of them go to that campaign.
"""

from typing import NamedTuple

import numpy as np

from permway.arrays import Ints, no_indices
from permway.decision.policy import Policy
from permway.decision.sleeper_limits import count_limits
from permway.decision.sleeper_orders import deferred_orders, immediate_orders
from permway.sleepers.explanation import SegmentExplanation, explain_choice
from permway.sleepers.rules import SleeperChoice, choose_sleepers
from permway.sleepers.settings import SleeperRule
from permway.track.known import NO_ORDER, KnownTrack
from permway.track.orders import WorkOrder
from permway.track.reports import SleeperReport
from permway.track.units import YEAR


class SleeperWork(NamedTuple):
    """The sleepers whose replacement is newly ordered, as ascending indices.

    Attributes:
        immediate: Those to replace at once.
        deferred: Those to replace in a major campaign.
        horizon_years: How long the track must last before it is next attended to.
        choice: How the rule chose the immediate ones. A campaign's survey has no such choice.
    """

    immediate: Ints
    deferred: Ints
    horizon_years: float
    choice: SleeperChoice | None


def decide_sleepers(known: KnownTrack, policy: Policy, report: SleeperReport) -> SleeperWork:
    """Return the sleepers to order after a report. The policy must have a sleeper model."""
    rule = policy.sleeper_rule
    horizon_years = _horizon_years(rule, report)
    not_yet_ordered = report.failed[known.sleeper_order[report.failed] == NO_ORDER]
    if report.campaign:
        deferred = _with_old_sleepers(not_yet_ordered, known, rule, report)
        return SleeperWork(no_indices(), deferred, horizon_years, choice=None)

    choice = _apply_rule(known, policy, report, horizon_years)
    immediate = np.sort(choice.sleepers)
    deferred = _without(not_yet_ordered, immediate)
    return SleeperWork(immediate, deferred, horizon_years, choice)


def explain_sleepers(
    known: KnownTrack,
    policy: Policy,
    report: SleeperReport,
    work: SleeperWork,
) -> tuple[tuple[SegmentExplanation, ...], tuple[WorkOrder, ...]]:
    """Return each segment's figures, and the work as worded orders, immediate ones first."""
    model = policy.sleeper_model
    assert model is not None
    explanations: list[SegmentExplanation] = []
    orders: list[WorkOrder] = []
    if work.choice is not None:
        explanations = explain_choice(work.choice, known, model, policy.sleeper_rule, report.time)
        orders = immediate_orders(known, policy, work.choice, explanations, report.time)
    orders += deferred_orders(
        known,
        policy,
        report,
        immediate=work.immediate,
        deferred=work.deferred,
        horizon_years=work.horizon_years,
    )
    return tuple(explanations), tuple(orders)


def _horizon_years(rule: SleeperRule, report: SleeperReport) -> float:
    """Return how far ahead the rule plans.

    If the rule's `horizon` is "major", that is to the next major campaign. Otherwise, or with no
    campaign to come, it is to the next inspection or campaign, whichever is sooner.
    """
    visits = [time for time in (report.next_major, report.next_inspection) if time is not None]
    if not visits:
        raise ValueError("a sleeper report must say when the next inspection or major campaign is")
    horizon_end = min(visits)
    if rule.horizon == "major" and report.next_major is not None:
        horizon_end = report.next_major
    return max(horizon_end - report.time, 0) / YEAR


def _apply_rule(
    known: KnownTrack,
    policy: Policy,
    report: SleeperReport,
    horizon_years: float,
) -> SleeperChoice:
    """Return the sleeper rule's choice of what to replace at once in the inspected sections."""
    assert policy.sleeper_model is not None
    layout = known.layout
    segments = layout.segments
    if len(report.sections) < len(layout.sections):
        segments = segments.within(report.sections)
    return choose_sleepers(
        known,
        policy.sleeper_model,
        policy.sleeper_rule,
        segments,
        report.time,
        horizon_years,
        count_limits(policy, layout),
    )


def _with_old_sleepers(
    failed: Ints,
    known: KnownTrack,
    rule: SleeperRule,
    survey: SleeperReport,
) -> Ints:
    """Return the *failed* sleepers, and those so old that a campaign replaces them while sound."""
    if rule.preventive_age_years is None:
        return failed
    is_old = known.laid <= survey.time - round(rule.preventive_age_years * YEAR)
    is_wanted = is_old & (known.sleeper_order == NO_ORDER)
    is_wanted[failed] = True
    wanted = np.flatnonzero(is_wanted)

    is_section_surveyed = np.zeros(len(known.layout.sections), np.bool_)
    is_section_surveyed[survey.sections] = True
    return wanted[is_section_surveyed[known.layout.section_of_sleepers(wanted)]]


def _without(sleepers: Ints, others: Ints) -> Ints:
    """Return the sleepers that are not in *others*. Both arrays must be sorted."""
    if not len(others):
        return sleepers
    # For each sleeper, the first of the others that is not before it, or else the last of them.
    next_other = others.take(others.searchsorted(sleepers), mode="clip")
    return sleepers[np.flatnonzero(next_other != sleepers)]
