"""The keys of a rule pack, and their conversion to our own units.

A key that is added here must default to None. A stored policy's digest covers every key that is
not None, so any other default would change the digest of policies that are already stored.
"""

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
LimitRows = Annotated[list[Annotated[list[Amount], _FEW]], _FEW]
PeriodDays = Annotated[float, Field(ge=1, le=365_250)]
PeriodTonnage = Annotated[float, Field(ge=0.1, le=1e6)]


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
        if sorted(set(self.speeds)) != self.speeds or len(
            self.passenger_speeds or self.speeds,
        ) != len(self.speeds):
            raise ValueError(
                "list the speeds from the lowest up, with one passenger speed for each if any",
            )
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
    barred_speed: Positive | None = None
    overdue_speed: Amount | None = None

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if self.state is None and self.from_percent is None:
            raise ValueError("give state, from_percent or both")
        return self


class OtherTrackTestsSpec(Spec):
    """Tests after `days` or `tonnage`, whichever takes longer, and always within `most_days`."""

    from_class: ClassNumber
    days: PeriodDays
    tonnage: PeriodTonnage
    most_days: PeriodDays

    @model_validator(mode="after")
    def _days_fit(self) -> Self:
        if self.most_days < self.days:
            raise ValueError("most_days must be at least days")
        return self

    def rule(self, mgt: float) -> packs.OtherTrackTests:
        """Convert to our own units. `mgt` is the size of the pack's unit of tonnage."""
        return packs.OtherTrackTests(self.from_class, self.days, self.tonnage * mgt, self.most_days)


class RailTestsSpec(Spec):
    cite: Name
    days: PeriodDays
    tonnage: PeriodTonnage
    from_class: ClassNumber = 1
    special_from_class: ClassNumber = 1
    most_breaks: Annotated[list[Amount], Field(min_length=3, max_length=3)] = [1e15, 1e15, 1e15]
    over_limit_tonnage: PeriodTonnage | None = None
    excused_breaks: Annotated[int, Field(ge=0, le=1_000)] | None = None
    other_track: OtherTrackTestsSpec | None = None

    def rule(self, km: float, mgt: float) -> packs.RailTestRule:
        """Convert to our own units. `km` and `mgt` are the sizes of the pack's units."""
        neither, one, both = self.most_breaks
        return packs.RailTestRule(
            cite=self.cite,
            days=self.days,
            mgt=self.tonnage * mgt,
            from_class=self.from_class,
            special_from_class=self.special_from_class,
            most_breaks=(neither / km, one / km, both / km),
            over_limit_mgt=(self.over_limit_tonnage or self.tonnage) * mgt,
            excused_breaks=self.excused_breaks or 0,
            other_track=self.other_track.rule(mgt) if self.other_track else None,
        )


class LevelSpec(Spec):
    name: Name
    days: Days | None = None
    restricts: bool = False


class GeometrySpec(Spec):
    cite: Name
    levels: Annotated[list[LevelSpec], _FEW]
    limits: dict[Measure, LimitRows]
    tangent_only: list[Measure] = []
    same_defect_m: Annotated[float, Field(ge=0, le=1_000)] = 10
    curve_limits: dict[Measure, LimitRows] | None = None
    narrow_gauge: LimitRows | None = None
    cites: dict[Measure, Name] | None = None

    @model_validator(mode="after")
    def _has_each_level(self) -> Self:
        for key, rows in self.tables().items():
            if any(len(row) != len(self.levels) or sorted(row) != row for row in rows):
                needs = "one figure for each level, from the lowest up"
                raise ValueError(f"each row of {key} needs {needs}")
        return self

    @model_validator(mode="after")
    def _has_no_idle_key(self) -> Self:
        """Refuse a limit or a citation that could never apply."""
        if self.narrow_gauge and "gauge" not in self.limits:
            raise ValueError("narrow_gauge needs limits.gauge; add it")
        for key, measures in (("curve_limits", self.curve_limits), ("cites", self.cites)):
            for measure in measures or {}:
                if measure not in self.limits:
                    raise ValueError(f"{key}.{measure} needs limits.{measure}; add it")
        for measure in self.curve_limits or {}:
            if measure in self.tangent_only:
                raise ValueError(f"{measure} is in curve_limits and tangent_only; remove one")
        return self

    def tables(self) -> dict[str, LimitRows]:
        """Return every table of limits, by its key in the file."""
        tables = {f"limits.{measure}": rows for measure, rows in self.limits.items()}
        for measure, rows in (self.curve_limits or {}).items():
            tables[f"curve_limits.{measure}"] = rows
        if self.narrow_gauge:
            tables["narrow_gauge"] = self.narrow_gauge
        return tables

    def rule(self, mm: float) -> packs.GeometryRule:
        """Convert to our own units. `mm` is the size of the pack's unit for defects."""

        def in_mm(rows: LimitRows) -> packs.LimitTable:
            return tuple(tuple(round(limit * mm, 6) for limit in row) for row in rows)

        curve_limits = self.curve_limits or {}
        return packs.GeometryRule(
            cite=self.cite,
            levels=tuple(packs.GeometryLevel(**level.model_dump()) for level in self.levels),
            limits_mm={measure: in_mm(rows) for measure, rows in self.limits.items()},
            tangent_only=tuple(self.tangent_only),
            same_defect_km=self.same_defect_m / 1000,
            curve_limits_mm={measure: in_mm(rows) for measure, rows in curve_limits.items()},
            narrow_gauge_mm=in_mm(self.narrow_gauge) if self.narrow_gauge else None,
            cites={str(measure): cite for measure, cite in (self.cites or {}).items()},
        )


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
        tables = self.geometry.tables() if self.geometry else {}
        by_class = {f"geometry.{key}": len(rows) for key, rows in tables.items()}
        if sound := self.sound_sleepers:
            by_class["sound_sleepers.at_least"] = len(sound.at_least)
            by_class["sound_sleepers.at_least_on_curves"] = len(
                sound.at_least_on_curves or sound.at_least,
            )
        if self.classes is None and (
            by_class or self.rail_tests or any(d.speed_from_class for d in self.rail_defects)
        ):
            raise ValueError(
                "its rules go by class of track; add a [classes] table with the speeds",
            )
        for key, count in by_class.items():
            if self.classes and count != len(self.classes.speeds):
                raise ValueError(
                    f"{key} has {count} entries; give one for each of the {len(self.classes.speeds)} speeds",
                )
        return self

    def pack(self) -> packs.Pack:
        us = self.units == "us"
        km, short_km, mm, mgt = (
            (MILE_KM, MILE_KM / 5280, 25.4, SHORT_TON_TONNES) if us else (1.0, 0.001, 1.0, 1.0)
        )
        sound, tests, geometry = self.sound_sleepers, self.rail_tests, self.geometry
        return packs.Pack(
            self.name,
            self._classes(),
            bool(self.classes and self.classes.numbered),
            packs.SoundSleeperRule(
                sound.cite,
                sound.within * short_km,
                tuple(sound.at_least),
                tuple(sound.at_least_on_curves or sound.at_least),
            )
            if sound
            else None,
            CountLimit(**self.count_limit.model_dump()) if self.count_limit else None,
            tuple(packs.ClusterRule(**cluster.model_dump()) for cluster in self.clusters),
            tuple(
                map(
                    self._rail_defect,
                    sorted(self.rail_defects, key=lambda rule: rule.from_percent or 0),
                ),
            ),
            tests.rule(km, mgt) if tests else None,
            geometry.rule(mm) if geometry else None,
        )

    def _restriction(self, speed: float, passenger: float, prefix: str = "") -> Restriction:
        unit, km = ("mph", MILE_KM) if self.units == "us" else ("km/h", 1.0)
        words = f"{prefix}{speed:g} {unit}" + (
            f" (passenger {passenger:g})" if passenger != speed else ""
        )
        return Restriction(round(speed * km, 1), round(passenger * km, 1), words)

    def _classes(self) -> tuple[Restriction, ...]:
        if self.classes is None:
            return ()
        pairs = enumerate(
            zip(
                self.classes.speeds,
                self.classes.passenger_speeds or self.classes.speeds,
                strict=True,
            ),
        )
        return tuple(
            self._restriction(*pair, f"class {n + 1}, " * self.classes.numbered)
            for n, pair in pairs
        )

    def _defect_speed(self, speed: float | None, words_at_zero: str) -> Restriction | None:
        if speed is None:
            return None
        restriction = self._restriction(speed, speed)
        return restriction if speed else restriction._replace(words=words_at_zero)

    def _rail_defect(self, rule: RailDefectSpec) -> packs.RailDefectRule:
        return packs.RailDefectRule(
            cite=rule.cite,
            state=RAIL_STATES.index(rule.state) if rule.state else None,
            from_percent=rule.from_percent,
            days=rule.days,
            priority=rule.priority,
            action=rule.action,
            restriction=self._defect_speed(rule.speed, rule.action),
            restricts_from_class=rule.speed_from_class or 0,
            barred=self._defect_speed(rule.barred_speed, "no trains"),
            overdue=self._defect_speed(rule.overdue_speed, "no trains"),
        )
