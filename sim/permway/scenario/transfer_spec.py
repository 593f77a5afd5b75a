"""The case of `permway rails transfer`: a line with a history, and one with none."""

import math
from typing import Annotated, Self, get_args

from pydantic import Field, model_validator

from permway.rails.crack_growth import Fracture, Load, Stretch
from permway.rails.mechanics import GRAVITY, Rail, Running, Stress
from permway.scenario.fields import Name, Positive, Prose
from permway.scenario.track_spec import RailsSpec, Speed
from permway.validation import Spec

FORMAT_VERSION = 1
_DAYS_A_MONTH = 365.25 / 12
Crowding = Annotated[float, Field(ge=0, le=10)]
Trains = Annotated[float, Field(ge=0, le=3_000)]
CrackSize = Annotated[float, Field(ge=0.001, le=100)]
Residual = Annotated[float, Field(ge=-800, le=800)]


class FractureSpec(Spec):
    paris_c: Annotated[float, Field(ge=1e-20, le=1e-5)] = 1.1e-11
    paris_m: Annotated[float, Field(ge=1, le=8)] = 3
    internal_flaw_mm: CrackSize = 0.1
    weld_flaw_mm: CrackSize = 0.4
    x1_from_mm: CrackSize = 1.0
    x2_from_mm: CrackSize = 2.4
    broken_from_mm: CrackSize = 30
    weld_concentration: Annotated[float, Field(ge=1, le=10)] = 1.3
    ligament_mm: Annotated[float, Field(gt=0, le=1e9)] = 40
    stresses: Annotated[list[Stress], Field(min_length=1)] = list(get_args(Stress))

    @model_validator(mode="after")
    def _sizes_ascend(self) -> Self:
        flaw = max(self.internal_flaw_mm, self.weld_flaw_mm)
        if not flaw < self.x1_from_mm < self.x2_from_mm < self.broken_from_mm < self.ligament_mm:
            raise ValueError(
                "make the flaws, x1_from_mm, x2_from_mm, broken_from_mm and ligament_mm each larger than the last",
            )
        return self

    def fracture(self) -> Fracture:
        sizes = (self.x1_from_mm / 1e3, self.x2_from_mm / 1e3, self.broken_from_mm / 1e3)
        flaws, rest = (
            (self.internal_flaw_mm / 1e3, self.weld_flaw_mm / 1e3),
            (self.weld_concentration, self.ligament_mm / 1e3),
        )
        return Fracture(self.paris_c, self.paris_m, *flaws, sizes, *rest, frozenset(self.stresses))


class ProfileSpec(Spec):
    """By default a 60E1 rail."""

    vertical_inertia_cm4: Annotated[float, Field(ge=100, le=10_000)] = 3_037
    lateral_inertia_cm4: Annotated[float, Field(ge=20, le=2_000)] = 512
    top_mm: Annotated[float, Field(ge=30, le=150)] = 91
    head_width_mm: Annotated[float, Field(ge=30, le=120)] = 72
    sleeper_spacing_m: Annotated[float, Field(ge=0.2, le=2)] = 0.6
    residual_mpa: Residual = 150
    weld_residual_mpa: Residual = 250

    def rail(self) -> Rail:
        inertias = (self.vertical_inertia_cm4 / 1e8, self.lateral_inertia_cm4 / 1e8)
        residuals = (self.residual_mpa * 1e6, self.weld_residual_mpa * 1e6)
        return Rail(
            *inertias,
            self.top_mm / 1e3,
            self.head_width_mm / 1e3,
            self.sleeper_spacing_m,
            *residuals,
        )


class TrainSpec(Spec):
    empty_t: Annotated[float, Field(ge=1, le=50_000)]
    axles: Annotated[int, Field(ge=2, le=2_000)]
    wheel_diameter_mm: Annotated[float, Field(ge=300, le=2_000)]
    floor_m2: Annotated[float, Field(ge=0, le=3_000)] = 0
    passenger_kg: Annotated[float, Field(ge=20, le=200)] = 70
    centre_height_m: Annotated[float, Field(ge=0.3, le=3)] = 1.5

    def tonnes(self, passengers_m2: float) -> float:
        return self.empty_t + self.floor_m2 * passengers_m2 * self.passenger_kg / 1e3


class TrafficSpec(Spec):
    peak_trains_a_day: Trains
    slack_trains_a_day: Trains = 0
    peak_passengers_m2: Crowding = 4
    slack_passengers_m2: Crowding = 0.5

    @model_validator(mode="after")
    def _has_trains(self) -> Self:
        if self.peak_trains_a_day + self.slack_trains_a_day < 0.001:
            raise ValueError(
                "with no trains nothing cracks; give peak_trains_a_day or slack_trains_a_day",
            )
        return self


class SegmentSpec(Spec):
    name: Name | None = None
    length_km: Annotated[float, Field(gt=0, le=100_000)]
    speed_kmh: Speed
    radius_m: Annotated[float, Field(ge=15, le=1e6)] | None = None
    cant_mm: Annotated[float, Field(ge=0, le=200)] = 0
    share_of_trains: Annotated[float, Field(ge=0.001, le=1)] = 1
    rail: ProfileSpec | None = None


class LineSpec(Spec):
    """Either described, or given by the `stays_months` in Ok, X1 and X2 that another study found for it."""

    name: Name
    stays_months: Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = None
    rail: ProfileSpec = ProfileSpec()
    train: TrainSpec | None = None
    traffic: TrafficSpec | None = None
    segments: Annotated[list[SegmentSpec], Field(max_length=2_000)] = []

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        parts = [bool(part) for part in (self.train, self.traffic, self.segments)]
        if any(parts) if self.stays_months else not all(parts):
            raise ValueError("give train, traffic and segments, or else stays_months alone")
        for number, stretch in enumerate(self.stretches(), start=1):
            tonnes = max(load.weight for load in stretch.loads) / GRAVITY / 1e3
            if tonnes > 45:
                raise ValueError(
                    f"train.empty_t and its passengers make {tonnes:.0f} t an axle; check it and train.axles",
                )
            if stretch.running.radius == math.inf and stretch.running.cant:
                raise ValueError(
                    f"segments[{number}] has cant_mm but no radius_m; add one, or remove the other",
                )
            if abs(stretch.running.load_shift) >= 1:
                raise ValueError(
                    f"in segments[{number}] the train would overturn; check speed_kmh, radius_m and cant_mm",
                )
        return self

    def stretches(self) -> list[Stretch]:
        train, traffic = self.train, self.traffic
        if train is None or traffic is None:
            return []
        periods = (
            (traffic.peak_trains_a_day, traffic.peak_passengers_m2),
            (traffic.slack_trains_a_day, traffic.slack_passengers_m2),
        )
        loads = [
            Load(
                trains * train.axles * _DAYS_A_MONTH,
                train.tonnes(crowd) * 1e3 * GRAVITY / train.axles,
            )
            for trains, crowd in periods
        ]
        return [
            Stretch(
                s.length_km,
                (s.rail or self.rail).rail(),
                Running(
                    s.speed_kmh,
                    train.wheel_diameter_mm / 2e3,
                    s.radius_m or math.inf,
                    s.cant_mm / 1e3,
                    train.centre_height_m,
                ),
                tuple(load._replace(axles=load.axles * s.share_of_trains) for load in loads),
            )
            for s in self.segments
        ]

    def annual_mgt(self) -> float | None:
        """The mean over its length."""
        stretches = self.stretches()
        carried = (
            sum(s.length_km * load.axles * load.weight for s in stretches for load in s.loads)
            * 12
            / GRAVITY
            / 1e9
        )
        return carried / sum(s.length_km for s in stretches) if stretches else None


class TransferSpec(Spec):
    """`rails` is the reference line's fitted table, as in a scenario."""

    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    name: Name = "Transfer"
    description: Prose = ""
    rails: RailsSpec
    reference: LineSpec
    new: LineSpec
    fracture: FractureSpec = FractureSpec()

    @model_validator(mode="after")
    def _is_comparable(self) -> Self:
        if bool(self.reference.stays_months) != bool(self.new.stays_months):
            raise ValueError(
                "stays_months from one study cannot be set against ours; give them for both lines or neither",
            )
        if self.new.stays_months and any(stage.by_tonnage for stage in self.rails.model().stages):
            raise ValueError(
                "rails has a scale_mgt, which needs both lines' traffic; describe them, or use scale_months",
            )
        return self
