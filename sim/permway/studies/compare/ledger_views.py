"""A ledger as users see it: causes with plain names, and one row for each entry."""

from collections.abc import Iterator, Sequence

import numpy as np

from permway.simulation.ledger import Ledger

COLUMNS = ("year", "section", "cause", "item", "quantity", "cost_undiscounted", "cost")


def yearly_cost_by_cause(ledger: Ledger, *, discounted: bool) -> dict[str, list[float]]:
    costs = ledger.costs(discounted=discounted).sum(axis=2)
    return {
        cause.name: costs[ledger.items.rows_of(cause)].sum(axis=0).tolist()
        for cause in ledger.items.causes
    }


def rows(
    ledger: Ledger,
    sections: Sequence[str],
) -> Iterator[tuple[int, str, str, str, float, float, float]]:
    """The entries that are not zero, under COLUMNS. Years count from 1."""
    items = list(ledger.items)
    quantities, present = ledger.entries.transpose(0, 2, 3, 1)
    for year, section, number in np.argwhere(quantities).tolist():
        item, price = items[number], float(ledger.prices[number])
        quantity, discounted = (
            float(quantities[year, section, number]),
            float(present[year, section, number]),
        )
        yield (
            year + 1,
            sections[section],
            item.cause.name if item.cause else "",
            item.name,
            quantity,
            quantity * price,
            discounted * price,
        )
