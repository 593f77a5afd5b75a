"""The one decision function."""

from dataclasses import dataclass

import numpy as np

from permway.arrays import Ints, no_indices
from permway.decision import rail_limits
from permway.decision.geometry import GeometryAnswer, answer_geometry
from permway.decision.policy import Policy
from permway.decision.rail_orders import rail_orders
from permway.decision.rail_repairs import answer_findings
from permway.decision.renewals import renewal_order
from permway.decision.sleeper_limits import count_limits
from permway.decision.sleeper_orders import deferred_orders, immediate_orders
from permway.decision.substructure import substructure_jobs, substructure_order
from permway.sleepers.account import SegmentAccount, account_for
from permway.sleepers.rules import Choice, choose
from permway.tonnage.ranking import Ranking, rank
from permway.track.known import NO_ORDER, KnownTrack
from permway.track.orders import Work, WorkOrder
from permway.track.reports import GeometryReport, RailReport, Report, SleeperReport
from permway.track.units import YEAR


@dataclass(frozen=True)
class Decision:
    """`orders` is `work` put in words, and `accounts` are the figures behind `choice`."""

    work: Work
    ranking: Ranking
    choice: Choice | None = None
    accounts: tuple[SegmentAccount, ...] = ()
    orders: tuple[WorkOrder, ...] = ()
    geometry: GeometryAnswer | None = None


def decide(known: KnownTrack, policy: Policy, report: Report, *, explain: bool = True) -> Decision:
    """Answer `report`, which `known` has just recorded. Nothing is changed, drawn at random or read.

    Work that is already on order is not ordered again. With `explain` off the work is the same, and the
    accounts and worded orders are left out.
    """
    ranking = rank(policy.curves, known.tonnage_mgt, known.failed_shares, known.substructure_chance)
    if isinstance(report, RailReport):
        delays = policy.repair_delays.for_report(report)
        needed, work = answer_findings(
            known,
            delays,
            rail_limits.slowing(policy.packs, known, report),
            report,
        )
        orders = rail_orders(known, policy, report, needed, work) if explain else []
        return Decision(work, ranking, orders=tuple(orders))
    if isinstance(report, GeometryReport):
        answer = answer_geometry(known, policy.packs, report)
        jobs = tuple((report.section, order.geometry) for order in answer.orders if order.geometry)
        return Decision(Work(geometry=jobs), ranking, orders=answer.orders, geometry=answer)

    renewals = policy.renewals.newly_due(known, ranking, report.sections)
    orders = [
        renewal_order(known, policy.renewals, policy.curves, ranking, section, report.time)
        for section in (renewals.tolist() if explain else ())
    ]
    substructure = substructure_jobs(known, policy.substructure, report.sections, report.time)
    orders += [
        substructure_order(known, policy.substructure, at, job, report.time)
        for at, job in substructure
        if explain and job.level
    ]
    if not isinstance(report, SleeperReport) or policy.sleeper_model is None:
        return Decision(
            Work(renewals=renewals, substructure=substructure),
            ranking,
            orders=tuple(orders),
        )

    model, rule = policy.sleeper_model, policy.sleeper_rule
    unordered = report.failed[known.sleeper_order[report.failed] == NO_ORDER]
    choice, accounts, horizon_years = None, [], _horizon_years(policy, report)
    if report.campaign:
        now, later = no_indices(), _with_the_aged(unordered, known, policy, report)
    else:
        segments = known.layout.segments
        if len(report.sections) < len(known.layout.sections):
            segments = segments.within(report.sections)
        choice = choose(
            known,
            model,
            rule,
            segments,
            report.time,
            horizon_years,
            count_limits(policy, known.layout),
        )
        now = np.sort(choice.sleepers)
        later = _without(unordered, now)
        if explain:
            accounts = account_for(choice, known, model, rule, report.time)
            orders += immediate_orders(known, policy, choice, accounts, report.time)
    if explain:
        orders += deferred_orders(known, policy, report, now, later, horizon_years)
    return Decision(
        Work(now, later, renewals=renewals, substructure=substructure),
        ranking,
        choice,
        tuple(accounts),
        tuple(orders),
    )


def _horizon_years(policy: Policy, report: SleeperReport) -> float:
    """The time until the next campaign, or until the track is next seen if the rule plans no further."""
    visits = [visit for visit in (report.next_major, report.next_inspection) if visit is not None]
    if not visits:
        raise ValueError("a sleeper report must say when the next inspection or major campaign is")
    until = visits[0] if policy.sleeper_rule.horizon == "major" else min(visits)
    return max(until - report.time, 0) / YEAR


def _with_the_aged(
    sleepers: Ints,
    known: KnownTrack,
    policy: Policy,
    report: SleeperReport,
) -> Ints:
    """Add the sleepers that are old enough for a campaign to take them while sound."""
    age_years = policy.sleeper_rule.preventive_age_years
    if age_years is None:
        return sleepers
    taken = (known.laid <= report.time - round(age_years * YEAR)) & (
        known.sleeper_order == NO_ORDER
    )
    taken[sleepers] = True
    found = np.flatnonzero(taken)
    surveyed = np.zeros(len(known.layout.sections), np.bool_)
    surveyed[report.sections] = True
    return found[surveyed[known.layout.section_of_sleepers(found)]]


def _without(sleepers: Ints, others: Ints) -> Ints:
    """Both are ascending."""
    if not len(others):
        return sleepers
    return sleepers[
        np.flatnonzero(others.take(others.searchsorted(sleepers), mode="clip") != sleepers)
    ]
