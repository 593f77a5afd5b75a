"""A ledger as users see it: costs by cause, and a table with one row for each entry.

A ledger is the record of a simulation: how much there was of each item, such as rail repairs, in
each year on each section. A cause is a heading under which the costs of several items are reported.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from permway.simulation.ledger import Ledger


class LedgerRow(NamedTuple):
    """How much of one item there was on one section in one year, and what it cost.

    Years count from 1, and `cost` is discounted. The fields' names head the columns in a file.
    """

    year: int
    section: str
    cause: str
    item: str
    quantity: float
    cost_undiscounted: float
    cost: float


COLUMNS = LedgerRow._fields


def yearly_cost_by_cause(ledger: Ledger, *, discounted: bool) -> dict[str, list[float]]:
    """Return each cause's cost in each year, over all sections."""
    costs_by_item_and_year = ledger.costs(discounted=discounted).sum(axis=2)
    return {
        cause.name: costs_by_item_and_year[ledger.items.rows_of(cause)].sum(axis=0).tolist()
        for cause in ledger.items.causes
    }


def discounted_cost_by_cause(ledger: Ledger) -> dict[str, float]:
    """Return each cause's discounted cost, over all sections and years."""
    yearly = yearly_cost_by_cause(ledger, discounted=True)
    return {cause: sum(costs) for cause, costs in yearly.items()}


def rows(ledger: Ledger, section_names: Sequence[str]) -> Iterator[LedgerRow]:
    """Yield the entries that are not zero, in order of year, section and item."""
    items = list(ledger.items)
    quantities, discounted_quantities = ledger.entries.transpose(0, 2, 3, 1)
    for year, section_index, item_index in np.argwhere(quantities).tolist():
        item = items[item_index]
        price = float(ledger.prices[item_index])
        quantity = float(quantities[year, section_index, item_index])
        discounted_quantity = float(discounted_quantities[year, section_index, item_index])
        yield LedgerRow(
            year=year + 1,
            section=section_names[section_index],
            cause=item.cause.name if item.cause else "",
            item=item.name,
            quantity=quantity,
            cost_undiscounted=quantity * price,
            cost=discounted_quantity * price,
        )
