"""Maximum likelihood for laws with a shape and a scale, worked in their logarithms."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from permway.arrays import Floats
from permway.stats import SHAPES

Z_95 = 1.959963984540054
_STEP = 1e-3
_HOPELESS_ERROR = 3.0  # in a logarithm: the 95% interval would span five powers of ten


class NoFitError(ArithmeticError):
    """The data do not pin the parameters down. The message says why, in plain words."""


@dataclass(frozen=True)
class FittedLaw:
    """A fitted shape and scale, with the standard errors and correlation of their logarithms."""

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
    return value * math.exp(-Z_95 * log_error), value * math.exp(Z_95 * log_error)


def maximise(
    log_likelihood: Callable[[Floats], float],
    start: Floats,
) -> tuple[list[FittedLaw], float]:
    """The best laws and their log-likelihood. The function takes, like `start`, a row of (shape, scale) for each."""

    def loss(logs: Floats) -> float:
        with np.errstate(all="ignore"):
            value = -log_likelihood(np.exp(logs).reshape(-1, 2))
        return value if math.isfinite(value) else 1e300

    best = np.log(start).ravel()
    bounds = np.array(
        [pair for scale in best[1::2] for pair in (np.log(SHAPES), (scale - 25, scale + 25))],
    )
    size = max(abs(loss(best)), 1.0)
    # The logarithm tames the huge losses far from the answer, which would stall the line search.
    options = {"ftol": 1e-12, "gtol": 1e-8}
    best = optimize.minimize(
        lambda x: math.asinh(loss(x) / size),
        best,
        method="L-BFGS-B",
        bounds=bounds,
        options=options,
    ).x
    for _ in range(20):
        slope, curvature = _derivatives(loss, best)
        if (
            not np.isfinite(curvature).all()
            or np.linalg.eigvalsh(curvature).min() < _HOPELESS_ERROR**-2
        ):
            break
        covariance = np.linalg.inv(curvature).astype(np.float64)
        step = covariance @ slope
        best = best - step
        if (best <= bounds[:, 0]).any() or (best >= bounds[:, 1]).any():
            break
        if (
            slope @ step < 1e-4
        ):  # under a hundredth of a standard error, and the step has just mended that
            return laws_from(best, covariance), -loss(best)
    raise NoFitError("very different shapes and scales fit these data equally well")


def _derivatives(loss: Callable[[Floats], float], at: Floats) -> tuple[Floats, Floats]:
    steps, here = np.eye(len(at)) * _STEP, loss(at)
    with np.errstate(all="ignore"):
        up, down = (np.array([loss(at + sign * step) for step in steps]) for sign in (1, -1))
        far_up, far_down = (
            np.array([loss(at + sign * step) for step in steps]) for sign in (2, -2)
        )
        bends = up - 2 * here + down
        curvature = np.diag(bends)
        for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
            both = loss(at + steps[i] + steps[j]) - 2 * here + loss(at - steps[i] - steps[j])
            curvature[i, j] = curvature[j, i] = (both - bends[i] - bends[j]) / 2
        return (8 * (up - down) - (far_up - far_down)) / (12 * _STEP), curvature / _STEP**2


def laws_from(logs: Floats, covariance: Floats) -> list[FittedLaw]:
    values, errors = np.exp(logs).tolist(), np.sqrt(np.diag(covariance)).tolist()
    return [
        FittedLaw(
            values[i],
            values[i + 1],
            errors[i],
            errors[i + 1],
            float(covariance[i, i + 1]) / errors[i] / errors[i + 1],
        )
        for i in range(0, len(logs), 2)
    ]
