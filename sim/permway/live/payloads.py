"""The `data` of each type of event, and the checks that it must pass by itself.

Whether it fits its section is checked later, by the event's handler. The docstrings of these
classes are shown to users, in the API's schema.
"""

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
MOST_PARTS = 100  # in one split or merge
JOINT_BARS = "joint bars"  # plates that are bolted across a rail defect, as a temporary repair


def _whole_float_to_int(value: object) -> object:
    """Let 3.0 stand for 3, since JSON does not tell them apart."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _one_value_to_list(value: object) -> object:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list) else [value]


def _refuse_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("say why, in words")
    return text


_ONE_OR_LIST = BeforeValidator(_one_value_to_list)
_PARTS_LENGTH = Field(min_length=1, max_length=MOST_PARTS)

# The number of a sleeper in its section, or of an element in its rail, counted from 1.
AssetNumber = Annotated[int, Field(ge=1, le=10**9), BeforeValidator(_whole_float_to_int)]
SleeperNumbers = Annotated[list[AssetNumber], Field(max_length=MOST_SLEEPERS, fail_fast=True)]
AgeOfEachSleeper = Annotated[list[Age], Field(max_length=MOST_SLEEPERS, fail_fast=True)]
OneAgeOrSeveral = Annotated[
    list[Age],
    Field(min_length=1, max_length=MOST_SLEEPERS, fail_fast=True),
    _ONE_OR_LIST,
    WithJsonSchema({"anyOf": [{"type": "number"}, {"type": "array", "items": {"type": "number"}}]}),
]
Component = Literal["rails", "sleepers", "fastenings", "ballast"]
Side = Literal["left", "right"]
Tonnage = Annotated[float, Field(ge=0, le=1e7)]
Distance = Annotated[float, Field(ge=0, le=100_000)]
RestrictedSpeed = Annotated[float, Field(ge=0, le=700)]
Reference = Annotated[str, Field(min_length=1, max_length=500)]  # an id, or an event's source
Reason = Annotated[Prose, Field(min_length=1), AfterValidator(_refuse_blank)]


# The register


class SectionData(SectionFigures):
    """A section's figures in the register, as of the event's time.

    In a change, a key that is left out keeps its value.
    """

    sleepers: Annotated[int, Field(ge=0, le=MOST_SLEEPERS)] | None = None
    sleeper_ages_years: AgeOfEachSleeper | None = None
    elements_per_rail: Annotated[int, Field(ge=0, le=MOST_ELEMENTS)] | None = None
    failed_shares: dict[Component, Chance] = {}  # noqa: RUF012
    accept_overlap: bool = False


class SectionSplit(Spec):
    """Cuts a section into parts, which take the names in `into`.

    Give the cuts as chainages (`at_km`), or as distances from its start (`at_distance_km`).
    """

    into: Annotated[list[Name], Field(min_length=2, max_length=MOST_PARTS)]
    at_km: Annotated[list[Chainage], _PARTS_LENGTH, _ONE_OR_LIST] | None = None
    at_distance_km: Annotated[list[Distance], _PARTS_LENGTH, _ONE_OR_LIST] | None = None

    @model_validator(mode="after")
    def _has_a_name_for_each_part(self) -> Self:
        if (self.at_km is None) == (self.at_distance_km is None):
            raise ValueError("give either at_km or at_distance_km")
        cuts = self.at_km or self.at_distance_km or ()
        parts = len(cuts) + 1
        if len(self.into) != parts or len(set(self.into)) != parts:
            raise ValueError(f"those cuts make {parts} parts; give into a different name for each")
        return self


class SectionsMerged(Spec):
    """Joins the neighbouring `sections` to this one. The whole keeps its name, or takes `into`."""

    sections: Annotated[list[Name], _PARTS_LENGTH, _ONE_OR_LIST]
    into: Name | None = None


class SectionRenamed(Spec):
    """Gives a section another name."""

    to: Name


class SectionRechained(Spec):
    """Gives the same track new chainages. Without `to_km`, they span as much as before."""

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
    """Records that the service judged a section's defects again.

    It does so when the rules change, and when a deadline passes.
    """

    deadline_passed: bool = False


class DefectsMoved(Spec):
    """Hands over the defects that no longer lie on this section, but on the section `to`."""

    to: Name


# What was seen


class SleepersInspected(Spec):
    """An inspection of the sleepers from `first` to `last`, by default the whole section.

    `failed` lists every failed sleeper that was seen, numbered from 1 in the section. `age_years`
    is one age for all that were inspected, or one for each. `next_major` is when the next major
    campaign is. Set `campaign` if this is the survey with which a campaign begins.
    """

    failed: SleeperNumbers
    first: AssetNumber | None = None
    last: AssetNumber | None = None
    age_years: OneAgeOrSeveral | None = None
    next_major: Time | None = None
    next_inspection: Time | None = None
    campaign: bool = False
    tonnage_mgt: Tonnage | None = None


class Spot(Spec):
    """A place in a section, given by its distance from the section's start or by its chainage."""

    distance_km: Distance | None = None
    chainage_km: Chainage | None = None


class RailSpot(Spot):
    """A place on one rail. It may be given as the number of an `element`, counted from 1."""

    rail: Side
    element: AssetNumber | None = None


class Finding(RailSpot):
    """One thing that was found in a rail.

    Say how bad it is by its `state`, by the share of the rail's head that is cracked
    (`head_percent`), or by its length along the rail (`length_mm`). Of a state and a size that
    disagree, the worse holds. On a section that stands for several tracks, give its `track`.
    """

    state: Literal["ok", "x1", "x2", "broken"] | None = None
    head_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    length_mm: Annotated[float, Field(gt=0, le=100_000)] | None = None
    kind: Name | None = None
    track: Name | None = None

    @model_validator(mode="after")
    def _says_how_bad(self) -> Self:
        if self.state is None and self.head_percent is None and self.length_mm is None:
            raise ValueError("give state, head_percent or length_mm")
        return self


class RailInspected(Spec):
    """What one pass of a monitor found in the rails.

    `test` says whether the pass was a full internal test. If it is left out, the pass counts as one
    if `monitor` is the policy's rail test.
    """

    findings: Annotated[list[Finding], Field(max_length=MOST_FINDINGS, fail_fast=True)]
    monitor: Name | None = None
    test: bool | None = None


class RailBroken(RailSpot):
    """A broken rail. `monitor` is who or what found it."""

    monitor: Name | None = None


class GeometryFinding(Spot):
    """One place where the track is out of shape.

    For gauge, `size_mm` is the widening, which is negative if the gauge is narrow. A `track_class`
    or `speed_kmh` given here is used unless the section's own calls for more.
    """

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
    """The traffic that a section has carried, in million gross tonnes.

    Give the total since its renewal (`tonnage_mgt`), or what has been added since the last record
    (`added_mgt`).
    """

    tonnage_mgt: Tonnage | None = None
    added_mgt: Annotated[float, Field(ge=0, le=10_000)] | None = None

    @model_validator(mode="after")
    def _has_one_figure(self) -> Self:
        if (self.tonnage_mgt is None) == (self.added_mgt is None):
            raise ValueError("give either tonnage_mgt or added_mgt")
        return self


# What was done about it


class WorkCompleted(Spot):
    """Work that was done, whether or not it was ordered.

    Naming the `work_order` fills in its kind and place. Set `nothing_found` if the defect was not
    there. For the substructure, give the `work` that was done, or a new `failure_probability`.
    """

    work_order: Reference | None = None
    kind: Literal[OrderKind, "grind-rails"] | None = None
    sleepers: Annotated[SleeperNumbers, Field(min_length=1)] | None = None
    replacement: Replacement | None = None
    rail: Side | None = None
    element: AssetNumber | None = None
    measure: Measure | None = None
    work: Name | None = None
    failure_probability: Chance | None = None
    nothing_found: bool = False
    note: Prose = ""


class OrderScheduled(Spec):
    """The date on which an order is to be done. Its due date stays as it was."""

    work_order: Reference
    scheduled_for: Time
    crew: Name | None = None


class OrderCancelled(Spec):
    """An order that will not be done. Its defects and their restrictions stay."""

    work_order: Reference
    reason: Annotated[Prose, Field(min_length=1)]


class SafetyAct(Spec):
    """An act that takes away some of a defect's protection.

    Where a crack has become a break, `broken` says that the sender knows of the break.
    """

    broken: bool = False


class DefectClosed(SafetyAct):
    """Says what became of a defect. Of failed sleepers, it may name only some in `sleepers`."""

    defect: Reference
    outcome: Literal["mended", "not-found", "in-error"]
    sleepers: Annotated[SleeperNumbers, Field(min_length=1)] | None = None
    note: Prose = ""


class DefectEased(SafetyAct):
    """A temporary repair. Joint bars give the rule pack's speed; a planner may state another."""

    defect: Reference
    repair: Name = JOINT_BARS
    speed_kmh: RestrictedSpeed | None = None
    note: Prose = ""


class RestrictionImposed(Spec):
    """A planner's speed restriction.

    It lies between two chainages, or between two distances from the section's start. With neither,
    it covers the whole section.
    """

    speed_kmh: RestrictedSpeed
    reason: Reason
    passenger_kmh: RestrictedSpeed | None = None
    from_km: Chainage | None = None
    to_km: Chainage | None = None
    from_distance_km: Distance | None = None
    to_distance_km: Distance | None = None

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        chainages_given = (self.from_km is not None) + (self.to_km is not None)
        distances_given = (self.from_distance_km is not None) + (self.to_distance_km is not None)
        if (chainages_given, distances_given) not in ((0, 0), (2, 0), (0, 2)):
            raise ValueError("give from_km and to_km, or from_distance_km and to_distance_km")
        return self


class RestrictionLifted(SafetyAct):
    """Lifts a restriction. Its defect stays open, and is restricted again if it gets worse."""

    restriction: Reference
    reason: Reason


# The log itself, and the whole railway


class Withdrawal(Spec):
    """Takes back the event with this `id` and `source`. The source is by default this event's."""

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
    """Records that every section was worked out afresh from the log."""

    model_version: Name


# The class of `data` for each type of event. A type is sent with "permway." before it.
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
