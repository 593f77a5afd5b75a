"""Whether an event may enter the log, and what the log must add to it."""

import json
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from permway.errors import quoted
from permway.live import history
from permway.live.clock import exact_stamp
from permway.live.cloud_events import say_the_same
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

_FOR_PLANNERS = {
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


@dataclass(frozen=True)
class Arrival:
    """An event that is well formed, and that its sender may send.

    Attributes:
        body: The event as it was sent, in JSON.
        from_table: Whether the service made it from an uploaded table.
        overlap_checked: Whether it is one of many registrations that were checked together.
    """

    sent: dict[str, Any]
    event: Event
    body: str
    actor: Actor
    from_table: bool = False
    overlap_checked: bool = False

    @staticmethod
    def of(sent: object, actor: Actor, *, own: bool = False, from_table: bool = False) -> "Arrival":
        """Check an event. The service's *own* events may use its source, on behalf of any actor."""
        event = read_event(sent)
        assert isinstance(sent, dict)
        _check_role(event, actor, "send")
        if event.source.startswith(outbox.SOURCE) and not own:
            require(actor, "administrator", f"send events from the source {outbox.SOURCE}")
        return Arrival(sent, event, as_json(sent), actor, from_table, overlap_checked=from_table)


class Admitted(NamedTuple):
    """An entry that is ready for the log, though its position may yet change.

    `involves` names the sections for which it begins an epoch. `target` is the entry that it amends.
    """

    entry: Entry
    involves: list[str]
    target: Entry | None


def _check_role(event: Event, actor: Actor, verb: str) -> None:
    role: Role = "planner" if event.kind in _FOR_PLANNERS else "reporter"
    require(
        actor,
        "administrator" if event.kind == "state.rebuilt" else role,
        f"{verb} permway.{event.kind}",
    )
    if isinstance(event.data, DefectClosed) and event.data.outcome == "in-error":
        require(actor, "planner", "say that a defect was reported in error")
    if isinstance(event.data, DefectEased) and event.data.speed_kmh is not None:
        require(actor, "planner", "choose the speed over a temporary repair")


def repeat_of(view: DatabaseView, arrival: Arrival) -> Entry | None:
    """Return the entry that an arrival repeats. One with the same id and other content is refused."""
    event = arrival.event
    earlier = log.find(view.connection, event.source, event.id)
    if earlier is None or earlier.body == arrival.body:
        return earlier
    id_is_its_content = arrival.from_table and event.kind != "tonnage.recorded"
    if not id_is_its_content and not say_the_same(json.loads(earlier.body), arrival.sent):
        raise ConflictError(
            f"id {quoted(event.id)} from {quoted(event.source)} was received before with other content; "
            "to change that event send a permway.event.corrected, and use a new id only for a new event",
        )
    return earlier


def admit(view: DatabaseView, arrival: Arrival, place: int = 1) -> Admitted:
    """Check a new event against what is known, and return it as the entry at *place* past the log's head."""
    event = arrival.event
    is_ahead = event.time_us > view.now_us + FAST_CLOCK_US
    target = None
    data = None
    involves: list[str] = []
    context = ArrivalContext(from_table=arrival.from_table)
    if is_ahead and (
        isinstance(event.data, Withdrawal) or event.kind in ("policy.adopted", *LAYOUT_KINDS)
    ):
        raise EventError(
            "time is in the future, and this type takes effect as it arrives; send it then, dated then",
        )
    if isinstance(event.data, Withdrawal):
        target = _target_of(view, event, event.data, arrival.actor)
        context = ArrivalContext(may_renew=arrival.actor.may("planner"))
    elif event.section:
        data, context = references.resolve(view, event, arrival.actor, context)
        involves = register_checks.epoch_for(
            view,
            event,
            is_ahead=is_ahead,
            overlap_checked=arrival.overlap_checked,
        )
        if view.metadata(event.section) is None:
            context = _without_section(view, event, context, involves, is_ahead=is_ahead)
    entry = Entry(
        position=view.head.position + place,
        identity=log.identity(event.source, event.id),
        kind=event.kind,
        section=event.section,
        time_us=event.time_us,
        policy=view.head.policy,
        actor=arrival.actor.name,
        received=exact_stamp(view.now_us),
        digest="",
        target=target.position if target else None,
        filled=log.filled_text(data, context),
        body=arrival.body,
    )
    if data is None:
        vars(entry)["event"] = replace(event, context=context)  # which spares reading it again
    return Admitted(entry, involves, target)


def _without_section(
    view: DatabaseView,
    event: Event,
    context: ArrivalContext,
    involves: list[str],
    *,
    is_ahead: bool,
) -> ArrivalContext:
    """Return the context of an event whose subject is not a section, or is one no longer."""
    if event.kind == "section.registered":
        return replace(context, opens=is_ahead)
    ended_by = layouts.last_change(view.connection, event.section)
    if ended_by and not involves:
        return replace(context, before=ended_by)
    raise EventError(
        f"subject is {quoted(event.section)}, which is not a registered section; check its name, or register it first",
    )


def _target_of(view: DatabaseView, event: Event, data: Withdrawal, actor: Actor) -> Entry:
    """Return the entry that a correction or a withdrawal is about."""
    view.take_time()
    source = data.source or event.source
    target = log.find(view.connection, source, data.id)
    if target is None:
        raise EventError(
            f"data.id is {quoted(data.id)}, and no event from {quoted(source)} has it; send that one first",
        )
    if (
        target.target is not None
        or not target.section
        or target.kind in ("section.reviewed", *LAYOUT_KINDS)
    ):
        mend = (
            "change the register again instead"
            if target.section
            else "adopt another policy instead"
        )
        mend = mend if target.target is None else "name the original event"
        raise EventError(f"data.id names a permway.{target.kind}, which cannot be amended; {mend}")
    if target.section != event.section:
        mend = "to move it, withdraw it there and send a new event"
        raise EventError(
            f"subject must be {quoted(target.section)}, as in the event that it amends; {mend}",
        )
    _check_role(target.event, actor, "amend")
    if target.actor != actor.name and not actor.may("planner"):
        raise ForbiddenError(
            "a reporter may amend only its own events; use a token with the role planner",
        )
    if corrected := history.amended(target.event, event):
        _check_role(corrected, actor, "amend")
        if (
            corrected.data != target.event.data
            and getattr(corrected.data, "kind", None) == "renew-section"
        ):
            require(actor, "planner", "correct an event to a renewal")
    return target
