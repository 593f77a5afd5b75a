"""The figures that a scenario assumes, and how to make a variant with one of them changed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

from permway.scenario.load import Scenario
from permway.scenario.policy_spec import MonitorSpec
from permway.scenario.spec import ScenarioSpec
from permway.stats import SHAPE_BOUNDS
from permway.validation import Spec

_AnySpec = TypeVar("_AnySpec", bound=Spec)

# How many times faster a sleeper ages beside one failed neighbour, and beside two.
_NEIGHBOUR_WEAR_KEY = "sleepers.neighbour_wear"
_MAX_NEIGHBOUR_WEAR = 1_000
_MAX_TONNAGE_GROWTH = 0.1
_MIN_LIFE_SCALE = 0.01


class Assumption(NamedTuple):
    """One figure of a scenario that a sensitivity study can move.

    Attributes:
        key: Its dotted path in the scenario, such as `costs.broken_rail`. One that begins with
            `monitors.NAME` stands for the monitor of that name in every policy.
        value: Its value in the scenario.
        minimum: The least that it may be moved to.
        maximum: The most that it may be moved to.
    """

    key: str
    value: float
    minimum: float = 0.0
    maximum: float = 1e15

    def scaled(self, factor: float) -> float:
        """Return the value times a factor, kept within its range."""
        return min(max(self.value * factor, self.minimum), self.maximum)


def list_assumptions(spec: ScenarioSpec) -> list[Assumption]:
    """Return the figures that can be moved. One that is zero is left out: no factor moves it."""
    assumptions = [
        *_general_assumptions(spec),
        *_sleeper_assumptions(spec),
        *_rail_assumptions(spec),
        *_monitor_assumptions(spec),
    ]
    return [assumption for assumption in assumptions if assumption.value]


def _general_assumptions(spec: ScenarioSpec) -> Iterator[Assumption]:
    for name, price in spec.costs:
        yield Assumption(f"costs.{name}", price)
    yield Assumption("discount_rate", spec.discount_rate, maximum=0.5)
    if abs(spec.tonnage_growth) < _MAX_TONNAGE_GROWTH:
        yield Assumption(
            "tonnage_growth",
            spec.tonnage_growth,
            minimum=-_MAX_TONNAGE_GROWTH,
            maximum=_MAX_TONNAGE_GROWTH,
        )


def _sleeper_assumptions(spec: ScenarioSpec) -> Iterator[Assumption]:
    if not spec.sleepers:
        return
    life = spec.sleepers.life
    yield Assumption("sleepers.life.scale_years", life.scale_years, minimum=_MIN_LIFE_SCALE)
    min_shape, max_shape = SHAPE_BOUNDS
    yield Assumption("sleepers.life.shape", life.shape, min_shape, max_shape)
    wear_beside_one = spec.sleepers.neighbour_wear[0]
    if wear_beside_one > 1:
        yield Assumption(
            _NEIGHBOUR_WEAR_KEY,
            wear_beside_one,
            minimum=1,
            maximum=_MAX_NEIGHBOUR_WEAR,
        )


def _rail_assumptions(spec: ScenarioSpec) -> Iterator[Assumption]:
    rails = spec.rails
    if not rails:
        return
    for name, stage in (("ok", rails.ok), ("x1", rails.x1), ("x2", rails.x2)):
        scale_key = "scale_mgt" if stage.scale_mgt else "scale_months"
        scale = getattr(stage, scale_key)
        yield Assumption(f"rails.{name}.{scale_key}", scale, minimum=_MIN_LIFE_SCALE)
    if rails.repair_success < 1:
        yield Assumption("rails.repair_success", rails.repair_success, maximum=1)
    yield Assumption("rails.derailment_per_break", rails.derailment_per_break, maximum=1)


def _monitor_assumptions(spec: ScenarioSpec) -> Iterator[Assumption]:
    """Yield each monitor's price and detection, as the first policy that uses it gives them."""
    if not spec.rails:
        return
    monitors = {
        monitor.name: monitor
        for policy_spec in reversed(spec.policies.values())  # so that the first overwrites the rest
        for monitor in policy_spec.monitors
    }
    for name, monitor in monitors.items():
        yield Assumption(f"monitors.{name}.cost_per_km", monitor.cost_per_km)
        yield Assumption(f"monitors.{name}.detect_x1", monitor.detect_x1, maximum=1)
        yield Assumption(f"monitors.{name}.detect_x2", monitor.detect_x2, maximum=1)


def with_assumption(scenario: Scenario, assumption: Assumption, value: float) -> Scenario:
    """Return a variant of the scenario in which one assumption has another value."""
    if assumption.key.startswith("monitors."):
        spec = _with_monitor_scaled(scenario.spec, assumption, value / assumption.value)
    elif assumption.key == _NEIGHBOUR_WEAR_KEY:
        spec = _with_neighbour_wear(scenario.spec, value)
    else:
        spec = _with_value(scenario.spec, assumption.key, value)
    return replace(scenario, spec=spec)


def _with_monitor_scaled(spec: ScenarioSpec, assumption: Assumption, factor: float) -> ScenarioSpec:
    """Scale one setting of a monitor in every policy, each of which may give it its own value."""
    monitor_name, _, setting = assumption.key.removeprefix("monitors.").rpartition(".")

    def scale(monitor: MonitorSpec) -> MonitorSpec:
        if monitor.name != monitor_name:
            return monitor
        value = min(getattr(monitor, setting) * factor, assumption.maximum)
        return _with_value(monitor, setting, value)

    policies = {}
    for name, policy_spec in spec.policies.items():
        monitors = [scale(monitor) for monitor in policy_spec.monitors]
        policies[name] = _with_value(policy_spec, "monitors", monitors)
    return _with_value(spec, "policies", policies)


def _with_neighbour_wear(spec: ScenarioSpec, beside_one: float) -> ScenarioSpec:
    """Set the wear beside one failed sleeper, and move that beside two in step with it.

    A wear of 1 means no effect, so it is the parts above 1 that keep their ratio.
    """
    assert spec.sleepers is not None
    old_beside_one, old_beside_two = spec.sleepers.neighbour_wear
    beside_two = 1 + (old_beside_two - 1) * (beside_one - 1) / (old_beside_one - 1)
    wear = [beside_one, min(beside_two, _MAX_NEIGHBOUR_WEAR)]
    return _with_value(spec, _NEIGHBOUR_WEAR_KEY, wear)


def _with_value(spec: _AnySpec, dotted_key: str, value: object) -> _AnySpec:
    """Return a copy of a spec with one value replaced, which may be in a table nested within it."""
    key, _, inner_key = dotted_key.partition(".")
    if inner_key:
        value = _with_value(getattr(spec, key), inner_key, value)
    return spec.model_copy(update={key: value})
