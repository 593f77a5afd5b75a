"""People's acts: on orders, defects, restrictions and the live policy. Each is an event in the log."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from permway.errors import quoted
from permway.live.clock import microseconds
from permway.live.event import EventError
from permway.live.order_book import UNFINISHED, Record
from permway.live.policy import policy_of
from permway.live.safety_events import imposed_id
from permway.scenario.fields import Name, Prose
from permway.validation import Spec
from permway_service.intake.admission import Arrival
from permway_service.intake.database_view import clock_us
from permway_service.intake.ingestor import EventIngestor, own_event
from permway_service.intake.writer import EventRefusedError, Refusal
from permway_service.scheduling import scenarios
from permway_service.store import defects, log, orders, restrictions
from permway_service.store.access import Actor, ConflictError

Act: TypeAlias = Literal["schedule", "complete", "cancel"]
DefectAct: TypeAlias = Literal["close", "ease"]
_KINDS = {
    "schedule": "order.scheduled",
    "complete": "work.completed",
    "cancel": "order.cancelled",
    "close": "defect.closed",
    "ease": "defect.eased",
}


class Adoption(Spec):
    scenario: Name
    policy: Name
    version: scenarios.Version | None = None
    reason: Prose = ""


def adopt(ingestor: EventIngestor, actor: Actor, asked: Adoption) -> str:
    """Make a stored scenario's policy, with that scenario's models, the live one. Returns the answer to the event."""
    with ingestor.database.reading() as connection:
        scenario = scenarios.find(connection, asked.scenario, asked.version).read()
        before = log.live_policy(connection).spec
    live = policy_of(scenario.spec, scenario.policy_named(asked.policy))
    if lost := [
        part
        for part in ("sleepers", "rails")
        if getattr(before, part) and not getattr(live.spec, part)
    ]:
        raise ConflictError(
            f"scenario {quoted(asked.scenario)} has no [{lost[0]}], which the live policy has; add it",
        )
    adoption = own_event(
        "policy.adopted",
        None,
        clock_us(),
        {"scenario": live.scenario, "reason": asked.reason},
    )
    return "".join(ingestor.accept(adoption, actor, own=True).answer)


def act_on(
    ingestor: EventIngestor,
    actor: Actor,
    names: Sequence[str],
    act: Act,
    given: dict[str, Any],
) -> list[Record]:
    """Act on some orders, and return them as they then stand. If one cannot be acted on, none is."""
    by_section = defaultdict(list)
    with ingestor.database.reading() as connection:
        for name in names:
            order = orders.find(connection, name)
            if order.get("ahead"):
                raise ConflictError(
                    f"order {name} comes of an event that is dated ahead; wait for it, or correct it",
                )
            if successor := order.get("superseded_by"):
                raise ConflictError(
                    f"order {name} is already superseded, as more has been reported there; see order {successor}",
                )
            if order["status"] not in UNFINISHED:
                raise ConflictError(
                    f"order {name} is already {order['status']}; there is nothing to {act}",
                )
            by_section[order["section"]].append(
                _act(actor, _KINDS[act], order["section"], given | {"work_order": name}),
            )
    _enter(ingestor, list(by_section.values()))
    with ingestor.database.reading() as connection:
        return [orders.find(connection, name) for name in names]


def act_on_defect(
    ingestor: EventIngestor,
    actor: Actor,
    name: str,
    act: DefectAct,
    given: dict[str, Any],
) -> Record:
    """Close a defect, or record a temporary repair of it. Return it as it then stands."""
    with ingestor.database.reading() as connection:
        section = defects.find(connection, name)["section"]
    _enter(ingestor, [[_act(actor, _KINDS[act], section, given | {"defect": name})]])
    with ingestor.database.reading() as connection:
        return defects.find(connection, name)


def impose(ingestor: EventIngestor, actor: Actor, given: dict[str, Any]) -> Record:
    """Impose a restriction by hand, from now, and return it."""
    data = dict(given)
    section = data.pop("section", None)
    if not isinstance(section, str):
        raise EventError("section is missing; name the section to restrict")
    if "time" in data:
        raise EventError(
            "time is not a known key; to impose it from another time, send a permway.restriction.imposed",
        )
    arrival = _act(actor, "restriction.imposed", section, data)
    _enter(ingestor, [[arrival]])
    with ingestor.database.reading() as connection:
        return restrictions.find(connection, imposed_id(arrival.event))


def lift(ingestor: EventIngestor, actor: Actor, name: str, given: dict[str, Any]) -> Record:
    """Lift a restriction, and return it as it then stands."""
    with ingestor.database.reading() as connection:
        section = restrictions.find(connection, name)["section"]
    _enter(ingestor, [[_act(actor, "restriction.lifted", section, given | {"restriction": name})]])
    with ingestor.database.reading() as connection:
        return restrictions.find(connection, name)


def change_section(
    ingestor: EventIngestor,
    actor: Actor,
    section: str,
    kind: str,
    data: dict[str, Any],
) -> None:
    """Split, merge, rename, re-chain or retire a section, as of now."""
    _enter(ingestor, [[_act(actor, kind, section, data)]])


def _act(actor: Actor, kind: str, section: str, given: dict[str, Any]) -> Arrival:
    """Return an act as an event. With no `time`, it is now."""
    data = dict(given)
    try:
        time_us = microseconds(data.pop("time")) if "time" in data else clock_us()
    except ValueError as error:
        raise EventError(f"time cannot be read; {error}") from None
    try:
        return Arrival.of(own_event(kind, section, time_us, data), actor, own=True)
    except EventError as error:
        raise _in_the_acts_words(error) from None


def _enter(ingestor: EventIngestor, groups: list[list[Arrival]]) -> None:
    """Enter acts on several sections, after trying them all."""
    for rehearsed in list(ingestor.rehearse(groups)) if len(groups) > 1 else ():
        if isinstance(rehearsed, EventRefusedError):
            raise _in_the_acts_words(rehearsed.reason)
    for result in ingestor.enter(groups):
        if isinstance(result, Exception):
            raise _in_the_acts_words(result)


def _in_the_acts_words(refusal: Refusal) -> Refusal:
    """An act's keys are sent bare, and not as an event's `data` and `subject`."""
    if not isinstance(refusal, EventError):
        return refusal
    bare = (problem.removeprefix("data.") for problem in refusal.problems)
    return EventError(
        *(f"section {text[8:]}" if text.startswith("subject ") else text for text in bare),
    )
