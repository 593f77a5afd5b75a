"""Intervals for each metric, and for its paired difference between two policies."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from permway.arrays import Floats
from permway.rails.derailment import derailment_chance_bound
from permway.scenario.policy_spec import Limits
from permway.scenario.spec import ScenarioSpec
from permway.simulation.assets import item_table
from permway.simulation.items import WHOLE_TRACK
from permway.simulation.metrics import asset_of, metrics_of
from permway.stats.intervals import Estimate, count_margins, mean_of, student_margin
from permway.studies.documents import Document

ALPHA = 0.05
CANNOT_TELL = "cannot tell them apart"
_PARTS = dict.fromkeys(("monitors", "grinding", "target_breaks_per_km_year"), "rails") | {
    "substructure": "substructure",
}


class Estimator:
    """`samples[policy][metric]` has one total for each replication.

    Differences use Bonferroni's correction over every pair of policies, since any pair may be singled out
    once the results are seen; or over a stated number of `comparisons`.
    """

    def __init__(
        self,
        spec: ScenarioSpec,
        samples: Mapping[str, Mapping[str, Floats]],
        comparisons: int | None = None,
    ) -> None:
        self._spec, self._samples = spec, samples
        self._items = item_table(spec.assets)
        self._metrics = metrics_of(self._items)
        self.comparisons = comparisons or max(len(samples) * (len(samples) - 1) // 2, 1)
        self._sizes = _event_sizes(spec)

    def level(self, policy: str, metric: str, *, corrected: bool = False) -> Document:
        alpha = ALPHA / self.comparisons if corrected else ALPHA
        return self._estimate(
            self._samples[policy],
            metric,
            self.possible(policy),
            alpha,
            floor=0.0,
        )

    def counts(self, policy: str, metric: str, values: Floats) -> Document:
        """The estimate for part of a count, such as one year's."""
        return self._estimate({metric: values}, metric, self.possible(policy), ALPHA, floor=0.0)

    def difference(self, policy: str, other: str, metric: str) -> Document:
        """`policy` less `other`, with a verdict."""
        values = {
            name: self._samples[policy][name] - self._samples[other][name] for name in self._metrics
        }
        differing = self._differing_parts(policy, other)
        free = {
            name
            for name in self.possible(policy) | self.possible(other)
            if asset_of(name, self._items) in differing
        }
        estimate = self._estimate(
            values,
            metric,
            free,
            ALPHA / self.comparisons,
            floor=-float("inf"),
        )
        low, high = estimate["low"], estimate["high"]
        if policy == other or low == high == 0:
            return {"mean": 0.0, "low": 0.0, "high": 0.0, "verdict": "same"}
        verdict = (
            CANNOT_TELL if low is None or low <= 0 <= high else "higher" if low > 0 else "lower"
        )
        return estimate | {"verdict": verdict}

    def outcomes(self, policy: str, baseline: str, metric: str) -> Document:
        """How single futures scatter. Unlike an interval on the mean, this does not shrink with more of them."""
        values = self._samples[policy][metric]
        return _range(values, ALPHA) | {
            "share_below_baseline": float((values < self._samples[baseline][metric]).mean()),
        }

    def prediction(self, policy: str) -> Document | None:
        """Ranges that hold nine single futures in ten, if there are enough replications to say."""
        sample = self._samples[policy]
        totals = {"sleepers_replaced": sample["sleepers_immediate"] + sample["sleepers_major"]}
        totals |= {
            metric: sample[metric]
            for metric in ("clusters_3", "rail_repairs", "broken_rails", "cost")
        }
        if len(sample["cost"]) < 19:
            return None
        return {
            name: {"mean": mean_of(values)} | _range(values, 0.1) for name, values in totals.items()
        }

    def possible(self, policy: str) -> set[str]:
        """The counts that can be above zero. Only for these does seeing none leave any doubt."""
        spec, keys = self._spec, self._spec.policies[policy]
        limits, monitors = spec.limits_of(policy), keys.monitors
        decides = bool(self._samples[policy]["segment_decisions"].any())
        acts = decides or (
            limits != Limits() and keys.major_months is not None
        )  # a campaign may be held up
        needs = {
            "sleepers_immediate": acts,
            "immediate_visits": acts,
            "decisions_out_of_reach": decides,
            "decisions_unproven": decides and keys.sleeper_rule == "optimal",
            "sleepers_major": keys.major_months is not None,
            "rail_repairs": any(m.detect_x1 or m.detect_x2 or m.false_alarm for m in monitors),
            "false_alarms": any(m.false_alarm for m in monitors),
            "safety_jobs_delayed": limits.crews is not None,
        }
        simulated = {
            "sleepers": spec.sleepers is not None,
            "rails": spec.rails is not None,
            WHOLE_TRACK: True,
        }
        return {
            n
            for n, m in self._metrics.items()
            if m.kind == "count"
            and simulated.get(asset_of(n, self._items), True)
            and needs.get(n, True)
        }

    def _differing_parts(self, policy: str, other: str) -> set[str]:
        """The parts of the track that two policies can treat differently."""
        one, two = self._spec.policies[policy], self._spec.policies[other]
        keys = {key for key, value in one if key != "description" and value != getattr(two, key)}
        shares_limits = self._spec.limits_of(policy) != Limits()
        added_assets = set(self._spec.assets or {})
        if keys & {"limits", "renewals", "rule_packs"} or (keys and shares_limits):
            return {"sleepers", "rails", WHOLE_TRACK, *added_assets}
        parts = {_PARTS.get(key, "sleepers") for key in keys - {"assets"}}
        if "assets" in keys:
            parts |= added_assets
        if (
            "sleepers" in parts and one.renewals
        ):  # failed sleepers count towards renewal, which renews rails
            parts |= {"rails", *added_assets}
        return parts | {WHOLE_TRACK} if parts else parts

    def _estimate(
        self,
        values: Mapping[str, Floats],
        metric: str,
        free: set[str],
        alpha: float,
        floor: float,
    ) -> Document:
        """Student's interval, widened by the doubt in each `free` count that goes into the metric."""
        mean = mean_of(values[metric])
        if len(values[metric]) < 2:
            return asdict(Estimate(mean, None, None))
        below = above = student_margin(values[metric] - mean, alpha)
        for count, size in self._sizes.get(metric, {metric: 1.0}).items():
            if count in free and size:
                count_below, count_above = count_margins(values[count], alpha)
                student = student_margin(values[count], alpha)
                below += size * (count_below - student)
                above += size * (count_above - student)
        return asdict(Estimate(mean, max(mean - below, floor), mean + above))


def _range(values: Floats, alpha: float) -> Document:
    """The order statistics outside which one more value falls with a chance of at most `alpha`, given enough."""
    outside = max(int(alpha / 2 * (len(values) + 1) + 1e-9) - 1, 0)
    return dict(
        zip(("low", "high"), np.sort(values)[[outside, -1 - outside]].tolist(), strict=True),
    )


def _event_sizes(spec: ScenarioSpec) -> dict[str, dict[str, float]]:
    """For the metrics that are sums over counted events: the most that one event adds, on average."""
    cost = {item.name: item.price_in(spec) for item in item_table(spec.assets)}
    sizes = {"cost": cost, "cost_undiscounted": cost}
    if rails := spec.rails:
        unseen_days = rails.driver_report_days or 0.0
        growth = max(1.0, (1 + spec.tonnage_growth) ** spec.years)
        unseen_mgt = max(s.annual_mgt or 0.0 for s in spec.sections) * growth * unseen_days / 365.25
        derailment = derailment_chance_bound(
            rails.derailment_per_break,
            rails.derailment_per_mgt,
            unseen_mgt,
        )
        sizes["break_exposure_hours"] = {"broken_rails": 24 * unseen_days}
        sizes["expected_derailments"] = {"broken_rails": derailment}
        sizes["closure_hours"] = {
            "broken_rails": rails.break_closure_hours,
            "rail_repairs": rails.repair_closure_hours,
            "false_alarms": rails.false_alarm_closure_hours,
        }
        cost["broken_rails"] += derailment * spec.costs.derailment
        for count, hours in sizes["closure_hours"].items():
            cost[count] += hours * spec.costs.closure_per_hour
    return sizes
