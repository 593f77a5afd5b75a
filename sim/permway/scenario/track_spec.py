"""The tables that describe the track and how it deteriorates."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from permway.rails.model import RailModel, Stage
from permway.scenario.fields import Age, Ages, Amount, Chance, Days, Name, Positive, Range, Shape
from permway.sleepers.settings import LONGEST_SEGMENT, SEGMENT, SHORTEST_SEGMENT, Replacement
from permway.tonnage.curves import Curves, PowerLaw
from permway.track.layout import Improvement, Substructure
from permway.validation import Spec

Chainage = Annotated[float, Field(ge=-100_000, le=100_000)]
TrackClass = Annotated[int, Field(ge=1, le=20)]
Speed = Annotated[float, Field(gt=0, le=700)]
SegmentSize = Annotated[int, Field(ge=SHORTEST_SEGMENT, le=LONGEST_SEGMENT)]
LifeYears = Annotated[float, Field(ge=0.01, le=1e12)]


class ImprovementSpec(Spec):
    failure_probability: Chance
    cost_per_km: Amount


class SubstructureResultSpec(Spec):
    """A result of `permway substructure`, as a section carries it."""

    failure_probability: Chance
    works: Annotated[dict[Name, ImprovementSpec], Field(max_length=50)] = {}

    def substructure(self) -> Substructure:
        works = (
            Improvement(name, float(w.failure_probability), float(w.cost_per_km))
            for name, w in self.works.items()
        )
        return Substructure(float(self.failure_probability), tuple(sorted(works)))


class SectionDefaults(Spec):
    """What a section may leave to `[section_defaults]`."""

    line: Name | None = None
    track: Name | None = None
    length_km: Annotated[float, Field(gt=0, le=100_000)] | None = None
    tonnage_mgt: Annotated[float, Field(ge=0, le=100_000)] | None = None
    annual_mgt: Annotated[float, Field(ge=0, le=2_000)] | None = None
    sleepers_per_km: Annotated[float, Field(gt=0, le=10_000)] | None = None
    sleeper_age_years: Ages | None = None
    rail_age_years: Age | None = None
    track_class: TrackClass | None = None
    speed_kmh: Speed | None = None
    sharp_curves: bool | None = None
    passenger_trains: bool | None = None
    hazardous_goods: bool | None = None
    substructure: SubstructureResultSpec | None = None


class SectionFigures(SectionDefaults):
    """All that a register says of a section, apart from its name."""

    from_km: Chainage | None = None
    to_km: Chainage | None = None
    failed_rails: Amount | None = None
    failed_sleepers: Amount | None = None
    failed_fastenings: Amount | None = None
    pumping_sleepers: Amount | None = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.from_km is not None and self.to_km is not None and self.to_km <= self.from_km:
            raise ValueError(
                f"to_km is {self.to_km:g}, not past from_km ({self.from_km:g}); swap or correct them",
            )
        return self


class SectionSpec(SectionFigures):
    section: Name


class Uncertainty(Spec):
    """The standard errors of the logarithms of a shape and a scale, and their correlation."""

    shape: Annotated[float, Field(ge=0, le=3)] = 0
    scale: Annotated[float, Field(ge=0, le=3)] = 0
    correlation: Annotated[float, Field(ge=-1, le=1)] = 0


class Life(Spec):
    shape: Shape
    scale_years: LifeYears
    uncertainty: Uncertainty | None = None


class SleepersSpec(Spec):
    life: Life
    neighbour_wear: Annotated[
        list[Annotated[float, Field(ge=1, le=1_000)]],
        Field(min_length=2, max_length=2),
    ] = [1, 1]
    replacement: Replacement = "new"
    segment: SegmentSize = SEGMENT


class StageSpec(Spec):
    shape: Shape
    scale_months: Annotated[float, Field(ge=0.01, le=1e15)] | None = None
    scale_mgt: Annotated[float, Field(ge=0.01, le=1e15)] | None = None
    uncertainty: Uncertainty | None = None

    @model_validator(mode="after")
    def _has_one_scale(self) -> Self:
        if (self.scale_months is None) == (self.scale_mgt is None):
            raise ValueError("give either scale_months or scale_mgt")
        return self

    def stage(self) -> Stage:
        return Stage(
            self.shape,
            self.scale_mgt or (self.scale_months or 0) / 12,
            self.scale_mgt is not None,
        )


class RailsSpec(Spec):
    element_m: Annotated[float, Field(ge=0.1, le=10_000)] = 18
    ok: StageSpec
    x1: StageSpec
    x2: StageSpec
    repair_success: Chance = 1
    driver_report_days: Days | None = None
    break_closure_hours: Amount = 0
    repair_closure_hours: Amount = 0
    false_alarm_closure_hours: Amount = 0
    derailment_per_break: Chance = 0
    derailment_per_mgt: Amount = 0

    def model(self) -> RailModel:
        stages = (self.ok.stage(), self.x1.stage(), self.x2.stage())
        return RailModel(stages, self.repair_success, self.driver_report_days or 0.0)


class PowerLawSpec(Spec):
    coefficient: Amount
    exponent: Annotated[float, Field(gt=0, le=20)]


class TonnageSpec(Spec):
    """A key left out keeps the paper's figure."""

    rails: PowerLawSpec | None = None
    sleepers: PowerLawSpec | None = None
    fastenings: PowerLawSpec | None = None
    ballast: PowerLawSpec | None = None
    three_fastenings: PowerLawSpec | None = None
    parabola: (
        Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(min_length=3, max_length=3)]
        | None
    ) = None
    unmaintained_range_mgt: Range | None = None
    maintained_intercept: Chance = Curves.maintained_intercept
    maintained_loss_per_mgt: Annotated[float, Field(gt=0, le=1)] = Curves.maintained_loss_per_mgt
    maintained_range_mgt: Range | None = None
    reliable_from: Annotated[float, Field(gt=0, le=1)] = Curves.reliable_from
    plan_from: Annotated[float, Field(gt=0, le=1)] = Curves.plan_from
    rails_per_km: Positive = 160
    fastenings_per_sleeper: Positive = 2

    @model_validator(mode="after")
    def _classes_descend(self) -> Self:
        if self.plan_from >= self.reliable_from:
            raise ValueError("plan_from must be under reliable_from")
        return self

    def curves(self) -> Curves:
        given = self.model_dump(
            exclude_none=True,
            exclude={"rails_per_km", "fastenings_per_sleeper"},
        )
        for key, value in given.items():
            if isinstance(value, dict | list):
                given[key] = PowerLaw(**value) if isinstance(value, dict) else tuple(value)
        return Curves(**given)
