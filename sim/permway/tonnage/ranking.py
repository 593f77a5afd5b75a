"""Ranking sections by reliability, a figure from 0 to 1, and putting each in a class of urgency."""

from dataclasses import dataclass

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.tonnage.curves import Curves, reliability_from_shares

CLASSES = ("reliable", "plan", "urgent")


@dataclass(frozen=True)
class Ranking:
    """The figures by which sections are put in order, with an entry for each section.

    Attributes:
        reliability: The lowest of three figures: that expected of maintained track at this tonnage,
            that from the defects counted, and the chance that the substructure does not fail.
        tonnage_mgt: The tonnage since renewal.
        superstructure: The lower of the first two. It leaves out the substructure, which new rails
            and sleepers do not mend.
    """

    reliability: Floats
    tonnage_mgt: Floats
    superstructure: Floats

    def worst_first(self, *, for_renewal: bool = False) -> Ints:
        """Return the sections' indices, with the least reliable first.

        With *for_renewal* the substructure is left out. Ties go to the higher tonnage, and then to
        the earlier section.
        """
        reliability = self.superstructure if for_renewal else self.reliability
        return np.lexsort((-self.tonnage_mgt, reliability))


def rank(
    curves: Curves,
    tonnage_mgt: Floats,
    failed_shares: Floats,
    substructure_chance: Floats | float = 0.0,
) -> Ranking:
    """Return the ranking of some sections.

    Args:
        curves: The tonnage model.
        tonnage_mgt: Each section's tonnage since renewal.
        failed_shares: The shares found failed, with shape (section, component). NaN is no count.
        substructure_chance: Each section's chance of substructure failure.
    """
    superstructure = np.minimum(
        curves.maintained(tonnage_mgt),
        reliability_from_shares(failed_shares),
    )
    reliability = np.minimum(superstructure, 1 - substructure_chance)
    return Ranking(reliability, tonnage_mgt.copy(), superstructure)


def is_under(reliability: Floats, threshold: float) -> Flags:
    """Return which figures are under a threshold by more than rounding error."""
    return reliability + 1e-12 < threshold


def classify(curves: Curves, reliability: Floats) -> Ints:
    """Return each section's class, as an index into CLASSES."""
    needs_planning = is_under(reliability, curves.reliable_from)
    is_urgent = is_under(reliability, curves.plan_from)
    return needs_planning.astype(np.int64) + is_urgent
