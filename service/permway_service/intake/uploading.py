"""Entering an uploaded table, and withdrawing one.

A table is first tried in full, with no lock held, and refused whole if any of it does not fit. It is
then stored, and entered a little at a time between other people's events. If the service stops
part-way, it enters the rest by itself.
"""

import hashlib
import json
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, Row, select

from permway.errors import MOST_PROBLEMS_SHOWN, quoted, refusal
from permway.files import kinds
from permway.files.reading import TableFile
from permway.live import registering
from permway.live.clock import exact_stamp
from permway.live.event import UPLOAD_SOURCE
from permway.studies.inputs import Register
from permway.studies.uploads import Reported, Upload, read_upload
from permway.track.events import cloud_event
from permway_service.intake import register_checks
from permway_service.intake.admission import Arrival
from permway_service.intake.changes import Change
from permway_service.intake.desk import Desk, Group
from permway_service.intake.viewpoint import Viewpoint, clock_us
from permway_service.intake.writer import PAUSE_SECONDS, EventRefusedError
from permway_service.store import access, concerns, decisions, layouts, log, orders, outbox, schema, sections, uploads
from permway_service.store.access import Actor, ConflictError, ForbiddenError
from permway_service.store.database import as_json
from permway_service.store.history import Step
from permway_service.store.log import Entry

MOST_BYTES = 32 * 2**20
ABANDONED_SECONDS = 30
_ORDERS_SHOWN = 200
_ROWS_KEPT = 1_000
_EVENTS_AT_A_TIME = 200
_BYTES_AT_A_TIME = 500_000


@dataclass
class Effects:
    """What an upload, or its withdrawal, brings about."""

    new_events: int = 0
    needing_work: int = 0
    orders_issued: int = 0
    orders_voided: int = 0
    defects_closed: int = 0
    restrictions_ended: int = 0
    orders: list[dict[str, Any]] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)

    def add(self, changes: Iterable[Change]) -> None:
        for change in changes:
            self.new_events += len(change.new)
            self.orders_voided += sum(bool(each.new.progress.get("void")) for each in change.orders)
            self.defects_closed += sum(each.new.record["status"] == "in-error" for each in change.defects)
            self.restrictions_ended += sum(bool(each.new.record.get("void")) for each in change.restrictions)
            for answer in change.answers:
                outcome = answer.decided.outcome
                self.needing_work += sum(bool(each["work_order"]) for each in outcome.figures.get("defects", ()))
                self.notes.update(
                    answer.more.get("notes", [*outcome.notes, *(each.words for each in outcome.concerns)])
                )
                self.orders_issued += len(answer.orders)
                for text, made_by in answer.orders[: _ORDERS_SHOWN - len(self.orders)]:
                    self.orders.append(json.loads(text + "}") | {"decision": decisions.label(made_by)})

    def common_notes(self) -> list[str]:
        counted = self.notes.most_common(MOST_PROBLEMS_SHOWN)
        return [note + (f" ({count:,} events)" if count > 1 else "") for note, count in counted]


def enter_table(
    desk: Desk,
    actor: Actor,
    file: TableFile,
    kind: str | None,
    time: int,
    *,
    preview: bool,
    accept_conflicts: bool = False,
) -> dict[str, Any]:
    """Return how a table was understood and what it brought about. A *preview* changes nothing."""
    with desk.database.reading() as connection:
        register = Register(sections.register(connection))
        live = log.live_policy(connection)
    upload = read_upload(file, kind, register, live, time)
    with desk.database.reading() as connection:
        by_id = {each["id"]: (row, each) for row, each in _with_free_ids(connection, upload.events)}
    rows = {name: row for name, (row, _) in by_id.items()}
    arrivals = [Arrival.of(sent, actor, from_table=True) for _, sent in by_id.values()]
    effects = _rehearse(desk, upload, arrivals, rows)
    conflicts = _conflicts(desk, arrivals) if upload.table.header.kind is kinds.SECTIONS else []
    if conflicts and not (preview or accept_conflicts):
        mend = "If all that is meant, send it again with --accept-conflicts."
        raise ConflictError(f"{refusal(upload.table.source, conflicts)}\n{mend}")
    summary: dict[str, Any] = {
        "name": file.path.name,
        "sha256": hashlib.sha256(file.content or b"").hexdigest(),
        "kind": upload.understood["kind"],
        **_totals(effects, len(arrivals)),
    }
    unplaced = {"skipped_rows": sorted(upload.table.skipped), "rows_on_no_section": upload.strays}
    number = None
    if not preview:
        number = _store(desk, actor, summary, arrivals, upload)
        effects = _enter(desk, number, arrivals, "entered")
        summary |= _totals(effects, len(arrivals))
        with desk.database.writing() as connection:
            access.record(connection, actor, "table.uploaded", summary | unplaced | {"id": number})
            effects.orders = [orders.stored(connection, order["id"]).shown() for order in effects.orders]
    shown = {"work_orders": effects.orders, "notes": [*upload.table.labelled_notes(), *effects.common_notes()]}
    return (
        {"id": number, "preview": preview} | upload.understood | summary | unplaced | shown | {"conflicts": conflicts}
    )


def _totals(effects: Effects, events: int) -> dict[str, Any]:
    return {
        "events": {"new": effects.new_events, "repeated": events - effects.new_events},
        "work_orders_issued": effects.orders_issued,
        "defects_needing_work": effects.needing_work,
    }


def _with_free_ids(connection: Connection, events: list[Reported]) -> Iterator[tuple[int | None, dict[str, Any]]]:
    """Yield each event's row, and the event. One that was withdrawn is sent afresh, under another id."""
    for row, sent, former_id in events:
        former = log.find(connection, UPLOAD_SOURCE, former_id) if former_id else None
        is_former = former and former.filled is None and not layouts.last_change(connection, former.section)
        if former and is_former and not _is_withdrawn(connection, former):
            yield row, sent | {"id": former_id}
            continue
        name = sent["id"]
        sendings = 1
        while (earlier := log.find(connection, UPLOAD_SOURCE, name)) and _is_withdrawn(connection, earlier):
            sendings += 1
            name = f"{sent['id']}#{sendings}"
        yield row, sent | {"id": name}


def _is_withdrawn(connection: Connection, entry: Entry) -> bool:
    events = schema.events
    amending = select(events).where(events.c.section == entry.section, events.c.target == entry.position)
    amendments = [Entry.of(row) for row in connection.execute(amending)]
    return bool(amendments) and Step.of(entry, amendments).withdrawn


def _by_section(arrivals: Iterable[Arrival]) -> list[list[Arrival]]:
    groups = defaultdict(list)
    for arrival in arrivals:
        groups[arrival.event.section].append(arrival)
    return list(groups.values())


def _rehearse(desk: Desk, upload: Upload, arrivals: list[Arrival], rows: dict[str, int | None]) -> Effects:
    """Return what a table would do, or refuse it with the first problem in each section."""
    groups = _by_section(arrivals)
    effects = Effects()
    problems = []
    for group, rehearsed in zip(groups, desk.rehearse(groups), strict=True):
        if isinstance(rehearsed, EventRefusedError):
            refused = group[rehearsed.index]
            row = rows[refused.event.id]
            place = f"from row {row}" if row else refused.sent["time"]
            problems.append(f"section {quoted(refused.event.section)}, {place}: {rehearsed.reason}")
        elif rehearsed.change:
            effects.add([rehearsed.change])
    if problems:
        raise refusal(upload.table.source, problems)
    return effects


def _conflicts(desk: Desk, registrations: list[Arrival]) -> list[str]:
    """Return each overlap that a register would make, and all the newer knowledge that it would overwrite."""
    conflicts = []
    moved = []
    with desk.database.reading() as connection:
        view = Viewpoint(connection, desk.writer.cache)
        for event in (arrival.event for arrival in registrations):
            if log.find(connection, event.source, event.id):
                continue
            state = sections.load(connection, event.section)
            extent = register_checks.extent_of(registering.section_after(state, event, view.live))
            if state is None or state.diary.retired or extent != register_checks.extent_of(state.section):
                moved.append(extent)
            found = registering.overwritten(state, event) if state else []
            if state is None and layouts.last_change(connection, event.section):
                found = ["it has been split, merged or renamed, and would be registered anew"]
            conflicts += [f"section {quoted(event.section)}: {words}" for words in found]
        return (register_checks.overlaps(view, moved) if moved else []) + conflicts


def _slices(arrivals: Sequence[Arrival]) -> Iterator[list[Arrival]]:
    """Yield as many arrivals at a time as can be written in one short turn at the lock."""
    some: list[Arrival] = []
    size = 0
    for arrival in arrivals:
        if some and (len(some) == _EVENTS_AT_A_TIME or size + len(arrival.body) > _BYTES_AT_A_TIME):
            yield some
            some = []
            size = 0
        some.append(arrival)
        size += len(arrival.body)
    if some:
        yield some


def _store(desk: Desk, actor: Actor, summary: dict[str, Any], arrivals: list[Arrival], upload: Upload) -> int:
    """Store an upload with all its events, and return its number. From then on it will be entered."""
    with desk.database.writing() as connection:
        if arrivals and (earlier := uploads.same_as(connection, summary["sha256"], arrivals[0].event.id)):
            stored = {row.event_id for row in connection.execute(_ids_in(earlier))}
            if stored == {arrival.event.id for arrival in arrivals}:
                return earlier
        number = uploads.begin(connection, actor, summary)
    first = 0
    for some in _slices(arrivals):
        time.sleep(PAUSE_SECONDS)
        with desk.database.writing() as connection:
            uploads.add_events(connection, number, first, [(a.event.id, a.event.section, a.body) for a in some])
        first += len(some)
    with desk.database.writing() as connection:
        uploads.touch(connection, number, status="entering")
        _show_unplaced(connection, number, upload)
    return number


def _ids_in(number: int) -> Any:
    return select(schema.upload_events.c.event_id).where(schema.upload_events.c.upload == number)


def _show_unplaced(connection: Connection, number: int, upload: Upload) -> None:
    """Show a person the rows of a table of defects that became no defect."""
    skipped = sorted(upload.table.skipped)
    if upload.table.header.kind in (kinds.SECTIONS, kinds.TRAFFIC) or not (upload.strays or skipped):
        return
    words = f"Upload {number}, {quoted(upload.table.source)}, has rows that got no order and no restriction."
    if upload.strays:
        needing = sum(stray["needs_work"] for stray in upload.strays)
        words += f" On no section: {len(upload.strays):,}, of which {needing:,} need work."
    if skipped:
        words += f" Skipped as unreadable or unplaced: {len(skipped):,}."
    words += " Register that track or mend the rows, and send the file again."
    worst_first = sorted(upload.strays, key=lambda stray: not stray["needs_work"])
    detail = {"upload": number, "rows_on_no_section": worst_first[:_ROWS_KEPT], "skipped_rows": skipped[:_ROWS_KEPT]}
    concerns.raise_concern(connection, "unplaced", f"upload {number}", words, detail=detail)


def _enter(desk: Desk, number: int, arrivals: Sequence[Arrival], status: str) -> Effects:
    """Enter an upload's events or their withdrawals, and give it the *status* that follows."""
    groups: list[Group] = [some for group in _by_section(arrivals) for some in _slices(group)]
    effects = Effects()
    touched = time.monotonic()

    def on_commit(changes: list[Change]) -> None:
        nonlocal touched
        effects.add(changes)
        if time.monotonic() > touched + ABANDONED_SECONDS / 10:
            touched = time.monotonic()
            with desk.database.writing() as connection:
                uploads.touch(connection, number)

    for group, result in zip(groups, desk.enter(groups, on_commit), strict=True):
        if isinstance(result, Exception):  # the section changed after the table was tried
            _enter_singly(desk, number, group, effects)
    with desk.database.writing() as connection:
        is_under_way = (
            uploads.find(connection, number).status == {"entered": "entering", "withdrawn": "withdrawing"}[status]
        )
        if is_under_way:
            uploads.touch(connection, number, status=status)
    for first in range(0, len(arrivals) if status == "entered" else 0, _EVENTS_AT_A_TIME):
        with desk.database.writing() as connection:
            uploads.forget_bodies(connection, number, first, first + _EVENTS_AT_A_TIME)
        time.sleep(PAUSE_SECONDS)
    return effects


def _enter_singly(desk: Desk, number: int, group: Group, effects: Effects) -> None:
    """Enter what still fits of a group, and show a person the rest."""
    for arrival, result in zip(group, desk.enter([[each] for each in group], effects.add), strict=True):
        if isinstance(result, Exception):
            words = f"Part of upload {number} no longer fitted its section, and was left out: {result}."
            effects.notes[words] += 1
            with desk.database.writing() as connection:
                key = f"upload {number}\n{arrival.event.id}"
                detail = {"upload": number, "event": arrival.body[:4_000]}
                concerns.raise_concern(connection, "refused", key, words, section=arrival.event.section, detail=detail)


def withdraw(desk: Desk, actor: Actor, number: int, reason: str, *, preview: bool = False) -> dict[str, Any]:
    """Withdraw every event of an upload, apart from those that another upload reports too."""
    withdrawal = {"by": actor.name, "role": actor.role, "time": exact_stamp(clock_us()), "reason": reason}
    with desk.database.reading() as connection:
        row = uploads.find(connection, number)
        if row.status != "entered":
            raise ConflictError(f"upload {number} is {row.status}; only one that is entered can be withdrawn")
        if row.actor != actor.name and not actor.may("planner"):
            raise ForbiddenError("a reporter may withdraw only its own uploads; use a token with the role planner")
        arrivals = _withdrawals(connection, number, withdrawal)
        shared = len(uploads.shared_events(connection, number))
    groups = _by_section(arrivals)
    effects = Effects()
    for group, rehearsed in zip(groups, desk.rehearse(groups), strict=True):
        if isinstance(rehearsed, EventRefusedError):
            if isinstance(rehearsed.reason, ForbiddenError):
                raise rehearsed.reason
            problem = str(rehearsed.reason).replace("data.id", "its row").replace("data ", "that ")
            raise ConflictError(f"upload {number} cannot be withdrawn from {quoted(group[0].event.section)}: {problem}")
        effects.add(filter(None, [rehearsed.change]))
    if not preview:
        with desk.database.writing() as connection:
            uploads.touch(connection, number, status="withdrawing", withdrawal=as_json(withdrawal))
            access.record(connection, actor, "upload.withdrawn", {"id": number, "reason": reason})
            concerns.settle(connection, schema.concerns.c.id == concerns.concern_id("unplaced", f"upload {number}"))
        _enter(desk, number, arrivals, "withdrawn")
    with desk.database.reading() as connection:
        entry = uploads.upload_entry(uploads.find(connection, number))
    return entry | {
        "preview": preview,
        "events_withdrawn": effects.new_events,
        "events_kept": shared,
        "work_orders_voided": effects.orders_voided,
        "defects_withdrawn": effects.defects_closed,
        "restrictions_ended": effects.restrictions_ended,
    }


def _withdrawals(connection: Connection, number: int, withdrawal: dict[str, str]) -> list[Arrival]:
    """Return an event that withdraws each of an upload's. They are the same each time that they are made."""
    actor = _actor(withdrawal["by"], withdrawal["role"])
    shared = uploads.shared_events(connection, number)
    arrivals = []
    for row in reversed(uploads.events_of(connection, number)):
        entry = None if row.event_id in shared else log.find(connection, UPLOAD_SOURCE, row.event_id)
        if entry and not _is_withdrawn(connection, entry):
            data = {"source": UPLOAD_SOURCE, "id": row.event_id, "reason": withdrawal["reason"]}
            name = f"upload/{number}/{row.part}"
            sent = cloud_event(outbox.SOURCE, name, "event.withdrawn", row.section, withdrawal["time"], data)
            arrivals.append(Arrival.of(sent, actor, own=True))
    return arrivals


def _actor(name: str, role: str) -> Actor:
    return Actor(name, next(each for each in access.ROLES if each == role))


def finish_interrupted(desk: Desk, idle_seconds: float = ABANDONED_SECONDS) -> None:
    """Finish each upload or withdrawal that a service left part-way."""
    with desk.database.reading() as connection:
        left = uploads.interrupted(connection, time.time() - idle_seconds)
    for row in left:
        _finish(desk, row)


def _finish(desk: Desk, row: Row[Any]) -> None:
    if row.status == "storing":
        if row.touched < time.time() - 100 * ABANDONED_SECONDS:  # nobody was told that it went in
            with desk.database.writing() as connection:
                uploads.discard(connection, row.number)
        return
    with desk.database.writing() as connection:
        uploads.touch(connection, row.number)
    with desk.database.reading() as connection:
        if row.status == "withdrawing":
            arrivals = _withdrawals(connection, row.number, json.loads(row.withdrawal))
        else:
            bodies = [each.body for each in uploads.events_of(connection, row.number) if each.body]
            arrivals = [Arrival.of(json.loads(body), _actor(row.actor, row.role), from_table=True) for body in bodies]
    _enter(desk, row.number, arrivals, "withdrawn" if row.status == "withdrawing" else "entered")
