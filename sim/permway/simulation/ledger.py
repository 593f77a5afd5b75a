"""The record of one simulated run: what happened and what it cost, by item, year and section.

An item is one thing that is counted, such as broken rails. To *post* is to add to its count. Each
count is kept twice: as it is, and discounted to the start. Times are seconds from the start.
"""

import copy
import math
from enum import IntEnum

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.scenario.spec import ScenarioSpec
from permway.simulation.items import ItemTable
from permway.track.units import YEAR

UNDISCOUNTED = 0
DISCOUNTED = 1


class Level(IntEnum):
    """What is measured at the end of each year, and not added up over the years."""

    backlog_cost = 0
    safety_jobs_waiting = 1
    reliability = 2


@kernel_helper
def year_of(time: float) -> int:
    """Return the year that a time falls in. Years count from 0, and include their last instant."""
    return max(math.ceil(time / YEAR) - 1, 0)


@kernel_helper
def post(
    entries: Floats,
    discount_per_second: float,
    row: int,
    time: float,
    section: int,
    amount: float,
) -> None:
    """Add an amount to a ledger's `entries`, from compiled code. *row* is the item's index."""
    year = year_of(time)
    entries[UNDISCOUNTED, row, year, section] += amount
    entries[DISCOUNTED, row, year, section] += amount * math.exp(-discount_per_second * time)


@kernel
def _post_each(
    entries: Floats,
    discount_per_second: float,
    row: int,
    time: int,
    sections: Ints,
    amounts: Floats,
) -> None:
    for i in range(len(sections)):
        post(entries, discount_per_second, row, float(time), sections[i], amounts[i])


class Ledger:
    """The quantities of each item, and their prices.

    Attributes:
        entries: Quantities by UNDISCOUNTED or DISCOUNTED, item, year and section.
        levels: Figures by Level, year and section.
        discount_per_second: The discount rate, as a continuous rate for each second.
    """

    def __init__(self, spec: ScenarioSpec, items: ItemTable) -> None:
        years = year_of(round(spec.years * YEAR)) + 1
        sections = len(spec.sections)
        self.items = items
        self.entries: Floats = np.zeros((2, len(items), years, sections))
        self.levels: Floats = np.zeros((len(Level), years, sections))
        self.prices = items.prices(spec)
        self.discount_per_second = math.log1p(spec.discount_rate) / YEAR

    def add(
        self,
        item: str,
        time: int,
        sections: Ints,
        amounts: Floats | Ints | None = None,
    ) -> None:
        """Post to each of *sections* its own amount, which is 1 by default. Sections may repeat."""
        if not len(sections):
            return
        values = np.ones(len(sections)) if amounts is None else np.asarray(amounts, np.float64)
        _post_each(
            self.entries,
            self.discount_per_second,
            self.items.row(item),
            time,
            sections,
            values,
        )

    def quantity(self, item: str) -> Floats:
        """Return how much of an item there was, by year and section."""
        quantity: Floats = self.entries[UNDISCOUNTED, self.items.row(item)]
        return quantity

    def part(self, sections: slice) -> "Ledger":
        """Return a copy that holds only some sections."""
        part = copy.copy(self)
        part.entries = self.entries[..., sections].copy()
        part.levels = self.levels[..., sections].copy()
        return part

    def spent(self, rows: Ints, year: int) -> float:
        """Return the undiscounted cost of some items in one year."""
        quantities = self.entries[UNDISCOUNTED, rows, year].sum(axis=1)
        return float(self.prices[rows] @ quantities)

    def costs(self, *, discounted: bool) -> Floats:
        """Return money by item, year and section."""
        quantities = self.entries[DISCOUNTED if discounted else UNDISCOUNTED]
        money: Floats = quantities * self.prices[:, np.newaxis, np.newaxis]
        return money
