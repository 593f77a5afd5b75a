"""Adding replications to a comparison until its intervals are as narrow as the user asked.

A replication is one simulated future.
"""

import math
from typing import Annotated

from pydantic import Field

from permway.errors import InputError, quoted, suggestion
from permway.parallel.worker_pool import Progress, WorkerPool
from permway.scenario.load import Scenario
from permway.simulation.items import BUILT_IN
from permway.simulation.metrics import metrics_of
from permway.studies.compare.estimates import Estimator
from permway.studies.compare.replications import (
    Sample,
    batch_size,
    in_batches,
    metrics_by_policy,
    replicate,
)
from permway.studies.documents import Document, format_number
from permway.validation import Spec, validated

_DEFAULT_MAX_REPLICATIONS = 10_000
_MIN_REPLICATIONS = 20  # a smaller sample can look precise by chance
_OVERSHOOT = 1.1  # aim a little past what seems to be needed, to save another round
_MAX_GROWTH_PER_ROUND = 4


class Precision(Spec):
    """How precise a comparison must be before it stops.

    Attributes:
        precision: The half-width wanted of the metric's intervals, as a share of its mean.
        metric: The metric to measure that on.
        replications: The most to run, whether or not the precision is reached.
    """

    precision: Annotated[float, Field(gt=0, lt=1)]
    metric: str = "cost"
    replications: int = _DEFAULT_MAX_REPLICATIONS


def requested_precision(
    precision: float | None,
    metric: str,
    max_replications: int | None,
) -> Precision | None:
    """Check the user's options, and return the precision that they ask for, if they ask for one."""
    metrics = metrics_of(BUILT_IN)
    if metric not in metrics:
        raise InputError(f"metric is {quoted(metric)}; {suggestion(metric, metrics)}")
    if precision is None:
        return None
    options = {
        "precision": precision,
        "metric": metric,
        "replications": max_replications or _DEFAULT_MAX_REPLICATIONS,
    }
    return validated(Precision, options, "the options")


def sample_until_precise(
    scenario: Scenario,
    wanted: Precision,
    pool: WorkerPool,
    progress: Progress | None,
) -> tuple[dict[str, Sample], Document]:
    """Add replications in rounds. Return each policy's sample, and the precision achieved.

    Each round is made of whole batches, so the samples are exactly those that asking for the same
    number of replications outright would give.
    """
    samples: dict[str, Sample] = {}
    size = batch_size(scenario.spec)
    done = 0
    target = _MIN_REPLICATIONS
    while True:
        target = min(math.ceil(target / size) * size, wanted.replications)
        batches = in_batches(range(done + 1, target + 1), size)
        for runs_done in replicate(scenario, pool, batches, samples):
            if progress:
                progress(runs_done, target * len(scenario.policies))
        done = target
        reached = _worst_precision(scenario, samples, wanted.metric)
        if reached <= wanted.precision or done == wanted.replications:
            break
        # An interval narrows with the square root of the number of replications.
        growth = _OVERSHOOT * (reached / wanted.precision) ** 2
        target = math.ceil(done * min(growth, _MAX_GROWTH_PER_ROUND))

    achieved = {
        "metric": wanted.metric,
        "wanted": wanted.precision,
        "reached": reached if reached < math.inf else None,
        "met": reached <= wanted.precision,
    }
    return samples, achieved


def _worst_precision(scenario: Scenario, samples: dict[str, Sample], metric: str) -> float:
    """Return the greatest half-width of any policy's total, or of its difference from the baseline.

    Each is taken as a share of the policy's mean, or of the baseline's if that is larger.
    """
    estimator = Estimator(scenario.spec, metrics_by_policy(samples))
    baseline_mean = estimator.total(scenario.baseline, metric)["mean"]
    worst = 0.0
    for policy in samples:
        total = estimator.total(policy, metric)
        difference = estimator.difference(policy, scenario.baseline, metric)
        scale = max(total["mean"], baseline_mean)
        for estimate in (total, difference):
            worst = max(worst, _relative_half_width(estimate, scale))
    return worst


def _relative_half_width(estimate: Document, scale: float) -> float:
    """Return half an interval's width as a share of *scale*, or infinity if that is unknown."""
    if estimate["low"] is None:
        return math.inf
    half_width = (estimate["high"] - estimate["low"]) / 2
    if not scale:
        return math.inf if half_width else 0.0
    return float(half_width / scale)


def describe_precision(achieved: Document, replications: int) -> str:
    """Return a note that tells the user whether the precision was reached."""
    metric = achieved["metric"]
    wanted = f"±{format_number(100 * achieved['wanted'])}%"
    if achieved["met"]:
        return f"It took {replications:,} replications to know {metric} to {wanted}."
    if achieved["reached"] is None:
        shortfall = "too rare to measure"
    else:
        shortfall = f"known only to ±{format_number(100 * achieved['reached'], 2)}%"
    return (
        f"After {replications:,} replications {metric} is {shortfall}, not {wanted}; "
        "allow more replications."
    )
