"""A CloudEvent, checked and understood."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, Field, ValidationError

from permway.errors import MOST_PROBLEMS_SHOWN, InputError, quoted, suggestion
from permway.live.clock import MICRO, ExactTime
from permway.live.cloud_events import plain_form
from permway.live.payloads import PAYLOADS, PolicyAdopted, Reference, StateRebuilt
from permway.scenario.fields import Name, printable
from permway.track.events import FORMAT_VERSION
from permway.validation import AnySpec, Spec, describe

Key: TypeAlias = tuple[int, int, str, str, str]
MOST_EXTENSIONS = 30
UPLOAD_SOURCE = "permway/upload"
SCENARIO_SOURCE = "permway/service/scenario"
_SIMULATION_SOURCE = "permway/simulation/"

# On one instant: the register, then what was seen, then what was done about it.
_RANKS = {
    "section.registered": 0,
    "section.changed": 1,
    "work.completed": 4,
    "order.scheduled": 3,
    "defect.eased": 4,
    "defect.closed": 4,
    "order.cancelled": 5,
    "restriction.lifted": 5,
    "section.reviewed": 6,
}
_SEEN = 2


class EventError(InputError):
    """Each problem begins with the field that it is about."""

    def __init__(self, *problems: str) -> None:
        self.problems = problems[:MOST_PROBLEMS_SHOWN]
        super().__init__("\n".join(self.problems))


class Envelope(Spec):
    specversion: Literal["1.0"]
    id: Annotated[Reference, AfterValidator(printable)]
    source: Annotated[Reference, AfterValidator(printable)]
    type: str
    subject: Name | None = None
    time: ExactTime
    sequence: Annotated[str, Field(max_length=100)] | None = None
    datacontenttype: Annotated[str, Field(max_length=100)] | None = None
    permwayformat: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    data: dict[str, Any]


@dataclass(frozen=True)
class ArrivalContext:
    """What the service knew when an event arrived. The log keeps it, so that replays agree.

    Attributes:
        defects: Every id of the defects that the event is about.
        worst: How bad those defects were known to be.
        speed_kmh: The speed of the restriction that the event lifts.
        after_us: The place in the history of the latest report that the event answers.
        may_renew: Whether a renewal that it records was ordered, or is vouched for by a planner.
        opens: Whether it is a first registration, which cannot wait for its time.
        from_table: Whether it was made from a table by a release that keeps chainages.
        before: For a section that had ceased to be, the position of the change that ended it.
    """

    defects: Sequence[str] = ()
    worst: Mapping[str, Any] | None = None
    speed_kmh: float | None = None
    after_us: int | None = None
    may_renew: bool = False
    opens: bool = False
    from_table: bool = False
    before: int | None = None


@dataclass(frozen=True)
class Event:
    """An event about a section or, if `section` is empty, about the whole railway.

    Attributes:
        kind: Its type, without the prefix.
        time_us: The time from which deadlines run. See `timing.py`.
        placed_us: Its place in its section's history, if that is not `time_us`.
        received_us: When it arrived.
        misdated_us: The time that it gave, if that was ahead of the clock and is not believed.
    """

    source: str
    id: str
    kind: str
    section: str
    time_us: int
    sequence: str
    data: Spec
    placed_us: int | None = None
    received_us: int = 0
    misdated_us: int | None = None
    context: ArrivalContext = field(default_factory=ArrivalContext)

    @property
    def is_simulated(self) -> bool:
        """Whether it comes from a scenario or the simulator, and so keeps a clock of its own."""
        return self.source.startswith(_SIMULATION_SOURCE) or self.source == SCENARIO_SOURCE

    @property
    def time(self) -> int:
        return self.time_us // MICRO

    @cached_property
    def key(self) -> Key:
        """Its place among its section's events."""
        rank = _SEEN if self.sequence else _RANKS.get(self.kind, _SEEN)
        counted = re.sub(
            r"\d+",
            lambda digits: digits[0].rjust(20, "0"),
            self.id,
        )  # so that 9 comes before 10
        placed_us = self.time_us if self.placed_us is None else self.placed_us
        return placed_us, rank, self.sequence, self.source, f"{counted}\n{self.id}"


def read_event(sent: object) -> Event:
    """Check a CloudEvent, and return it as dated."""
    if not isinstance(sent, dict):
        raise EventError(f"event is {quoted(sent)}; send a CloudEvent as a JSON object")
    try:
        sent = plain_form(sent)
    except ValueError as error:
        raise EventError(str(error)) from None
    envelope = checked(
        Envelope,
        {key: value for key, value in sent.items() if key in Envelope.model_fields},
    )
    _check_extensions(
        {key: value for key, value in sent.items() if key not in Envelope.model_fields},
    )
    kind = envelope.type.removeprefix("permway.")
    if kind not in PAYLOADS or kind == envelope.type:
        raise EventError(
            f"type is {quoted(envelope.type)}; {suggestion(envelope.type, event_types())}",
        )
    if envelope.permwayformat > FORMAT_VERSION:
        raise EventError(
            f"permwayformat is {envelope.permwayformat}, and this reads up to {FORMAT_VERSION}; upgrade it",
        )
    if "json" not in (envelope.datacontenttype or "json").lower():
        raise EventError(
            f"datacontenttype is {quoted(envelope.datacontenttype)}; use application/json",
        )
    everywhere = PAYLOADS[kind] in (PolicyAdopted, StateRebuilt)
    if everywhere != (envelope.subject is None):
        raise EventError(
            "subject must be left out of this type"
            if everywhere
            else "subject is missing; name the section",
        )
    data = checked(PAYLOADS[kind], envelope.data, "data")
    section, sequence = envelope.subject or "", envelope.sequence or ""
    return Event(envelope.source, envelope.id, kind, section, envelope.time, sequence, data)


def event_types() -> Sequence[str]:
    return [f"permway.{kind}" for kind in PAYLOADS]


def checked(spec: type[AnySpec], keys: Mapping[str, Any], within: str = "") -> AnySpec:
    """`keys` as a `spec`. Its problems are named as parts of the field `within`."""
    try:
        return spec.model_validate(keys)
    except ValidationError as error:
        raise EventError(*describe(error, spec, json_field=within)) from None


def _check_extensions(extensions: Mapping[str, object]) -> None:
    if len(extensions) > MOST_EXTENSIONS:
        raise EventError(f"event has over {MOST_EXTENSIONS} attributes of its own; remove some")
    for name, value in extensions.items():
        if not re.fullmatch(r"[a-z0-9]{1,40}", name):
            raise EventError(
                f"event has the attribute {quoted(name)}; name it with small letters and digits only",
            )
        if isinstance(value, dict | list) or len(str(value)) > 2_000:
            raise EventError(
                f"{name} is {quoted(value)}; give a number or up to 2,000 characters, or move it to data",
            )
