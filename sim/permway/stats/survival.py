"""Fitting lifetimes that are censored on the right or to an interval, and truncated on the left."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from permway.arrays import Floats
from permway.stats.likelihood import FittedLaw, NoFitError, maximise
from permway.stats.weibull import cumulative_hazard

_BANDS = 4


@dataclass(frozen=True)
class Lifetimes:
    """`count` items came under watch at age `entry`, were sound at `low`, and had failed by `high`.

    `high` equals `low` for an exact failure, and is infinite for an item still in service.
    """

    entry: Floats
    low: Floats
    high: Floats
    count: Floats

    @staticmethod
    def of(entry: Floats, low: Floats, high: Floats) -> "Lifetimes":
        rows, count = _distinct_rows(np.column_stack([entry, low, high]))
        return Lifetimes(rows[:, 0], rows[:, 1], rows[:, 2], count)

    @property
    def failures(self) -> int:
        return int(self.count[np.isfinite(self.high)].sum())

    @property
    def oldest(self) -> float:
        return float(np.where(np.isfinite(self.high), self.high, self.low).max())


def _distinct_rows(rows: Floats) -> tuple[Floats, Floats]:
    """Each different row, and how often it occurs."""
    rows = rows[np.lexsort(rows.T)]
    starts = (
        np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
        if len(rows)
        else np.empty(0, np.int64)
    )
    return rows[starts], np.diff(starts, append=len(rows)).astype(np.float64)


def _log_likelihood(
    data: Lifetimes,
    cumulative: Callable[[Floats], Floats],
    log_rate: Callable[[Floats], Floats],
) -> float:
    """For the law with this cumulative hazard and this logarithm of the hazard rate."""
    exact = data.high == data.low
    between = np.isfinite(data.high) & ~exact
    by_low = cumulative(data.low)
    total = data.count @ (cumulative(data.entry) - by_low) + data.count[exact] @ log_rate(
        data.low[exact],
    )
    return float(
        total
        + data.count[between] @ np.log(-np.expm1(by_low[between] - cumulative(data.high[between]))),
    )


def fit_weibull(data: Lifetimes) -> tuple[FittedLaw, float]:
    """The maximum-likelihood law, and its log-likelihood."""
    if data.failures < 2:
        raise NoFitError("nothing has failed" if not data.failures else "there is only one failure")

    def log_likelihood(laws: Floats) -> float:
        shape, scale = laws[0]
        return _log_likelihood(
            data,
            lambda t: cumulative_hazard(shape, scale, t),
            lambda t: np.log(shape / scale) + (shape - 1) * np.log(t / scale),
        )

    # Given a shape of 2, the best scale for exact failures has a closed form.
    ends = np.where(np.isfinite(data.high), (data.low + data.high) / 2, data.low)
    scale = np.sqrt(data.count @ (ends**2 - data.entry**2) / data.failures)
    (law,), best = maximise(log_likelihood, np.array([[2.0, scale or data.oldest]]))
    return law, best


def lack_of_fit(data: Lifetimes, law: FittedLaw) -> float:
    """A p-value: small if letting the hazard differ from the law's in four bands of age fits much better."""
    failed = np.isfinite(data.high)
    ages = np.repeat(
        (data.low[failed] + data.high[failed]) / 2,
        data.count[failed].astype(np.int64),
    )
    edges = np.concatenate([[0], np.quantile(ages, np.arange(1, _BANDS) / _BANDS), [np.inf]])

    def loss(log_factors: Floats) -> float:
        def cumulative(t: Floats) -> Floats:
            within = cumulative_hazard(
                law.shape,
                law.scale,
                t[:, np.newaxis].clip(edges[:-1], edges[1:]),
            )
            return np.asarray(within @ np.exp(log_factors))

        with np.errstate(all="ignore"):
            return -_log_likelihood(
                data,
                cumulative,
                lambda t: log_factors[edges[1:].searchsorted(t)],
            )

    best = optimize.minimize(loss, np.zeros(_BANDS), method="L-BFGS-B", bounds=[(-5, 5)] * _BANDS)
    return float(special.chdtrc(_BANDS - 1, max(2 * (loss(np.zeros(_BANDS)) - best.fun), 0.0)))


def turnbull(data: Lifetimes) -> tuple[Floats, Floats]:
    """Ages, and the share surviving each, assuming no law. With no intervals this is Kaplan and Meier's estimate.

    Each failure is shared among the ages in its interval, and the hazards are re-estimated, until they settle.
    """
    failed = np.isfinite(data.high)
    ages = np.unique(data.high[failed])
    size, count = len(ages), data.count[failed]
    end = ages.searchsorted(data.high[failed], side="right")
    first = np.minimum(ages.searchsorted(data.low[failed], side="right"), end - 1)

    def passed(times: Floats, counts: Floats) -> Floats:
        return np.bincount(ages.searchsorted(times, side="right"), counts, size + 1)[:size].cumsum()

    watched = passed(data.entry, data.count) - passed(data.low[~failed], data.count[~failed])
    hazard = np.full(size, 1 / (size + 1))
    for _ in range(300):
        # Capping the hazard here keeps some weight on later ages, which late entrants need.
        mass = hazard * np.cumprod(np.append(1, 1 - np.minimum(hazard[:-1], 0.9)))
        tail = np.append(mass[::-1].cumsum()[::-1], 0)
        weight = count / np.maximum(tail[first] - tail[end], 1e-300)
        spread = np.bincount(first, weight, size + 1) - np.bincount(end, weight, size + 1)
        deaths = mass * spread[:size].cumsum().clip(0)
        if (first == end - 1).all():
            deaths = np.bincount(first, count, size)
        at_risk = np.maximum(watched - (deaths.cumsum() - deaths), 1e-12)
        previous, hazard = hazard, (deaths / at_risk).clip(1e-12, 1)
        if np.abs(hazard - previous).max() < 1e-7:
            break
    return ages, np.cumprod(1 - hazard)
