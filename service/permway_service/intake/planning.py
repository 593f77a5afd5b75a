"""A planner's acts: on work orders, and on the live policy. Each is an event in the log."""

import time
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from sqlalchemy import Connection

from permway.errors import quoted
from permway.live.clock import microseconds
from permway.live.event import EventError
from permway.live.order_book import UNFINISHED, Record
from permway.live.policy import policy_of
from permway.scenario.fields import Name, Prose
from permway.validation import Spec
from permway_service.intake.desk import Desk, own_event
from permway_service.intake.opening import warm_up
from permway_service.scheduling import scenarios
from permway_service.store import log, orders, sections
from permway_service.store.access import Actor, ConflictError

Act: TypeAlias = Literal["schedule", "complete", "cancel"]
_KINDS = {"schedule": "order.scheduled", "complete": "work.completed", "cancel": "order.cancelled"}


class Adoption(Spec):
    scenario: Name
    policy: Name
    version: scenarios.Version | None = None
    reason: Prose = ""


def adopt(desk: Desk, actor: Actor, asked: Adoption) -> str:
    """Make a stored scenario's policy, with that scenario's models, the live one. Returns the answer to the event."""
    with desk.database.reading() as connection:
        scenario = scenarios.find(connection, asked.scenario, asked.version).read()
    live = policy_of(scenario.spec, scenario.policy_named(asked.policy))
    warm_up(live)
    data = {"scenario": live.scenario, "reason": asked.reason}
    with desk.database.writing() as connection:
        before = log.live_policy(connection).spec
        if lost := [part for part in ("sleepers", "rails") if getattr(before, part) and not getattr(live.spec, part)]:
            raise ConflictError(
                f"scenario {quoted(asked.scenario)} has no [{lost[0]}], which the live policy has; add it"
            )
        adoption = own_event("policy.adopted", None, time.time_ns() // 1000, data)
        return desk.take(connection, adoption, actor, trusted=True).answer


def act_on(desk: Desk, actor: Actor, names: Sequence[str], act: Act, given: dict[str, Any]) -> list[Record]:
    """Act on all of the orders or on none, and return them as they then stand."""
    with desk.database.writing() as connection:
        acted_on = [_act(desk, connection, actor, name, act, given) for name in names]
    desk.tally["new"] += len(names)
    return acted_on


def _act(desk: Desk, connection: Connection, actor: Actor, name: str, act: Act, given: dict[str, Any]) -> Record:
    """With no `time`, the act is now, or just after its section's last event if that is later."""
    order = orders.find(connection, name)
    if order["status"] not in UNFINISHED:
        raise ConflictError(f"order {name} is already {order['status']}; there is nothing to {act}")
    (_, state), data = sections.find(connection, order["section"]), given | {"work_order": name}
    try:
        stated = microseconds(data.pop("time")) if "time" in data else None
    except ValueError as error:
        raise EventError(f"time cannot be read; {error}") from None
    time_us = max(time.time_ns() // 1000, state.diary.latest_us + 1) if stated is None else stated
    try:
        desk.take(connection, own_event(_KINDS[act], order["section"], time_us, data), actor, trusted=True)
    except EventError as error:
        raise EventError(*(problem.removeprefix("data.") for problem in error.problems)) from None
    return orders.find(connection, name)
