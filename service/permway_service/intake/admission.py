"""Whether an event may enter the log, and what the log must add to it."""

from typing import Any

from sqlalchemy import Connection

from permway.errors import quoted
from permway.live import history
from permway.live.clock import seconds
from permway.live.event import Event, EventError
from permway.live.order_book import UNFINISHED
from permway.live.payloads import OrderCancelled, OrderScheduled, Withdrawal, WorkCompleted
from permway_service.store import log, orders, outbox
from permway_service.store.access import Actor, ForbiddenError, MissingError, Role, require
from permway_service.store.log import Entry

_FOR_PLANNERS = {"section.registered", "section.changed", "order.scheduled", "order.cancelled", "policy.adopted"}


def role_for(kind: str) -> Role:
    return "administrator" if kind == "state.rebuilt" else "planner" if kind in _FOR_PLANNERS else "reporter"


def check_sender(event: Event, actor: Actor) -> None:
    require(actor, role_for(event.kind), f"send permway.{event.kind}")
    if event.source.startswith(outbox.SOURCE):
        require(actor, "administrator", f"send events from the source {outbox.SOURCE}")


def target_of(connection: Connection, event: Event, actor: Actor) -> Entry | None:
    """The entry that a correction or a withdrawal is about."""
    if not isinstance(data := event.data, Withdrawal):
        return None
    source = data.source or event.source
    target = log.find(connection, source, data.id)
    if target is None:
        raise EventError(
            f"data.id is {quoted(data.id)}, and no event from {quoted(source)} has it; send that one first"
        )
    if target.target is not None or not target.section:
        mend = "name the original event" if target.section else "adopt another policy instead"
        raise EventError(f"data.id names a permway.{target.kind}, which cannot be amended; {mend}")
    if target.section != event.section:
        mend = "to move it, withdraw it there and send a new event"
        raise EventError(f"subject must be {quoted(target.section)}, as in the event that it amends; {mend}")
    require(actor, role_for(target.kind), f"amend permway.{target.kind}")
    if target.actor != actor.name and not actor.may("planner"):
        raise ForbiddenError("a reporter may amend only its own events; use a token with the role planner")
    history.amended(target.event, event)
    return target


def filled_data(connection: Connection, event: Event) -> dict[str, Any] | None:
    """Check the order that an event names. Completed work gets its kind and place from it.

    The log keeps those, so the work still counts if a late event gives the order another id.
    """
    data = event.data
    if not isinstance(data, WorkCompleted | OrderScheduled | OrderCancelled) or data.work_order is None:
        return None
    try:
        order = orders.find(connection, data.work_order)
    except MissingError:
        raise EventError(f"data.work_order is {quoted(data.work_order)}, which is no order's id; correct it") from None
    if order["section"] != event.section:
        raise EventError(f"subject must be {quoted(order['section'])}, the section of that order; correct it")
    doable = isinstance(data, WorkCompleted) and order["status"] != "done" and order.get("remaining", True)
    if order["status"] not in UNFINISHED and not doable:
        mend = "to report work all the same, give its kind and place instead"
        raise EventError(f"data.work_order is already {order['status']}; {mend}")
    if event.time < seconds(order["issued"]):
        raise EventError(f"time is before that order was issued ({order['issued']}); correct it")
    if not isinstance(data, WorkCompleted):
        return None
    given = data.model_dump(exclude_defaults=True)
    ordered: dict[str, Any] = {
        key: order[key] for key in ("kind", "rail", "element", "measure", "distance_km") if key in order
    }
    if clash := [key for key in given.keys() & ordered.keys() if given[key] != ordered[key]]:
        raise EventError(f"data.{clash[0]} is not the order's, which is {quoted(ordered[clash[0]])}; leave it out")
    if order.get("work"):
        ordered["work"] = order["work"]  # another may have been done in its place
    return ordered | ({"sleepers": order["remaining"]} if "remaining" in order else {}) | given
