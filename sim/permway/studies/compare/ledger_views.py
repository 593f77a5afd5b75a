"""A ledger as users see it: causes with plain names, and one row for each entry."""

from collections.abc import Iterator, Sequence

import numpy as np

from permway.simulation.ledger import Item, Ledger

CAUSES = {
    "inspection": [Item.inspection_km],
    "immediate_work": [Item.sleepers_immediate, Item.immediate_visits],
    "major_campaigns": [Item.major_km, Item.sleepers_major],
    "rail_monitoring": [Item.monitoring, Item.false_alarms],
    "rail_repairs": [Item.rail_repairs, Item.grinding_km],
    "broken_rails": [Item.broken_rails, Item.closure_hours, Item.expected_derailments],
    "clusters": [Item.clusters_2, Item.clusters_3],
    "renewals": [Item.renewed_km],
    "substructure": [Item.substructure_works, Item.failing_km_years, Item.restricted_km_years],
}
COLUMNS = ("year", "section", "cause", "item", "quantity", "cost_undiscounted", "cost")
_CAUSE_OF = {item: cause for cause, items in CAUSES.items() for item in items}


def yearly_cost_by_cause(ledger: Ledger, *, discounted: bool) -> dict[str, list[float]]:
    costs = ledger.costs(discounted=discounted).sum(axis=2)
    return {cause: costs[items].sum(axis=0).tolist() for cause, items in CAUSES.items()}


def rows(
    ledger: Ledger,
    sections: Sequence[str],
) -> Iterator[tuple[int, str, str, str, float, float, float]]:
    """The entries that are not zero, under COLUMNS. Years count from 1."""
    quantities, present = ledger.book.transpose(0, 2, 3, 1)
    for year, section, number in np.argwhere(quantities).tolist():
        item, price = Item(number), float(ledger.prices[number])
        quantity, discounted = (
            float(quantities[year, section, number]),
            float(present[year, section, number]),
        )
        yield (
            year + 1,
            sections[section],
            _CAUSE_OF.get(item, ""),
            item.name,
            quantity,
            quantity * price,
            discounted * price,
        )
