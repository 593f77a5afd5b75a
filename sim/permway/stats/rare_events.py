"""The chance that a function of standard normals is at or below zero: by FORM, and always by sampling too."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from permway.arrays import Floats
from permway.errors import InputError

Margin: TypeAlias = Callable[[Floats], Floats]  # from a row of normals for each point

_MOST_STEPS, _TOLERANCE, _FURTHEST = 200, 1e-6, 30.0
_ENOUGH_FAILURES = 400
_AT_A_TIME = 250_000


class Chance(NamedTuple):
    """With its 95% interval."""

    probability: float
    low: float
    high: float


def design_points(margin: Margin, inputs: int) -> list[Floats]:
    """The distinct points that the searches converge to, nearest first.

    They start at 0, and either way on each axis.
    """
    found: list[Floats] = []
    for start in np.vstack([np.zeros(inputs), 2 * np.eye(inputs), -2 * np.eye(inputs)]):
        point = _search(margin, start)
        if point is not None and all(np.linalg.norm(point - other) > 0.05 for other in found):
            found.append(point)
    return sorted(found, key=lambda point: float(point @ point))


def _search(margin: Margin, point: Floats) -> Floats | None:
    """Rackwitz and Fiessler's iteration, with each step shortened until it lowers a merit function."""
    nudges = 1e-5 * np.vstack([np.zeros(len(point)), np.eye(len(point)), -np.eye(len(point))])
    for _ in range(_MOST_STEPS):
        values = margin(point + nudges)
        value, slope = values[0], (values[1 : len(point) + 1] - values[len(point) + 1 :]) / 2e-5
        steepness = float(np.linalg.norm(slope))
        if not (np.isfinite(values).all() and steepness > 0) or np.linalg.norm(point) > _FURTHEST:
            return None
        direction = slope * (slope @ point - value) / steepness**2 - point
        size = float(np.linalg.norm(direction))
        if abs(value) <= _TOLERANCE * steepness and size <= _TOLERANCE**0.5:
            return point
        weight = 2 * (float(np.linalg.norm(point)) + 1) / steepness
        for share in min(1, 3 / size) * 0.5 ** np.arange(20):
            trial = point + share * direction
            if trial @ trial / 2 + weight * abs(
                margin(trial[np.newaxis])[0],
            ) < point @ point / 2 + weight * abs(value):
                break
        point = trial
    return None


def counted(failures: int, samples: int) -> Chance:
    """With Clopper and Pearson's exact interval, which holds even when nothing has failed."""
    low = special.betaincinv(failures, samples - failures + 1, 0.025) if failures else 0.0
    high = (
        special.betaincinv(failures + 1, samples - failures, 0.975) if failures < samples else 1.0
    )
    return Chance(failures / samples, float(low), float(high))


def _failing(margin: Margin, points: Floats) -> Floats:
    values = margin(points)
    if np.isnan(values).any():
        raise InputError(
            "the function gave NaN at a sampled point; it must give a number everywhere",
        )
    return (values <= 0).astype(np.float64)


def monte_carlo(margin: Margin, inputs: int, samples: int, rng: np.random.Generator) -> Chance:
    sizes = np.diff([*range(0, samples, _AT_A_TIME), samples])
    return counted(
        sum(int(_failing(margin, rng.standard_normal((size, inputs))).sum()) for size in sizes),
        samples,
    )


def importance_sampled(
    margin: Margin,
    centres: list[Floats],
    samples: int,
    rng: np.random.Generator,
) -> Chance:
    """Draw round each design point in equal shares, and weight each draw back to the standard normal."""
    around = np.array(centres)
    points = around[rng.integers(len(around), size=samples)] + rng.standard_normal(
        (samples, around.shape[1]),
    )
    weights = len(around) * np.exp(
        -special.logsumexp(points @ around.T - (around**2).sum(axis=1) / 2, axis=1),
    )
    terms = _failing(margin, points) * weights
    mean, margin_95 = float(terms.mean()), 1.96 * float(terms.std(ddof=1)) / samples**0.5
    return Chance(mean, max(mean - margin_95, 0.0), min(mean + margin_95, 1.0))


def failure_chance(margin: Margin, inputs: int, samples: int, seed: int) -> dict[str, Any]:
    """`probability` is plain sampling's, or importance sampling's where that is surer; it is never FORM's.

    It is None if nothing failed and there is no design point to sample round. `high` is then all that is known.
    """
    rng, points = np.random.default_rng(seed), design_points(margin, inputs)
    plain, safe_at_the_middle = (
        monte_carlo(margin, inputs, samples, rng),
        margin(np.zeros((1, inputs)))[0] > 0,
    )
    form: dict[str, Any] = {
        "converged": bool(points),
        "beta": None,
        "probability": None,
        "design_point": None,
    }
    result = {
        "monte_carlo": plain._asdict() | {"samples": samples},
        "importance_sampling": None,
        "form": form,
    }
    best, method = plain, "monte carlo"
    if points:
        beta = float(np.linalg.norm(points[0])) * (1 if safe_at_the_middle else -1)
        form |= {
            "beta": beta,
            "probability": float(special.ndtr(-beta)),
            "design_point": points[0].tolist(),
        }
        if plain.probability * samples < _ENOUGH_FAILURES and beta > 0:
            near = [point for point in points if np.linalg.norm(point) < beta + 2]
            weighted = importance_sampled(margin, near, min(samples, 50_000), rng)
            result["importance_sampling"] = weighted._asdict()
            if (
                weighted.probability and weighted.high >= plain.low
            ):  # or else it has missed a way of failing
                best, method = weighted, "importance sampling"
    return best._asdict() | {"probability": best.probability or None, "method": method} | result
