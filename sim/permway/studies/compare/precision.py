"""Running a comparison until its intervals are as narrow as was asked."""

import math
from typing import Annotated

from pydantic import Field

from permway.errors import InputError, quoted, suggestion
from permway.parallel.worker_pool import Progress, WorkerPool
from permway.scenario.load import Scenario
from permway.simulation.items import BUILT_IN
from permway.simulation.metrics import metrics_of
from permway.studies.compare.estimates import Estimator
from permway.studies.compare.replications import Sample, batch_size, in_batches, replicate
from permway.studies.documents import Document, figure
from permway.validation import Spec, validated

MOST_BY_DEFAULT = 10_000
_FEWEST = 20  # a smaller sample can look precise by luck


class Precision(Spec):
    """The half-width wanted of `metric`'s intervals, as a share of its mean, in at most so many `replications`."""

    precision: Annotated[float, Field(gt=0, lt=1)]
    metric: str = "cost"
    replications: int = MOST_BY_DEFAULT


def precision_of(share: float | None, metric: str, most: int | None) -> Precision | None:
    metrics = metrics_of(BUILT_IN)
    if metric not in metrics:
        raise InputError(f"metric is {quoted(metric)}; {suggestion(metric, metrics)}")
    keys = {"precision": share, "metric": metric, "replications": most or MOST_BY_DEFAULT}
    return None if share is None else validated(Precision, keys, "the options")


def sample_until(
    scenario: Scenario,
    wanted: Precision,
    pool: WorkerPool,
    progress: Progress | None,
) -> tuple[dict[str, Sample], Document]:
    """Each round is whole batches, so the result is the one that asking for that many replications gives."""
    samples, size, done, aim = dict[str, Sample](), batch_size(scenario.spec), 0, _FEWEST
    while True:
        aim = min(math.ceil(aim / size) * size, wanted.replications)
        for runs in replicate(scenario, pool, in_batches(range(done + 1, aim + 1), size), samples):
            if progress:
                progress(runs, aim * len(scenario.policies))
        done, reached = aim, _reached(scenario, samples, wanted.metric)
        if reached <= wanted.precision or done == wanted.replications:
            break
        aim = math.ceil(done * min(1.1 * (reached / wanted.precision) ** 2, 4))
    found = {
        "metric": wanted.metric,
        "wanted": wanted.precision,
        "reached": reached if reached < math.inf else None,
    }
    return samples, found | {"met": reached <= wanted.precision}


def _reached(scenario: Scenario, samples: dict[str, Sample], metric: str) -> float:
    """The widest of the policies' intervals and their differences', each over its mean or the baseline's if larger."""
    estimator = Estimator(
        scenario.spec,
        {name: sample.metrics() for name, sample in samples.items()},
    )
    base, shares = estimator.level(scenario.baseline, metric)["mean"], [0.0]
    for name in samples:
        level = estimator.level(name, metric)
        for estimate in (level, estimator.difference(name, scenario.baseline, metric)):
            half = math.inf if estimate["low"] is None else (estimate["high"] - estimate["low"]) / 2
            shares.append(
                half / scale if (scale := max(level["mean"], base)) else math.inf if half else 0.0,
            )
    return float(max(shares))


def in_words(found: Document, replications: int) -> str:
    wanted, metric = f"±{figure(100 * found['wanted'])}%", found["metric"]
    if found["met"]:
        return f"It took {replications:,} replications to know {metric} to {wanted}."
    known = (
        "too rare to measure"
        if found["reached"] is None
        else f"known only to ±{figure(100 * found['reached'], 2)}%"
    )
    return f"After {replications:,} replications {metric} is {known}, not {wanted}; allow more replications."
