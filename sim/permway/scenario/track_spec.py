"""The tables of a scenario file that describe the track and how it deteriorates.

A *stay* is how long a piece of rail lasts in one state of cracking. "The paper" is Shtompel et al.,
the source of the curves of reliability against tonnage.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from permway.rails.model import RailModel, Stage
from permway.scenario.fields import Age, Ages, Amount, Chance, Days, Name, Positive, Range, Shape
from permway.sleepers.settings import (
    DEFAULT_SEGMENT_SLEEPERS,
    LONGEST_SEGMENT,
    SHORTEST_SEGMENT,
    Replacement,
)
from permway.tonnage.curves import Curves, PowerLaw
from permway.track.layout import Improvement, Substructure
from permway.validation import Spec

Chainage = Annotated[float, Field(ge=-100_000, le=100_000)]
TrackClass = Annotated[int, Field(ge=1, le=20)]
Speed = Annotated[float, Field(gt=0, le=700)]
SegmentSize = Annotated[int, Field(ge=SHORTEST_SEGMENT, le=LONGEST_SEGMENT)]
LifeYears = Annotated[float, Field(ge=0.01, le=1e12)]
_Pace = Annotated[float, Field(ge=1, le=1_000)]
_Coefficient = Annotated[float, Field(ge=-1e6, le=1e6)]


class ImprovementSpec(Spec):
    """A `works.NAME` table of a substructure result: its price, and the chance that it leaves."""

    failure_probability: Chance
    cost_per_km: Amount


class SubstructureResultSpec(Spec):
    """A section's `substructure` table, which holds a result of `permway substructure`.

    A scenario's top-level `[substructure]` table holds the same, under the names of sections.
    """

    failure_probability: Chance
    works: Annotated[dict[Name, ImprovementSpec], Field(max_length=50)] = {}

    def substructure(self) -> Substructure:
        """Return the result as decisions take it, with its works in order of name."""
        works = (
            Improvement(name, float(work.failure_probability), float(work.cost_per_km))
            for name, work in self.works.items()
        )
        return Substructure(float(self.failure_probability), tuple(sorted(works)))


class SectionDefaults(Spec):
    """The `[section_defaults]` table, which fills the keys that a section leaves out."""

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
    """All that a `[[sections]]` table says of a section, apart from its name.

    The counts of failed components are for the whole section.
    """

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
                f"to_km is {self.to_km:g}, not past from_km ({self.from_km:g}); "
                "swap or correct them",
            )
        return self


class SectionSpec(SectionFigures):
    """A `[[sections]]` table, or one row of a register."""

    section: Name


class Uncertainty(Spec):
    """The `uncertainty` table of a sleeper's `life` or of a rail's `ok`, `x1` or `x2`.

    It holds the standard errors of the logarithms of the shape and the scale, and their
    correlation.
    """

    shape: Annotated[float, Field(ge=0, le=3)] = 0
    scale: Annotated[float, Field(ge=0, le=3)] = 0
    correlation: Annotated[float, Field(ge=-1, le=1)] = 0


class Life(Spec):
    """The `[sleepers.life]` table: the Weibull law of a sleeper's life."""

    shape: Shape
    scale_years: LifeYears
    uncertainty: Uncertainty | None = None


class SleepersSpec(Spec):
    """The `[sleepers]` table: how sleepers fail, and what replaces them.

    `neighbour_wear` is how many times faster a sleeper ages beside one and two failed ones.
    `segment` is the number of sleepers that a policy's targets apply to.
    """

    life: Life
    neighbour_wear: Annotated[list[_Pace], Field(min_length=2, max_length=2)] = [1, 1]
    replacement: Replacement = "new"
    segment: SegmentSize = DEFAULT_SEGMENT_SLEEPERS


class StageSpec(Spec):
    """The `[rails.ok]`, `[rails.x1]` or `[rails.x2]` table: the Weibull stay in that state."""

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
        """Return the stay as the rail model takes it, with its scale in MGT or in years."""
        if self.scale_mgt is not None:
            return Stage(self.shape, self.scale_mgt, by_tonnage=True)
        scale_years = (self.scale_months or 0) / 12
        return Stage(self.shape, scale_years, by_tonnage=False)


class RailsSpec(Spec):
    """The `[rails]` table: how rails crack, and what follows from a break.

    Each rail is cut into elements. An element is `ok`, then has a small crack (`x1`), then a large
    one (`x2`), and then breaks. With no `driver_report_days`, a break is found at once.
    """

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
        """Return the model of cracking and repair that the table describes."""
        stages = (self.ok.stage(), self.x1.stage(), self.x2.stage())
        return RailModel(stages, self.repair_success, self.driver_report_days or 0.0)


class PowerLawSpec(Spec):
    """A curve in `[tonnage]`: the share failed is `coefficient` times MGT to the `exponent`."""

    coefficient: Amount
    exponent: Annotated[float, Field(gt=0, le=20)]


class TonnageSpec(Spec):
    """The `[tonnage]` table: how a section's reliability falls with the tonnage that it carries.

    A key that is left out keeps the paper's figure.
    """

    rails: PowerLawSpec | None = None
    sleepers: PowerLawSpec | None = None
    fastenings: PowerLawSpec | None = None
    ballast: PowerLawSpec | None = None
    three_fastenings: PowerLawSpec | None = None
    parabola: Annotated[list[_Coefficient], Field(min_length=3, max_length=3)] | None = None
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
        """Return the tonnage model, with this table's figures in place of the paper's."""
        component_counts = {"rails_per_km", "fastenings_per_sleeper"}
        figures = self.model_dump(exclude_none=True, exclude=component_counts)
        for key, value in figures.items():
            if isinstance(value, dict):
                figures[key] = PowerLaw(**value)
            elif isinstance(value, list):
                figures[key] = tuple(value)
        return Curves(**figures)
