"""The lives of rail elements, as far as inspections show them.

A life runs from new rail to a repair, a break or the last inspection. It passes through the stages
Ok, X1 and X2, and the time spent in one is a stay. Ages are in years or in MGT.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.stats.survival import Lifetimes
from permway.track.reports import BROKEN, OK, X2


@dataclass(frozen=True)
class ObservedLives:
    """The ages between which each life of an element left each stage.

    Attributes:
        entry: The age at which each life came under watch, and was known to be Ok.
        before: The last age at which it was seen not to have left a stage, with shape
            (life, stage). So this is the lower bound on the age at leaving.
        by: The first age at which it was seen to have left, with the same shape. It is infinite if
            the life was never seen to leave the stage. For X2 it is the exact age at the break.
        ok_ages: For each life, the ages at which it was reported Ok.
    """

    entry: Floats
    before: Floats
    by: Floats
    ok_ages: Sequence[Floats] = ()

    @staticmethod
    def from_reports(life: Ints, age: Floats, state: Ints, entry: Floats) -> "ObservedLives":
        """Return the lives that some inspection reports show.

        Args:
            life: The number of the life that each report is about. The reports must be in order of
                life, and then of age.
            age: The age at each report.
            state: The state reported.
            entry: The age at which each life came under watch.
        """
        stages = range(BROKEN)  # Ok, X1 and X2
        before = np.repeat(entry[:, np.newaxis], len(stages), axis=1)
        by = np.full((len(entry), len(stages)), np.inf)
        for stage in stages:
            has_left: Flags = state > stage
            np.maximum.at(before[:, stage], life[~has_left], age[~has_left])
            np.minimum.at(by[:, stage], life[has_left], age[has_left])

        is_ok = state == OK
        life_starts = life[is_ok].searchsorted(np.arange(1, len(entry)))
        return ObservedLives(entry, before, by, ok_ages=np.split(age[is_ok], life_starts))

    def part(self, rows: slice) -> "ObservedLives":
        """Return some of the lives, without their `ok_ages`."""
        return ObservedLives(self.entry[rows], self.before[rows], self.by[rows])

    def stays(self, stage: int) -> Lifetimes:
        """Return the bounds on the stays in one stage.

        The stay in Ok begins at age 0, so its bounds are the observed ones. A later stay began
        between two inspections, and is taken to begin midway. That is good enough for plots and for
        a fit's first guess.
        """
        if stage == OK:
            return Lifetimes.of(self.entry, self.before[:, OK], self.by[:, OK])
        has_reached = np.isfinite(self.by[:, stage - 1])
        before = self.before[has_reached]
        by = self.by[has_reached]

        start_age = (before[:, stage - 1] + by[:, stage - 1]) / 2
        shortest = (before[:, stage] - start_age).clip(0)
        longest = by[:, stage] - start_age
        if stage == X2:  # a break has an exact date
            shortest = np.where(np.isfinite(longest), longest, shortest)
        return Lifetimes.of(np.zeros(len(shortest)), shortest, longest)
