"""Running a search's finalists again, and choosing the best that keeps to the limits.

The search's own figures flatter its winners, because they were chosen for those figures. So the
finalists are simulated with new random draws, and only those results are used here. A limit is
"shown" to be met if the whole confidence interval is within it, and otherwise counts as missed.
"""

from collections.abc import Callable, Mapping
from contextlib import closing

import numpy as np

from permway.parallel.worker_pool import WorkerPool
from permway.scenario.load import Scenario
from permway.stats.intervals import student_margin
from permway.studies.compare.estimates import ALPHA, Estimator
from permway.studies.compare.replications import (
    Sample,
    metrics_by_policy,
    replicate,
    replication_batches,
)
from permway.studies.documents import Document
from permway.studies.search.changes import describe_changes
from permway.studies.search.judging import YEARLY_SPEND, MetricLimits, excess_scale
from permway.studies.search.trials import TRIAL_METRICS

_MIN_REPLICATIONS = 4  # these are run even if the time is up
_MIN_IDENTICAL_EVENTS = 30  # with fewer, a policy could have had the baseline's events by chance
_ROUNDING = 1e-9
_SHOWN_METRICS = (*TRIAL_METRICS, "backlog_at_end")


def run_finalists(
    scenario: Scenario,
    pool: WorkerPool,
    has_time: Callable[[float], bool],
) -> dict[str, Sample]:
    """Simulate a scenario whose policies are the baseline and the finalists.

    After each job, *has_time* is told the share that is done. Once it says no, the runs stop as
    soon as every policy has had the same number of replications.
    """
    spec = scenario.spec
    samples: dict[str, Sample] = {}
    with closing(replicate(scenario, pool, replication_batches(spec), samples)) as jobs:
        for runs_done in jobs:
            share_done = runs_done / spec.replications / len(spec.policies)
            if not has_time(share_done) and _can_stop(samples, len(spec.policies)):
                break
    return samples


def _can_stop(samples: Mapping[str, Sample], policy_count: int) -> bool:
    """Return whether every policy has had the same number of replications, and enough of them."""
    counts = {sample.replications for sample in samples.values()}
    return len(samples) == policy_count and len(counts) == 1 and min(counts) >= _MIN_REPLICATIONS


class FinalistJudge:
    """Works out each finalist's figures, and whether it is shown to keep to each limit.

    Attributes:
        comparisons: How many comparisons the intervals allow for: each finalist with the baseline.
    """

    def __init__(
        self,
        scenario: Scenario,
        samples: Mapping[str, Sample],
        limits: MetricLimits,
        exact_breaks: Mapping[str, float],
    ) -> None:
        """*exact_breaks* has the broken rails of each policy for which they need no sampling."""
        self._baseline = scenario.baseline
        self._policy_specs = scenario.spec.policies
        self._samples = samples
        self._limits = limits
        self._exact_breaks = exact_breaks
        self._totals = metrics_by_policy(samples)
        self.comparisons = max(len(samples) - 1, 1)
        self._estimator = Estimator(scenario.spec, self._totals, self.comparisons)

    def judge(self, policy: str) -> Document:
        """Return a policy's entry among the `finalists` of the result."""
        baseline = self._baseline
        estimator = self._estimator
        policy_spec = self._policy_specs[policy]
        limit_checks = {name: self._check_limit(policy, name) for name in self._limits}
        return {
            "changes": describe_changes(self._policy_specs[baseline], policy_spec),
            "policy": policy_spec.model_dump(mode="json", exclude_defaults=True),
            "metrics": {metric: estimator.total(policy, metric) for metric in _SHOWN_METRICS},
            "versus_baseline": {
                metric: estimator.difference(policy, baseline, metric) for metric in _SHOWN_METRICS
            },
            "limits": limit_checks,
            "meets_limits": all(check["met"] for check in limit_checks.values()),
        }

    def _check_limit(self, policy: str, name: str) -> Document:
        """Return a `limit`, the policy's `value`, and whether the limit is shown to be `met`."""
        limit = self._limits[name]
        if name == YEARLY_SPEND:
            return self._check_spend(policy, limit)
        if name == "broken_rails" and policy in self._exact_breaks:
            exact_limit = self._exact_breaks.get(self._baseline) if limit is None else limit
            if exact_limit is not None:
                breaks = self._exact_breaks[policy]
                is_met = breaks <= exact_limit * (1 + _ROUNDING)
                return {"limit": exact_limit, "value": breaks, "met": is_met, "exact": True}
        return self._check_sampled_count(policy, name, limit)

    def _check_sampled_count(self, policy: str, metric: str, limit: float | None) -> Document:
        """Check a simulated count of events. A *limit* of None stands for the baseline's count."""
        counts = self._totals[policy][metric]
        if limit is None:
            limit = float(self._totals[self._baseline][metric].mean())
            is_met = self._is_shown_no_higher(policy, metric)
        else:
            is_met = self._estimator.total(policy, metric, corrected=True)["high"] <= limit
        return {"limit": limit, "value": float(counts.mean()), "met": is_met, "exact": False}

    def _is_shown_no_higher(self, policy: str, metric: str) -> bool:
        """Return whether a policy is shown to have no more of some event than the baseline has.

        It also passes if it has the same count in every replication, and too many for that to be
        chance.
        """
        counts = self._totals[policy][metric]
        baseline_counts = self._totals[self._baseline][metric]
        if (counts == baseline_counts).all() and counts.sum() >= _MIN_IDENTICAL_EVENTS:
            return True
        return bool(self._estimator.difference(policy, self._baseline, metric)["high"] <= 0)

    def _check_spend(self, policy: str, limit: float | None) -> Document:
        """Give the dearest year's mean spend. Every year's interval must be within the limit."""
        spend_by_year = np.array(self._samples[policy].yearly_spend).T
        alpha = ALPHA / self.comparisons
        highest = max(spend.mean() + student_margin(spend, alpha) for spend in spend_by_year)
        return {
            "limit": limit,
            "value": float(spend_by_year.mean(axis=1).max()),
            "met": bool(highest <= (limit or 0)),
            "exact": False,
        }


def choose_best(finalists: Document, baseline: str) -> str:
    """Return the cheapest finalist that meets the limits, or the nearest if none does.

    A baseline that meets the limits gives way only to a policy that is shown to be cheaper.
    """

    def is_shown_cheaper(name: str) -> bool:
        return bool(finalists[name]["versus_baseline"]["cost"]["verdict"] == "lower")

    def cost(name: str) -> float:
        return float(finalists[name]["metrics"]["cost"]["mean"])

    def worst_excess(name: str) -> float:
        excesses = []
        for limit_name, check in finalists[name]["limits"].items():
            baseline_value = finalists[baseline]["limits"][limit_name]["value"]
            scale = excess_scale(check["limit"], baseline_value)
            excesses.append((check["value"] - check["limit"]) / scale)
        return float(max(excesses))

    eligible = [name for name, finalist in finalists.items() if finalist["meets_limits"]]
    if not eligible:
        return min(finalists, key=worst_excess)
    if baseline in eligible:
        eligible = [baseline, *filter(is_shown_cheaper, eligible)]
    return min(eligible, key=cost)
