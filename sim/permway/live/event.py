"""Checking a CloudEvent as it was sent, and turning it into an `Event` that handlers can use.

CloudEvents is a standard JSON form for events. Any attribute that a sender adds is an *extension*.
Times are counted from the start of 1970, in microseconds if their names end in `_us`.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, Field, ValidationError

from permway.errors import MOST_PROBLEMS_SHOWN, InputError, quoted, suggestion
from permway.live.clock import US_PER_SECOND, ExactTime
from permway.live.cloud_events import plain_form
from permway.live.payloads import PAYLOADS, PolicyAdopted, Reference, StateRebuilt
from permway.scenario.fields import Name, check_printable
from permway.track.events import FORMAT_VERSION
from permway.validation import AnySpec, Spec, describe_problems

# What a section's events are sorted by: time in microseconds, rank, sequence, source and id.
SortKey: TypeAlias = tuple[int, int, str, str, str]

# The `source` of the events that Permway makes itself: from the rows of an uploaded table, from the
# scenario with which the service was started, and in a simulation.
UPLOAD_SOURCE = "permway/upload"
SCENARIO_SOURCE = "permway/service/scenario"
_SIMULATION_SOURCE_PREFIX = "permway/simulation/"
_TYPE_PREFIX = "permway."

MOST_EXTENSIONS = 30
_LONGEST_EXTENSION = 2_000
_SORTED_NUMBER_DIGITS = 20
_RAILWAY_WIDE_PAYLOADS = (PolicyAdopted, StateRebuilt)

# The order of events on one instant: the register, then what was seen, then what was done about it.
# Reports, and all other kinds that are not listed, have the usual rank.
_USUAL_RANK = 2
_RANKS = {
    "section.registered": 0,
    "section.changed": 1,
    "order.scheduled": 3,
    "work.completed": 4,
    "defect.eased": 4,
    "defect.closed": 4,
    "order.cancelled": 5,
    "restriction.lifted": 5,
    "section.reviewed": 6,
}


class EventError(InputError):
    """The reasons for which an event is refused.

    Attributes:
        problems: One sentence for each, which begins with the field that it is about.
    """

    def __init__(self, *problems: str) -> None:
        self.problems = problems[:MOST_PROBLEMS_SHOWN]
        super().__init__("\n".join(self.problems))


class Envelope(Spec):
    """The attributes of a CloudEvent that Permway reads. The `subject` is a section's name."""

    specversion: Literal["1.0"]
    id: Annotated[Reference, AfterValidator(check_printable)]
    source: Annotated[Reference, AfterValidator(check_printable)]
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
        defects: The ids by which the defects that the event is about can be found.
        worst: How bad those defects were known to be, as `Defect.worst` gives it.
        speed_kmh: The speed of the restriction that the event lifts.
        after_us: The `history_us` of the latest report that the event answers, if the event's own
            time would not sort it after that report.
        may_renew: Whether a renewal that it records was ordered, or is vouched for by a planner.
        opens: Whether it is a section's first registration and is dated in the future. Unlike
            other such events, it takes effect when it arrives.
        from_table: Whether it was made from an uploaded table. This is False for the uploads of
            Permway's first release, whose distances must be read differently (see `places.py`).
        before: If its section had already been split, merged or renamed away, the position of that
            change in the log. The event is applied just before it.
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
    """A valid event about a section or, if `section` is empty, about the whole railway.

    Attributes:
        kind: Its type, without the prefix "permway.".
        time_us: The time from which deadlines run. See `timing.py`.
        sequence: The sender's own order for events on one instant, or "" if it gave none.
        data: Its payload, as the class that PAYLOADS gives for its kind.
        placed_us: The time by which it is sorted among its section's events, if not `time_us`.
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
        return self.source.startswith(_SIMULATION_SOURCE_PREFIX) or self.source == SCENARIO_SOURCE

    @property
    def time(self) -> int:
        """The time from which deadlines run, in whole seconds."""
        return self.time_us // US_PER_SECOND

    @property
    def history_us(self) -> int:
        """The time at which it takes its place in its section's history."""
        return self.time_us if self.placed_us is None else self.placed_us

    @cached_property
    def sort_key(self) -> SortKey:
        """What it is sorted by among its section's events.

        Events with a `sequence` all get the same rank, so that the sender's order decides.
        """
        rank = _USUAL_RANK if self.sequence else _RANKS.get(self.kind, _USUAL_RANK)
        sortable_id = f"{_pad_numbers(self.id)}\n{self.id}"
        return self.history_us, rank, self.sequence, self.source, sortable_id


def _pad_numbers(text: str) -> str:
    """Return text with zeros before each number in it, so that 9 sorts before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].rjust(_SORTED_NUMBER_DIGITS, "0"), text)


def read_event(sent: object) -> Event:
    """Check a CloudEvent, and return it with the time that it gives. Raise EventError if it is bad.

    Whether that time can be believed is a matter for `timing.py`.
    """
    if not isinstance(sent, dict):
        raise EventError(f"event is {quoted(sent)}; send a CloudEvent as a JSON object")
    envelope = _read_envelope(sent)
    kind = _read_kind(envelope)
    _check_format(envelope)
    _check_subject(envelope, kind)
    return Event(
        source=envelope.source,
        id=envelope.id,
        kind=kind,
        section=envelope.subject or "",
        time_us=envelope.time,
        sequence=envelope.sequence or "",
        data=validate_json(PAYLOADS[kind], envelope.data, within="data"),
    )


def validate_json(spec: type[AnySpec], values: Mapping[str, Any], within: str = "") -> AnySpec:
    """Return some JSON values as a validated *spec*, or raise EventError.

    Each problem is named as a part of the field *within*.
    """
    try:
        return spec.model_validate(values)
    except ValidationError as error:
        raise EventError(*describe_problems(error, spec, json_field=within)) from None


def _read_envelope(sent: dict[str, Any]) -> Envelope:
    """Return the attributes that Permway reads, having checked the sender's own ones too."""
    try:
        attributes = plain_form(sent)
    except ValueError as error:
        raise EventError(str(error)) from None
    known_names = Envelope.model_fields
    standard = {name: value for name, value in attributes.items() if name in known_names}
    extensions = {name: value for name, value in attributes.items() if name not in known_names}
    envelope = validate_json(Envelope, standard)
    _check_extensions(extensions)
    return envelope


def _check_extensions(extensions: Mapping[str, object]) -> None:
    """Refuse a sender's own attributes if they are too many, badly named, or not short values."""
    if len(extensions) > MOST_EXTENSIONS:
        raise EventError(f"event has over {MOST_EXTENSIONS} attributes of its own; remove some")
    for name, value in extensions.items():
        if not re.fullmatch(r"[a-z0-9]{1,40}", name):
            raise EventError(
                f"event has the attribute {quoted(name)}; "
                "name it with small letters and digits only",
            )
        if isinstance(value, dict | list) or len(str(value)) > _LONGEST_EXTENSION:
            raise EventError(
                f"{name} is {quoted(value)}; "
                f"give a number or up to {_LONGEST_EXTENSION:,} characters, or move it to data",
            )


def _read_kind(envelope: Envelope) -> str:
    """Return an event's type without its prefix, or refuse a type that is not one of ours."""
    kind = envelope.type.removeprefix(_TYPE_PREFIX)
    if envelope.type.startswith(_TYPE_PREFIX) and kind in PAYLOADS:
        return kind
    known_types = [f"{_TYPE_PREFIX}{known_kind}" for known_kind in PAYLOADS]
    raise EventError(f"type is {quoted(envelope.type)}; {suggestion(envelope.type, known_types)}")


def _check_format(envelope: Envelope) -> None:
    if envelope.permwayformat > FORMAT_VERSION:
        raise EventError(
            f"permwayformat is {envelope.permwayformat}, "
            f"and this reads up to {FORMAT_VERSION}; upgrade it",
        )
    if envelope.datacontenttype and "json" not in envelope.datacontenttype.lower():
        raise EventError(
            f"datacontenttype is {quoted(envelope.datacontenttype)}; use application/json",
        )


def _check_subject(envelope: Envelope, kind: str) -> None:
    """Require a section as the subject, or no subject if the event is about the whole railway."""
    is_railway_wide = PAYLOADS[kind] in _RAILWAY_WIDE_PAYLOADS
    if is_railway_wide and envelope.subject is not None:
        raise EventError("subject must be left out of this type")
    if not is_railway_wide and envelope.subject is None:
        raise EventError("subject is missing; name the section")
