"""The keys of a rule pack, and their conversion to our own units."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from permway.decision import packs
from permway.files.units import MILE_KM, SHORT_TON_TONNES
from permway.scenario.fields import Amount, Days, Name, Positive, Prose
from permway.sleepers.settings import CountLimit
from permway.track.orders import Restriction
from permway.track.reports import RAIL_STATES, Measure
from permway.validation import Spec

FORMAT_VERSION = 1
_FEW = Field(min_length=1, max_length=20)
Counts = Annotated[list[Annotated[int, Field(ge=0, le=100_000)]], _FEW]
ClassNumber = Annotated[int, Field(ge=1, le=20)]


class CountLimitSpec(Spec):
    failed: Annotated[int, Field(ge=0, le=100_000)]
    within: Annotated[int, Field(ge=1, le=100_000)]

    @model_validator(mode="after")
    def _can_bind(self) -> Self:
        if self.failed >= self.within:
            raise ValueError("failed must be less than within, as in 6 failed within 26")
        return self


class Classes(Spec):
    speeds: Annotated[list[Positive], _FEW]
    passenger_speeds: Annotated[list[Positive], _FEW] | None = None
    numbered: bool = False

    @model_validator(mode="after")
    def _ascend(self) -> Self:
        if sorted(set(self.speeds)) != self.speeds or len(self.passenger_speeds or self.speeds) != len(self.speeds):
            raise ValueError("list the speeds from the lowest up, with one passenger speed for each if any")
        return self


class SoundSleepersSpec(Spec):
    cite: Name
    within: Annotated[float, Field(gt=0, le=10_000)]
    at_least: Counts
    at_least_on_curves: Counts | None = None


class ClusterSpec(Spec):
    cite: Name
    run: Annotated[int, Field(ge=2, le=100)]
    priority: Name
    days: Days


class RailDefectSpec(Spec):
    cite: Name
    state: Literal["x1", "x2", "broken"] | None = None
    from_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    days: Days
    priority: Name | None = None
    action: Name
    speed: Amount | None = None
    speed_from_class: ClassNumber | None = None

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if self.state is None and self.from_percent is None:
            raise ValueError("give state, from_percent or both")
        return self


class RailTestsSpec(Spec):
    cite: Name
    days: Annotated[float, Field(ge=1, le=365_250)]
    tonnage: Annotated[float, Field(ge=0.1, le=1e6)]
    from_class: ClassNumber = 1
    special_from_class: ClassNumber = 1
    most_breaks: Annotated[list[Amount], Field(min_length=3, max_length=3)] = [1e15, 1e15, 1e15]
    over_limit_tonnage: Annotated[float, Field(ge=0.1, le=1e6)] | None = None


class LevelSpec(Spec):
    name: Name
    days: Days | None = None
    restricts: bool = False


class GeometrySpec(Spec):
    cite: Name
    levels: Annotated[list[LevelSpec], _FEW]
    limits: dict[Measure, Annotated[list[Annotated[list[Amount], _FEW]], _FEW]]
    tangent_only: list[Measure] = []
    same_defect_m: Annotated[float, Field(ge=0, le=1_000)] = 10

    @model_validator(mode="after")
    def _has_each_level(self) -> Self:
        for measure, rows in self.limits.items():
            if any(len(row) != len(self.levels) or sorted(row) != row for row in rows):
                raise ValueError(f"each row of limits.{measure} needs one figure for each level, from the lowest up")
        return self


class PackSpec(Spec):
    """With `units = "us"`, figures are in mph, feet, inches, miles and millions of short tons."""

    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    name: Name
    description: Prose = ""
    units: Literal["metric", "us"] = "metric"
    classes: Classes | None = None
    count_limit: CountLimitSpec | None = None
    sound_sleepers: SoundSleepersSpec | None = None
    clusters: Annotated[list[ClusterSpec], Field(max_length=20)] = []
    rail_defects: Annotated[list[RailDefectSpec], Field(max_length=20)] = []
    rail_tests: RailTestsSpec | None = None
    geometry: GeometrySpec | None = None

    @model_validator(mode="after")
    def _fits_its_classes(self) -> Self:
        by_class: dict[str, int] = {f"geometry.limits.{k}": len(v) for k, v in self._limits().items()}
        if sound := self.sound_sleepers:
            by_class["sound_sleepers.at_least"] = len(sound.at_least)
            by_class["sound_sleepers.at_least_on_curves"] = len(sound.at_least_on_curves or sound.at_least)
        if self.classes is None and (by_class or self.rail_tests or any(d.speed_from_class for d in self.rail_defects)):
            raise ValueError("its rules go by class of track; add a [classes] table with the speeds")
        for key, count in by_class.items():
            if self.classes and count != len(self.classes.speeds):
                raise ValueError(
                    f"{key} has {count} entries; give one for each of the {len(self.classes.speeds)} speeds"
                )
        return self

    def _limits(self) -> dict[Measure, list[list[float]]]:
        return self.geometry.limits if self.geometry else {}

    def pack(self) -> packs.Pack:
        us = self.units == "us"
        km, short_km, mm, mgt = (MILE_KM, MILE_KM / 5280, 25.4, SHORT_TON_TONNES) if us else (1.0, 0.001, 1.0, 1.0)
        sound, tests, geometry = self.sound_sleepers, self.rail_tests, self.geometry
        return packs.Pack(
            self.name,
            self._classes(),
            bool(self.classes and self.classes.numbered),
            packs.SoundSleepers(
                sound.cite,
                sound.within * short_km,
                tuple(sound.at_least),
                tuple(sound.at_least_on_curves or sound.at_least),
            )
            if sound
            else None,
            CountLimit(**self.count_limit.model_dump()) if self.count_limit else None,
            tuple(packs.Cluster(**cluster.model_dump()) for cluster in self.clusters),
            tuple(map(self._rail_defect, sorted(self.rail_defects, key=lambda rule: rule.from_percent or 0))),
            packs.RailTests(
                tests.cite,
                tests.days,
                tests.tonnage * mgt,
                tests.from_class,
                tests.special_from_class,
                (tests.most_breaks[0] / km, tests.most_breaks[1] / km, tests.most_breaks[2] / km),
                (tests.over_limit_tonnage or tests.tonnage) * mgt,
            )
            if tests
            else None,
            packs.Geometry(
                geometry.cite,
                tuple(packs.Level(**level.model_dump()) for level in geometry.levels),
                {k: tuple(tuple(round(x * mm, 6) for x in row) for row in v) for k, v in geometry.limits.items()},
                tuple(geometry.tangent_only),
                geometry.same_defect_m / 1000,
            )
            if geometry
            else None,
        )

    def _restriction(self, speed: float, passenger: float, prefix: str = "") -> Restriction:
        unit, km = ("mph", MILE_KM) if self.units == "us" else ("km/h", 1.0)
        words = f"{prefix}{speed:g} {unit}" + (f" (passenger {passenger:g})" if passenger != speed else "")
        return Restriction(round(speed * km, 1), round(passenger * km, 1), words)

    def _classes(self) -> tuple[Restriction, ...]:
        if self.classes is None:
            return ()
        pairs = enumerate(zip(self.classes.speeds, self.classes.passenger_speeds or self.classes.speeds, strict=True))
        return tuple(self._restriction(*pair, f"class {n + 1}, " * self.classes.numbered) for n, pair in pairs)

    def _rail_defect(self, rule: RailDefectSpec) -> packs.RailDefect:
        restriction = None if rule.speed is None else self._restriction(rule.speed, rule.speed)
        if restriction and not rule.speed:
            restriction = restriction._replace(words=rule.action)
        state = RAIL_STATES.index(rule.state) if rule.state else None
        when = (rule.from_percent, rule.days, rule.priority)
        return packs.RailDefect(rule.cite, state, *when, rule.action, restriction, rule.speed_from_class or 0)
