"""Fitting a law, or probability distribution, to lifetimes that were only partly observed.

An item may still be in service (censored on the right), or be known only to have failed between
two visits (censored to an interval). It may also have come under watch part way through its life
(truncated on the left), in which case its fellows that failed earlier are missing from the data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from permway.arrays import Floats
from permway.stats.likelihood import FittedLaw, NoFitError, maximise
from permway.stats.weibull import cumulative_hazard

_AGE_BANDS = 4
_LOG_FACTOR_BOUNDS = (-5, 5)  # on the logarithm of a band's hazard over the law's

_MOST_TURNBULL_ROUNDS = 300
_TURNBULL_TOLERANCE = 1e-7
# Capping the hazard while failures are shared out keeps some weight on later ages, which items
# that came under watch late need.
_HAZARD_CAP = 0.9


@dataclass(frozen=True)
class Lifetimes:
    """What is known of some items' lives, with a row for each group of identical observations.

    Attributes:
        entry: The age at which the items came under watch.
        low: The last age at which they were known to be sound.
        high: The age by which they had failed. It equals `low` for an exact failure, and is
            infinite for items that are still in service.
        count: How many items the row stands for.
    """

    entry: Floats
    low: Floats
    high: Floats
    count: Floats

    @staticmethod
    def of(entry: Floats, low: Floats, high: Floats, count: Floats | None = None) -> "Lifetimes":
        """Return lifetimes with identical ones grouped into a row.

        *count* says how many items each stands for, and by default is 1.
        """
        count = np.ones(len(entry)) if count is None else count
        has_items = count > 0
        rows = np.column_stack([entry, low, high])[has_items]
        distinct_rows, totals = _distinct_rows(rows, count[has_items])
        distinct_entry, distinct_low, distinct_high = distinct_rows.T
        return Lifetimes(distinct_entry, distinct_low, distinct_high, totals)

    @property
    def failures(self) -> int:
        """How many of the items failed."""
        return int(self.count[np.isfinite(self.high)].sum())

    @property
    def oldest(self) -> float:
        """The greatest age in the data."""
        return float(np.where(np.isfinite(self.high), self.high, self.low).max())

    def rough_ages(self) -> Floats:
        """Return one age for each row: the middle of a failure's interval, or the age reached."""
        return np.where(np.isfinite(self.high), (self.low + self.high) / 2, self.low)


def _distinct_rows(rows: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return each different row, and the total of its *counts*."""
    if not len(rows):
        return rows, counts
    order = np.lexsort(rows.T)
    rows = rows[order]
    differs_from_previous = (rows[1:] != rows[:-1]).any(axis=1)
    group_starts = np.flatnonzero(np.append(True, differs_from_previous))
    return rows[group_starts], np.add.reduceat(counts[order], group_starts)


def _quantiles(values: Floats, counts: Floats, shares: Floats) -> Floats:
    """Return what `np.quantile` would if each value were repeated so many times."""
    order = np.argsort(values)
    counts_so_far = counts[order].cumsum()
    ranks = shares * (counts_so_far[-1] - 1)
    below = values[order][counts_so_far.searchsorted(np.floor(ranks), side="right")]
    above = values[order][counts_so_far.searchsorted(np.ceil(ranks), side="right")]
    quantiles: Floats = below + (above - below) * (ranks % 1)
    return quantiles


def _log_likelihood(
    data: Lifetimes,
    hazard_by: Callable[[Floats], Floats],
    log_hazard_rate: Callable[[Floats], Floats],
) -> float:
    """Return the log-likelihood of any law.

    Args:
        data: The lifetimes.
        hazard_by: The law's cumulative hazard, as a function of age.
        log_hazard_rate: The logarithm of its hazard rate, as a function of age.
    """
    is_exact = data.high == data.low
    is_interval = np.isfinite(data.high) & ~is_exact
    hazard_by_low = hazard_by(data.low)

    # Every item survived from its entry to `low`. Some then failed at once, and some by `high`.
    survival_term = data.count @ (hazard_by(data.entry) - hazard_by_low)
    exact_term = data.count[is_exact] @ log_hazard_rate(data.low[is_exact])
    interval_chances = -np.expm1(hazard_by_low[is_interval] - hazard_by(data.high[is_interval]))
    interval_term = data.count[is_interval] @ np.log(interval_chances)
    return float(survival_term + exact_term + interval_term)


def fit_weibull(data: Lifetimes) -> tuple[FittedLaw, float]:
    """Return the most likely Weibull law, and its log-likelihood."""
    if not data.failures:
        raise NoFitError("nothing has failed")
    if data.failures < 2:
        raise NoFitError("there is only one failure")

    def log_likelihood(laws: Floats) -> float:
        shape, scale = laws[0]
        return _log_likelihood(
            data,
            hazard_by=lambda age: cumulative_hazard(shape, scale, age),
            log_hazard_rate=lambda age: np.log(shape / scale) + (shape - 1) * np.log(age / scale),
        )

    # Start from a shape of 2, for which the best scale for exact failures has a closed form.
    first_scale = np.sqrt(data.count @ (data.rough_ages() ** 2 - data.entry**2) / data.failures)
    start = np.array([[2.0, first_scale or data.oldest]])
    (law,), best_log_likelihood = maximise(log_likelihood, start)
    return law, best_log_likelihood


def lack_of_fit(data: Lifetimes, law: FittedLaw) -> float:
    """Return a p-value that is small if *law* does not describe the data.

    Ages are cut into four bands with equally many failures, and the law's hazard is multiplied by
    a free factor in each. A likelihood-ratio test says whether that fits much better.
    """
    has_failed = np.isfinite(data.high)
    shares = np.arange(1, _AGE_BANDS) / _AGE_BANDS
    inner_edges = _quantiles(data.rough_ages()[has_failed], data.count[has_failed], shares)
    band_starts = np.append(0, inner_edges)
    band_ends = np.append(inner_edges, np.inf)

    def loss(log_factors: Floats) -> float:
        # Both functions leave out terms that cancel, or that the factors do not change.
        def hazard_by(age: Floats) -> Floats:
            age_in_band = age[:, np.newaxis].clip(band_starts, band_ends)  # (row, band)
            hazard_in_band = cumulative_hazard(law.shape, law.scale, age_in_band)
            return np.asarray(hazard_in_band @ np.exp(log_factors))

        def log_hazard_rate(age: Floats) -> Floats:
            return log_factors[band_ends.searchsorted(age)]

        with np.errstate(all="ignore"):
            return -_log_likelihood(data, hazard_by, log_hazard_rate)

    unchanged = np.zeros(_AGE_BANDS)
    bounds = [_LOG_FACTOR_BOUNDS] * _AGE_BANDS
    banded_fit = optimize.minimize(loss, unchanged, method="L-BFGS-B", bounds=bounds)
    chi_squared = max(2 * (loss(unchanged) - banded_fit.fun), 0.0)
    # One factor for all the bands would only change the scale, which has been fitted already.
    return float(special.chdtrc(_AGE_BANDS - 1, chi_squared))


def turnbull(data: Lifetimes) -> tuple[Floats, Floats]:
    """Return some ages and the share that survives each, by Turnbull's method, assuming no law.

    Each failure is shared among the ages in its interval, and the hazard at each age is estimated
    afresh, until the hazards settle. With no intervals this is Kaplan and Meier's estimate.
    """
    has_failed = np.isfinite(data.high)
    ages = np.unique(data.high[has_failed])
    age_count = len(ages)
    failure_counts = data.count[has_failed]

    # Each row's failures happened at one of ages[first:end].
    end = ages.searchsorted(data.high[has_failed], side="right")
    first = np.minimum(ages.searchsorted(data.low[has_failed], side="right"), end - 1)
    is_every_age_known = (first == end - 1).all()

    def count_before_each_age(item_ages: Floats, counts: Floats) -> Floats:
        """Return, for each of `ages`, the total of the *counts* whose *item_ages* are lower."""
        next_age = ages.searchsorted(item_ages, side="right")
        return np.bincount(next_age, counts, age_count + 1)[:age_count].cumsum()

    def share_out_failures(hazard: Floats) -> Floats:
        """Return how many failures to expect at each age, if these are the hazards."""
        if is_every_age_known:
            return np.asarray(np.bincount(first, failure_counts, age_count), np.float64)
        chance_of_reaching = np.cumprod(np.append(1, 1 - np.minimum(hazard[:-1], _HAZARD_CAP)))
        chance_at_age = hazard * chance_of_reaching
        chance_from_age_on = np.append(chance_at_age[::-1].cumsum()[::-1], 0)
        chance_of_interval = chance_from_age_on[first] - chance_from_age_on[end]
        row_weights = failure_counts / np.maximum(chance_of_interval, 1e-300)
        # A running sum gives, at each age, the weights of all the intervals that cover it.
        weights_starting = np.bincount(first, row_weights, age_count + 1)
        weights_ending = np.bincount(end, row_weights, age_count + 1)
        covering_weight = (weights_starting - weights_ending)[:age_count].cumsum().clip(0)
        return np.asarray(chance_at_age * covering_weight)

    entered = count_before_each_age(data.entry, data.count)
    censored = count_before_each_age(data.low[~has_failed], data.count[~has_failed])
    watched = entered - censored

    hazard = np.full(age_count, 1 / (age_count + 1))
    for _ in range(_MOST_TURNBULL_ROUNDS):
        failures = share_out_failures(hazard)
        earlier_failures = failures.cumsum() - failures
        at_risk = np.maximum(watched - earlier_failures, 1e-12)
        previous_hazard = hazard
        hazard = (failures / at_risk).clip(1e-12, 1)
        if np.abs(hazard - previous_hazard).max() < _TURNBULL_TOLERANCE:
            break
    return ages, np.cumprod(1 - hazard)
