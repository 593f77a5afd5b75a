"""What people do to orders, defects, restrictions, sections and the live policy.

The API and the dashboard call these functions. Each one makes an event on the person's behalf and
enters it in the log like any other. Its *fields* become the event's data, apart from `time`, which
dates the event.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from permway.errors import quoted
from permway.live.clock import parse_timestamp_us
from permway.live.event import EventError
from permway.live.order_book import UNFINISHED, Record
from permway.live.policy import make_live_policy
from permway.live.safety_events import imposed_restriction_id
from permway.scenario.fields import Name, Prose
from permway.validation import Spec
from permway_service.intake.admission import Arrival, read_arrival
from permway_service.intake.database_view import clock_us
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.writer import EventRefusedError, Refusal, service_event
from permway_service.scheduling import scenarios
from permway_service.store import defects, log, orders, restrictions
from permway_service.store.access import Actor, ConflictError

OrderAction: TypeAlias = Literal["schedule", "complete", "cancel"]
DefectAction: TypeAlias = Literal["close", "ease"]

_EVENT_KIND_BY_ACTION = {
    "schedule": "order.scheduled",
    "complete": "work.completed",
    "cancel": "order.cancelled",
    "close": "defect.closed",
    "ease": "defect.eased",
}


class Adoption(Spec):
    """A request to make one policy of a stored scenario the live policy."""

    scenario: Name
    policy: Name
    version: scenarios.Version | None = None
    reason: Prose = ""


def adopt_policy(ingestor: EventIngestor, actor: Actor, adoption: Adoption) -> str:
    """Make a stored scenario's policy, with that scenario's models, the live one.

    Return the answer to the event, in JSON. A scenario is refused if it lacks a model of the
    sleepers, or of the rails, that the live policy has.
    """
    with ingestor.database.reading() as connection:
        scenario = scenarios.find(connection, adoption.scenario, adoption.version).read()
        current_spec = log.live_policy(connection).spec
    policy = make_live_policy(scenario.spec, scenario.policy_named(adoption.policy))
    for asset in ("sleepers", "rails"):
        if getattr(current_spec, asset) and not getattr(policy.spec, asset):
            raise ConflictError(
                f"scenario {quoted(adoption.scenario)} has no [{asset}], which the live policy "
                "has; add it",
            )
    data = {"scenario": policy.scenario, "reason": adoption.reason}
    sent = service_event("policy.adopted", section=None, time_us=clock_us(), data=data)
    receipt = ingestor.accept(sent, actor, made_by_service=True)
    return "".join(receipt.answer)


def act_on(
    ingestor: EventIngestor,
    actor: Actor,
    order_ids: Sequence[str],
    action: OrderAction,
    fields: dict[str, Any],
) -> list[Record]:
    """Schedule, complete or cancel some orders, and return them as they then are.

    All are checked first, and if one cannot be acted on, none is. But each section's orders commit
    separately, so an event that arrives after the check may leave the job partly done.
    """
    arrivals_by_section = defaultdict(list)
    with ingestor.database.reading() as connection:
        for order_id in order_ids:
            order = orders.find(connection, order_id)
            _check_order_is_open(order_id, order, action)
            section = order["section"]
            order_fields = fields | {"work_order": order_id}
            arrival = _make_arrival(actor, _EVENT_KIND_BY_ACTION[action], section, order_fields)
            arrivals_by_section[section].append(arrival)
    _enter_groups(ingestor, list(arrivals_by_section.values()))
    with ingestor.database.reading() as connection:
        return [orders.find(connection, order_id) for order_id in order_ids]


def act_on_defect(
    ingestor: EventIngestor,
    actor: Actor,
    defect_id: str,
    action: DefectAction,
    fields: dict[str, Any],
) -> Record:
    """Close a defect, or record a temporary repair of it, and return it as it then is."""
    with ingestor.database.reading() as connection:
        section = defects.find(connection, defect_id)["section"]
    kind = _EVENT_KIND_BY_ACTION[action]
    _enter_action(ingestor, actor, kind, section, fields | {"defect": defect_id})
    with ingestor.database.reading() as connection:
        return defects.find(connection, defect_id)


def impose_restriction(ingestor: EventIngestor, actor: Actor, fields: dict[str, Any]) -> Record:
    """Impose a restriction from now, on the section that *fields* names, and return it."""
    data = dict(fields)
    section = data.pop("section", None)
    if not isinstance(section, str):
        raise EventError("section is missing; name the section to restrict")
    if "time" in data:
        raise EventError(
            "time is not a known key; "
            "to impose it from another time, send a permway.restriction.imposed",
        )
    arrival = _enter_action(ingestor, actor, "restriction.imposed", section, data)
    with ingestor.database.reading() as connection:
        return restrictions.find(connection, imposed_restriction_id(arrival.event))


def lift_restriction(
    ingestor: EventIngestor,
    actor: Actor,
    restriction_id: str,
    fields: dict[str, Any],
) -> Record:
    """Lift a restriction, and return it as it then is."""
    with ingestor.database.reading() as connection:
        section = restrictions.find(connection, restriction_id)["section"]
    data = fields | {"restriction": restriction_id}
    _enter_action(ingestor, actor, "restriction.lifted", section, data)
    with ingestor.database.reading() as connection:
        return restrictions.find(connection, restriction_id)


def change_section(
    ingestor: EventIngestor,
    actor: Actor,
    section: str,
    kind: str,
    fields: dict[str, Any],
) -> None:
    """Split, merge, rename or retire a section, or give it new chainages, as of now.

    *kind* is the type of event that says which, such as "section.split".
    """
    _enter_action(ingestor, actor, kind, section, fields)


def _check_order_is_open(order_id: str, order: Record, action: OrderAction) -> None:
    """Refuse to act on an order that is dated ahead, superseded or otherwise finished."""
    if order.get("ahead"):
        raise ConflictError(
            f"order {order_id} comes of an event that is dated ahead; wait for it, or correct it",
        )
    if successor_id := order.get("superseded_by"):
        raise ConflictError(
            f"order {order_id} is already superseded, as more has been reported there; "
            f"see order {successor_id}",
        )
    if order["status"] not in UNFINISHED:
        raise ConflictError(
            f"order {order_id} is already {order['status']}; there is nothing to {action}",
        )


def _make_arrival(actor: Actor, kind: str, section: str, fields: dict[str, Any]) -> Arrival:
    """Return an action as a checked event. If *fields* has no `time`, it is dated now."""
    data = dict(fields)
    try:
        time_us = parse_timestamp_us(data.pop("time")) if "time" in data else clock_us()
    except ValueError as error:
        raise EventError(f"time cannot be read; {error}") from None
    try:
        sent = service_event(kind, section, time_us, data)
        return read_arrival(sent, actor, made_by_service=True)
    except EventError as error:
        raise _reword_for_action(error) from None


def _enter_action(
    ingestor: EventIngestor,
    actor: Actor,
    kind: str,
    section: str,
    fields: dict[str, Any],
) -> Arrival:
    """Enter one action in the log, and return the event that was made for it."""
    arrival = _make_arrival(actor, kind, section, fields)
    _enter_groups(ingestor, [[arrival]])
    return arrival


def _enter_groups(ingestor: EventIngestor, groups: list[list[Arrival]]) -> None:
    """Enter a group of actions for each section, or raise the first refusal.

    Each group commits by itself, so if there are several, all are rehearsed first.
    """
    if len(groups) > 1:
        # Finish the rehearsal, which holds a read transaction, before raising anything.
        rehearsals = list(ingestor.rehearse(groups))
        for rehearsal in rehearsals:
            if isinstance(rehearsal, EventRefusedError):
                raise _reword_for_action(rehearsal.reason)
    for result in ingestor.enter(groups):
        if isinstance(result, Exception):
            raise _reword_for_action(result)


def _reword_for_action(refusal: Refusal) -> Refusal:
    """Return a refusal in terms of the fields that the person sent, not `data` and `subject`."""
    if not isinstance(refusal, EventError):
        return refusal
    problems = []
    for problem in refusal.problems:
        reworded = problem.removeprefix("data.")
        if reworded.startswith("subject "):
            reworded = "section " + reworded.removeprefix("subject ")
        problems.append(reworded)
    return EventError(*problems)
