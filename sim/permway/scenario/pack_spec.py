"""The tables of a rule pack, and their conversion to our own units.

A rule pack is a TOML file of a regulator's limits. Many of them go by class of track, which is a
band of speeds. Each rule's `cite` is the clause of the regulations that it comes from.

A key that is added here must default to None. The service knows a stored policy by a hash of every
key that is not None, so any other default would change the hashes of those already stored.
"""

from typing import Annotated, Literal, NamedTuple, Self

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


class _Units(NamedTuple):
    """The size of each of a pack's units, in our own.

    Attributes:
        distance_km: A kilometre or a mile, as in speeds and rates of breaks.
        length_km: A metre or a foot, as in the length that sound sleepers are counted in.
        size_mm: A millimetre or an inch, as in the sizes of geometry defects.
        tonnage_mgt: A million tonnes, or a million short tons.
        speed_name: How its unit of speed is written.
    """

    distance_km: float
    length_km: float
    size_mm: float
    tonnage_mgt: float
    speed_name: str


_FEET_A_MILE = 5280
_UNITS = {
    "metric": _Units(1.0, 0.001, 1.0, 1.0, "km/h"),
    "us": _Units(MILE_KM, MILE_KM / _FEET_A_MILE, 25.4, SHORT_TON_TONNES, "mph"),
}


class CountLimitSpec(Spec):
    """The `count_limit` of a policy or a pack: at most `failed` sleepers in any `within`."""

    failed: Annotated[int, Field(ge=0, le=100_000)]
    within: Annotated[int, Field(ge=1, le=100_000)]

    @model_validator(mode="after")
    def _can_bind(self) -> Self:
        if self.failed >= self.within:
            raise ValueError("failed must be less than within, as in 6 failed within 26")
        return self

    def limit(self) -> CountLimit:
        """Return the limit as the sleeper rules take it."""
        return CountLimit(**self.model_dump())


class Classes(Spec):
    """A pack's `[classes]` table: the highest speed in each class of track, slowest first.

    A section is in the slowest class that allows its speed. If the classes are `numbered`, its
    `track_class` comes first.
    """

    speeds: Annotated[list[Positive], _FEW]
    passenger_speeds: Annotated[list[Positive], _FEW] | None = None
    numbered: bool = False

    @model_validator(mode="after")
    def _ascend(self) -> Self:
        is_ascending = sorted(set(self.speeds)) == self.speeds
        passenger_speeds = self.passenger_speeds or self.speeds
        if not is_ascending or len(passenger_speeds) != len(self.speeds):
            raise ValueError(
                "list the speeds from the lowest up, with one passenger speed for each if any",
            )
        return self


class SoundSleepersSpec(Spec):
    """A pack's `[sound_sleepers]` table: the fewest sound ones `within` a length, by class."""

    cite: Name
    within: Annotated[float, Field(gt=0, le=10_000)]
    at_least: Counts
    at_least_on_curves: Counts | None = None

    def rule(self, units: _Units) -> packs.SoundSleeperRule:
        """Return the rule in our own units."""
        return packs.SoundSleeperRule(
            cite=self.cite,
            within_km=self.within * units.length_km,
            at_least=tuple(self.at_least),
            at_least_on_curves=tuple(self.at_least_on_curves or self.at_least),
        )


class ClusterSpec(Spec):
    """A pack's `[[clusters]]` table: the priority and days for a `run` of failed sleepers."""

    cite: Name
    run: Annotated[int, Field(ge=2, le=100)]
    priority: Name
    days: Days


class RailDefectSpec(Spec):
    """A pack's `[[rail_defects]]` table: what to do about one size of defect, and how soon.

    It applies from `from_percent` of the rail's head, or to a finding of this `state` with no size.
    `speed` applies on track from `speed_from_class` up. On any class, `barred_speed` applies once
    joint bars are on, and `overdue_speed` once the `days` have passed without them.
    """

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
    """A pack's `[rail_tests.other_track]` table, for track that `[rail_tests]` leaves out.

    It is tested after `days` or `tonnage`, whichever takes longer, and always within `most_days`.
    """

    from_class: ClassNumber
    days: PeriodDays
    tonnage: PeriodTonnage
    most_days: PeriodDays

    @model_validator(mode="after")
    def _days_fit(self) -> Self:
        if self.most_days < self.days:
            raise ValueError("most_days must be at least days")
        return self

    def rule(self, units: _Units) -> packs.OtherTrackTests:
        """Return the rule in our own units."""
        tonnage_mgt = self.tonnage * units.tonnage_mgt
        return packs.OtherTrackTests(self.from_class, self.days, tonnage_mgt, self.most_days)


class RailTestsSpec(Spec):
    """A pack's `[rail_tests]` table: the most `days` and `tonnage` between tests of the rails.

    It applies from `from_class`, or from `special_from_class` on track with passenger trains or
    hazardous goods. `most_breaks` is a yearly rate for track with neither, one or both of those.
    Track that is over it for two years is tested after `over_limit_tonnage`.
    """

    cite: Name
    days: PeriodDays
    tonnage: PeriodTonnage
    from_class: ClassNumber = 1
    special_from_class: ClassNumber = 1
    most_breaks: Annotated[list[Amount], Field(min_length=3, max_length=3)] = [1e15, 1e15, 1e15]
    over_limit_tonnage: PeriodTonnage | None = None
    excused_breaks: Annotated[int, Field(ge=0, le=1_000)] | None = None
    other_track: OtherTrackTestsSpec | None = None

    def rule(self, units: _Units) -> packs.RailTestRule:
        """Return the rule in our own units."""
        neither, one, both = (breaks / units.distance_km for breaks in self.most_breaks)
        return packs.RailTestRule(
            cite=self.cite,
            days=self.days,
            mgt=self.tonnage * units.tonnage_mgt,
            from_class=self.from_class,
            special_from_class=self.special_from_class,
            most_breaks=(neither, one, both),
            over_limit_mgt=(self.over_limit_tonnage or self.tonnage) * units.tonnage_mgt,
            excused_breaks=self.excused_breaks or 0,
            other_track=self.other_track.rule(units) if self.other_track else None,
        )


class LevelSpec(Spec):
    """One of the `levels` in a pack's `[geometry]` table. With no `days`, it needs no work."""

    name: Name
    days: Days | None = None
    restricts: bool = False


class GeometrySpec(Spec):
    """A pack's `[geometry]` table: the limits on each measure of the track's geometry.

    A table of limits has a row for each class of track, and in it a figure for each of `levels`.
    """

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

    def rule(self, units: _Units) -> packs.GeometryRule:
        """Return the rule in our own units."""

        def in_mm(rows: LimitRows) -> packs.LimitTable:
            return tuple(tuple(round(limit * units.size_mm, 6) for limit in row) for row in rows)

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
    """The top level of a rule pack's file, or one entry of a policy's `rule_packs`.

    With `units = "us"`, figures are in mph, feet, inches, miles and millions of short tons.
    """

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
        """Refuse rules that go by class of track, unless they match the `[classes]` table."""
        entry_counts = self._entries_by_class()
        if self.classes is None:
            has_speed_by_class = any(defect.speed_from_class for defect in self.rail_defects)
            if entry_counts or self.rail_tests or has_speed_by_class:
                raise ValueError(
                    "its rules go by class of track; add a [classes] table with the speeds",
                )
            return self
        class_count = len(self.classes.speeds)
        for key, count in entry_counts.items():
            if count != class_count:
                raise ValueError(
                    f"{key} has {count} entries; give one for each of the {class_count} speeds",
                )
        return self

    def _entries_by_class(self) -> dict[str, int]:
        """Return the length of each list that needs an entry for each class, by its key."""
        tables = self.geometry.tables() if self.geometry else {}
        counts = {f"geometry.{key}": len(rows) for key, rows in tables.items()}
        if self.sound_sleepers:
            at_least = self.sound_sleepers.at_least
            on_curves = self.sound_sleepers.at_least_on_curves or at_least
            counts["sound_sleepers.at_least"] = len(at_least)
            counts["sound_sleepers.at_least_on_curves"] = len(on_curves)
        return counts

    def pack(self) -> packs.Pack:
        """Return the pack in our own units, as decisions take it."""
        units = _UNITS[self.units]
        smallest_first = sorted(self.rail_defects, key=lambda defect: defect.from_percent or 0)
        return packs.Pack(
            name=self.name,
            classes=self._class_speeds(),
            numbered=bool(self.classes and self.classes.numbered),
            sound_sleepers=self.sound_sleepers.rule(units) if self.sound_sleepers else None,
            count_limit=self.count_limit.limit() if self.count_limit else None,
            clusters=tuple(packs.ClusterRule(**cluster.model_dump()) for cluster in self.clusters),
            rail_defects=tuple(self._rail_defect(defect) for defect in smallest_first),
            rail_tests=self.rail_tests.rule(units) if self.rail_tests else None,
            geometry=self.geometry.rule(units) if self.geometry else None,
        )

    def _restriction(self, speed: float, passenger_speed: float, prefix: str = "") -> Restriction:
        """Return a restriction in km/h, which is still worded in the pack's own unit."""
        units = _UNITS[self.units]
        words = f"{prefix}{speed:g} {units.speed_name}"
        if passenger_speed != speed:
            words += f" (passenger {passenger_speed:g})"
        return Restriction(
            speed_kmh=round(speed * units.distance_km, 1),
            passenger_kmh=round(passenger_speed * units.distance_km, 1),
            words=words,
        )

    def _class_speeds(self) -> tuple[Restriction, ...]:
        """Return the highest speeds in each class of track, slowest first."""
        if self.classes is None:
            return ()
        passenger_speeds = self.classes.passenger_speeds or self.classes.speeds
        speed_pairs = zip(self.classes.speeds, passenger_speeds, strict=True)
        restrictions = []
        for number, (speed, passenger_speed) in enumerate(speed_pairs, start=1):
            prefix = f"class {number}, " if self.classes.numbered else ""
            restrictions.append(self._restriction(speed, passenger_speed, prefix))
        return tuple(restrictions)

    def _defect_speed(self, speed: float | None, words_at_zero: str) -> Restriction | None:
        """Return a rail defect's restriction, if any. A speed of 0 is worded *words_at_zero*."""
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
