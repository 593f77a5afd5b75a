"""Correlated lognormal inputs, as a map from independent standard normals (Rhayma et al. 2013, equations 13 to 15)."""

import numpy as np
from numpy.typing import ArrayLike

from permway.arrays import Floats
from permway.errors import InputError


class Lognormals:
    """Inputs with these means, standard deviations and correlations, all of the values and not of their logarithms.

    Call it with standard normals, one for each input along the last axis, to get the inputs.
    """

    def __init__(
        self,
        means: ArrayLike,
        sds: ArrayLike,
        correlation: ArrayLike | None = None,
    ) -> None:
        self.means, self.sds = np.array(means, np.float64), np.array(sds, np.float64)
        if self.means.ndim != 1 or self.means.shape != self.sds.shape or not len(self.means):
            raise InputError(
                "means and sds must be lists of the same length; give one of each for each input",
            )
        if not (
            np.isfinite([self.means, self.sds]).all()
            and (self.means > 0).all()
            and (self.sds > 0).all()
        ):
            raise InputError(
                "a lognormal's mean and standard deviation must be above zero; correct them",
            )
        self.correlation = _checked(
            np.eye(len(self)) if correlation is None else correlation,
            len(self),
        )
        spread = self.sds / self.means
        products = 1 + self.correlation * np.outer(spread, spread)
        if (products <= 0).any() or np.linalg.eigvalsh(np.log(products) / np.outer(spread, spread))[
            0
        ] <= 1e-12:
            raise InputError(
                "no lognormals with such spreads have this correlation, as that of their logarithms would not be "
                "positive definite; weaken the strongest correlations",
            )
        self._factor = np.linalg.cholesky(np.log(products))
        self._centres = np.log(self.means) - np.log1p(spread**2) / 2

    def __len__(self) -> int:
        return len(self.means)

    def __call__(self, normals: ArrayLike) -> Floats:
        values: Floats = np.exp(self._centres + np.asarray(normals, np.float64) @ self._factor.T)
        return values


def _checked(given: ArrayLike, size: int) -> Floats:
    try:
        matrix = np.array(given, np.float64).reshape(size, size)
    except ValueError:
        raise InputError(
            f"correlation must have {size} rows of {size}, one for each random input",
        ) from None
    if (
        not (np.abs(matrix) <= 1).all()
        or not np.allclose(matrix, matrix.T)
        or not np.allclose(matrix.diagonal(), 1)
    ):
        raise InputError(
            "correlation must be symmetric, from -1 to 1, with ones on its diagonal; correct it",
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) <= 1e-12:
        raise InputError(
            f"correlation is not positive definite (its least eigenvalue is {least:.2g}), so no inputs could be "
            "related in all these ways at once; weaken the strongest correlations",
        )
    return matrix


def fitted_moments(samples: Floats) -> tuple[Floats, Floats, Floats]:
    """The means, standard deviations and correlations of the lognormals that fit `samples`, a row for each."""
    logs = np.log(samples)
    covariance = np.atleast_2d(np.cov(logs, rowvar=False))
    means, relative = np.exp(logs.mean(axis=0) + covariance.diagonal() / 2), np.expm1(covariance)
    spread = np.sqrt(relative.diagonal())
    correlation = relative / np.maximum(np.outer(spread, spread), 1e-300)
    np.fill_diagonal(correlation, 1)
    return means, means * spread, correlation.clip(-1, 1)
