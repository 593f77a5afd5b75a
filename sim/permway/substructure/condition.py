"""What a section's chance of substructure failure calls for. No solve happens here."""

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

    def work_for(self, substructure: Substructure) -> Improvement | None:
        """Only a work that lowers the chance. The best value is sought only among those that end the intervention.

        A section gets one work, so if none would end it, the greatest gain is taken.
        """
        chance = substructure.failure_probability
        useful = [work for work in substructure.works if work.failure_probability < chance]
        enough = [work for work in useful if work.failure_probability < self.intervention]
        if self.work == GREATEST_GAIN or (self.work == BEST_VALUE and not enough):
            return min(
                useful,
                key=lambda work: (work.failure_probability, work.cost_per_km),
                default=None,
            )
        if self.work == BEST_VALUE:
            return min(
                enough,
                key=lambda work: work.cost_per_km / (chance - work.failure_probability),
            )
        return next((work for work in useful if work.name == self.work), None)
