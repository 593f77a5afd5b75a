"""Confidence intervals for the mean of replicated totals, sound when events are rare."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from permway.arrays import Floats

# Up to this many events, a sample cannot be trusted to show that they scatter less than Poisson events do.
_FEW_EVENTS = 30.0


@dataclass(frozen=True)
class Estimate:
    """A mean and its interval. `low` and `high` are None when one replication leaves them unknown."""

    mean: float
    low: float | None
    high: float | None


def student_margin(values: Floats, alpha: float) -> float:
    """Half the width of Student's interval at confidence 1 - alpha."""
    n = len(values)
    return float(special.stdtrit(n - 1, 1 - alpha / 2) * values.std(ddof=1) / math.sqrt(n))


def count_margins(counts: Floats, alpha: float) -> tuple[float, float]:
    """How far the interval for a mean count reaches below and above that mean.

    It is the wider of Student's interval and Garwood's exact Poisson interval, the latter scaled for events
    that come in bursts. Counts may be signed, as paired differences are: gains and losses then get an
    interval each, and these are joined in quadrature (Zou and Donner's MOVER).
    """
    n = len(counts)
    gains, losses = float(counts[counts > 0].sum()), float(-counts[counts < 0].sum())
    events = gains + losses
    burst = 1.0
    if events:
        burst = max(float(counts.var(ddof=1)) * n / events, min(1.0, _FEW_EVENTS / events))
    gains_below, gains_above = _poisson_margins(gains / burst, alpha)
    losses_below, losses_above = _poisson_margins(losses / burst, alpha)
    student = student_margin(counts, alpha)
    return (
        max(student, math.hypot(gains_below, losses_above) * burst / n),
        max(student, math.hypot(gains_above, losses_below) * burst / n),
    )


def _poisson_margins(count: float, alpha: float) -> tuple[float, float]:
    low = float(special.gammaincinv(count, alpha / 2)) if count else 0.0
    high = float(special.gammaincinv(count + 1, 1 - alpha / 2))
    return count - low, high - count


def mean_of(values: Floats) -> float:
    """The mean, which for equal values is exactly that value."""
    return float(values[0] + np.mean(values - values[0]))
