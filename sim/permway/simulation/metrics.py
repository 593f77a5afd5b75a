"""The totals by which a replication is judged."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from permway.arrays import Floats
from permway.scenario.policy_spec import Limits
from permway.simulation.ledger import BUDGETED, Item, Ledger, Level


class Metric(NamedTuple):
    label: str
    kind: str  # money, count or amount
    part: str  # what it depends on: sleepers, rails, substructure, or both of the first two


METRICS = {
    "cost": Metric("Cost, discounted", "money", "both"),
    "sleepers_immediate": Metric("Sleepers replaced at once", "count", "sleepers"),
    "sleepers_major": Metric("Sleepers replaced in campaigns", "count", "sleepers"),
    "clusters_2": Metric("Clusters of two failed sleepers", "count", "sleepers"),
    "clusters_3": Metric("Clusters of three failed sleepers", "count", "sleepers"),
    "broken_rails": Metric("Broken rails", "count", "rails"),
    "rail_repairs": Metric("Rail defects mended in time", "count", "rails"),
    "false_alarms": Metric("False alarms", "count", "rails"),
    "cost_undiscounted": Metric("Cost, undiscounted", "money", "both"),
    "sleeper_failures": Metric("Sleeper failures", "count", "sleepers"),
    "immediate_visits": Metric("Visits for immediate work", "count", "sleepers"),
    "segment_decisions": Metric("Segment decisions", "amount", "sleepers"),
    "decisions_out_of_reach": Metric(
        "Decisions with the targets out of reach",
        "count",
        "sleepers",
    ),
    "decisions_unproven": Metric("Decisions not proven optimal", "count", "sleepers"),
    "closure_hours": Metric("Hours of closure", "amount", "rails"),
    "break_exposure_hours": Metric("Hours that breaks lay unseen", "amount", "rails"),
    "expected_derailments": Metric("Expected derailments", "amount", "rails"),
    "renewed_km": Metric("Kilometres renewed", "amount", "both"),
    "substructure_km": Metric("Kilometres raised, treated or drained", "amount", "substructure"),
    "failing_km_years": Metric("Km-years of failing substructure", "amount", "substructure"),
    "restricted_km_years": Metric("Km-years slowed for the substructure", "amount", "substructure"),
    "safety_jobs_delayed": Metric("Safety jobs that waited for a crew", "count", "both"),
    "backlog_at_end": Metric("Cost of the work waiting at the end", "money", "both"),
    "budget_overspend": Metric("Spent beyond the yearly budgets", "money", "both"),
}


_ITEMS = tuple(Item.__members__)


def totals(limits: Limits, ledger: Ledger) -> dict[str, float]:
    """Each of METRICS, over all sections and years."""
    quantities, budget = ledger.book.sum(axis=(2, 3)), limits.yearly_budget
    undiscounted, cost = (quantities * ledger.prices).sum(axis=1).tolist()
    figures = dict(zip(_ITEMS, quantities[0].tolist(), strict=True)) | {
        "cost": cost,
        "cost_undiscounted": undiscounted,
        "backlog_at_end": float(ledger.levels[Level.backlog_cost, -1].sum()),
        "budget_overspend": 0.0
        if budget is None
        else float((yearly_spend(ledger) - budget).clip(0).sum()),
    }
    return {name: figures[name] for name in METRICS}


def yearly_spend(ledger: Ledger) -> Floats:
    """What a budget pays for, undiscounted."""
    spend: Floats = (ledger.book[0, BUDGETED].sum(axis=2) * ledger.prices[BUDGETED, None]).sum(
        axis=0,
    )
    return spend


def metrics_in(scenario: Mapping[str, Any]) -> dict[str, Metric]:
    """The metrics that apply to a scenario with these keys."""
    parts = {"both", *scenario, *(key for section in scenario["sections"] for key in section)}
    return {name: metric for name, metric in METRICS.items() if metric.part in parts}
