"""The Weibull law of lifetimes, for an item that is known to have survived to some age.

Ages and spans are in the unit of the scale, which may be a time or a tonnage.
"""

import math
from typing import TypeVar

from permway.arrays import Floats
from permway.compiled import kernel_helper

Age = TypeVar("Age", float, Floats)


@kernel_helper
def cumulative_hazard(shape: float, scale: float, age: Age) -> Age:
    """Return the hazard used up by an age. The chance of lasting that long is exp(-hazard)."""
    hazard: Age = (age / scale) ** shape
    return hazard


@kernel_helper
def failure_chance(shape: float, scale: float, age: float, span: float) -> float:
    """Return the chance that a sound item fails within *span* (Zhao et al. 2007, equation 3)."""
    if span <= 0.0:
        return 0.0
    hazard_at_end = cumulative_hazard(shape, scale, age + span)
    if hazard_at_end == math.inf:
        return 1.0
    return -math.expm1(cumulative_hazard(shape, scale, age) - hazard_at_end)


@kernel_helper
def remaining_life(shape: float, scale: float, age: float, u: float) -> float:
    """Turn the uniform variate *u* into the life that is left to a sound item."""
    # The item fails once its cumulative hazard has risen by an exponential variate.
    hazard_left = -math.log(u)
    hazard_used = cumulative_hazard(shape, scale, age) if age > 0.0 else 0.0
    if hazard_used > 1.0:  # the plain form below would lose its digits to cancellation
        return age * math.expm1(math.log1p(hazard_left / hazard_used) / shape)
    return scale * math.pow(hazard_used + hazard_left, 1.0 / shape) - age
