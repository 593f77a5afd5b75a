"""Admission: whether an event may enter the log, and what the log must keep beside it.

`read_arrival` makes the checks that need no database. `find_repeated_entry` and `admit` then check
the event against what is known. Nothing here writes to the database.
"""

import json
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from permway.errors import quoted
from permway.live import history
from permway.live.clock import format_timestamp_us
from permway.live.cloud_events import is_same_event
from permway.live.event import ArrivalContext, Event, EventError, read_event
from permway.live.layout_events import LAYOUT_KINDS
from permway.live.payloads import DefectClosed, DefectEased, Withdrawal
from permway.live.timing import FAST_CLOCK_US
from permway_service.intake import references, register_checks
from permway_service.intake.database_view import DatabaseView
from permway_service.store import layouts, log, outbox
from permway_service.store.access import Actor, ConflictError, ForbiddenError, Role, require
from permway_service.store.database import as_json
from permway_service.store.log import Entry
from permway_service.store.schema import events

_PLANNER_KINDS = {
    "section.registered",
    "section.changed",
    "section.reviewed",
    "order.scheduled",
    "order.cancelled",
    "restriction.imposed",
    "restriction.lifted",
    "policy.adopted",
    *LAYOUT_KINDS,
}
# These take effect as they arrive, so they may not be dated in the future.
_KINDS_THAT_CANNOT_WAIT = ("policy.adopted", *LAYOUT_KINDS)
_KINDS_THAT_CANNOT_BE_AMENDED = ("section.reviewed", *LAYOUT_KINDS)


@dataclass(frozen=True)
class Arrival:
    """An event that is well formed, and that its sender may send.

    Attributes:
        sent: The CloudEvent as it was sent.
        event: The same event, checked and understood.
        body: The CloudEvent as JSON text, which is what the log keeps.
        actor: Who sent it.
        from_table: Whether the service made it from an uploaded table.
        overlap_checked: Whether it is one of many registrations that were checked together for
            overlaps, and so needs no check of its own.
    """

    sent: dict[str, Any]
    event: Event
    body: str
    actor: Actor
    from_table: bool = False
    overlap_checked: bool = False


class AdmittedEntry(NamedTuple):
    """An entry that is ready for the log.

    Attributes:
        entry: The entry. Until it is committed, its position is provisional and it has no digest.
        involves: The sections whose layout or class it changes, so that each begins a new epoch of
            its history. For most events there are none.
        target: The entry that it corrects or withdraws, if it is an amendment.
    """

    entry: Entry
    involves: list[str]
    target: Entry | None

    @property
    def original(self) -> Entry:
        """The entry that this one amends or, if it amends none, this one."""
        return self.target or self.entry


def read_arrival(
    sent: object,
    actor: Actor,
    *,
    made_by_service: bool = False,
    from_table: bool = False,
) -> Arrival:
    """Check that *sent* is a well-formed event, and that *actor* may send it.

    Only an administrator may use the service's name as an event's source, unless the event was
    *made_by_service* on the actor's behalf.
    """
    event = read_event(sent)
    assert isinstance(sent, dict)
    _check_role(event, actor, "send")
    if event.source.startswith(outbox.SOURCE) and not made_by_service:
        require(actor, "administrator", f"send events from the source {outbox.SOURCE}")
    return Arrival(
        sent=sent,
        event=event,
        body=as_json(sent),
        actor=actor,
        from_table=from_table,
        overlap_checked=from_table,
    )


def find_repeated_entry(view: DatabaseView, arrival: Arrival) -> Entry | None:
    """Return the entry that *arrival* repeats, or None if it is new.

    An event that has an earlier one's source and id, but other content, is refused.
    """
    event = arrival.event
    earlier = log.find(view.connection, event.source, event.id)
    if earlier is None or earlier.body == arrival.body:
        return earlier
    # A table's events take their ids from what they say, so an equal id means an equal event. But
    # a tonnage figure's id names only its section and month.
    id_comes_from_content = arrival.from_table and event.kind != "tonnage.recorded"
    if not id_comes_from_content and not is_same_event(json.loads(earlier.body), arrival.sent):
        raise ConflictError(
            f"id {quoted(event.id)} from {quoted(event.source)} was received before with other "
            "content; to change that event send a permway.event.corrected, and use a new id only "
            "for a new event",
        )
    return earlier


def admit(view: DatabaseView, arrival: Arrival, offset: int = 1) -> AdmittedEntry:
    """Check a new event against what is known, and return it as an entry for the log.

    The entry's provisional position is *offset* places past the log's head.
    """
    event = arrival.event
    is_ahead = event.time_us > view.now_us + FAST_CLOCK_US
    # A correction is a subclass of Withdrawal, so this tests for either kind of amendment.
    if is_ahead and (isinstance(event.data, Withdrawal) or event.kind in _KINDS_THAT_CANNOT_WAIT):
        raise EventError(
            "time is in the future, and this type takes effect as it arrives; "
            "send it then, dated then",
        )

    target = None
    filled_data = None
    involves: list[str] = []
    context = ArrivalContext(from_table=arrival.from_table)
    if isinstance(event.data, Withdrawal):
        target = _find_target(view, event, event.data, arrival.actor)
        context = ArrivalContext(may_renew=arrival.actor.may("planner"))
    elif event.section:
        filled_data, context = references.resolve(view, event, arrival.actor, context)
        involves = register_checks.check_register_change(
            view,
            event,
            is_ahead=is_ahead,
            overlap_checked=arrival.overlap_checked,
        )
        if view.metadata(event.section) is None:
            context = _context_without_section(view, event, context, involves, is_ahead=is_ahead)

    entry = Entry(
        position=view.head.position + offset,
        identity=log.identity(event.source, event.id),
        kind=event.kind,
        section=event.section,
        time_us=event.time_us,
        policy=view.head.policy,
        actor=arrival.actor.name,
        received=format_timestamp_us(view.now_us),
        digest="",
        target=target.position if target else None,
        filled=log.filled_text(filled_data, context),
        body=arrival.body,
    )
    if filled_data is None:
        # Set the cached property `Entry.event`, which spares reading the body a second time.
        vars(entry)["event"] = replace(event, context=context)
    return AdmittedEntry(entry, involves, target)


def find_amendments(connection: Connection, entry: Entry) -> list[Entry]:
    """Return the corrections and withdrawals of *entry* that are in the log."""
    query = select(events).where(
        events.c.section == entry.section,
        events.c.target == entry.position,
    )
    return [Entry.of(row) for row in connection.execute(query)]


def _check_role(event: Event, actor: Actor, verb: str) -> None:
    """Refuse an actor whose role is too low for this event. *verb* is "send" or "amend"."""
    role: Role
    if event.kind == "state.rebuilt":
        role = "administrator"
    elif event.kind in _PLANNER_KINDS:
        role = "planner"
    else:
        role = "reporter"
    require(actor, role, f"{verb} permway.{event.kind}")
    if isinstance(event.data, DefectClosed) and event.data.outcome == "in-error":
        require(actor, "planner", "say that a defect was reported in error")
    if isinstance(event.data, DefectEased) and event.data.speed_kmh is not None:
        require(actor, "planner", "choose the speed over a temporary repair")


def _context_without_section(
    view: DatabaseView,
    event: Event,
    context: ArrivalContext,
    involves: list[str],
    *,
    is_ahead: bool,
) -> ArrivalContext:
    """Return the context of an event whose subject is not a section at present, or refuse it.

    A registration makes the section. An event about a section that has been split, merged or
    renamed takes its place in the history just before that change.
    """
    if event.kind == "section.registered":
        return replace(context, opens=is_ahead)
    ended_at_position = layouts.last_change(view.connection, event.section)
    if ended_at_position and not involves:
        return replace(context, before=ended_at_position)
    raise EventError(
        f"subject is {quoted(event.section)}, which is not a registered section; "
        "check its name, or register it first",
    )


def _find_target(view: DatabaseView, amendment: Event, data: Withdrawal, actor: Actor) -> Entry:
    """Return the entry that a correction or a withdrawal is about, if *actor* may amend it."""
    view.begin_slow_work()
    source = data.source or amendment.source
    target = log.find(view.connection, source, data.id)
    if target is None:
        raise EventError(
            f"data.id is {quoted(data.id)}, and no event from {quoted(source)} has it; "
            "send that one first",
        )
    _check_can_be_amended(target)
    if target.section != amendment.section:
        raise EventError(
            f"subject must be {quoted(target.section)}, as in the event that it amends; "
            "to move it, withdraw it there and send a new event",
        )
    _check_right_to_amend(target, amendment, actor)
    return target


def _check_can_be_amended(target: Entry) -> None:
    """Refuse to amend an amendment, a railway-wide event, a review or a change of layout."""
    if target.target is not None:
        advice = "name the original event"
    elif not target.section:
        advice = "adopt another policy instead"
    elif target.kind in _KINDS_THAT_CANNOT_BE_AMENDED:
        advice = "change the register again instead"
    else:
        return
    raise EventError(f"data.id names a permway.{target.kind}, which cannot be amended; {advice}")


def _check_right_to_amend(target: Entry, amendment: Event, actor: Actor) -> None:
    """Refuse an actor who could not have sent the target, either as it was or as corrected."""
    _check_role(target.event, actor, "amend")
    if target.actor != actor.name and not actor.may("planner"):
        raise ForbiddenError(
            "a reporter may amend only its own events; use a token with the role planner",
        )
    corrected = history.apply_amendment(target.event, amendment)
    if corrected is None:
        return
    _check_role(corrected, actor, "amend")
    has_new_data = corrected.data != target.event.data
    if has_new_data and getattr(corrected.data, "kind", None) == "renew-section":
        require(actor, "planner", "correct an event to a renewal")
