"""The one door into the log. An event, its decision and its orders commit together."""

import json
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from permway.errors import InputError, quoted
from permway.live import history
from permway.live.clock import MICRO, exact_stamp
from permway.live.event import Event, read_event
from permway.live.payloads import Correction, PolicyAdopted
from permway.live.policy import LivePolicy, read_policy
from permway.live.turn import Outcome
from permway.track.events import cloud_event
from permway.track.units import DAY
from permway_service.intake import admission
from permway_service.intake.replay import BEGINNING, Replay
from permway_service.store import decisions, log, orders, outbox, sections
from permway_service.store.access import Actor, ConflictError, ForbiddenError
from permway_service.store.database import Database, as_json
from permway_service.store.log import Entry
from permway_service.store.orders import Issued
from permway_service.store.schema import events

_BATCH_TURN_SECONDS = 0.05
Refusal = InputError | ForbiddenError


class Receipt(NamedTuple):
    """`answer` is JSON, and is the same for a repeat as it was the first time."""

    is_new: bool
    answer: str


class Desk:
    """`tally` counts what became of the events that this process was sent."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.tally = Counter[str]()
        self._cache = sections.SectionCache()

    def accept(self, sent: object, actor: Actor) -> Receipt:
        (result,) = self.accept_each([sent], actor)
        if isinstance(result, Exception):
            raise result
        return result

    def accept_each(self, batch: Sequence[object], actor: Actor) -> list[Receipt | Refusal]:
        """Each event stands or falls alone. A long batch commits in parts, so that others get their turn."""
        results: list[Receipt | Refusal] = []
        while len(results) < len(batch):
            with self.database.writing() as connection:
                until = time.monotonic() + _BATCH_TURN_SECONDS
                for sent in batch[len(results) :]:
                    try:
                        results.append(self.take(connection, sent, actor))
                    except (InputError, ForbiddenError) as refusal:
                        results.append(refusal)
                    if time.monotonic() > until:
                        break
            if len(results) < len(batch):
                time.sleep(0.002)
        self.tally.update("refused" if isinstance(r, Exception) else "new" if r.is_new else "repeated" for r in results)
        return results

    def take(self, connection: Connection, sent: object, actor: Actor, *, trusted: bool = False) -> Receipt:
        """Enter one event in the caller's transaction. A refusal leaves nothing written.

        An event is `trusted` if the service made it, on behalf of an actor whose role has been checked.
        """
        event = read_event(sent)
        if not trusted:
            admission.check_sender(event, actor)
        if earlier := log.find(connection, event.source, event.id):
            if json.loads(earlier.body) != sent:
                raise ConflictError(
                    f"id {quoted(event.id)} from {quoted(event.source)} was received before with other content; "
                    "use a new id, or send a permway.event.corrected"
                )
            return Receipt(False, decisions.first_answer(connection, earlier.position))
        target, filled = admission.target_of(connection, event, actor), admission.filled_data(connection, event)
        head, adopted = log.head(connection), None
        if isinstance(event.data, PolicyAdopted):
            adopted = read_policy(event.data.scenario)
        entry = log.next_entry(
            head,
            event,
            policy=adopted.digest if adopted else head.policy,
            actor=actor.name,
            received=exact_stamp(time.time_ns() // 1000),
            target=target.position if target else None,
            filled=as_json(filled) if filled else None,
            body=as_json(sent),
        )
        if not event.section:
            return Receipt(True, self._everywhere(connection, entry, adopted))
        event, held = entry.event if filled else event, self._cache.take(connection, event.section)
        if target is None and (held is None or history.is_next(held.state, event)):
            return Receipt(True, self._next(connection, entry, event, held))
        with connection.begin_nested():
            return Receipt(True, self._late(connection, entry, target, held))

    def _next(self, connection: Connection, entry: Entry, event: Event, held: sections.Held | None) -> str:
        live = log.policy(connection, entry.policy)
        snapshot = sections.snapshot_if_due(held.state, event.time_us) if held else None
        state, outcome = history.apply(held.state if held else None, event, live)
        log.append(connection, entry)
        sections.keep_snapshot(connection, snapshot)
        self._cache.save(connection, held or sections.Held(state), live, new_at=None if held else entry.position)
        number, progress = decisions.numbered(entry.position), dict(outcome.progress)
        time_us = event.time_us if held else BEGINNING
        issued = [Issued(record, progress.pop(record["id"]), number, time_us) for record in outcome.issued]
        for part, order in enumerate(issued):
            orders.put(connection, number + part, order)
        orders.set_progress(connection, progress)
        if issued or progress:
            notices = {outbox.ISSUED: lambda: map(Issued.shown, issued)}
            outbox.announce(
                connection, notices | {outbox.CHANGED: lambda: (orders.find(connection, o) for o in progress)}
            )
        return _answer(connection, entry, event, live, outcome, issued)

    def _late(self, connection: Connection, entry: Entry, target: Entry | None, held: sections.Held | None) -> str:
        log.append(connection, entry)
        replay, live = Replay(connection, entry), log.policy(connection, entry.policy)
        self._rework(replay, entry.section, _earliest_touched(connection, target or entry), held)
        outcome = replay.own
        if outcome is None:
            assert target is not None
            verb = "corrected" if isinstance(entry.event.data, Correction) else "withdrawn"
            outcome = Outcome(
                f"Event {quoted(target.event.id)} is {verb}, and the section's history is worked out again."
            )
        return _answer(connection, entry, entry.event, live, outcome, replay.issued, replay)

    def _everywhere(self, connection: Connection, entry: Entry, adopted: LivePolicy | None) -> str:
        """A new policy, or a rebuild."""
        if adopted:
            log.append(connection, entry)
            log.keep_policy(connection, adopted, entry.position)
            sections.review_all(connection, adopted)
            outcome = Outcome(f"Events are now answered by the policy {quoted(adopted.name)}. Open orders stand.")
            return _answer(connection, entry, entry.event, adopted, outcome, [])
        with connection.begin_nested():
            log.append(connection, entry)
            replay = Replay(connection, entry)
            names = connection.scalars(select(events.c.section).where(events.c.section != "").distinct()).all()
            differing = [name for name in names if self._rebuild(replay, name)]
            outcome = Outcome(
                f"Sections worked out again from the log: {len(names):,}.", figures={"changed": differing}
            )
            live = log.policy(connection, entry.policy)
            return _answer(connection, entry, entry.event, live, outcome, replay.issued, replay)

    def _rebuild(self, replay: Replay, name: str) -> bool:
        """Whether the section's stored state was not what its events give."""
        before = sections.fingerprint(replay.connection, name)
        sections.remove(replay.connection, name)
        self._rework(replay, name, BEGINNING, None)
        return sections.fingerprint(replay.connection, name) != before

    def _rework(self, replay: Replay, name: str, since_us: int, held: sections.Held | None) -> None:
        connection = replay.connection
        state = replay.run(name, since_us)
        if state is None:
            sections.remove(connection, name)
            return
        first = None if held else log.first_position(connection, name)
        live = log.policy(connection, replay.cause.policy)
        self._cache.save(connection, sections.Held(state, held.stored_lives if held else None), live, new_at=first)


def own_event(kind: str, section: str | None, time_us: int, data: dict[str, Any], origin: str = "") -> dict[str, Any]:
    """An event of the service's own making. Its id sorts after those made before it."""
    name = f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
    return cloud_event(outbox.SOURCE + origin, name, kind, section, exact_stamp(time_us), data)


def _earliest_touched(connection: Connection, entry: Entry) -> int:
    """The earliest time that an entry has had, under any of its corrections."""
    if entry.kind == "section.registered":
        return BEGINNING
    amending = select(events).where(events.c.section == entry.section, events.c.target == entry.position)
    changes = (Entry.of(row).event.data for row in connection.execute(amending))
    return min([entry.time_us, *(c.time for c in changes if isinstance(c, Correction) and c.time is not None)])


def _answer(
    connection: Connection,
    entry: Entry,
    event: Event,
    live: LivePolicy,
    outcome: Outcome,
    issued: list[Issued],
    replay: Replay | None = None,
) -> str:
    """Record an entry's own decision, with every order that it brought into being."""
    number = decisions.numbered(entry.position)
    decision = decisions.document(number, entry, event, live, outcome)
    if event.time_us > (time.time() + DAY) * MICRO:
        decision["notes"].append("The event's time is in the future. If that is a slip, correct it.")
    if replay:
        replay.announce()
        decision["supersedes"] = {"decisions": replay.superseded, "work_orders": replay.voided}
        decision["changes"] = replay.changed
    answer = {"decision": decision, "work_orders": [order.shown() for order in issued]}
    return decisions.add(connection, number, entry, decisions.substance(outcome, entry.policy), answer)
