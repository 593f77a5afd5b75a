"""Fitting the curves of failure against tonnage to a railway's own counts of defects."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from permway.arrays import Floats, Ints
from permway.stats.likelihood import Z_95, FittedLaw, NoFitError, fitted_laws, maximise
from permway.stats.weibull import cumulative_hazard

_DIFFERENCE_STEP = 1e-6
_MOST_LEVERAGE = 0.9  # scores are divided by 1 - leverage, which must stay clear of 0


def fit_power_law(
    section: Ints,
    since_mgt: Floats,
    until_mgt: Floats,
    defects: Floats,
    units: Floats,
) -> tuple[FittedLaw, float]:
    """Return the law for one component's share failed, and its Poisson log-likelihood.

    The share failed after T MGT is (T / scale) ** shape, which has the form of a Weibull cumulative
    hazard. Every argument has an entry for each time that a section's defects were counted.

    Args:
        section: The number of the section that was counted.
        since_mgt: Its tonnage at its previous count, or 0.
        until_mgt: Its tonnage at this count.
        defects: How many defects arose between those two tonnages.
        units: How many of the component the section has.
    """
    if len(defects) < 3 or np.count_nonzero(defects) < 2:
        raise NoFitError("it needs three counts, with defects in at least two")

    def expected_defects(shape: float, scale: float) -> Floats:
        share_until = cumulative_hazard(shape, scale, until_mgt)
        share_since = cumulative_hazard(shape, scale, since_mgt)
        return units * (share_until - share_since)

    def log_likelihood(laws: Floats) -> float:
        shape, scale = laws[0]
        expected = expected_defects(shape, scale)
        by_count = special.xlogy(defects, expected) - expected - special.gammaln(defects + 1)
        return float(by_count.sum())

    # Start from a shape of 2, with the scale that gives the right number of defects in all.
    first_scale = math.sqrt(expected_defects(shape=2, scale=1).sum() / defects.sum())
    (law,), best_log_likelihood = maximise(log_likelihood, np.array([[2.0, first_scale]]))

    # How the logarithm of each expected count changes with those of the shape and the scale.
    expected = expected_defects(law.shape, law.scale)
    nudged = expected_defects(law.shape * math.exp(_DIFFERENCE_STEP), law.scale)
    slope_by_shape = np.log(nudged / expected) / _DIFFERENCE_STEP
    slope_by_scale = np.full(len(expected), -law.shape)
    slopes = np.column_stack([slope_by_shape, slope_by_scale])

    covariance = _cautious_covariance(section, defects, expected, slopes)
    (cautious_law,) = fitted_laws(np.log([law.shape, law.scale]), covariance)
    return cautious_law, best_log_likelihood


def _cautious_covariance(
    section: Ints,
    defects: Floats,
    expected: Floats,
    slopes: Floats,
) -> Floats:
    """Return the covariance of the fitted logarithms, given *slopes* of shape (count, parameter).

    Real sections differ more than chance alone would make them. So this is the larger, by
    determinant, of Poisson's covariance and the one that the sections' own scatter shows, which is
    the HC3 sandwich estimate.
    """
    information = slopes.T @ (slopes * expected[:, np.newaxis])
    poisson = np.linalg.inv(information).astype(np.float64)

    leverage_by_count = expected * ((slopes @ poisson) * slopes).sum(axis=1)
    leverage = np.bincount(section, leverage_by_count).clip(0, _MOST_LEVERAGE)
    residuals = defects - expected
    raw_scores = np.array([np.bincount(section, residuals * slope) for slope in slopes.T])
    scores = raw_scores / (1 - leverage)  # (parameter, section)

    # With few sections the scatter is itself uncertain, so the interval is widened to Student's.
    degrees_of_freedom = max(len(np.unique(section)) - 2, 1)  # two parameters were fitted
    widening = float(special.stdtrit(degrees_of_freedom, 0.975)) / Z_95
    sandwich = poisson @ scores @ scores.T @ poisson * widening**2

    covariance: Floats = max(poisson, sandwich, key=lambda matrix: float(np.linalg.det(matrix)))
    return covariance


def coefficient_of(law: FittedLaw) -> tuple[float, float]:
    """Return the c for which the law is c * T ** shape, and the standard error of its logarithm."""
    log_scale = math.log(law.scale)
    error_from_shape = log_scale * law.shape_error
    error_from_scale = law.scale_error
    cross_term = 2 * law.correlation * error_from_shape * error_from_scale
    variance = error_from_shape**2 + error_from_scale**2 + cross_term
    return math.exp(-law.shape * log_scale), law.shape * math.sqrt(variance)


class FittedLine(NamedTuple):
    """A straight line of reliability against tonnage, and the share of the variance it explains."""

    intercept: float
    loss_per_mgt: float
    r_squared: float


def fit_line(tonnage_mgt: Floats, reliability: Floats) -> FittedLine:
    """Return the least-squares line for maintained track (Shtompel et al., equation 21).

    The line is held to start at a reliability of 1 or less.
    """
    slope, intercept = np.polyfit(tonnage_mgt, reliability, 1)
    if intercept > 1:
        intercept = 1.0
        slope = tonnage_mgt @ (reliability - 1) / (tonnage_mgt @ tonnage_mgt)
    residuals = reliability - intercept - slope * tonnage_mgt
    unexplained_share = np.mean(residuals**2) / max(float(reliability.var()), 1e-300)
    return FittedLine(
        intercept=float(intercept),
        loss_per_mgt=-float(slope),
        r_squared=1 - float(unexplained_share),
    )
