"""The clusters to expect between campaigns, if sleepers fail independently and none is replaced meanwhile."""

import numpy as np
from numpy.polynomial import Polynomial

from permway.arrays import Floats
from permway.sleepers.settings import SleeperModel
from permway.stats.weibull import cumulative_hazard

_Q = Polynomial([0, 1])
# A failure forms a cluster of k if the failed runs beside it are each under k long, and reach k with it.
_TWOS = ((1 - _Q**2) ** 2 - (1 - _Q) ** 2).integ()
_THREES = ((1 - _Q**3) ** 2 - (1 + 2 * _Q) * (1 - _Q) ** 2).integ()


class SleeperOutlook:
    """For one sleeper's place, from a mix of `ages` with these `shares`. What the shares lack of 1 is failed already.

    `failed[i, t]` is the chance that it is failed at the end of year t, if the last campaign ended year i (0 is none).
    The ages after a campaign are taken as if there had been one each year before it.
    """

    def __init__(
        self,
        model: SleeperModel,
        ages: Floats,
        shares: Floats,
        years: int,
        failed_age: float = 0.0,
    ) -> None:
        self.failed: Floats = np.zeros((years + 1, years + 1))
        ages = np.append(ages, failed_age)
        waiting = np.append(np.zeros(len(shares)), max(1 - shares.sum(), 0.0))
        shares = np.append(shares, 0.0)
        for last in range(years):
            hazards = cumulative_hazard(
                model.shape,
                model.scale_years,
                ages[:, np.newaxis] + np.arange(years + 1 - last),
            )
            lasting = np.exp(hazards[:, :1] - hazards)
            self.failed[last, last:] = (1 - shares @ lasting).clip(0, 1)
            ages = ages + 1
            if model.replacement == "new":
                shares = shares * lasting[:, 1]
                ages, shares = np.append(ages, 0.0), np.append(shares, 1 - shares.sum())
            elif last == 0:
                shares = shares + waiting

    def risks(self, cluster_2: float, cluster_3: float) -> Floats:
        """At [i, t - 1]: the price of the clusters that form in year t, if the last campaign ended year i."""
        risks: Floats = np.triu(
            np.diff(cluster_2 * _TWOS(self.failed) + cluster_3 * _THREES(self.failed), axis=1),
        )
        return risks
