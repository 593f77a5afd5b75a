"""Confidence intervals for each metric, and for its paired difference between two policies.

A metric is a total over one replication, or simulated future, such as its cost or its broken rails.
Every policy meets the same random draws in a replication, so differences are taken within each. A
count is doubtful if the scenario allows such events, however few of them were seen.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from permway.arrays import Floats
from permway.scenario.spec import ScenarioSpec
from permway.simulation.assets import item_table
from permway.simulation.metrics import asset_of, metrics_of
from permway.stats.intervals import Estimate, count_margins, mean_of, student_margin
from permway.studies.compare.unseen_events import (
    assets_treated_differently,
    event_sizes,
    possible_counts,
)
from permway.studies.documents import Document

ALPHA = 0.05  # the chance that an interval misses the true mean
CANNOT_TELL = "cannot tell them apart"

_PREDICTION_ALPHA = 0.1
# The fewest whose range holds nine futures in ten, since one more future is the least or the
# greatest of the 20 with a chance of 2 in 20.
_MIN_REPLICATIONS_TO_PREDICT = 19


def pair_count(policy_count: int) -> int:
    """Return how many comparisons to correct for, if any two policies may be compared."""
    return max(math.comb(policy_count, 2), 1)


class Estimator:
    """Turns replications into means with intervals, and says how two policies differ.

    It is given `samples[policy][metric]`, which has one total for each replication.

    Attributes:
        comparisons: How many comparisons the intervals of differences allow for, by Bonferroni's
            correction. By default that is every pair of policies, since any pair may be singled
            out once the results are seen.
    """

    def __init__(
        self,
        spec: ScenarioSpec,
        samples: Mapping[str, Mapping[str, Floats]],
        comparisons: int | None = None,
    ) -> None:
        self._spec = spec
        self._samples = samples
        self._items = item_table(spec.assets)
        self._metrics = metrics_of(self._items)
        self._event_sizes = event_sizes(spec)
        self.comparisons = comparisons or pair_count(len(samples))

    def total(self, policy: str, metric: str, *, corrected: bool = False) -> Document:
        """Estimate a policy's mean total. If *corrected*, allow for the number of comparisons."""
        alpha = ALPHA / self.comparisons if corrected else ALPHA
        doubtful_counts = self.possible_counts(policy)
        return self._estimate(self._samples[policy], metric, doubtful_counts, alpha, floor=0.0)

    def partial_count(self, policy: str, metric: str, counts: Floats) -> Document:
        """Estimate part of a count, such as one year's, from its value in each replication."""
        doubtful_counts = self.possible_counts(policy)
        return self._estimate({metric: counts}, metric, doubtful_counts, ALPHA, floor=0.0)

    def difference(self, policy: str, other: str, metric: str) -> Document:
        """Estimate a metric under *policy* less that under *other*, and add a `verdict`.

        The verdict is "higher", "lower", "same" or CANNOT_TELL.
        """
        sample = self._samples[policy]
        other_sample = self._samples[other]
        differences = {name: sample[name] - other_sample[name] for name in self._metrics}
        differing_assets = assets_treated_differently(self._spec, policy, other)
        doubtful_counts = {
            count
            for count in self.possible_counts(policy) | self.possible_counts(other)
            if asset_of(count, self._items) in differing_assets
        }
        alpha = ALPHA / self.comparisons
        estimate = self._estimate(differences, metric, doubtful_counts, alpha, floor=-math.inf)
        if policy == other or estimate["low"] == estimate["high"] == 0:
            return {"mean": 0.0, "low": 0.0, "high": 0.0, "verdict": "same"}
        return estimate | {"verdict": _verdict(estimate)}

    def is_shown_higher(self, policy: str, other: str, metric: str) -> bool:
        """Return whether a metric is higher under *policy* than under *other*, beyond chance."""
        return bool(self.difference(policy, other, metric)["verdict"] == "higher")

    def outcomes(self, policy: str, baseline: str, metric: str) -> Document:
        """Return how single futures scatter, and the share in which the policy beats the baseline.

        Unlike an interval on the mean, this range does not shrink with more replications.
        """
        totals = self._samples[policy][metric]
        is_below_baseline = totals < self._samples[baseline][metric]
        scatter = _prediction_range(totals, ALPHA)
        return scatter | {"share_below_baseline": float(is_below_baseline.mean())}

    def prediction(self, policy: str) -> Document | None:
        """Return ranges that hold nine single futures in ten, if there are enough replications."""
        sample = self._samples[policy]
        if len(sample["cost"]) < _MIN_REPLICATIONS_TO_PREDICT:
            return None
        predicted = {"sleepers_replaced": sample["sleepers_immediate"] + sample["sleepers_major"]}
        for metric in ("clusters_3", "rail_repairs", "broken_rails", "cost"):
            predicted[metric] = sample[metric]
        return {
            name: {"mean": mean_of(totals)} | _prediction_range(totals, _PREDICTION_ALPHA)
            for name, totals in predicted.items()
        }

    def possible_counts(self, policy: str) -> set[str]:
        """Return the counts that can be above zero. Only for these does seeing none leave doubt."""
        made_decisions = bool(self._samples[policy]["segment_decisions"].any())
        return possible_counts(self._spec, policy, made_decisions=made_decisions)

    def _estimate(
        self,
        sample: Mapping[str, Floats],
        metric: str,
        doubtful_counts: set[str],
        alpha: float,
        *,
        floor: float,
    ) -> Document:
        """Return a metric's mean, with an interval that reaches no lower than *floor*.

        Student's interval is too narrow when events are rare. So for each doubtful count that goes
        into the metric, it is widened by as much as that count's own interval is wider than
        Student's, times the size of one event.
        """
        totals = sample[metric]
        mean = mean_of(totals)
        if len(totals) < 2:
            return asdict(Estimate(mean, low=None, high=None))
        margin_below = margin_above = student_margin(totals - mean, alpha)
        for count, event_size in self._event_sizes.get(metric, {metric: 1.0}).items():
            if count in doubtful_counts and event_size:
                count_below, count_above = count_margins(sample[count], alpha)
                already_allowed = student_margin(sample[count], alpha)
                margin_below += event_size * (count_below - already_allowed)
                margin_above += event_size * (count_above - already_allowed)
        return asdict(Estimate(mean, low=max(mean - margin_below, floor), high=mean + margin_above))


def _verdict(difference: Document) -> str:
    """Return on which side of zero a difference is shown to lie."""
    if difference["low"] is None or difference["low"] <= 0 <= difference["high"]:
        return CANNOT_TELL
    return "higher" if difference["low"] > 0 else "lower"


def _prediction_range(values: Floats, alpha: float) -> Document:
    """Return two of the values, outside which one more falls with a chance of at most *alpha*.

    If there are too few values for that, the least and the greatest are returned.
    """
    rank = int(alpha / 2 * (len(values) + 1) + 1e-9)  # 1e-9 keeps a whole number from rounding down
    left_out_each_end = max(rank - 1, 0)
    in_order = np.sort(values)
    return {
        "low": in_order[left_out_each_end].item(),
        "high": in_order[-1 - left_out_each_end].item(),
    }
