"""The tables of a case for `permway rails transfer`: a line with a history, and one with none.

The command estimates how long rails will last on a new line. It scales the reference line's *stays*
(the time in each state of cracking) by how fast cracks grow on each. A *segment* here is a length
of line with one speed and one curvature, and has nothing to do with sleepers.

A case is a TOML file, written in an engineer's units. The methods here convert it to metres,
newtons and pascals, for the mechanical model.
"""

import math
from typing import Annotated, Self, get_args

from pydantic import Field, model_validator

from permway.rails.crack_growth import Fracture, Load, Stretch
from permway.rails.mechanics import GRAVITY, Rail, RunningConditions, Stress
from permway.scenario.fields import Name, Positive, Prose
from permway.scenario.track_spec import RailsSpec, Speed
from permway.validation import Spec

FORMAT_VERSION = 1
_DAYS_A_MONTH = 365.25 / 12
_HEAVIEST_AXLE_TONNES = 45

Crowding = Annotated[float, Field(ge=0, le=10)]  # passengers on a square metre
Trains = Annotated[float, Field(ge=0, le=3_000)]
CrackSize = Annotated[float, Field(ge=0.001, le=100)]
Residual = Annotated[float, Field(ge=-800, le=800)]  # the stress left in a rail by its making, MPa


class FractureSpec(Spec):
    """The `[fracture]` table: Paris' law, the starting flaws, and where each state begins."""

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
        flaw_mm = max(self.internal_flaw_mm, self.weld_flaw_mm)
        if not flaw_mm < self.x1_from_mm < self.x2_from_mm < self.broken_from_mm < self.ligament_mm:
            raise ValueError(
                "make the flaws, x1_from_mm, x2_from_mm, broken_from_mm and ligament_mm "
                "each larger than the last",
            )
        return self

    def fracture(self) -> Fracture:
        """Return the model of crack growth, with its sizes in metres."""
        internal_flaw_m = self.internal_flaw_mm / 1e3
        weld_flaw_m = self.weld_flaw_mm / 1e3
        stage_ends_m = (self.x1_from_mm / 1e3, self.x2_from_mm / 1e3, self.broken_from_mm / 1e3)
        ligament_m = self.ligament_mm / 1e3
        return Fracture(
            self.paris_c,
            self.paris_m,
            internal_flaw_m,
            weld_flaw_m,
            stage_ends_m,
            self.weld_concentration,
            ligament_m,
            frozenset(self.stresses),
        )


class ProfileSpec(Spec):
    """The `rail` table of a line or of a segment. By default it is a 60E1 rail.

    `top_mm` is the height of the running surface above the neutral axis.
    """

    vertical_inertia_cm4: Annotated[float, Field(ge=100, le=10_000)] = 3_037
    lateral_inertia_cm4: Annotated[float, Field(ge=20, le=2_000)] = 512
    top_mm: Annotated[float, Field(ge=30, le=150)] = 91
    head_width_mm: Annotated[float, Field(ge=30, le=120)] = 72
    sleeper_spacing_m: Annotated[float, Field(ge=0.2, le=2)] = 0.6
    residual_mpa: Residual = 150
    weld_residual_mpa: Residual = 250

    def rail(self) -> Rail:
        """Return the rail in metres and pascals."""
        return Rail(
            self.vertical_inertia_cm4 / 1e8,
            self.lateral_inertia_cm4 / 1e8,
            self.top_mm / 1e3,
            self.head_width_mm / 1e3,
            self.sleeper_spacing_m,
            self.residual_mpa * 1e6,
            self.weld_residual_mpa * 1e6,
        )


class TrainSpec(Spec):
    """A line's `train` table: the train that runs on it, and the room that it has for people."""

    empty_t: Annotated[float, Field(ge=1, le=50_000)]
    axles: Annotated[int, Field(ge=2, le=2_000)]
    wheel_diameter_mm: Annotated[float, Field(ge=300, le=2_000)]
    floor_m2: Annotated[float, Field(ge=0, le=3_000)] = 0
    passenger_kg: Annotated[float, Field(ge=20, le=200)] = 70
    centre_height_m: Annotated[float, Field(ge=0.3, le=3)] = 1.5

    def monthly_load(self, trains_a_day: float, passengers_m2: float) -> Load:
        """Return the axles that so many trains bring in a month, and the weight of each."""
        axles_a_month = trains_a_day * self.axles * _DAYS_A_MONTH
        tonnes = self.empty_t + self.floor_m2 * passengers_m2 * self.passenger_kg / 1e3
        axle_newtons = tonnes * 1e3 * GRAVITY / self.axles
        return Load(axles_a_month, axle_newtons)


class TrafficSpec(Spec):
    """A line's `traffic` table: how many trains run, and how full, in and out of the peak."""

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
    """One of a line's `segments`: track that is alike throughout, and straight by default."""

    name: Name | None = None
    length_km: Annotated[float, Field(gt=0, le=100_000)]
    speed_kmh: Speed
    radius_m: Annotated[float, Field(ge=15, le=1e6)] | None = None
    cant_mm: Annotated[float, Field(ge=0, le=200)] = 0
    share_of_trains: Annotated[float, Field(ge=0.001, le=1)] = 1
    rail: ProfileSpec | None = None

    def running(self, train: TrainSpec) -> RunningConditions:
        """Return how a train runs over the segment, with its lengths in metres."""
        wheel_radius_m = train.wheel_diameter_mm / 2e3
        curve_radius_m = self.radius_m or math.inf
        cant_m = self.cant_mm / 1e3  # how much higher the outer rail of a curve is
        return RunningConditions(
            self.speed_kmh,
            wheel_radius_m,
            curve_radius_m,
            cant_m,
            train.centre_height_m,
        )


class LineSpec(Spec):
    """The `[reference]` or the `[new]` table: one of the two lines.

    It is either described by its train, traffic and segments, or given by the `stays_months` in Ok,
    X1 and X2 that another study found for it.
    """

    name: Name
    stays_months: Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = None
    rail: ProfileSpec = ProfileSpec()
    train: TrainSpec | None = None
    traffic: TrafficSpec | None = None
    segments: Annotated[list[SegmentSpec], Field(max_length=2_000)] = []

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        description = (self.train, self.traffic, self.segments)
        is_given_one_way = not any(description) if self.stays_months else all(description)
        if not is_given_one_way:
            raise ValueError("give train, traffic and segments, or else stays_months alone")
        for number, stretch in enumerate(self.stretches(), start=1):
            _check_stretch(stretch, number)
        return self

    def stretches(self) -> list[Stretch]:
        """Return each segment with its rail and loads. A line that is not described has none."""
        train = self.train
        traffic = self.traffic
        if train is None or traffic is None:
            return []
        line_loads = (
            train.monthly_load(traffic.peak_trains_a_day, traffic.peak_passengers_m2),
            train.monthly_load(traffic.slack_trains_a_day, traffic.slack_passengers_m2),
        )
        stretches = []
        for segment in self.segments:
            rail = (segment.rail or self.rail).rail()
            share = segment.share_of_trains
            loads = tuple(load._replace(axles=load.axles * share) for load in line_loads)
            stretches.append(Stretch(segment.length_km, rail, segment.running(train), loads))
        return stretches

    def annual_mgt(self) -> float | None:
        """Return the traffic, averaged over the line's length, or None if it is not described."""
        stretches = self.stretches()
        if not stretches:
            return None
        newton_km_a_month = sum(
            stretch.length_km * load.axles * load.weight
            for stretch in stretches
            for load in stretch.loads
        )
        mgt_km_a_year = newton_km_a_month * 12 / GRAVITY / 1e9  # an MGT is 1e9 kg
        return mgt_km_a_year / sum(stretch.length_km for stretch in stretches)


def _check_stretch(stretch: Stretch, segment_number: int) -> None:
    """Refuse a segment that no real train could run on, which points to a mistaken figure."""
    axle_tonnes = max(load.weight for load in stretch.loads) / GRAVITY / 1e3
    if axle_tonnes > _HEAVIEST_AXLE_TONNES:
        raise ValueError(
            f"train.empty_t and its passengers make {axle_tonnes:.0f} t an axle; "
            "check it and train.axles",
        )
    if stretch.running.radius == math.inf and stretch.running.cant:
        raise ValueError(
            f"segments[{segment_number}] has cant_mm but no radius_m; add one, or remove the other",
        )
    if abs(stretch.running.load_shift) >= 1:
        raise ValueError(
            f"in segments[{segment_number}] the train would overturn; "
            "check speed_kmh, radius_m and cant_mm",
        )


class TransferSpec(Spec):
    """The top level of a case file.

    `[rails]` is the table that was fitted to the reference line's records, as in a scenario.
    """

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
                "stays_months from one study cannot be set against ours; "
                "give them for both lines or neither",
            )
        if self.new.stays_months and any(stage.by_tonnage for stage in self.rails.model().stages):
            raise ValueError(
                "rails has a scale_mgt, which needs both lines' traffic; "
                "describe them, or use scale_months",
            )
        return self
