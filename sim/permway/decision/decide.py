"""The one decision function, which answers a report with the work that is needed.

The simulator and the live service both call `decide`, so the policy that was simulated is the one
that runs. Each of them takes three steps for a report:

    known.record(report)
    decision = decide(known, policy, report)
    known.open(decision.work)
"""

from dataclasses import dataclass

from permway.decision.geometry import geometry_orders
from permway.decision.policy import Policy
from permway.decision.rail_limits import calls_for_lower_speed
from permway.decision.rail_orders import rail_orders
from permway.decision.rail_repairs import answer_findings
from permway.decision.renewals import renewal_order
from permway.decision.sleepers import decide_sleepers, explain_sleepers
from permway.decision.substructure import substructure_jobs, substructure_order
from permway.sleepers.explanation import SegmentExplanation
from permway.sleepers.rules import SleeperChoice
from permway.tonnage.ranking import Ranking, rank
from permway.track.known import KnownTrack
from permway.track.orders import Work, WorkOrder
from permway.track.reports import GeometryReport, RailReport, Report, SleeperReport, TonnageReport


@dataclass(frozen=True)
class Decision:
    """The answer to one report.

    Attributes:
        work: The work that is newly needed, as arrays.
        ranking: The reliability of every section as it is now known, from 0 to 1, where 1 is best.
        choice: After an inspection of sleepers, which of them the rule replaces at once, and why.
        explanations: The figures behind that choice, for each segment.
        orders: The same work as `work`, put into words for people.
    """

    work: Work
    ranking: Ranking
    choice: SleeperChoice | None = None
    explanations: tuple[SegmentExplanation, ...] = ()
    orders: tuple[WorkOrder, ...] = ()


def decide(known: KnownTrack, policy: Policy, report: Report, *, explain: bool = True) -> Decision:
    """Return the work that a report calls for, leaving out what is already on order.

    This is a pure function. It changes nothing, draws nothing at random, and reads no file or
    clock.

    Args:
        known: What is known of the track. It must have recorded the report already.
        policy: The rules to apply.
        report: What an inspection, or a record of tonnage, says.
        explain: Whether to fill in `explanations` and `orders`. The work is the same without
            them, and the simulator saves time by not asking.
    """
    ranking = rank(policy.curves, known.tonnage_mgt, known.failed_shares, known.substructure_chance)
    match report:
        case RailReport():
            return _decide_on_rails(known, policy, report, ranking, explain=explain)
        case SleeperReport():
            return _decide_on_sleepers(known, policy, report, ranking, explain=explain)
        case TonnageReport():
            return _decide_on_whole_sections(known, policy, report, ranking, explain=explain)
        case GeometryReport():
            return _decide_on_geometry(known, policy, report, ranking)


def _decide_on_rails(
    known: KnownTrack,
    policy: Policy,
    report: RailReport,
    ranking: Ranking,
    *,
    explain: bool,
) -> Decision:
    """Order a repair for each crack or break that is new, or more pressing than it was."""
    delays = policy.repair_delays.for_report(report)
    needs_lower_speed = calls_for_lower_speed(policy.packs, known, report)
    needs_order, work = answer_findings(known, report, delays, needs_lower_speed)
    orders = rail_orders(known, policy, report, needs_order, work) if explain else ()
    return Decision(work, ranking, orders=orders)


def _decide_on_sleepers(
    known: KnownTrack,
    policy: Policy,
    report: SleeperReport,
    ranking: Ranking,
    *,
    explain: bool,
) -> Decision:
    """Order failed sleepers to be replaced, some at once and the rest in a major campaign.

    The report also brings its sections' reliability up to date, so they are judged as wholes too.
    """
    whole_sections = _decide_on_whole_sections(known, policy, report, ranking, explain=explain)
    if policy.sleeper_model is None:
        return whole_sections
    sleepers = decide_sleepers(known, policy, report)
    work = Work(
        sleepers_now=sleepers.immediate,
        sleepers_later=sleepers.deferred,
        renewals=whole_sections.work.renewals,
        substructure=whole_sections.work.substructure,
    )
    if not explain:
        return Decision(work, ranking, sleepers.choice)
    explanations, sleeper_orders = explain_sleepers(known, policy, report, sleepers)
    orders = whole_sections.orders + sleeper_orders
    return Decision(work, ranking, sleepers.choice, explanations, orders)


def _decide_on_whole_sections(
    known: KnownTrack,
    policy: Policy,
    report: TonnageReport | SleeperReport,
    ranking: Ranking,
    *,
    explain: bool,
) -> Decision:
    """Order the renewals, and the work on the substructure, that the reported sections need."""
    now = report.time
    renewals = policy.renewals.newly_due(known, ranking, report.sections)
    jobs = substructure_jobs(known, policy.substructure, report.sections, now)
    work = Work(renewals=renewals, substructure=jobs)
    if not explain:
        return Decision(work, ranking)
    orders = [
        renewal_order(known, policy.renewals, policy.curves, ranking, section, now)
        for section in renewals.tolist()
    ]
    for section, job in jobs:
        if job.level:  # a job at level 0 only ends the one that was open
            orders.append(substructure_order(known, policy.substructure, section, job, now))
    return Decision(work, ranking, orders=tuple(orders))


def _decide_on_geometry(
    known: KnownTrack,
    policy: Policy,
    report: GeometryReport,
    ranking: Ranking,
) -> Decision:
    """Order the correction of each defect that is over a rule pack's limit for work.

    These orders are always worded, since only the service has geometry reports.
    """
    orders = geometry_orders(known, policy.packs, report)
    jobs = tuple((report.section, order.geometry) for order in orders if order.geometry)
    return Decision(Work(geometry=jobs), ranking, orders=orders)
