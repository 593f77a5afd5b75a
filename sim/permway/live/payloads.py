"""The `data` of each type of event."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from permway.live.clock import ExactTime, Time
from permway.scenario.fields import Age, Amount, Chance, Name, Prose
from permway.scenario.track_spec import Chainage, SectionFigures, Speed, TrackClass
from permway.sleepers.settings import Replacement
from permway.track.orders import OrderKind
from permway.track.reports import Measure
from permway.validation import Spec

MOST_SLEEPERS = 1_000_000
MOST_ELEMENTS = 200_000
MOST_FINDINGS = 5_000
MOST_PARTS = 100
JOINT_BARS = "joint bars"


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("say why, in words")
    return text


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
Distance = Annotated[float, Field(ge=0, le=100_000)]
Reason = Annotated[Prose, Field(min_length=1), AfterValidator(_not_blank)]
RestrictedSpeed = Annotated[float, Field(ge=0, le=700)]
_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_PARTS = Field(min_length=1, max_length=MOST_PARTS)


class SectionData(SectionFigures):
    """A register's figures, as of the event's time. In a change, a key that is left out keeps its value."""

    sleepers: Annotated[int, Field(ge=0, le=MOST_SLEEPERS)] | None = None
    sleeper_ages_years: (
        Annotated[list[Age], Field(max_length=MOST_SLEEPERS, fail_fast=True)] | None
    ) = None
    elements_per_rail: Annotated[int, Field(ge=0, le=MOST_ELEMENTS)] | None = None
    failed_shares: dict[Literal["rails", "sleepers", "fastenings", "ballast"], Chance] = {}  # noqa: RUF012
    accept_overlap: bool = False


class SectionSplit(Spec):
    """Cuts a section at chainages, or at distances from its start, into parts with these names."""

    into: Annotated[list[Name], Field(min_length=2, max_length=MOST_PARTS)]
    at_km: Annotated[list[Chainage], _PARTS, _AS_LIST] | None = None
    at_distance_km: Annotated[list[Distance], _PARTS, _AS_LIST] | None = None

    @model_validator(mode="after")
    def _has_a_name_for_each_part(self) -> Self:
        if (self.at_km is None) == (self.at_distance_km is None):
            raise ValueError("give either at_km or at_distance_km")
        parts = len(self.at_km or self.at_distance_km or ()) + 1
        if len(self.into) != parts or len(set(self.into)) != parts:
            raise ValueError(f"those cuts make {parts} parts; give into a different name for each")
        return self


class SectionsMerged(Spec):
    """Joins the neighbouring `sections` to this one. The whole keeps its name, or takes `into`."""

    sections: Annotated[list[Name], _PARTS, _AS_LIST]
    into: Name | None = None


class SectionRenamed(Spec):
    """Gives a section another name."""

    to: Name


class SectionRechained(Spec):
    """Gives the same ground new chainages. Without `to_km`, they span as much as before."""

    from_km: Chainage
    to_km: Chainage | None = None
    accept_overlap: bool = False

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.to_km is not None and self.to_km <= self.from_km:
            raise ValueError("to_km is not past from_km; swap or correct them")
        return self


class SectionRetired(Spec):
    """Takes a section out of the register. Its open defects stay open."""

    reason: Reason


class SectionReviewed(Spec):
    """A record that the service judged a section's defects again: under new rules, or as a deadline passed."""

    deadline_passed: bool = False


class DefectsMoved(Spec):
    """Hands over the defects that no longer lie on this section, but on the section `to`."""

    to: Name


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

    distance_km: Distance | None = None
    chainage_km: Chainage | None = None


class RailSpot(Spot):
    rail: Side
    element: Number | None = None


class Finding(RailSpot):
    state: Literal["ok", "x1", "x2", "broken"] | None = None
    head_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    length_mm: Annotated[float, Field(gt=0, le=100_000)] | None = None
    kind: Name | None = None

    @model_validator(mode="after")
    def _says_how_bad(self) -> Self:
        if self.state is None and self.head_percent is None and self.length_mm is None:
            raise ValueError("give state, head_percent or length_mm")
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
    kind: Literal[OrderKind, "grind-rails"] | None = None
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
    """An order that will not be done. Its defects and their restrictions stay."""

    work_order: Reference
    reason: Annotated[Prose, Field(min_length=1)]


class SafetyAct(Spec):
    """`broken` says that the sender knows of a break, where a crack has become one."""

    broken: bool = False


class DefectClosed(SafetyAct):
    """Says what became of a defect. Of failed sleepers, it may be about only some."""

    defect: Reference
    outcome: Literal["mended", "not-found", "in-error"]
    sleepers: Annotated[Numbers, Field(min_length=1)] | None = None
    note: Prose = ""


class DefectEased(SafetyAct):
    """A temporary repair. Joint bars give the rule pack's speed; a planner may state another."""

    defect: Reference
    repair: Name = JOINT_BARS
    speed_kmh: RestrictedSpeed | None = None
    note: Prose = ""


class RestrictionImposed(Spec):
    """A restriction between two chainages, or two distances, or else on the whole section."""

    speed_kmh: RestrictedSpeed
    reason: Reason
    passenger_kmh: RestrictedSpeed | None = None
    from_km: Chainage | None = None
    to_km: Chainage | None = None
    from_distance_km: Distance | None = None
    to_distance_km: Distance | None = None

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        ends = {
            key for key, value in self if key.startswith(("from_", "to_")) and value is not None
        }
        if ends not in (set(), {"from_km", "to_km"}, {"from_distance_km", "to_distance_km"}):
            raise ValueError("give from_km and to_km, or from_distance_km and to_distance_km")
        return self


class RestrictionLifted(SafetyAct):
    """Lifts a restriction. Its defect stays open, and is restricted again if it gets worse."""

    restriction: Reference
    reason: Reason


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
    "section.split": SectionSplit,
    "section.merged": SectionsMerged,
    "section.renamed": SectionRenamed,
    "section.rechained": SectionRechained,
    "section.retired": SectionRetired,
    "section.reviewed": SectionReviewed,
    "defects.moved": DefectsMoved,
    "sleepers.inspected": SleepersInspected,
    "rail.inspected": RailInspected,
    "rail.broken": RailBroken,
    "geometry.measured": GeometryMeasured,
    "defects.counted": DefectsCounted,
    "tonnage.recorded": TonnageRecorded,
    "work.completed": WorkCompleted,
    "order.scheduled": OrderScheduled,
    "order.cancelled": OrderCancelled,
    "defect.closed": DefectClosed,
    "defect.eased": DefectEased,
    "restriction.imposed": RestrictionImposed,
    "restriction.lifted": RestrictionLifted,
    "event.corrected": Correction,
    "event.withdrawn": Withdrawal,
    "policy.adopted": PolicyAdopted,
    "state.rebuilt": StateRebuilt,
}
