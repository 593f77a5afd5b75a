"""Correlated lognormal inputs, written as a function of independent standard normals.

The logarithms of such inputs are jointly normal. Their covariance follows from the inputs' own
spreads and correlations, and its Cholesky factor mixes independent normals into them (Rhayma et
al. 2013, equations 13 to 15).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from permway.arrays import Floats
from permway.errors import InputError

_LEAST_EIGENVALUE = 1e-12  # a matrix needs more than this to count as positive definite


class Lognormals:
    """Random inputs that are lognormal, and may be correlated.

    Call it with standard normals, one for each input along the last axis, to get the inputs.

    Attributes:
        means: The mean of each input. All three attributes describe the inputs themselves, and not
            their logarithms.
        sds: The standard deviation of each input.
        correlation: Their correlation matrix. By default they are independent.
    """

    def __init__(
        self,
        means: ArrayLike,
        sds: ArrayLike,
        correlation: ArrayLike | None = None,
    ) -> None:
        self.means = np.array(means, np.float64)
        self.sds = np.array(sds, np.float64)
        _check_moments(self.means, self.sds)
        if correlation is None:
            correlation = np.eye(len(self))
        self.correlation = _correlation_matrix(correlation, inputs=len(self))

        relative_sds = self.sds / self.means
        self._cholesky_factor = np.linalg.cholesky(_log_covariance(relative_sds, self.correlation))
        self._log_means = np.log(self.means) - np.log1p(relative_sds**2) / 2

    def __len__(self) -> int:
        return len(self.means)

    def __call__(self, normals: ArrayLike) -> Floats:
        log_deviations = np.asarray(normals, np.float64) @ self._cholesky_factor.T
        values: Floats = np.exp(self._log_means + log_deviations)
        return values


def _check_moments(means: Floats, sds: Floats) -> None:
    if means.ndim != 1 or means.shape != sds.shape or not len(means):
        raise InputError(
            "means and sds must be lists of the same length; give one of each for each input",
        )
    moments = np.array([means, sds])
    if not (np.isfinite(moments).all() and (moments > 0).all()):
        raise InputError(
            "a lognormal's mean and standard deviation must be above zero; correct them",
        )


def _correlation_matrix(correlation: ArrayLike, inputs: int) -> Floats:
    """Return a user's correlations as a matrix, or refuse them if no inputs could have them."""
    try:
        matrix = np.array(correlation, np.float64).reshape(inputs, inputs)
    except ValueError:
        raise InputError(
            f"correlation must have {inputs} rows of {inputs}, one for each random input",
        ) from None

    is_in_range = (np.abs(matrix) <= 1).all()
    if not (is_in_range and np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise InputError(
            "correlation must be symmetric, from -1 to 1, with ones on its diagonal; correct it",
        )

    least_eigenvalue = np.linalg.eigvalsh(matrix)[0]
    if least_eigenvalue <= _LEAST_EIGENVALUE:
        raise InputError(
            "correlation is not positive definite "
            f"(its least eigenvalue is {least_eigenvalue:.2g}), so no inputs could be "
            "related in all these ways at once; weaken the strongest correlations",
        )
    return matrix


def _log_covariance(relative_sds: Floats, correlation: Floats) -> Floats:
    """Return the covariance of the inputs' logarithms, or refuse inputs for which there is none."""
    sd_products = np.outer(relative_sds, relative_sds)
    exp_covariance = 1 + correlation * sd_products
    is_impossible = (exp_covariance <= 0).any()
    if not is_impossible:
        # Dividing by the spreads lets one threshold serve inputs that vary little or much.
        least_eigenvalue = np.linalg.eigvalsh(np.log(exp_covariance) / sd_products)[0]
        is_impossible = least_eigenvalue <= _LEAST_EIGENVALUE
    if is_impossible:
        raise InputError(
            "no lognormals with such spreads have this correlation, as that of their logarithms "
            "would not be positive definite; weaken the strongest correlations",
        )
    covariance: Floats = np.log(exp_covariance)
    return covariance


class Moments(NamedTuple):
    """The means, standard deviations and correlation matrix of some inputs."""

    means: Floats
    sds: Floats
    correlation: Floats


def fitted_moments(samples: Floats) -> Moments:
    """Return the moments of the lognormals that fit *samples*, of shape (sample, input)."""
    logs = np.log(samples)
    log_covariance = np.atleast_2d(np.cov(logs, rowvar=False))
    means = np.exp(logs.mean(axis=0) + log_covariance.diagonal() / 2)

    relative_covariance = np.expm1(log_covariance)
    relative_sds = np.sqrt(relative_covariance.diagonal())
    sd_products = np.maximum(np.outer(relative_sds, relative_sds), 1e-300)
    correlation = relative_covariance / sd_products
    np.fill_diagonal(correlation, 1)
    return Moments(means, sds=means * relative_sds, correlation=correlation.clip(-1, 1))
