"""Confidence intervals for a mean over replications, which hold even when events are rare.

A replication is one run of a simulation. Throughout, the confidence is 1 - *alpha*, and a margin is
the distance from the mean to one end of its interval.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from permway.arrays import Floats

# Up to this many events, a sample cannot be trusted to show that they scatter less than Poisson
# events do.
_FEW_EVENTS = 30.0


@dataclass(frozen=True)
class Estimate:
    """A mean and its interval. The ends are None when a single replication leaves them unknown."""

    mean: float
    low: float | None
    high: float | None


class Margins(NamedTuple):
    """How far an interval reaches below and above its estimate."""

    below: float
    above: float


def student_margin(values: Floats, alpha: float) -> float:
    """Return half the width of Student's interval for the mean of *values*."""
    replications = len(values)
    quantile = special.stdtrit(replications - 1, 1 - alpha / 2)
    return float(quantile * values.std(ddof=1) / math.sqrt(replications))


def count_margins(counts: Floats, alpha: float) -> Margins:
    """Return the margins of the mean of some counts of events, one for each replication.

    Each is the wider of Student's and that of Garwood's exact Poisson interval. The latter counts
    bursts rather than events, where the scatter shows that events come several at a time.

    Counts may be negative, as the differences between two policies are. Gains and losses then get
    an interval each, and their margins are joined as the root of a sum of squares (Zou and Donner's
    method of variance estimates recovery, MOVER).
    """
    replications = len(counts)
    gains = float(counts[counts > 0].sum())
    losses = float(-counts[counts < 0].sum())
    events = gains + losses

    burst_size = 1.0
    if events:
        # The variance over the mean is 1 for Poisson events, and n if they come n at a time.
        dispersion = float(counts.var(ddof=1)) * replications / events
        least_credible_dispersion = min(1.0, _FEW_EVENTS / events)
        burst_size = max(dispersion, least_credible_dispersion)

    gain_margins = _poisson_margins(gains / burst_size, alpha)
    loss_margins = _poisson_margins(losses / burst_size, alpha)
    bursts_below = math.hypot(gain_margins.below, loss_margins.above)
    bursts_above = math.hypot(gain_margins.above, loss_margins.below)
    student = student_margin(counts, alpha)
    return Margins(
        below=max(student, bursts_below * burst_size / replications),
        above=max(student, bursts_above * burst_size / replications),
    )


def _poisson_margins(count: float, alpha: float) -> Margins:
    """Return the margins of Garwood's exact interval for one Poisson count."""
    low = float(special.gammaincinv(count, alpha / 2)) if count else 0.0
    high = float(special.gammaincinv(count + 1, 1 - alpha / 2))
    return Margins(below=count - low, above=high - count)


def mean_of(values: Floats) -> float:
    """Return the mean, worked so that the mean of equal values is exactly that value."""
    return float(values[0] + np.mean(values - values[0]))
