"""The policies that a search may try: the baseline, with other values for some of its settings.

The baseline is the policy that the search tries to beat. Each setting that may vary is an axis. A
sleeper rule chooses which failed sleepers to replace at once, and reads only some of the settings.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from permway.errors import refusal
from permway.scenario import checks
from permway.scenario.load import Scenario, with_policies
from permway.scenario.policy_spec import Limits, MonitorSpec, PolicySpec, Renewals
from permway.studies.search.axes import (
    MONITOR_PREFIX,
    ZERO_MEANS_NEVER,
    build_axes,
    monitor_period,
    round_significant,
)

Point: TypeAlias = tuple[int, ...]  # for each axis, the index of one of its values

# The sleeper rules that read each of these settings. Any other setting matters under every rule.
_RULES_THAT_READ = {
    "performance": ("greedy", "optimal"),
    "safety": ("greedy", "optimal"),
    "cluster_2_price": ("risk-priced",),
    "cluster_3_price": ("risk-priced",),
    "horizon": ("greedy", "optimal", "risk-priced"),
}


def with_index(point: Point, axis_index: int, value_index: int) -> Point:
    """Return a point that has been moved along one axis."""
    return (*point[:axis_index], value_index, *point[axis_index + 1 :])


class SearchSpace:
    """A grid of points, each of which stands for a policy.

    Attributes:
        baseline: The policy from which the others are varied.
        axes: The settings that are varied, each with its values.
        notes: Which settings are held at the baseline's value, and why.
        start: The point that has the baseline's value on every axis that offers it.
        monitor_axes: The indices of the axes that are monitors' periods.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.baseline = scenario.spec.policies[scenario.baseline]
        self.axes, self.notes = build_axes(scenario)
        self.start: Point = tuple(axis.start for axis in self.axes)
        self.monitor_axes = [
            index for index, axis in enumerate(self.axes) if axis.name.startswith(MONITOR_PREFIX)
        ]
        self._axis_indices = {axis.name: index for index, axis in enumerate(self.axes)}
        self._baseline_settings = {axis.name: axis.baseline_value for axis in self.axes}
        self._work_may_wait = scenario.spec.limits_of(scenario.baseline) != Limits()
        self._check_ends(scenario)

    def _check_ends(self, scenario: Scenario) -> None:
        """Refuse a search in which either end of an axis gives a policy that is not valid."""
        for axis_index, axis in enumerate(self.axes):
            for end in sorted({0, axis.size - 1}):
                policy = self.policy(with_index(self.start, axis_index, end))
                spec = with_policies(scenario, {"searched": policy}).spec
                if problems := list(checks.problems(spec)):
                    raise refusal(f"{scenario.source}: [search]", problems)

    @property
    def far_corner(self) -> Point:
        """The point that has the last value of every axis."""
        return tuple(axis.size - 1 for axis in self.axes)

    def axis_index(self, name: str) -> int:
        return self._axis_indices[name]

    def active_settings(self, point: Point) -> dict[str, Any]:
        """Return a point's value for each setting, but not those that can have no effect there."""
        settings = {
            axis.name: axis.values[index] for axis, index in zip(self.axes, point, strict=True)
        }
        # A sleeper rule acts only at an inspection, or when a campaign waits for money or crews.
        # An `inspection_months` of 0 means no inspections.
        if settings.get("inspection_months") == 0 and not self._work_may_wait:
            del settings["sleeper_rule"]
        rule = settings.get("sleeper_rule")
        return {name: value for name, value in settings.items() if _is_read(name, rule)}

    def sleeper_rule(self, point: Point) -> str | None:
        """Return the rule that acts at a point, if any does."""
        return self.active_settings(point).get("sleeper_rule")

    def policy(self, point: Point) -> PolicySpec:
        """Return the policy at a point. Settings that have no effect keep the baseline's values."""
        settings = self.active_settings(point)
        if all(value == self._baseline_settings[name] for name, value in settings.items()):
            return self.baseline

        settings["renewals"] = self._renewals(settings.pop("renewal_km_per_year"))
        monitors = []
        for monitor in self.baseline.monitors:
            period = settings.pop(MONITOR_PREFIX + monitor.name, None)
            monitors.append(_with_period(monitor, period))
        settings["monitors"] = monitors
        if settings.get("major_months") == 0:
            settings["preventive_age_years"] = 0  # only a campaign replaces sound sleepers
        for name in ZERO_MEANS_NEVER:
            if settings.get(name) == 0:
                settings[name] = None
        return self.baseline.model_copy(update=settings)

    def _renewals(self, km_per_year: float) -> Renewals | None:
        if not km_per_year:
            return None
        below = self.baseline.renewals.below if self.baseline.renewals else None
        return Renewals(km_per_year=km_per_year, below=below)

    def combinations(self, axis_indices: Iterable[int], origin: Point) -> Iterator[Point]:
        """Yield every combination of values on some axes, with the others as at *origin*."""
        choices: list[Iterable[int]] = [[index] for index in origin]
        for axis_index in axis_indices:
            choices[axis_index] = range(self.axes[axis_index].size)
        return itertools.product(*choices)

    def all_points(self, max_points: int) -> list[Point]:
        """Return every point, except that settings which a point's rule ignores are not varied.

        If there are more than *max_points* of them, return an empty list.
        """
        points: list[Point] = []
        for rule, origin in self._start_by_rule().items():
            varied = [
                index
                for index, axis in enumerate(self.axes)
                if axis.name != "sleeper_rule" and _is_read(axis.name, rule)
            ]
            count = math.prod(self.axes[index].size for index in varied)
            if len(points) + count > max_points:
                return []
            points += self.combinations(varied, origin)
        return points

    def _start_by_rule(self) -> dict[str | None, Point]:
        """Return the starting point under each sleeper rule, or under None if there is no rule."""
        if "sleeper_rule" not in self._axis_indices:
            return {None: self.start}
        axis_index = self.axis_index("sleeper_rule")
        rules = self.axes[axis_index].values
        return {rule: with_index(self.start, axis_index, index) for index, rule in enumerate(rules)}


def _is_read(setting: str, rule: str | None) -> bool:
    return setting not in _RULES_THAT_READ or rule in _RULES_THAT_READ[setting]


def _with_period(monitor: MonitorSpec, period: float | None) -> MonitorSpec:
    """Return a monitor with a new main period. Its other periods keep their proportion to that."""
    old_period = monitor_period(monitor)
    if period is None or period == old_period:
        return monitor

    def scale(other_period: float | None) -> float | None:
        if other_period is None:
            return None
        return round_significant(other_period * period / old_period, digits=6)

    section_days = {name: scale(days) for name, days in monitor.section_period_days.items()}
    periods = {
        "period_days": scale(monitor.period_days),
        "period_mgt": scale(monitor.period_mgt),
        "section_period_days": section_days,
    }
    return monitor.model_copy(update=periods)
