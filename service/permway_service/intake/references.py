"""Events that name an order, a defect or a restriction: checking the name, and noting what was known.

The log keeps what is noted here. So work still counts if a late event gives its order another id,
and does not count for something worse that was reported afterwards.
"""

from dataclasses import replace
from typing import Any

from permway.errors import quoted
from permway.live.clock import MICRO, seconds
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
from permway.live.places import disagrees
from permway.live.state import SectionState
from permway_service.intake.database_view import DatabaseView
from permway_service.store import defects, orders, restrictions
from permway_service.store.access import Actor, ConflictError, MissingError, require

_KIND_AND_PLACE: tuple[str, ...] = ("kind", "rail", "element", "measure", "distance_km")

Resolved = tuple[dict[str, Any] | None, ArrivalContext]


def resolve(view: DatabaseView, event: Event, actor: Actor, context: ArrivalContext) -> Resolved:
    """Return the event's data as filled in, if it is, and its context."""
    data = event.data
    if (
        isinstance(data, WorkCompleted | OrderScheduled | OrderCancelled)
        and data.work_order is not None
    ):
        return _for_order(view, event, data.work_order, context)
    if isinstance(data, DefectClosed | DefectEased):
        return _for_defect(view, event, data.defect, context)
    if isinstance(data, RestrictionLifted):
        return None, _for_restriction(view, event, data.restriction, context)
    if isinstance(data, WorkCompleted) and data.kind == "renew-section" and not event.is_simulated:
        state = view.state(event.section)
        if not (state and state.orders.of_kind("renew-section")):
            require(actor, "planner", "record a renewal that nobody ordered")
        return None, replace(context, may_renew=True)
    if (
        isinstance(data, WorkCompleted)
        and (state := view.state(event.section))
        and disagrees(state.section, data)
    ):
        raise EventError("data.chainage_km and distance_km are two places; give only the right one")
    return None, context


def _for_order(view: DatabaseView, event: Event, name: str, context: ArrivalContext) -> Resolved:
    try:
        stored = orders.stored(view.connection, name)
    except MissingError:
        raise EventError(
            f"data.work_order is {quoted(name)}, which is no order's id; correct it",
        ) from None
    order = stored.fields()
    state = _section_of(view, event, order, "order")
    is_open = order["status"] in UNFINISHED
    still_numbered = "remaining" not in order or (
        order["remaining"] and stored.epoch == state.timeline.epoch
    )
    doable = isinstance(event.data, WorkCompleted) and order["status"] != "done" and still_numbered
    if not is_open and not doable:
        mend = "to report work all the same, give its kind and place instead"
        raise EventError(f"data.work_order is already {order['status']}; {mend}")
    if event.time < seconds(order["issued"]):
        raise EventError(f"time is before that order was issued ({order['issued']}); correct it")
    answered = state.defects.named(order.get("defects", ())) if order.get("defects") else []
    context = _following(context, event, answered, stored.time_us)
    if not isinstance(event.data, WorkCompleted):
        return None, context
    if order["kind"] == "renew-section":
        if not is_open and not event.is_simulated:
            raise EventError(
                f"data.work_order is already {order['status']}; have a planner record the renewal",
            )
        context = replace(context, may_renew=True)
    if "worst" in order:
        context = replace(context, defects=_ids(answered) or order["defects"], worst=order["worst"])
    return _as_ordered(event.data, order, answered, state), context


def _as_ordered(
    data: WorkCompleted,
    order: Record,
    answered: list[Defect],
    state: SectionState,
) -> dict[str, Any]:
    """Return completed work with the kind and the place that its order gives."""
    given = data.model_dump(exclude_defaults=True)
    ordered = {key: order[key] for key in _KIND_AND_PLACE if key in order}
    if clash := [key for key in given.keys() & ordered.keys() if given[key] != ordered[key]]:
        raise EventError(
            f"data.{clash[0]} is not the order's, which is {quoted(ordered[clash[0]])}; leave it out",
        )
    section = state.section
    for defect in answered:
        if isinstance(defect, RailDefect):
            ordered["element"] = section.element_at(defect.at_km)
            if defect.exact and defect.lies_on(section):
                ordered["distance_km"] = max(defect.at_km, 0.0)
    if order.get("work"):
        ordered["work"] = order["work"]  # another may have been done in its place
    if "remaining" in order:
        ordered["sleepers"] = order["remaining"]
    filled = ordered | given
    if "distance_km" in ordered:  # the register may have left the defect off its section
        filled["distance_km"] = min(max(filled["distance_km"], 0.0), section.length_km)
    return filled


def _for_defect(view: DatabaseView, event: Event, name: str, context: ArrivalContext) -> Resolved:
    try:
        record = defects.find(view.connection, name)
    except MissingError:
        raise EventError(
            f"data.defect is {quoted(name)}, which is no defect's id; correct it",
        ) from None
    state = _section_of(view, event, record, "defect")
    found = state.defects.named([name])
    if not found:
        raise ConflictError(
            f"defect {name} is already closed, as {record['status']}; there is nothing to do",
        )
    defect = found[0]
    if event.time < defect.last_seen:
        raise EventError(
            f"time is before that defect was last seen ({record['last_seen']}); correct it",
        )
    _check_break_is_known(event, found, state)
    chosen = getattr(event.data, "sleepers", None) or ()
    if "sleepers" in record and (others := set(chosen) - set(record["sleepers"])):
        raise EventError(
            f"data.sleepers has {min(others)}, which is not one of that defect's; correct it",
        )
    ids = [defect.id] if "sleepers" in record else _ids(found)
    filled = None
    if (
        isinstance(event.data, DefectClosed)
        and not chosen
        and record.get("count") == len(record.get("sleepers", ()))
    ):
        filled = event.data.model_dump(exclude_defaults=True) | {"sleepers": record["sleepers"]}
    return filled, replace(
        _following(context, event, found),
        defects=ids,
        worst=defect.worst or None,
    )


def _for_restriction(
    view: DatabaseView,
    event: Event,
    name: str,
    context: ArrivalContext,
) -> ArrivalContext:
    try:
        record = restrictions.find(view.connection, name)
    except MissingError:
        raise EventError(
            f"data.restriction is {quoted(name)}, which is no restriction's id; correct it",
        ) from None
    state = _section_of(view, event, record, "restriction")
    if record["status"] not in ("in-force", "pending"):
        raise ConflictError(
            f"restriction {name} is already {record['status']}; there is nothing to lift",
        )
    if event.time < seconds(record["since"]):
        raise EventError(
            f"time is before that restriction was imposed ({record['since']}); correct it",
        )
    protected = state.defects.named(record["defects"]) if record["defects"] else []
    _check_break_is_known(event, protected, state)
    context = replace(_following(context, event, protected), speed_kmh=record["speed_kmh"])
    if record["cause"] in ("rail", "geometry") and protected:
        return replace(context, defects=_ids(protected), worst=protected[0].worst)
    return context


def _check_break_is_known(event: Event, named: list[Defect], state: SectionState) -> None:
    """A crack keeps its id when it breaks, so the id alone does not show that the sender knows of the break."""
    assert isinstance(event.data, SafetyAct)
    for defect in named:
        if isinstance(defect, RailDefect) and defect.has_broken_since and not event.data.broken:
            raise ConflictError(
                f"{defect.in_words(state.section)} was first known as a crack, and has been reported broken; "
                'look at it again, and if you mean the break, add "broken": true',
            )


def _section_of(view: DatabaseView, event: Event, record: Record, noun: str) -> SectionState:
    if record["section"] != event.section:
        raise EventError(
            f"subject must be {quoted(record['section'])}, the section of that {noun}; correct it",
        )
    state = view.state(event.section)
    if state is None:
        raise ConflictError(
            f"that {noun} was closed before its section was split, merged or renamed; name an open one",
        )
    return state


def _following(
    context: ArrivalContext,
    event: Event,
    answered: list[Defect],
    placed_us: int = 0,
) -> ArrivalContext:
    """Return a context that puts an act after the reports that it answers, though they gave only a date."""
    seen = [defect.placed_us for defect in answered if defect.last_seen <= event.time]
    after_us = max([placed_us, *seen])
    return replace(context, after_us=after_us) if after_us >= event.time * MICRO else context


def _ids(answered: list[Defect]) -> list[str]:
    return [report["id"] for defect in answered for report in defect.reports]
