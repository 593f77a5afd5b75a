"""What to do about a section's chance of substructure failure.

The substructure is the ballast and soil under the sleepers. It *fails* when a train makes the rail
deflect, or a sleeper accelerate, past a set limit. The chance of that comes from a finite-element
study, which is made beforehand. A *work* is one way to improve it, such as draining it.
"""

import math
from dataclasses import dataclass

import numpy as np

from permway.arrays import Floats, Ints
from permway.track.layout import Improvement, Substructure

# The levels of response, mildest first. Level 0 calls for nothing.
ALARM = 1  # watch the section
INTERVENTION = 2  # improve it
RESTRICTION = 3  # improve it, and slow the trains until then

# The two ways of choosing a work without naming it.
BEST_VALUE = "best-value"  # of the sufficient works, the lowest cost for the chance removed
GREATEST_GAIN = "greatest-gain"  # the work that leaves the lowest chance


@dataclass(frozen=True)
class SubstructureRule:
    """How a policy responds to a section's chance of substructure failure.

    The three chances must ascend. Their defaults are our own assumptions.

    Attributes:
        alarm: The chance from which the section is watched.
        intervention: The chance from which it must be improved.
        restriction: The chance from which trains are also slowed until it has been.
        restricted_kmh: The speed that they are slowed to.
        work: The name of the work to order, BEST_VALUE or GREATEST_GAIN. With None, an engineer
            must choose.
        days: The time allowed for the work.
    """

    alarm: float = 0.01
    intervention: float = 0.05
    restriction: float = 0.10
    restricted_kmh: float = 80.0
    work: str | None = None
    days: float = 180.0

    def levels(self, chances: Floats) -> Ints:
        """Return the level that each chance reaches: 0, ALARM, INTERVENTION or RESTRICTION."""
        thresholds = [self.alarm, self.intervention, self.restriction]
        return np.searchsorted(thresholds, chances, side="right")

    def slows(self, speed_kmh: float | None) -> bool:
        """Return whether the restriction slows a line of this speed. An unknown speed is slowed."""
        return (speed_kmh or math.inf) > self.restricted_kmh

    def sufficient_works(self, substructure: Substructure) -> list[Improvement]:
        """Return the works that bring the chance under `intervention`, or else come nearest."""
        useful = useful_works(substructure)
        sufficient = [work for work in useful if work.failure_probability < self.intervention]
        if sufficient:
            return sufficient
        least_chance = min((work.failure_probability for work in useful), default=None)
        return [work for work in useful if work.failure_probability == least_chance]

    def work_for(self, substructure: Substructure) -> Improvement | None:
        """Return the one work that this rule orders for a section.

        Return None if `work` is None, or if the section has no such work that lowers the chance.
        """

        def chance_then_cost(work: Improvement) -> tuple[float, float]:
            return work.failure_probability, work.cost_per_km

        def cost_per_gain(work: Improvement) -> float:
            return work.cost_per_km / (substructure.failure_probability - work.failure_probability)

        if self.work == GREATEST_GAIN:
            return min(useful_works(substructure), key=chance_then_cost, default=None)
        if self.work == BEST_VALUE:
            return min(self.sufficient_works(substructure), key=cost_per_gain, default=None)
        return next((work for work in useful_works(substructure) if work.name == self.work), None)


def useful_works(substructure: Substructure) -> list[Improvement]:
    """Return the works that would lower a section's chance of failure."""
    chance = substructure.failure_probability
    return [work for work in substructure.works if work.failure_probability < chance]
