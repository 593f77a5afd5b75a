"""Ranking sections by reliability, and putting each in a class."""

from dataclasses import dataclass

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.tonnage.curves import Curves, intact

CLASSES = ("reliable", "plan", "urgent")


@dataclass(frozen=True)
class Ranking:
    """Each section's reliability: the lowest of the maintained view, the observed, and its substructure's.

    `superstructure` leaves out the last, which new rails and sleepers do not mend.
    """

    reliability: Floats
    tonnage_mgt: Floats
    superstructure: Floats

    def worst_first(self, *, for_renewal: bool = False) -> Ints:
        """Section indices. Ties go to the higher tonnage, then to the earlier section."""
        return np.lexsort(
            (-self.tonnage_mgt, self.superstructure if for_renewal else self.reliability),
        )


def rank(
    curves: Curves,
    tonnage_mgt: Floats,
    failed_shares: Floats,
    substructure_chance: Floats | float = 0.0,
) -> Ranking:
    above = np.minimum(curves.maintained(tonnage_mgt), intact(failed_shares))
    return Ranking(np.minimum(above, 1 - substructure_chance), tonnage_mgt.copy(), above)


def is_under(reliability: Floats, threshold: float) -> Flags:
    """Return which figures are under a threshold. One that is on it is not, whatever its rounding."""
    return reliability + 1e-12 < threshold


def classify(curves: Curves, reliability: Floats) -> Ints:
    """Return each section's class, as an index into CLASSES."""
    needs_planning = is_under(reliability, curves.reliable_from)
    is_urgent = is_under(reliability, curves.plan_from)
    return needs_planning.astype(np.int64) + is_urgent
