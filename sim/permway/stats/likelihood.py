"""Maximum-likelihood fitting of laws, such as Weibull's, that each have a shape and a scale.

The search is over the logarithms of the parameters, which keeps them positive. L-BFGS-B comes
close to the maximum, and Newton's method finishes. The curvature that Newton's method uses also
gives the standard errors, and shows when the data do not settle the answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np
from scipy import optimize

from permway.arrays import Floats
from permway.stats import SHAPE_BOUNDS

Z_95 = 1.959963984540054  # half the width of a 95% interval, in standard errors

_DIFFERENCE_STEP = 1e-3
_LOG_SCALE_RANGE = 25  # how far the logarithm of a scale may move from its first guess
_IMPOSSIBLE_LOSS = 1e300  # in place of infinity or NaN, which the search cannot work with
_MOST_NEWTON_STEPS = 20
# With such a standard error in a logarithm, the 95% interval would span five powers of ten.
_HOPELESS_ERROR = 3.0
# A Newton step that is shorter than a hundredth of a standard error is the last.
_SETTLED_STEP_SQUARED = 1e-4

# The negative log-likelihood, as a function of a flat array: the logarithms of the first law's
# shape and scale, then those of the next law, and so on.
_Loss: TypeAlias = Callable[[Floats], float]


class NoFitError(ArithmeticError):
    """The data do not pin the parameters down. The message says why, in plain words."""


@dataclass(frozen=True)
class FittedLaw:
    """A fitted shape and scale, and how uncertain they are.

    Attributes:
        shape_error: The standard error of the logarithm of the shape.
        scale_error: The standard error of the logarithm of the scale.
        correlation: The correlation between those two logarithms.
    """

    shape: float
    scale: float
    shape_error: float
    scale_error: float
    correlation: float

    @property
    def shape_interval(self) -> tuple[float, float]:
        return log_interval(self.shape, self.shape_error)

    @property
    def scale_interval(self) -> tuple[float, float]:
        return log_interval(self.scale, self.scale_error)


def log_interval(value: float, log_error: float) -> tuple[float, float]:
    """Return the 95% interval of a value whose logarithm has the standard error *log_error*."""
    return value * math.exp(-Z_95 * log_error), value * math.exp(Z_95 * log_error)


def maximise(
    log_likelihood: Callable[[Floats], float],
    start: Floats,
) -> tuple[list[FittedLaw], float]:
    """Return the most likely laws, and their log-likelihood.

    Args:
        log_likelihood: A function of an array that has a row of (shape, scale) for each law.
        start: A first guess at that array.

    Raises:
        NoFitError: If the likelihood has no clear maximum within the bounds.
    """

    def loss(log_parameters: Floats) -> float:
        with np.errstate(all="ignore"):
            value = -log_likelihood(np.exp(log_parameters).reshape(-1, 2))
        return value if math.isfinite(value) else _IMPOSSIBLE_LOSS

    log_start = np.log(start).ravel()
    bounds = _bounds_around(log_start)
    log_parameters = _approach_minimum(loss, log_start, bounds)
    lower_bounds, upper_bounds = bounds.T

    for _ in range(_MOST_NEWTON_STEPS):
        slope, curvature = _derivatives(loss, log_parameters)
        if not _is_clear_minimum(curvature):
            break
        covariance = np.linalg.inv(curvature).astype(np.float64)
        step = covariance @ slope
        log_parameters = log_parameters - step
        if (log_parameters <= lower_bounds).any() or (log_parameters >= upper_bounds).any():
            break
        if slope @ step < _SETTLED_STEP_SQUARED:
            return fitted_laws(log_parameters, covariance), -loss(log_parameters)
    raise NoFitError("very different shapes and scales fit these data equally well")


def _bounds_around(log_start: Floats) -> Floats:
    """Return a row of (lower bound, upper bound) for the logarithm of each parameter."""
    bounds = []
    for log_scale in log_start[1::2]:
        bounds.append(np.log(SHAPE_BOUNDS))
        bounds.append(np.array([log_scale - _LOG_SCALE_RANGE, log_scale + _LOG_SCALE_RANGE]))
    return np.array(bounds)


def _approach_minimum(loss: _Loss, log_start: Floats, bounds: Floats) -> Floats:
    """Return a point that is near enough to the least loss for Newton's method to take over."""
    typical_loss = max(abs(loss(log_start)), 1.0)

    def tamed_loss(log_parameters: Floats) -> float:
        # Far from the answer the loss is so large that it would stall the line search.
        return math.asinh(loss(log_parameters) / typical_loss)

    search = optimize.minimize(
        tamed_loss,
        log_start,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-12, "gtol": 1e-8},
    )
    nearly_best: Floats = search.x
    return nearly_best


def _is_clear_minimum(curvature: Floats) -> bool:
    """Return whether the loss rises steeply enough in every direction to give useful errors."""
    if not np.isfinite(curvature).all():
        return False
    return bool(np.linalg.eigvalsh(curvature).min() >= _HOPELESS_ERROR**-2)


def _derivatives(loss: _Loss, point: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian of *loss* at a point, by central differences."""
    steps = np.eye(len(point)) * _DIFFERENCE_STEP
    central_loss = loss(point)

    def losses_along_axes(multiple: int) -> Floats:
        return np.array([loss(point + multiple * step) for step in steps])

    with np.errstate(all="ignore"):
        up = losses_along_axes(1)
        down = losses_along_axes(-1)
        far_up = losses_along_axes(2)
        far_down = losses_along_axes(-2)
        # This is the five-point formula, which is far more accurate than up - down alone.
        gradient = (8 * (up - down) - (far_up - far_down)) / (12 * _DIFFERENCE_STEP)

        along_axis = up - 2 * central_loss + down
        second_differences = np.diag(along_axis)
        for row, column in combinations(range(len(point)), 2):
            both_up = loss(point + steps[row] + steps[column])
            both_down = loss(point - steps[row] - steps[column])
            along_diagonal = both_up - 2 * central_loss + both_down
            mixed = (along_diagonal - along_axis[row] - along_axis[column]) / 2
            second_differences[row, column] = second_differences[column, row] = mixed
        return gradient, second_differences / _DIFFERENCE_STEP**2


def fitted_laws(log_parameters: Floats, covariance: Floats) -> list[FittedLaw]:
    """Return a law for each pair of (log shape, log scale), given the covariance of them all."""
    parameters = np.exp(log_parameters).tolist()
    errors = np.sqrt(np.diag(covariance)).tolist()
    laws = []
    for shape_index in range(0, len(parameters), 2):
        scale_index = shape_index + 1
        pair_covariance = float(covariance[shape_index, scale_index])
        law = FittedLaw(
            shape=parameters[shape_index],
            scale=parameters[scale_index],
            shape_error=errors[shape_index],
            scale_error=errors[scale_index],
            correlation=pair_covariance / errors[shape_index] / errors[scale_index],
        )
        laws.append(law)
    return laws
