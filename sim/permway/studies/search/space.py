"""The policies that a search may try: the baseline, with a choice of values for some of its keys."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from permway.errors import InputError, quoted, refusal, suggestion
from permway.scenario import checks
from permway.scenario.load import Scenario, with_policies
from permway.scenario.policies import sleeper_rule
from permway.scenario.policy_spec import Limits, MonitorSpec, PolicySpec, Renewals
from permway.scenario.study_spec import SearchSpec

Point: TypeAlias = tuple[int, ...]  # a place on each axis

_RULES = ("greedy", "risk-priced", "clusters-only", "replace-all")
_READ_BY = {
    **dict.fromkeys(("performance", "safety"), ("greedy", "optimal")),
    **dict.fromkeys(("cluster_2_price", "cluster_3_price"), ("risk-priced",)),
    "horizon": ("greedy", "optimal", "risk-priced"),
}
_OR_NEVER = ("inspection_months", "major_months", "preventive_age_years")
_PERIOD_FACTORS = (
    1,
    0.5,
    2,
    0.67,
    1.5,
    0.25,
    4,
    0.8,
    1.25,
    0.33,
    3,
    0.9,
    1.1,
)  # the coarsest first
_MONITOR = "monitor "


class Space:
    """`axes` has each key's values in order. `notes` say what was held at the baseline's value, and why."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._spec = scenario, scenario.spec
        self.baseline, self.notes = scenario.spec.policies[scenario.baseline], list[str]()
        self._given, self._own = scenario.spec.search or SearchSpec(), dict[str, Any]()
        self._limited = self._spec.limits_of(scenario.baseline) != Limits()
        self.axes: dict[str, list[Any]] = {}
        if self._spec.sleepers:
            self._add_sleeper_axes()
        track_km = sum(section.length_km or 0.0 for section in self._spec.sections)
        renewals = [0, *(_rounded(track_km * share) for share in (0.01, 0.02, 0.04, 0.08))]
        own = self.baseline.renewals.km_per_year if self.baseline.renewals else 0
        self._add("renewal_km_per_year", own, renewals if self._spec.costs.renewal_per_km else [])
        self._add_monitor_axes()
        self.monitor_axes = [at for at, key in enumerate(self.axes) if key.startswith(_MONITOR)]
        self.start: Point = tuple(
            v.index(self._own[k]) if self._own[k] in v else 0 for k, v in self.axes.items()
        )
        self._check()

    def _add(self, key: str, own: object, usual: Iterable[Any], price: str | None = None) -> None:
        """Work that has no price would be chosen without limit, so its key is held."""
        monitor = key.removeprefix(_MONITOR)
        given = (
            self._given.monitor_periods.get(monitor)
            if monitor != key
            else getattr(self._given, key)
        )
        if given is None and price and not getattr(self._spec.costs, price):
            self.notes.append(f"{key} is not searched, since costs.{price} is not given.")
            usual = []
        values = list(dict.fromkeys(given or [own, *usual]))
        if not isinstance(own, str):
            values.sort(key=lambda value: math.inf if key in _OR_NEVER and not value else value)
        self.axes[key], self._own[key] = values, own

    def _add_sleeper_axes(self) -> None:
        keys, sleepers = self.baseline, self._spec.sleepers
        assert sleepers is not None
        rule, each = sleeper_rule(keys, self._spec.costs), self._spec.costs.sleeper_immediate
        self._add("sleeper_rule", keys.sleeper_rule, _RULES, "sleeper_immediate")
        self._add("horizon", keys.horizon, ("major", "inspection"))
        self._add(
            "performance",
            keys.performance,
            (0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.98),
        )
        self._add(
            "safety",
            keys.safety,
            (round(1 - _rounded(q), 6) for q in np.geomspace(0.2, 2e-4, 31).tolist()),
        )
        self._add(
            "cluster_2_price",
            rule.prices.cluster_2,
            (_rounded(each * n) for n in (0, 1, 2, 4, 8, 16, 32)),
        )
        self._add(
            "cluster_3_price",
            rule.prices.cluster_3,
            (_rounded(each * n) for n in np.geomspace(2, 2_000, 31).tolist()),
        )
        self._add(
            "inspection_months",
            keys.inspection_months or 0,
            (1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 9, 12, 0),
            "inspection_per_km",
        )
        self._add(
            "major_months",
            keys.major_months or 0,
            (3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 18, 24, 36),
            "major_per_km",
        )
        ages = [
            0,
            *(
                _rounded(sleepers.life.scale_years * n)
                for n in (0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.6)
            ),
        ]
        renews = (keys.replacement or sleepers.replacement) == "new"
        self._add(
            "preventive_age_years",
            keys.preventive_age_years or 0,
            ages if renews else [],
            "sleeper_major",
        )

    def _add_monitor_axes(self) -> None:
        monitors = {monitor.name: monitor for monitor in self.baseline.monitors if self._spec.rails}
        if strays := [name for name in self._given.monitor_periods if name not in monitors]:
            mend = suggestion(strays[0], monitors) if monitors else "remove it"
            place = f"{self._scenario.source}: search.monitor_periods has {quoted(strays[0])}"
            raise InputError(f"{place}, which is no monitor of the baseline; {mend}")
        priced = sum(bool(monitor.cost_per_km) for monitor in monitors.values())
        factors = _PERIOD_FACTORS[: {1: 13, 2: 9, 3: 5}.get(priced, 3)]
        for name, monitor in monitors.items():
            if not monitor.cost_per_km and name not in self._given.monitor_periods:
                self.notes.append(
                    f"The period of {name} is not searched, since it has no cost_per_km.",
                )
            own = period_of(monitor)
            usual = (
                [_rounded(own * factor, 3) for factor in factors[1:]] if monitor.cost_per_km else []
            )
            self._add(_MONITOR + name, own, usual)

    def _check(self) -> None:
        ends = (
            (*self.start[:at], end, *self.start[at + 1 :])
            for at, n in enumerate(self.shape)
            for end in {0, n - 1}
        )
        for point in ends:
            if problems := list(
                checks.problems(
                    with_policies(self._scenario, {"searched": self.policy(point)}).spec,
                ),
            ):
                raise refusal(f"{self._scenario.source}: [search]", problems)

    @property
    def shape(self) -> list[int]:
        return [len(values) for values in self.axes.values()]

    def rule(self, point: Point) -> str:
        return str(self._values(point).get("sleeper_rule", ""))

    def _values(self, point: Point) -> dict[str, Any]:
        """Those that the point's rule reads."""
        values = {
            key: choices[at] for (key, choices), at in zip(self.axes.items(), point, strict=True)
        }
        if (
            values.get("inspection_months") == 0 and not self._limited
        ):  # a rule acts only at inspections
            return {
                key: value
                for key, value in values.items()
                if key not in (*_READ_BY, "sleeper_rule")
            }
        return {
            key: v
            for key, v in values.items()
            if key not in _READ_BY or values["sleeper_rule"] in _READ_BY[key]
        }

    def policy(self, point: Point) -> PolicySpec:
        values, base = self._values(point), self.baseline
        if all(value == self._own[key] for key, value in values.items()):
            return base
        capacity = values.pop("renewal_km_per_year")
        renewals = (
            Renewals(km_per_year=capacity, below=base.renewals.below if base.renewals else None)
            if capacity
            else None
        )
        monitors = [
            _every(monitor, values.pop(_MONITOR + monitor.name, None)) for monitor in base.monitors
        ]
        values |= {key: values[key] or None for key in _OR_NEVER if key in values}
        if not values.get("major_months", True):
            values["preventive_age_years"] = None
        return base.model_copy(update=values | {"renewals": renewals, "monitors": monitors})

    def all_points(self, axes: Iterable[int]) -> Iterator[Point]:
        """Every combination on these axes, with the others as at the start."""
        free = set(axes)
        return itertools.product(
            *(range(n) if at in free else [self.start[at]] for at, n in enumerate(self.shape)),
        )

    def every_point(self, most: int) -> list[Point]:
        """All that differ in a key that their rule reads, or none if there are over `most`."""
        points: list[Point] = []
        for rule in self.axes.get("sleeper_rule", [""]):
            read = [
                at
                for at, key in enumerate(self.axes)
                if rule in _READ_BY.get(key, [rule]) and key != "sleeper_rule"
            ]
            if len(points) + math.prod(self.shape[at] for at in read) > most:
                return []
            chosen = (self.axes["sleeper_rule"].index(rule),) if rule else ()
            points += [chosen + point[len(chosen) :] for point in self.all_points(read)]
        return points

    def drawn(self, rng: np.random.Generator) -> Point:
        """Keys that seldom pay are mostly left as they are, and the rest are drawn about the baseline's values."""
        point = list(self.start)
        for at, (key, values) in enumerate(self.axes.items()):
            if key in ("preventive_age_years", "renewal_km_per_year") and rng.random() > 0.15:
                continue
            near = round(self.start[at] + rng.normal() * len(values) / 4)
            point[at] = (
                near
                if 0 <= near < len(values) and not isinstance(values[0], str)
                else int(rng.integers(len(values)))
            )
        return (
            self._in_step(point, rng.choice([0, 2, 2, 3])) if rng.random() < 0.6 else tuple(point)
        )

    def near(self, point: Point, rng: np.random.Generator) -> Point:
        """A step or a few along one, two or three of the axes that matter there."""
        read, shape, moved = self._values(point), self.shape, list(point)
        axes = [at for at, key in enumerate(self.axes) if key in read and shape[at] > 1]
        weights = np.sqrt([shape[at] for at in axes])
        for at in rng.choice(
            axes,
            min(int(rng.choice([1, 2, 2, 3])), len(axes)),
            False,
            weights / weights.sum(),
        ).tolist():
            step = int(rng.geometric(0.4 if shape[at] > 20 else 0.7) * rng.choice([-1, 1]))
            moved[at] = (
                point[at] + step
                if 0 <= point[at] + step < shape[at]
                else (point[at] - step) % shape[at]
            )
        inspection, major = read.get("inspection_months"), read.get("major_months")
        if inspection and major and self._values(tuple(moved))["major_months"] != major:
            return self._in_step(moved, major / inspection)
        return self._in_step(moved, int(rng.integers(4))) if rng.random() < 0.1 else tuple(moved)

    def beside(self, point: Point) -> Iterator[Point]:
        """One step along each axis, and each usual number of inspections between campaigns."""
        yield from (self._in_step(list(point), visits) for visits in range(1, 4))
        for at, size in enumerate(self.shape):
            yield from (
                (*point[:at], to % size, *point[at + 1 :]) for to in (point[at] - 1, point[at] + 1)
            )

    def tidied(self, point: Point) -> Point:
        """Inspections that are rarer than campaigns do next to nothing."""
        values = self._values(point)
        rare = values.get("inspection_months", 0) >= (values.get("major_months") or math.inf)
        return (
            self._in_step(list(point), 1) if rare and 0 in self.axes["inspection_months"] else point
        )

    def _in_step(self, point: list[int], visits: float) -> Point:
        """With inspections that cut the time between campaigns into so many parts, which is how they do most good."""
        if major := self._values(tuple(point)).get("major_months"):
            wanted, months = (
                major / visits if visits > 1 else 0,
                np.array(self.axes["inspection_months"]),
            )
            point[list(self.axes).index("inspection_months")] = int(
                np.abs(months - wanted).argmin(),
            )
        return tuple(point)


def period_of(monitor: MonitorSpec) -> float:
    """In days, or in MGT for one that goes by tonnage alone."""
    return monitor.period_days or monitor.period_mgt or 0.0


def _every(monitor: MonitorSpec, period: float | None) -> MonitorSpec:
    """Its other periods keep their proportion."""
    if period is None or period == period_of(monitor):
        return monitor

    def scaled(old: float | None) -> float | None:
        return old and _rounded(old * period / period_of(monitor), 6)

    sections = {name: scaled(days) for name, days in monitor.section_period_days.items()}
    periods = {"period_days": scaled(monitor.period_days), "period_mgt": scaled(monitor.period_mgt)}
    return monitor.model_copy(update=periods | {"section_period_days": sections})


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
