"""The figures that a scenario assumes, and the scenario with one of them moved."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from permway.scenario.load import Scenario
from permway.scenario.spec import ScenarioSpec
from permway.stats import SHAPES


class Assumption(NamedTuple):
    """`key` is a path of a scenario's keys. One under `monitors` moves that monitor in every policy."""

    key: str
    value: float
    least: float = 0.0
    most: float = 1e15

    def times(self, factor: float) -> float:
        return min(max(self.value * factor, self.least), self.most)


def assumptions_in(spec: ScenarioSpec) -> list[Assumption]:
    return [assumption for assumption in _assumptions(spec) if assumption.value]


def _assumptions(spec: ScenarioSpec) -> Iterator[Assumption]:
    yield from (Assumption(f"costs.{key}", price) for key, price in spec.costs)
    yield Assumption("discount_rate", spec.discount_rate, most=0.5)
    if abs(spec.tonnage_growth) < 0.1:
        yield Assumption("tonnage_growth", spec.tonnage_growth, -0.1, 0.1)
    if sleepers := spec.sleepers:
        yield Assumption("sleepers.life.scale_years", sleepers.life.scale_years, 0.01)
        yield Assumption("sleepers.life.shape", sleepers.life.shape, *SHAPES)
        yield Assumption(
            "sleepers.neighbour_wear",
            sleepers.neighbour_wear[0] * (sleepers.neighbour_wear[0] > 1),
            1,
            1_000,
        )
    if rails := spec.rails:
        for name, stage in (("ok", rails.ok), ("x1", rails.x1), ("x2", rails.x2)):
            unit = "scale_mgt" if stage.scale_mgt else "scale_months"
            yield Assumption(f"rails.{name}.{unit}", getattr(stage, unit), 0.01)
        yield Assumption(
            "rails.repair_success",
            rails.repair_success * (rails.repair_success < 1),
            most=1,
        )
        yield Assumption("rails.derailment_per_break", rails.derailment_per_break, most=1)
        monitors = {
            monitor.name: monitor
            for policy in reversed(spec.policies.values())
            for monitor in policy.monitors
        }
        for name, monitor in monitors.items():
            yield Assumption(f"monitors.{name}.cost_per_km", monitor.cost_per_km)
            yield from (
                Assumption(f"monitors.{name}.{key}", getattr(monitor, key), most=1)
                for key in ("detect_x1", "detect_x2")
            )


def moved(scenario: Scenario, assumption: Assumption, value: float) -> Scenario:
    spec, (table, _, rest), ratio = (
        scenario.spec,
        assumption.key.partition("."),
        value / assumption.value,
    )
    if table == "monitors":
        name, _, key = rest.rpartition(".")

        def own(monitor: Any) -> Any:
            return (
                _with(monitor, [key], min(getattr(monitor, key) * ratio, assumption.most))
                if monitor.name == name
                else monitor
            )

        policies = {
            n: _with(p, ["monitors"], list(map(own, p.monitors))) for n, p in spec.policies.items()
        }
        return replace(scenario, spec=_with(spec, ["policies"], policies))
    path = assumption.key.split(".")
    new: object = value
    if (
        path[-1] == "neighbour_wear"
    ):  # the wear beside two keeps its proportion to that beside one, above 1
        old: Any = reduce(getattr, path, spec)
        new = [value, min(1 + (old[1] - 1) * (value - 1) / (old[0] - 1), 1_000)]
    return replace(scenario, spec=_with(spec, path, new))


def _with(keys: Any, path: list[str], value: object) -> Any:
    return keys.model_copy(
        update={path[0]: _with(getattr(keys, path[0]), path[1:], value) if path[1:] else value},
    )
