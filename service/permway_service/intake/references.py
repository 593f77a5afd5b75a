"""Checking the order, defect or restriction that an event names, and noting what is known of it.

The log keeps these notes beside the event, because a replay may find that the id alone is not
enough. A late report can give an order another id, and the work done on it must still count. It can
also show that the defect was worse than the crew knew, and their work must then not close it.
"""

from dataclasses import replace
from typing import Any, NamedTuple

from permway.errors import quoted
from permway.live.clock import US_PER_SECOND, parse_timestamp
from permway.live.defects import Defect, RailDefect, Record
from permway.live.event import ArrivalContext, Event, EventError
from permway.live.order_book import UNFINISHED
from permway.live.payloads import (
    DefectClosed,
    DefectEased,
    OrderCancelled,
    OrderScheduled,
    RestrictionLifted,
    SafetyAct,
    WorkCompleted,
)
from permway.live.places import has_conflicting_places
from permway.live.state import SectionState
from permway_service.intake.database_view import DatabaseView
from permway_service.store import defects, orders, restrictions
from permway_service.store.access import Actor, ConflictError, NotFoundError, require

_KIND_AND_PLACE_KEYS = ("kind", "rail", "element", "measure", "distance_km")
_OrderAction = WorkCompleted | OrderScheduled | OrderCancelled


class Resolved(NamedTuple):
    """What the log keeps beside an event.

    Attributes:
        filled_data: The event's data with what its order or defect adds, if it adds anything.
        context: What the service knew when the event arrived.
    """

    filled_data: dict[str, Any] | None
    context: ArrivalContext


def resolve(view: DatabaseView, event: Event, actor: Actor, context: ArrivalContext) -> Resolved:
    """Check whatever an event names. Return any filled-in data, and *context* with more noted."""
    data = event.data
    if isinstance(data, _OrderAction) and data.work_order is not None:
        return _resolve_order(view, event, data.work_order, context)
    if isinstance(data, DefectClosed | DefectEased):
        return _resolve_defect(view, event, data.defect, context)
    if isinstance(data, RestrictionLifted):
        context = _resolve_restriction(view, event, data.restriction, context)
    elif isinstance(data, WorkCompleted):
        context = _check_work_without_order(view, event, data, actor, context)
    return Resolved(filled_data=None, context=context)


def _check_work_without_order(
    view: DatabaseView,
    event: Event,
    work: WorkCompleted,
    actor: Actor,
    context: ArrivalContext,
) -> ArrivalContext:
    """Check completed work that names no order, and return its context.

    A renewal closes every defect on its section, so it needs an open order or a planner's word.
    """
    state = view.state(event.section)
    if work.kind == "renew-section" and not event.is_simulated:
        is_ordered = state and state.orders.of_kind("renew-section")
        if not is_ordered:
            require(actor, "planner", "record a renewal that nobody ordered")
        return replace(context, may_renew=True)
    if state and has_conflicting_places(state.section, work):
        raise EventError("data.chainage_km and distance_km are two places; give only the right one")
    return context


def _resolve_order(
    view: DatabaseView,
    event: Event,
    order_id: str,
    context: ArrivalContext,
) -> Resolved:
    """Check an event that schedules, cancels or completes an order."""
    try:
        stored = orders.find_stored(view.connection, order_id)
    except NotFoundError:
        raise EventError(
            f"data.work_order is {quoted(order_id)}, which is no order's id; correct it",
        ) from None
    order = stored.fields()
    state = _subject_state(view, event, order, noun="order")

    is_open = order["status"] in UNFINISHED
    if not is_open and not _may_complete_closed_order(event, order, stored.epoch, state):
        raise EventError(
            f"data.work_order is already {order['status']}; "
            "to report work all the same, give its kind and place instead",
        )
    if event.time < parse_timestamp(order["issued"]):
        raise EventError(f"time is before that order was issued ({order['issued']}); correct it")

    open_defects = state.defects.with_ids(order["defects"]) if order.get("defects") else []
    context = _place_after_reports(context, event, open_defects, order_us=stored.time_us)
    if not isinstance(event.data, WorkCompleted):
        return Resolved(filled_data=None, context=context)

    if order["kind"] == "renew-section":
        if not is_open and not event.is_simulated:
            raise EventError(
                f"data.work_order is already {order['status']}; have a planner record the renewal",
            )
        context = replace(context, may_renew=True)
    if "worst" in order:  # how bad its defects were known to be
        defect_ids = _report_ids(open_defects) or order["defects"]
        context = replace(context, defects=defect_ids, worst=order["worst"])
    return Resolved(_fill_in_work(event.data, order, open_defects, state), context)


def _may_complete_closed_order(
    event: Event,
    order: Record,
    order_epoch: int,
    state: SectionState,
) -> bool:
    """Return whether *event* may report work on an order that was cancelled or superseded.

    An order for sleepers lists as `remaining` those not yet replaced, and must have some. It must
    also be from the section's present epoch, since a change of layout may renumber sleepers.
    """
    if not isinstance(event.data, WorkCompleted) or order["status"] == "done":
        return False
    if "remaining" not in order:
        return True
    return bool(order["remaining"]) and order_epoch == state.timeline.epoch


def _fill_in_work(
    work: WorkCompleted,
    order: Record,
    open_defects: list[Defect],
    state: SectionState,
) -> dict[str, Any]:
    """Return the data of completed work, with the kind and the place that its order gives."""
    reported = work.model_dump(exclude_defaults=True)
    ordered = {key: order[key] for key in _KIND_AND_PLACE_KEYS if key in order}
    for key in reported.keys() & ordered.keys():
        if reported[key] != ordered[key]:
            raise EventError(
                f"data.{key} is not the order's, which is {quoted(ordered[key])}; leave it out",
            )

    section = state.section
    for defect in open_defects:
        if isinstance(defect, RailDefect):
            ordered["element"] = section.element_at(defect.at_km)
            if defect.exact and defect.lies_on(section):
                ordered["distance_km"] = max(defect.at_km, 0.0)
    if order.get("work"):
        ordered["work"] = order["work"]  # The report may differ: other work may have been done.
    if "remaining" in order:
        ordered["sleepers"] = order["remaining"]

    filled = ordered | reported
    if "distance_km" in ordered:
        # A change to the register may have left the defect beyond the ends of its section.
        filled["distance_km"] = min(max(filled["distance_km"], 0.0), section.length_km)
    return filled


def _resolve_defect(
    view: DatabaseView,
    event: Event,
    defect_id: str,
    context: ArrivalContext,
) -> Resolved:
    """Check an event that closes a defect, or records a temporary repair of it."""
    try:
        record = defects.find(view.connection, defect_id)
    except NotFoundError:
        raise EventError(
            f"data.defect is {quoted(defect_id)}, which is no defect's id; correct it",
        ) from None
    state = _subject_state(view, event, record, noun="defect")
    open_defects = state.defects.with_ids([defect_id])
    if not open_defects:
        raise ConflictError(
            f"defect {defect_id} is already closed, as {record['status']}; there is nothing to do",
        )
    defect = open_defects[0]
    if event.time < defect.last_seen:
        raise EventError(
            f"time is before that defect was last seen ({record['last_seen']}); correct it",
        )
    _check_break_is_known(event, open_defects, state)

    named_sleepers = getattr(event.data, "sleepers", None) or ()
    if "sleepers" in record:
        other_sleepers = set(named_sleepers) - set(record["sleepers"])
        if other_sleepers:
            raise EventError(
                f"data.sleepers has {min(other_sleepers)}, which is not one of that defect's; "
                "correct it",
            )
        defect_ids = [defect.id]
    else:
        defect_ids = _report_ids(open_defects)

    # Keep the defect's sleepers with the event, as a late survey may put them in another defect.
    filled_data = None
    # The record counts all of them, but lists only those that are still on the section.
    lists_all_its_sleepers = record.get("count") == len(record.get("sleepers", ()))
    if isinstance(event.data, DefectClosed) and not named_sleepers and lists_all_its_sleepers:
        filled_data = event.data.model_dump(exclude_defaults=True)
        filled_data["sleepers"] = record["sleepers"]

    context = _place_after_reports(context, event, open_defects)
    context = replace(context, defects=defect_ids, worst=defect.worst or None)
    return Resolved(filled_data, context)


def _resolve_restriction(
    view: DatabaseView,
    event: Event,
    restriction_id: str,
    context: ArrivalContext,
) -> ArrivalContext:
    """Check an event that lifts a restriction, and return its context."""
    try:
        record = restrictions.find(view.connection, restriction_id)
    except NotFoundError:
        raise EventError(
            f"data.restriction is {quoted(restriction_id)}, which is no restriction's id; "
            "correct it",
        ) from None
    state = _subject_state(view, event, record, noun="restriction")
    if record["status"] not in ("in-force", "pending"):
        raise ConflictError(
            f"restriction {restriction_id} is already {record['status']}; there is nothing to lift",
        )
    if event.time < parse_timestamp(record["since"]):
        raise EventError(
            f"time is before that restriction was imposed ({record['since']}); correct it",
        )
    open_defects = state.defects.with_ids(record["defects"]) if record["defects"] else []
    _check_break_is_known(event, open_defects, state)

    context = _place_after_reports(context, event, open_defects)
    context = replace(context, speed_kmh=record["speed_kmh"])
    if record["cause"] in ("rail", "geometry") and open_defects:
        context = replace(context, defects=_report_ids(open_defects), worst=open_defects[0].worst)
    return context


def _check_break_is_known(event: Event, open_defects: list[Defect], state: SectionState) -> None:
    """Refuse to act on a crack that has since broken, unless the event says that it is broken.

    A crack keeps its id when it breaks, so the id alone does not show that the sender knows.
    """
    assert isinstance(event.data, SafetyAct)
    for defect in open_defects:
        if (
            isinstance(defect, RailDefect)
            and defect.was_reported_as_crack
            and not event.data.broken
        ):
            raise ConflictError(
                f"{defect.in_words(state.section)} was first known as a crack, and has been "
                'reported broken; look at it again, and if you mean the break, add "broken": true',
            )


def _subject_state(view: DatabaseView, event: Event, record: Record, *, noun: str) -> SectionState:
    """Return the state of an event's subject, which must be the section that *record* is on."""
    if record["section"] != event.section:
        raise EventError(
            f"subject must be {quoted(record['section'])}, the section of that {noun}; correct it",
        )
    state = view.state(event.section)
    if state is None:
        raise ConflictError(
            f"that {noun} was closed before its section was split, merged or renamed; "
            "name an open one",
        )
    return state


def _place_after_reports(
    context: ArrivalContext,
    event: Event,
    open_defects: list[Defect],
    order_us: int = 0,
) -> ArrivalContext:
    """Return a context that places *event* after the reports, and the order, that it answers.

    A report that gave only a date is placed at the end of that day, so work on the same day would
    otherwise come before it. *order_us* is the time at which the order is placed in the history, or
    0 if the event names no order.
    """
    reports_us = [defect.placed_us for defect in open_defects if defect.last_seen <= event.time]
    after_us = max([order_us, *reports_us])
    if after_us >= event.time * US_PER_SECOND:
        return replace(context, after_us=after_us)
    return context


def _report_ids(open_defects: list[Defect]) -> list[str]:
    """Return the id of every report of some defects. A replay may give a defect any one of them."""
    return [report["id"] for defect in open_defects for report in defect.reports]
