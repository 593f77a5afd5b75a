"""A planner's acts on a work order. Each is an event in the log."""

import time
from typing import Any, Literal, TypeAlias

from permway.live.clock import microseconds
from permway.live.event import EventError
from permway.live.order_book import UNFINISHED, Record
from permway_service.intake.desk import Desk, own_event
from permway_service.store import orders, sections
from permway_service.store.access import Actor, ConflictError

Act: TypeAlias = Literal["schedule", "complete", "cancel"]
_KINDS = {"schedule": "order.scheduled", "complete": "work.completed", "cancel": "order.cancelled"}


def act_on(desk: Desk, actor: Actor, name: str, act: Act, given: dict[str, Any]) -> Record:
    """Returns the order as it then stands. With no `time`, the act is now, or just after its section's last event."""
    with desk.database.writing() as connection:
        order = orders.find(connection, name)
        if order["status"] not in UNFINISHED:
            raise ConflictError(f"order {name} is already {order['status']}; there is nothing to {act}")
        state, data = sections.load(connection, order["section"]), given | {"work_order": name}
        assert state is not None
        try:
            stated = microseconds(data.pop("time")) if "time" in data else None
        except ValueError as error:
            raise EventError(f"time cannot be read; {error}") from None
        time_us = max(time.time_ns() // 1000, state.diary.latest_us + 1) if stated is None else stated
        try:
            desk.take(connection, own_event(_KINDS[act], order["section"], time_us, data), actor, trusted=True)
        except EventError as error:
            raise EventError(*(problem.removeprefix("data.") for problem in error.problems)) from None
        order = orders.find(connection, name)
    desk.tally["new"] += 1
    return order
