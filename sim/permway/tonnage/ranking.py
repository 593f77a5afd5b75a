"""Ranking sections by reliability, and putting each in a class."""

from dataclasses import dataclass

import numpy as np

from permway.arrays import Floats, Ints
from permway.tonnage.curves import Curves, intact

CLASSES = ("reliable", "plan", "urgent")


@dataclass(frozen=True)
class Ranking:
    """Each section's reliability: the lower of the maintained view and, where there are counts, the observed."""

    reliability: Floats
    tonnage_mgt: Floats

    def worst_first(self) -> Ints:
        """Section indices. Ties go to the higher tonnage, then to the earlier section."""
        return np.lexsort((-self.tonnage_mgt, self.reliability))


def rank(curves: Curves, tonnage_mgt: Floats, failed_shares: Floats) -> Ranking:
    return Ranking(np.minimum(curves.maintained(tonnage_mgt), intact(failed_shares)), tonnage_mgt.copy())


def classify(curves: Curves, reliability: Floats) -> Ints:
    """Indices into CLASSES. A figure on a threshold has the better class, whatever rounding did to it."""
    figure = reliability + 1e-12
    return (figure < curves.reliable_from).astype(np.int64) + (figure < curves.plan_from)
