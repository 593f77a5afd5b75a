"""The `data` of each type of event."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from permway.live.clock import ExactTime, Time
from permway.scenario.fields import Age, Amount, Chance, Name, Prose
from permway.scenario.track_spec import Chainage, SectionFigures, Speed, TrackClass
from permway.sleepers.settings import Replacement
from permway.track.orders import Kind
from permway.track.reports import Measure
from permway.validation import Spec

MOST_SLEEPERS = 1_000_000
MOST_ELEMENTS = 200_000
MOST_FINDINGS = 5_000


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[int, Field(ge=1, le=10**9), BeforeValidator(_whole)]
Numbers = Annotated[list[Number], Field(max_length=MOST_SLEEPERS, fail_fast=True)]
EachAge = Annotated[list[Age], Field(min_length=1, max_length=MOST_SLEEPERS, fail_fast=True)]
OneOrEachAge = Annotated[
    EachAge,
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"type": "array", "items": {"type": "number"}}]}),
]
Tonnage = Annotated[float, Field(ge=0, le=1e7)]
Reference = Annotated[str, Field(min_length=1, max_length=500)]
Side = Literal["left", "right"]


class SectionData(SectionFigures):
    """A register's figures, as of the event's time. In a change, a key that is left out keeps its value."""

    sleepers: Annotated[int, Field(ge=0, le=MOST_SLEEPERS)] | None = None
    sleeper_ages_years: Annotated[list[Age], Field(max_length=MOST_SLEEPERS, fail_fast=True)] | None = None
    elements_per_rail: Annotated[int, Field(ge=0, le=MOST_ELEMENTS)] | None = None
    failed_shares: dict[Literal["rails", "sleepers", "fastenings", "ballast"], Chance] = {}  # noqa: RUF012


class SleepersInspected(Spec):
    """Every failed sleeper from `first` to `last`, which by default are the whole section."""

    failed: Numbers
    first: Number | None = None
    last: Number | None = None
    age_years: OneOrEachAge | None = None
    next_major: Time | None = None
    next_inspection: Time | None = None
    campaign: bool = False
    tonnage_mgt: Tonnage | None = None


class Spot(Spec):
    """A place in a section."""

    distance_km: Annotated[float, Field(ge=0, le=100_000)] | None = None
    chainage_km: Chainage | None = None


class RailSpot(Spot):
    rail: Side
    element: Number | None = None


class Finding(RailSpot):
    state: Literal["ok", "x1", "x2", "broken"] | None = None
    head_percent: Annotated[float, Field(ge=0, le=100)] | None = None

    @model_validator(mode="after")
    def _says_how_bad(self) -> Self:
        if self.state is None and self.head_percent is None:
            raise ValueError("give state, head_percent or both")
        return self


class RailInspected(Spec):
    """What one pass found. `test` says whether it was a full internal test, if its monitor does not."""

    findings: Annotated[list[Finding], Field(max_length=MOST_FINDINGS, fail_fast=True)]
    monitor: Name | None = None
    test: bool | None = None


class RailBroken(RailSpot):
    """A break."""

    monitor: Name | None = None


class GeometryFinding(Spot):
    measure: Measure
    size_mm: Annotated[float, Field(ge=-1_000, le=1_000)]
    track_class: TrackClass | None = None
    speed_kmh: Speed | None = None
    on_curve: bool = False


class GeometryMeasured(Spec):
    """What a recording car found."""

    defects: Annotated[list[GeometryFinding], Field(max_length=MOST_FINDINGS, fail_fast=True)]


class DefectsCounted(Spec):
    """How many of each component are failed in the whole section."""

    failed_rails: Amount | None = None
    failed_sleepers: Amount | None = None
    failed_fastenings: Amount | None = None
    pumping_sleepers: Amount | None = None

    @model_validator(mode="after")
    def _counts_something(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError(f"give one or more of {', '.join(type(self).model_fields)}")
        return self


class TonnageRecorded(Spec):
    """The total since renewal, or what has been added since the last record."""

    tonnage_mgt: Tonnage | None = None
    added_mgt: Annotated[float, Field(ge=0, le=10_000)] | None = None

    @model_validator(mode="after")
    def _has_one_figure(self) -> Self:
        if (self.tonnage_mgt is None) == (self.added_mgt is None):
            raise ValueError("give either tonnage_mgt or added_mgt")
        return self


class WorkCompleted(Spot):
    """Work that was done, ordered or not. Naming the `work_order` fills in its kind and place."""

    work_order: Reference | None = None
    kind: Literal[Kind, "grind-rails"] | None = None
    sleepers: Annotated[Numbers, Field(min_length=1)] | None = None
    replacement: Replacement | None = None
    rail: Side | None = None
    element: Number | None = None
    measure: Measure | None = None
    work: Name | None = None
    failure_probability: Chance | None = None
    nothing_found: bool = False
    note: Prose = ""


class OrderScheduled(Spec):
    """A date for an order. It does not change when the order is due."""

    work_order: Reference
    scheduled_for: Time
    crew: Name | None = None


class OrderCancelled(Spec):
    """An order that will not be done. If its defect is seen again, it is ordered again."""

    work_order: Reference
    reason: Annotated[Prose, Field(min_length=1)]


class Withdrawal(Spec):
    """Takes back the event with this `id`, from this `source` or by default from the sender's own."""

    id: Reference
    source: Reference | None = None
    reason: Prose = ""


class Correction(Withdrawal):
    """Gives an earlier event new `data`, a new `time`, or both."""

    data: dict[str, Any] | None = None
    time: ExactTime | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.data is None and self.time is None:
            raise ValueError("give the event's corrected data, its corrected time, or both")
        return self


class PolicyAdopted(Spec):
    """The models and the one policy by which events are answered from now on."""

    scenario: dict[str, Any]
    reason: Prose = ""


class StateRebuilt(Spec):
    """A record that every section was worked out afresh from the log."""

    model_version: Name


PAYLOADS: dict[str, type[Spec]] = {
    "section.registered": SectionData,
    "section.changed": SectionData,
    "sleepers.inspected": SleepersInspected,
    "rail.inspected": RailInspected,
    "rail.broken": RailBroken,
    "geometry.measured": GeometryMeasured,
    "defects.counted": DefectsCounted,
    "tonnage.recorded": TonnageRecorded,
    "work.completed": WorkCompleted,
    "order.scheduled": OrderScheduled,
    "order.cancelled": OrderCancelled,
    "event.corrected": Correction,
    "event.withdrawn": Withdrawal,
    "policy.adopted": PolicyAdopted,
    "state.rebuilt": StateRebuilt,
}
