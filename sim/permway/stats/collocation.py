"""Stochastic collocation: a Lagrange surface through a Gauss-Hermite grid (Rhayma et al. 2013, section 5)."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.polynomial import hermite_e
from numpy.typing import ArrayLike

from permway.arrays import Floats

MOST_GRID_POINTS = 20_000
_AT_A_TIME = 2**20


def grid(inputs: int, points: int) -> Floats:
    """A row of standard normals for each run, with the last input varying fastest."""
    nodes = hermite_e.hermegauss(points)[0]
    rows: Floats = nodes[np.indices((points,) * inputs).reshape(inputs, -1).T]
    return rows


def _orthonormal(x: Floats, points: int) -> Floats:
    values: Floats = hermite_e.hermevander(x, points - 1) / np.sqrt(
        [math.factorial(n) for n in range(points)],
    )
    return values


class Surface:
    """The polynomial through one output's `values` on the grid. Call it with standard normals, a row for each point.

    It is held in orthonormal Hermite terms, in which the quadrature's mean and variance, and Sobol's indices, are sums.
    """

    def __init__(self, values: ArrayLike, inputs: int, points: int) -> None:
        nodes, weights = hermite_e.hermegauss(points)
        projection = _orthonormal(nodes, points) * (weights / weights.sum())[:, np.newaxis]
        shaped = np.asarray(values, np.float64).reshape((points,) * inputs)
        self._terms: Floats = reduce(
            lambda terms, _: np.tensordot(terms, projection, (0, 0)),
            range(inputs),
            shaped,
        )
        self.inputs, self.points, self.reach = inputs, points, float(nodes[-1])
        self.mean, self.sd = (
            float(self._terms.flat[0]),
            float(np.linalg.norm(self._terms.ravel()[1:])),
        )

    def __call__(self, normals: ArrayLike) -> Floats:
        rows = np.asarray(normals, np.float64).reshape(-1, self.inputs)
        parts = np.array_split(rows, 1 + len(rows) * self._terms.size // self.points // _AT_A_TIME)
        return np.concatenate([self._at(part) for part in parts])

    def _at(self, rows: Floats) -> Floats:
        bases = _orthonormal(rows.T, self.points)
        values: Floats = bases[0] @ self._terms.reshape(self.points, -1)
        for basis in bases[1:]:
            values = np.einsum(
                "np,npr->nr",
                basis,
                values.reshape(len(rows), self.points, values.shape[1] // self.points),
            )
        return values[:, 0]

    def sobol(self) -> tuple[Floats, Floats]:
        """Each normal's share of the variance, alone and with its interactions.

        Where inputs are correlated, each normal stands for what its input adds to those before it.
        """
        varies = np.indices(self._terms.shape).reshape(self.inputs, -1) > 0
        shares = self._terms.ravel() ** 2 / (self.sd**2 or 1)
        return (varies & (varies.sum(axis=0) == 1)) @ shares, varies @ shares

    def sample(self, count: int = 100_000, seed: int = 1) -> Floats:
        return self(np.random.default_rng(seed).standard_normal((count, self.inputs)))


def density(values: Floats, bins: int = 80) -> tuple[Floats, Floats]:
    """A histogram over all but the outermost 0.1% at each end: the bins' middles, and the density in each."""
    counts, edges = np.histogram(values, bins, tuple(np.quantile(values, [0.001, 0.999])))
    return (edges[:-1] + edges[1:]) / 2, counts / len(values) / np.diff(edges)


def one_at_a_time(
    run: Callable[[Floats], Floats],
    means: Floats,
    sds: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The outputs with every input at its median; and with each in turn one lognormal deviation below, and above.

    `run` takes a row of inputs for each point, and gives a row of outputs.
    """
    widths = np.sqrt(np.log1p((sds / means) ** 2))
    steps = np.vstack([np.zeros(len(means)), -np.diag(widths), np.diag(widths)])
    outputs = run(means * np.exp(steps - widths**2 / 2))
    return outputs[0], outputs[1 : len(means) + 1], outputs[len(means) + 1 :]
