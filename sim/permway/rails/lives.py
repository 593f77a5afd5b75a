"""The lives of rail elements, as inspections bound them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.stats.survival import Lifetimes
from permway.track.reports import BROKEN, OK


@dataclass(frozen=True)
class Lives:
    """A row for each life of an element, which was known to be Ok at the age `entry`.

    It left stage s after the age `before[:, s]` and by the age `by[:, s]`, which is infinite if it was never seen
    to. The age at a break is exact. `ok_ages` has the ages at which each was reported Ok.
    """

    entry: Floats
    before: Floats
    by: Floats
    ok_ages: Sequence[Floats] = ()

    @staticmethod
    def seen(life: Ints, age: Floats, state: Ints, entry: Floats) -> "Lives":
        """From sightings, each of one numbered life at some age, in order of life and age."""
        before, by = (
            np.repeat(entry[:, np.newaxis], BROKEN, axis=1),
            np.full((len(entry), BROKEN), np.inf),
        )
        for stage in range(BROKEN):
            left: Flags = state > stage
            np.maximum.at(before[:, stage], life[~left], age[~left])
            np.minimum.at(by[:, stage], life[left], age[left])
        ok = state == OK
        return Lives(
            entry,
            before,
            by,
            np.split(age[ok], life[ok].searchsorted(np.arange(1, len(entry)))),
        )

    def part(self, rows: slice) -> "Lives":
        return Lives(self.entry[rows], self.before[rows], self.by[rows])

    def stays(self, stage: int) -> Lifetimes:
        """Bounds on the stay in one stage. For Ok they are exact; later ones are loose, and serve for plots."""
        if stage == 0:
            return Lifetimes.of(self.entry, self.before[:, 0], self.by[:, 0])
        reached = np.isfinite(self.by[:, stage - 1])
        began = (self.before[reached, stage - 1] + self.by[reached, stage - 1]) / 2
        low, high = (self.before[reached, stage] - began).clip(0), self.by[reached, stage] - began
        exact = np.isfinite(high) & (stage + 1 == BROKEN)
        return Lifetimes.of(np.zeros(len(low)), np.where(exact, high, low), high)
