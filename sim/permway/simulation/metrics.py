"""The metrics: totals of one simulated run, such as its cost, on which policies are compared."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from permway.arrays import Floats
from permway.scenario.policy_spec import Limits
from permway.simulation.assets import item_table
from permway.simulation.items import WHOLE_TRACK, ItemTable, Metric
from permway.simulation.ledger import DISCOUNTED, UNDISCOUNTED, Ledger, Level

# These are worked out from the whole ledger. Every other metric is one item's total.
_MONEY_METRICS = {
    "cost": Metric("Cost, discounted", "money", place=0),
    "cost_undiscounted": Metric("Cost, undiscounted", "money", place=8),
    "backlog_at_end": Metric("Cost of the work waiting at the end", "money", place=22),
    "budget_overspend": Metric("Spent beyond the yearly budgets", "money", place=23),
}


def metrics_of(items: ItemTable) -> dict[str, Metric]:
    """Return every metric that goes with these items, by name, in the order of results."""
    return dict(_metrics_of(items))


@cache
def _metrics_of(items: ItemTable) -> list[tuple[str, Metric]]:
    metrics = _MONEY_METRICS | {item.name: item.metric for item in items if item.metric}
    return sorted(metrics.items(), key=lambda named: named[1].place)


def asset_of(metric: str, items: ItemTable) -> str:
    """Return the kind of asset that a metric depends on."""
    return items[metric].asset if metric in items else WHOLE_TRACK


def totals(limits: Limits, ledger: Ledger) -> dict[str, float]:
    """Return each metric, over all sections and years."""
    quantities = ledger.entries.sum(axis=(2, 3))
    costs = (quantities * ledger.prices).sum(axis=1).tolist()
    names = (item.name for item in ledger.items)
    figures = dict(zip(names, quantities[UNDISCOUNTED].tolist(), strict=True))
    figures["cost"] = costs[DISCOUNTED]
    figures["cost_undiscounted"] = costs[UNDISCOUNTED]
    figures["backlog_at_end"] = float(ledger.levels[Level.backlog_cost, -1].sum())
    figures["budget_overspend"] = _overspend(limits, ledger)
    return {name: figures[name] for name in metrics_of(ledger.items)}


def _overspend(limits: Limits, ledger: Ledger) -> float:
    if limits.yearly_budget is None:
        return 0.0
    return float((yearly_spend(ledger) - limits.yearly_budget).clip(0).sum())


def yearly_spend(ledger: Ledger) -> Floats:
    """Return what a budget pays for in each year, undiscounted."""
    rows = ledger.items.budgeted
    quantities = ledger.entries[UNDISCOUNTED, rows].sum(axis=2)
    spend: Floats = (quantities * ledger.prices[rows, np.newaxis]).sum(axis=0)
    return spend


def metrics_in(scenario: Mapping[str, Any]) -> dict[str, Metric]:
    """Return the metrics of the assets that a scenario has. It is given as `Scenario.as_dict()`."""
    added = scenario.get("assets", {})
    section_keys = (key for section in scenario["sections"] for key in section)
    # A built-in asset is there if its name is a key of the scenario, or of one of its sections.
    assets = {WHOLE_TRACK, *scenario, *section_keys, *added}
    items = item_table(added)
    return {
        name: metric
        for name, metric in metrics_of(items).items()
        if asset_of(name, items) in assets
    }
