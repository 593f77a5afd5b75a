"""Which of a policy's settings a search varies, and the values that it tries for each.

Each setting is an axis. The user may list its values in the scenario's [search] table. Otherwise it
takes the defaults below, and its value in the baseline: the policy that the search tries to beat.
On the axes in ZERO_MEANS_NEVER, 0 stands for a job that is never done.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from permway.errors import InputError, quoted, suggestion
from permway.scenario.load import Scenario
from permway.scenario.policies import sleeper_rule
from permway.scenario.policy_spec import MonitorSpec
from permway.scenario.study_spec import SearchSpec
from permway.scenario.track_spec import SleepersSpec

MONITOR_PREFIX = "monitor "  # with a monitor's name, this names the axis of its period
ZERO_MEANS_NEVER = ("inspection_months", "major_months", "preventive_age_years")

_SLEEPER_RULES = ("greedy", "risk-priced", "clusters-only", "replace-all")
_HORIZONS = ("major", "inspection")
# A segment's least chance of having no two failed sleepers in a row. Safety is the same for three.
_PERFORMANCE_TARGETS = (0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.98)
_SAFETY_SHORTFALLS = np.geomspace(0.2, 2e-4, 31).tolist()  # 1 minus the safety target
_INSPECTION_MONTHS = (1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 9, 12, 0)
_CAMPAIGN_MONTHS = (3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 18, 24, 36)
# The prices of clusters are multiples of the cost of replacing one sleeper at once.
_CLUSTER_2_FACTORS = (0, 1, 2, 4, 8, 16, 32)
_CLUSTER_3_FACTORS = np.geomspace(2, 2_000, 31).tolist()
_PREVENTIVE_AGE_FACTORS = (0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.6)  # times the life's Weibull scale
_RENEWAL_SHARES = (0.01, 0.02, 0.04, 0.08)  # of the track's length, each year

# These multiply a monitor's own period, and the coarsest come first. With more monitors, fewer are
# used, so that every combination of periods can still be worked out.
_PERIOD_FACTORS = (0.5, 2, 0.67, 1.5, 0.25, 4, 0.8, 1.25, 0.33, 3, 0.9, 1.1)
_FACTORS_USED_BY_MONITOR_COUNT = {1: 12, 2: 8, 3: 4}
_FACTORS_USED_FOR_MANY_MONITORS = 2


class Axis(NamedTuple):
    """One setting that a search varies.

    Attributes:
        name: The setting's key in [search], or MONITOR_PREFIX and a monitor's name.
        values: The values to try. Numbers are in ascending order, with never as the greatest.
        baseline_value: The baseline's value, which the user may have left out of `values`.
    """

    name: str
    values: list[Any]
    baseline_value: Any

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def start(self) -> int:
        """The index of the baseline's value, or else of the first."""
        return self.values.index(self.baseline_value) if self.baseline_value in self.values else 0


def build_axes(scenario: Scenario) -> tuple[list[Axis], list[str]]:
    """Return a search's axes, and a note on each setting that is held at the baseline's value."""
    builder = _AxisBuilder(scenario)
    if scenario.spec.sleepers:
        builder.add_sleeper_rule_axes()
        builder.add_sleeper_schedule_axes(scenario.spec.sleepers)
    builder.add_renewal_axis()
    builder.add_monitor_axes()
    return builder.axes, builder.notes


def monitor_period(monitor: MonitorSpec) -> float:
    """Return a monitor's period in days, or in MGT if it goes by tonnage alone."""
    return monitor.period_days or monitor.period_mgt or 0.0


def round_significant(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


class _AxisBuilder:
    """Gathers the axes in order, and the notes that go with them."""

    def __init__(self, scenario: Scenario) -> None:
        self._source = scenario.source
        self._spec = scenario.spec
        self._search_spec = scenario.spec.search or SearchSpec()
        self._baseline = scenario.spec.policies[scenario.baseline]
        self.axes: list[Axis] = []
        self.notes: list[str] = []

    def add_sleeper_rule_axes(self) -> None:
        """Add the rule that chooses which failed sleepers to replace, and its settings."""
        baseline = self._baseline
        costs = self._spec.costs
        baseline_prices = sleeper_rule(baseline, costs).prices
        safety_targets = [
            round(1 - round_significant(shortfall), 6) for shortfall in _SAFETY_SHORTFALLS
        ]
        cluster_2_prices = _multiples(costs.sleeper_immediate, _CLUSTER_2_FACTORS)
        cluster_3_prices = _multiples(costs.sleeper_immediate, _CLUSTER_3_FACTORS)
        self._add("sleeper_rule", baseline.sleeper_rule, _SLEEPER_RULES, needs="sleeper_immediate")
        self._add("horizon", baseline.horizon, _HORIZONS)
        self._add("performance", baseline.performance, _PERFORMANCE_TARGETS)
        self._add("safety", baseline.safety, safety_targets)
        self._add("cluster_2_price", baseline_prices.cluster_2, cluster_2_prices)
        self._add("cluster_3_price", baseline_prices.cluster_3, cluster_3_prices)

    def add_sleeper_schedule_axes(self, sleepers_spec: SleepersSpec) -> None:
        """Add how often to inspect and to hold a campaign, and when to replace sound sleepers."""
        baseline = self._baseline
        inspection_months = baseline.inspection_months or 0
        major_months = baseline.major_months or 0
        preventive_age = baseline.preventive_age_years or 0
        ages = []
        # Replacing a sound sleeper gains nothing unless its replacement is new.
        if (baseline.replacement or sleepers_spec.replacement) == "new":
            ages = [0, *_multiples(sleepers_spec.life.scale_years, _PREVENTIVE_AGE_FACTORS)]
        self._add(
            "inspection_months",
            inspection_months,
            _INSPECTION_MONTHS,
            needs="inspection_per_km",
        )
        self._add("major_months", major_months, _CAMPAIGN_MONTHS, needs="major_per_km")
        self._add("preventive_age_years", preventive_age, ages, needs="sleeper_major")

    def add_renewal_axis(self) -> None:
        renewals = self._baseline.renewals
        km_per_year = []
        if self._spec.costs.renewal_per_km:
            track_km = sum(section.length_km or 0.0 for section in self._spec.sections)
            km_per_year = [0, *_multiples(track_km, _RENEWAL_SHARES)]
        self._add("renewal_km_per_year", renewals.km_per_year if renewals else 0, km_per_year)

    def add_monitor_axes(self) -> None:
        """Add the period of each of the baseline's monitors."""
        monitors = self._baseline.monitors if self._spec.rails else []
        self._check_monitor_names([monitor.name for monitor in monitors])
        priced_count = sum(bool(monitor.cost_per_km) for monitor in monitors)
        used = _FACTORS_USED_BY_MONITOR_COUNT.get(priced_count, _FACTORS_USED_FOR_MANY_MONITORS)
        for monitor in monitors:
            period = monitor_period(monitor)
            if monitor.name in self._search_spec.monitor_periods:
                periods = self._search_spec.monitor_periods[monitor.name]
            elif monitor.cost_per_km:
                periods = [period, *_multiples(period, _PERIOD_FACTORS[:used], digits=3)]
            else:
                periods = [period]
                self.notes.append(
                    f"The period of {monitor.name} is not searched, since it has no cost_per_km.",
                )
            self.axes.append(_ordered_axis(MONITOR_PREFIX + monitor.name, periods, period))

    def _check_monitor_names(self, baseline_names: Sequence[str]) -> None:
        for name in self._search_spec.monitor_periods:
            if name not in baseline_names:
                advice = suggestion(name, baseline_names) if baseline_names else "remove it"
                raise InputError(
                    f"{self._source}: search.monitor_periods has {quoted(name)}, "
                    f"which is no monitor of the baseline; {advice}",
                )

    def _add(
        self,
        name: str,
        baseline_value: object,
        defaults: Iterable[Any],
        *,
        needs: str | None = None,
    ) -> None:
        """Add an axis with the user's values, or else the baseline's value and the defaults.

        Work that has no price would be chosen without limit. So the defaults are not used unless
        the scenario gives the cost that this setting *needs*.
        """
        values = getattr(self._search_spec, name)
        if values is None:
            if needs and not getattr(self._spec.costs, needs):
                self.notes.append(f"{name} is not searched, since costs.{needs} is not given.")
                defaults = []
            values = [baseline_value, *defaults]
        self.axes.append(_ordered_axis(name, values, baseline_value))


def _ordered_axis(name: str, values: Iterable[Any], baseline_value: object) -> Axis:
    """Return an axis that has each value once, with numbers in order so that a step is small."""
    distinct = list(dict.fromkeys(values))
    if name in ZERO_MEANS_NEVER:
        distinct.sort(key=lambda value: value or math.inf)
    elif not isinstance(baseline_value, str):
        distinct.sort()
    return Axis(name, distinct, baseline_value)


def _multiples(base: float, factors: Iterable[float], digits: int = 2) -> list[float]:
    """Return a number times each factor, rounded to figures that a person would write."""
    return [round_significant(base * factor, digits) for factor in factors]
