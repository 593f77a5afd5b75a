"""Stochastic collocation, which replaces a slow model by a polynomial.

The model's random inputs are written as functions of independent standard normals. It is run once
at each point of a Gauss-Hermite grid of those normals, and a Lagrange polynomial is put through
the results (Rhayma et al. 2013, section 5). That polynomial, called the surface, gives the output's
mean and variance directly, and is cheap enough to sample millions of times.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from numpy.typing import ArrayLike

from permway.arrays import Floats

MOST_GRID_POINTS = 20_000
_VALUES_PER_BATCH = 2**20  # bounds the memory that evaluating a surface takes
_DENSITY_QUANTILES = (0.001, 0.999)


def grid(inputs: int, points: int) -> Floats:
    """Return the standard normals at which to run the model, with shape (run, input).

    There are *points* values of each input, and the last input varies fastest.
    """
    nodes, _ = hermite_e.hermegauss(points)
    node_indices = np.indices((points,) * inputs).reshape(inputs, -1).T
    normals: Floats = nodes[node_indices]
    return normals


def _hermite_basis(normals: Floats, degrees: int) -> Floats:
    """Return the first few orthonormal Hermite polynomials of *normals*, along a new last axis."""
    norms = np.sqrt([math.factorial(degree) for degree in range(degrees)])
    basis: Floats = hermite_e.hermevander(normals, degrees - 1) / norms
    return basis


class Surface:
    """The polynomial through one output's values on the grid.

    *values* must be in the order of the rows of `grid(inputs, points)`. Call the surface with
    standard normals, a row for each point, to get the output at those points.

    It is held as coefficients of orthonormal Hermite polynomials, with an axis for each input. In
    that form the quadrature's mean is the constant term, and its variance and Sobol's indices are
    sums of squared coefficients.

    Attributes:
        inputs: How many random inputs there are.
        points: How many grid points there are along each input.
        reach: The grid's outermost standard normal. Beyond it the surface is an extrapolation.
        mean: The output's mean.
        sd: The output's standard deviation.
    """

    def __init__(self, values: ArrayLike, inputs: int, points: int) -> None:
        nodes, weights = hermite_e.hermegauss(points)
        probabilities = weights / weights.sum()
        projection = _hermite_basis(nodes, points) * probabilities[:, np.newaxis]  # (node, degree)

        # Each product turns the first axis from nodes into degrees, and moves it to the end.
        coefficients: Floats = np.asarray(values, np.float64).reshape((points,) * inputs)
        for _ in range(inputs):
            coefficients = np.tensordot(coefficients, projection, axes=(0, 0))

        self._coefficients = coefficients
        self.inputs = inputs
        self.points = points
        self.reach = float(nodes[-1])
        self.mean = float(coefficients.flat[0])
        self.sd = float(np.linalg.norm(coefficients.ravel()[1:]))

    def __call__(self, normals: ArrayLike) -> Floats:
        rows = np.asarray(normals, np.float64).reshape(-1, self.inputs)
        intermediate_values = len(rows) * self._coefficients.size // self.points
        batches = np.array_split(rows, 1 + intermediate_values // _VALUES_PER_BATCH)
        return np.concatenate([self._evaluate(batch) for batch in batches])

    def _evaluate(self, rows: Floats) -> Floats:
        """Return the polynomial at each row, by summing over one input's degrees at a time."""
        bases = _hermite_basis(rows.T, self.points)  # (input, row, degree)
        partial_sums: Floats = bases[0] @ self._coefficients.reshape(self.points, -1)
        for basis in bases[1:]:
            remaining_terms = partial_sums.shape[1] // self.points
            by_degree = partial_sums.reshape(len(rows), self.points, remaining_terms)
            partial_sums = np.einsum("np,npr->nr", basis, by_degree)
        return partial_sums[:, 0]

    def sobol(self) -> tuple[Floats, Floats]:
        """Return each input's share of the variance: alone, and with its interactions.

        These are Sobol's first-order and total indices. Where inputs are correlated, each stands
        for what it adds to those before it.
        """
        degrees = np.indices(self._coefficients.shape).reshape(self.inputs, -1)  # (input, term)
        is_involved = degrees > 0
        is_alone = is_involved & (is_involved.sum(axis=0) == 1)
        variance_shares = self._coefficients.ravel() ** 2 / (self.sd**2 or 1)
        return is_alone @ variance_shares, is_involved @ variance_shares

    def sample(self, count: int = 100_000, seed: int = 1) -> Floats:
        """Return the output at *count* random draws of the inputs."""
        rng = np.random.default_rng(seed)
        return self(rng.standard_normal((count, self.inputs)))


def density(values: Floats, bins: int = 80) -> tuple[Floats, Floats]:
    """Return the middles of a histogram's bins, and the probability density in each.

    The outermost 0.1% of *values* at each end is left out.
    """
    value_range = tuple(np.quantile(values, _DENSITY_QUANTILES))
    counts, edges = np.histogram(values, bins, value_range)
    middles = (edges[:-1] + edges[1:]) / 2
    return middles, counts / len(values) / np.diff(edges)


class Screening(NamedTuple):
    """A model's outputs as its inputs are varied one at a time.

    Attributes:
        at_medians: The outputs with every input at its median.
        below: A row of outputs for each input, with its logarithm one standard deviation lower.
        above: The same with it one standard deviation higher.
    """

    at_medians: Floats
    below: Floats
    above: Floats


def screen_one_at_a_time(run: Callable[[Floats], Floats], means: Floats, sds: Floats) -> Screening:
    """Vary each lognormal input in turn by one standard deviation of its logarithm.

    *run* takes a row of inputs for each point, and returns a row of outputs for each.
    """
    inputs = len(means)
    log_sds = np.sqrt(np.log1p((sds / means) ** 2))
    log_steps = np.vstack([np.zeros(inputs), -np.diag(log_sds), np.diag(log_sds)])
    # A lognormal's median is its mean times exp(-log_sd**2 / 2).
    outputs = run(means * np.exp(log_steps - log_sds**2 / 2))
    return Screening(
        at_medians=outputs[0],
        below=outputs[1 : inputs + 1],
        above=outputs[inputs + 1 :],
    )
