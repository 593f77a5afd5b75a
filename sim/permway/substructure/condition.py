"""What a section's chance of substructure failure calls for. No solve happens here."""

import math
from dataclasses import dataclass

import numpy as np

from permway.arrays import Floats, Ints
from permway.track.layout import Improvement, Substructure

ALARM, INTERVENTION, RESTRICTION = 1, 2, 3
BEST_VALUE, GREATEST_GAIN = "best-value", "greatest-gain"


@dataclass(frozen=True)
class SubstructureRule:
    """The chances at which each level begins, which are assumptions; the `work` to order, and the `days` allowed."""

    alarm: float = 0.01
    intervention: float = 0.05
    restriction: float = 0.10
    restricted_kmh: float = 80.0
    work: str | None = None
    days: float = 180.0

    def levels(self, chances: Floats) -> Ints:
        return np.searchsorted(
            [self.alarm, self.intervention, self.restriction],
            chances,
            side="right",
        )

    def slows(self, speed_kmh: float | None) -> bool:
        """Return whether the restriction slows a line of this speed. An unknown speed is slowed."""
        return (speed_kmh or math.inf) > self.restricted_kmh

    def sufficient_works(self, substructure: Substructure) -> list[Improvement]:
        """Return the works that would end the intervention, or else those that come nearest."""
        useful = useful_works(substructure)
        enough = [work for work in useful if work.failure_probability < self.intervention]
        least = min((work.failure_probability for work in useful), default=None)
        return enough or [work for work in useful if work.failure_probability == least]

    def work_for(self, substructure: Substructure) -> Improvement | None:
        """Return the one work that this rule orders for a section, if any would help."""
        useful = useful_works(substructure)
        if self.work == GREATEST_GAIN:
            return min(
                useful,
                key=lambda work: (work.failure_probability, work.cost_per_km),
                default=None,
            )
        if self.work == BEST_VALUE:
            chance = substructure.failure_probability
            return min(
                self.sufficient_works(substructure),
                key=lambda work: work.cost_per_km / (chance - work.failure_probability),
                default=None,
            )
        return next((work for work in useful if work.name == self.work), None)


def useful_works(substructure: Substructure) -> list[Improvement]:
    """Return the works that would lower a section's chance of failure."""
    chance = substructure.failure_probability
    return [work for work in substructure.works if work.failure_probability < chance]
