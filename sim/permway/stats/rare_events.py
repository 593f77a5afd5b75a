"""The chance of failure, where failure means that a safety margin is at or below zero.

The margin is a function of independent standard normals. Its design point is the failing point
nearest to the origin, and so the likeliest way to fail. The first-order reliability method (FORM)
takes the chance from that point's distance, beta, alone. FORM can be too low, so the answer always
comes from sampling: plain Monte Carlo or, if few draws fail, importance sampling round the design
points. FORM's figure is given beside it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from permway.arrays import Floats
from permway.errors import InputError

# It takes standard normals with shape (point, input), and returns the margin at each point.
Margin: TypeAlias = Callable[[Floats], Floats]

# The search for design points. Distances are in standard deviations.
_START_DISTANCE = 2
_MOST_STEPS = 200
_LONGEST_STEP = 3
_MOST_HALVINGS = 20
_DIFFERENCE_STEP = 1e-5
_TOLERANCE = 1e-6
_GIVE_UP_DISTANCE = 30.0
_SAME_POINT_DISTANCE = 0.05

# Sampling.
_SAMPLES_PER_BATCH = 250_000
_ENOUGH_FAILURES = 400  # with fewer, importance sampling is tried as well
_MOST_IMPORTANCE_SAMPLES = 50_000
_RELEVANT_DISTANCE = 2  # a design point this much beyond the nearest adds too little to sample


class Chance(NamedTuple):
    """A sampled probability, and its 95% interval."""

    probability: float
    low: float
    high: float


def failure_chance(margin: Margin, inputs: int, samples: int, seed: int) -> dict[str, Any]:
    """Return the chance that *margin* is at or below zero, with what each method made of it.

    *inputs* is how many standard normals the margin takes, and *samples* how many plain draws to
    make.

    `probability` is plain sampling's, or importance sampling's where that is surer. It is never
    FORM's. It is None if no draw of either kind failed, and `high` is then all that is known.
    """
    rng = np.random.default_rng(seed)
    points = design_points(margin, inputs)
    plain = monte_carlo(margin, inputs, samples, rng)
    is_safe_at_origin = bool(margin(np.zeros((1, inputs)))[0] > 0)
    form = _form_result(points, is_safe_at_origin=is_safe_at_origin)

    weighted = None
    too_few_failed = plain.probability * samples < _ENOUGH_FAILURES
    if points and too_few_failed and form["beta"] > 0:
        furthest = form["beta"] + _RELEVANT_DISTANCE
        centres = [point for point in points if np.linalg.norm(point) < furthest]
        weighted = importance_sample(margin, centres, min(samples, _MOST_IMPORTANCE_SAMPLES), rng)

    best = plain
    method = "monte carlo"
    # If importance sampling finds less than plain sampling did, it has missed a way of failing.
    if weighted is not None and weighted.probability and weighted.high >= plain.low:
        best = weighted
        method = "importance sampling"

    return {
        "probability": best.probability or None,
        "low": best.low,
        "high": best.high,
        "method": method,
        "monte_carlo": plain._asdict() | {"samples": samples},
        "importance_sampling": None if weighted is None else weighted._asdict(),
        "form": form,
    }


def _form_result(points: list[Floats], *, is_safe_at_origin: bool) -> dict[str, Any]:
    """Return FORM's answer from the nearest design point. Beta is negative if the origin fails."""
    if not points:
        return {"converged": False, "beta": None, "probability": None, "design_point": None}
    nearest = points[0]
    distance = float(np.linalg.norm(nearest))
    beta = distance if is_safe_at_origin else -distance
    return {
        "converged": True,
        "beta": beta,
        "probability": float(special.ndtr(-beta)),
        "design_point": nearest.tolist(),
    }


def design_points(margin: Margin, inputs: int) -> list[Floats]:
    """Return the distinct design points that can be found, nearest first.

    There may be several ways to fail, so searches start at the origin and either way on each axis.
    """
    points: list[Floats] = []
    for start in _origin_and_axes(inputs, _START_DISTANCE):
        point = _search_from(margin, start)
        if point is None:
            continue
        if all(np.linalg.norm(point - other) > _SAME_POINT_DISTANCE for other in points):
            points.append(point)
    return sorted(points, key=lambda point: float(point @ point))


def _origin_and_axes(inputs: int, distance: float) -> Floats:
    """Return rows for the origin, a point forward along each axis, and one back along each."""
    return distance * np.vstack([np.zeros(inputs), np.eye(inputs), -np.eye(inputs)])


def _search_from(margin: Margin, point: Floats) -> Floats | None:
    """Return the design point that Rackwitz and Fiessler's iteration reaches, if it converges."""
    inputs = len(point)
    nudges = _origin_and_axes(inputs, _DIFFERENCE_STEP)
    for _ in range(_MOST_STEPS):
        values = margin(point + nudges)
        value = values[0]
        gradient = (values[1 : inputs + 1] - values[inputs + 1 :]) / (2 * _DIFFERENCE_STEP)
        steepness = float(np.linalg.norm(gradient))
        has_slope = np.isfinite(values).all() and steepness > 0
        if not has_slope or np.linalg.norm(point) > _GIVE_UP_DISTANCE:
            return None

        # If the margin were linear, this step would reach the design point.
        full_step = gradient * (gradient @ point - value) / steepness**2 - point
        is_on_boundary = abs(value) <= _TOLERANCE * steepness
        if is_on_boundary and float(np.linalg.norm(full_step)) <= _TOLERANCE**0.5:
            return point
        point = _take_step(margin, point, full_step, value=value, steepness=steepness)
    return None


def _take_step(
    margin: Margin,
    point: Floats,
    full_step: Floats,
    *,
    value: float,
    steepness: float,
) -> Floats:
    """Return the search's next point, halving the step until it lowers a merit function.

    The merit weighs the distance from the origin against that from a margin of zero. *value* and
    *steepness* are the margin at *point* and the length of its gradient.
    """
    margin_weight = 2 * (float(np.linalg.norm(point)) + 1) / steepness
    current_merit = point @ point / 2 + margin_weight * abs(value)
    first_share = min(1, _LONGEST_STEP / float(np.linalg.norm(full_step)))
    for share in first_share * 0.5 ** np.arange(_MOST_HALVINGS):
        trial: Floats = point + share * full_step
        trial_value = margin(trial[np.newaxis])[0]
        if trial @ trial / 2 + margin_weight * abs(trial_value) < current_merit:
            break
    return trial


def monte_carlo(margin: Margin, inputs: int, samples: int, rng: np.random.Generator) -> Chance:
    """Return the share of plain random draws that fail."""
    failures = 0
    for drawn in range(0, samples, _SAMPLES_PER_BATCH):
        batch_size = min(_SAMPLES_PER_BATCH, samples - drawn)
        points = rng.standard_normal((batch_size, inputs))
        failures += int(_failure_indicator(margin, points).sum())
    return binomial_chance(failures, samples)


def binomial_chance(failures: int, samples: int) -> Chance:
    """Return the share that failed, with Clopper and Pearson's exact interval.

    That interval holds even when nothing has failed.
    """
    survivors = samples - failures
    low = special.betaincinv(failures, survivors + 1, 0.025) if failures else 0.0
    high = special.betaincinv(failures + 1, survivors, 0.975) if survivors else 1.0
    return Chance(failures / samples, float(low), float(high))


def importance_sample(
    margin: Margin,
    centres: list[Floats],
    samples: int,
    rng: np.random.Generator,
) -> Chance:
    """Return the chance of failure, from draws that are made round the design points.

    Each of *centres* is equally likely to be drawn round. A draw is then weighted by how much less
    likely it would have been under the standard normal.
    """
    centre_rows = np.array(centres)  # (centre, input)
    centre_count, inputs = centre_rows.shape
    drawn_centres = centre_rows[rng.integers(centre_count, size=samples)]
    points = drawn_centres + rng.standard_normal((samples, inputs))

    # The density round each centre over the standard normal's, with shape (point, centre).
    log_density_ratios = points @ centre_rows.T - (centre_rows**2).sum(axis=1) / 2
    weights = centre_count * np.exp(-special.logsumexp(log_density_ratios, axis=1))
    weighted_failures = _failure_indicator(margin, points) * weights

    mean = float(weighted_failures.mean())
    half_width = 1.96 * float(weighted_failures.std(ddof=1)) / samples**0.5
    return Chance(mean, low=max(mean - half_width, 0.0), high=min(mean + half_width, 1.0))


def _failure_indicator(margin: Margin, points: Floats) -> Floats:
    """Return 1 for each point that fails, and 0 for each that does not."""
    values = margin(points)
    if np.isnan(values).any():
        raise InputError(
            "the function gave NaN at a sampled point; it must give a number everywhere",
        )
    return (values <= 0).astype(np.float64)
