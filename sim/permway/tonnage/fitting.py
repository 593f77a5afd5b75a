"""Fitting the tonnage curves to counted defects."""

import math

import numpy as np
from scipy import special

from permway.arrays import Floats, Ints
from permway.stats.likelihood import Z_95, FittedLaw, NoFitError, laws_from, maximise
from permway.stats.weibull import cumulative_hazard


def fit_power_law(
    section: Ints,
    since_mgt: Floats,
    until_mgt: Floats,
    defects: Floats,
    units: Floats,
) -> tuple[FittedLaw, float]:
    """The law for which the share failed is (T / scale) ** shape, and its Poisson log-likelihood.

    Each row counts the defects that arose among `units` components between two tonnages. Real sections differ
    more than chance allows, so the errors are the larger of Poisson's and those that the sections' own scatter
    shows (the HC3 sandwich).
    """
    if len(defects) < 3 or np.count_nonzero(defects) < 2:
        raise NoFitError("it needs three counts, with defects in at least two")

    def expected(shape: float, scale: float) -> Floats:
        return units * (
            cumulative_hazard(shape, scale, until_mgt) - cumulative_hazard(shape, scale, since_mgt)
        )

    def log_likelihood(laws: Floats) -> float:
        mean = expected(*laws[0])
        return float((special.xlogy(defects, mean) - mean - special.gammaln(defects + 1)).sum())

    (law,), best = maximise(
        log_likelihood,
        np.array([[2.0, math.sqrt(expected(2, 1).sum() / defects.sum())]]),
    )
    mean = expected(law.shape, law.scale)
    by_shape = np.log(expected(law.shape * math.exp(1e-6), law.scale) / mean) / 1e-6
    slopes = np.column_stack(
        [by_shape, np.full(len(mean), -law.shape)],
    )  # of log(mean), by each logarithm
    by_chance = np.linalg.inv(slopes.T @ (slopes * mean[:, np.newaxis]))
    leverage = np.bincount(section, mean * ((slopes @ by_chance) * slopes).sum(axis=1)).clip(0, 0.9)
    scores = np.array(
        [np.bincount(section, (defects - mean) * slope) / (1 - leverage) for slope in slopes.T],
    )
    few = float(special.stdtrit(max(len(np.unique(section)) - 2, 1), 0.975)) / Z_95
    as_seen = by_chance @ scores @ scores.T @ by_chance * few**2
    covariance = max(by_chance, as_seen, key=lambda matrix: float(np.linalg.det(matrix)))
    return laws_from(np.log([law.shape, law.scale]), covariance)[0], best


def coefficient_of(law: FittedLaw) -> tuple[float, float]:
    """The c of c * T ** shape, and the standard error of its logarithm."""
    by_shape, by_scale = math.log(law.scale) * law.shape_error, law.scale_error
    variance = by_shape**2 + by_scale**2 + 2 * law.correlation * by_shape * by_scale
    return math.exp(-law.shape * math.log(law.scale)), law.shape * math.sqrt(variance)


def fit_line(tonnage_mgt: Floats, reliability: Floats) -> tuple[float, float, float]:
    """The least-squares intercept and loss per MGT (Shtompel et al., equation 21), and r squared.

    The line is held to start at a reliability of 1 or less.
    """
    slope, intercept = np.polyfit(tonnage_mgt, reliability, 1)
    if intercept > 1:
        slope, intercept = tonnage_mgt @ (reliability - 1) / (tonnage_mgt @ tonnage_mgt), 1.0
    unexplained = np.mean((reliability - intercept - slope * tonnage_mgt) ** 2) / max(
        float(reliability.var()),
        1e-300,
    )
    return float(intercept), -float(slope), 1 - float(unexplained)
