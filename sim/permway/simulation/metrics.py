"""The totals by which a replication is judged."""

from collections.abc import Container
from typing import NamedTuple

from permway.simulation.ledger import BUDGETED, Item, Ledger, Level
from permway.simulation.setup import Setup


class Metric(NamedTuple):
    label: str
    kind: str  # money, count or amount
    part: str  # what it depends on: sleepers, rails or both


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
    "decisions_out_of_reach": Metric("Decisions with the targets out of reach", "count", "sleepers"),
    "decisions_unproven": Metric("Decisions not proven optimal", "count", "sleepers"),
    "closure_hours": Metric("Hours of closure", "amount", "rails"),
    "break_exposure_hours": Metric("Hours that breaks lay unseen", "amount", "rails"),
    "expected_derailments": Metric("Expected derailments", "amount", "rails"),
    "renewed_km": Metric("Kilometres renewed", "amount", "both"),
    "safety_jobs_delayed": Metric("Safety jobs that waited for a crew", "count", "both"),
    "backlog_at_end": Metric("Cost of the work waiting at the end", "money", "both"),
    "budget_overspend": Metric("Spent beyond the yearly budgets", "money", "both"),
}


def totals(setup: Setup, ledger: Ledger) -> dict[str, float]:
    """Each of METRICS, over all sections and years."""
    yearly_costs = ledger.costs(discounted=False).sum(axis=2)
    budget = setup.limits.yearly_budget
    over = 0.0 if budget is None else (yearly_costs[BUDGETED].sum(axis=0) - budget).clip(0).sum()
    figures = dict(zip(Item.__members__, ledger.book[0].sum(axis=(1, 2)), strict=True)) | {
        "cost": ledger.costs(discounted=True).sum(),
        "cost_undiscounted": yearly_costs.sum(),
        "backlog_at_end": ledger.levels[Level.backlog_cost, -1].sum(),
        "budget_overspend": over,
    }
    return {name: float(figures[name]) for name in METRICS}


def metrics_in(tables: Container[str]) -> dict[str, Metric]:
    """The metrics that apply to a scenario with these top-level keys."""
    return {name: metric for name, metric in METRICS.items() if metric.part == "both" or metric.part in tables}
