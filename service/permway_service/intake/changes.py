"""How what has been worked out differs from what is stored. Nothing here writes to the database."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

from sqlalchemy import select

from permway.errors import quoted
from permway.live.clock import MICRO, exact_stamp
from permway.live.defects import Record
from permway.live.payloads import Correction
from permway.live.section_update import Concern, Outcome
from permway_service.intake.admission import Admitted
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.replay import HistoryConflictError, ReplayResult
from permway_service.store import decisions, defects, orders, restrictions
from permway_service.store.decisions import SerialisedOutcome
from permway_service.store.defects import StoredRecord
from permway_service.store.documents import DocumentTable
from permway_service.store.history import Step
from permway_service.store.orders import StoredOrder
from permway_service.store.sections import CachedState, SerialisedState

_WOULD_NOT_BE = "With what is now known of the section's history, this {} would not have been {}."
_REGISTERING = ("section.registered", "section.changed")
_WAITS = "The event's time is in the future, so it changes nothing until then. If that is a slip, correct it."


class StepDecision(NamedTuple):
    """A decision to record for a step, and the one that it takes the place of."""

    number: int
    step: Step
    outcome: Outcome
    wording: SerialisedOutcome
    supersedes: int | None = None


class OrderChange(NamedTuple):
    """An order as it must be stored. `old` is how it is stored now, and `number` is for if it is new."""

    number: int
    new: StoredOrder
    old: StoredOrder | None

    @property
    def is_new(self) -> bool:
        return self.old is None or bool(self.old.progress.get("void"))

    @property
    def shows(self) -> bool:
        """Whether anyone reading the order would see a difference."""
        return self.old is None or (self.old.record, self.old.progress) != (
            self.new.record,
            self.new.progress,
        )


class RecordChange(NamedTuple):
    """A defect or a restriction as it must be stored, and how it is stored now."""

    new: StoredRecord
    old: Record | None


class NewConcern(NamedTuple):
    """A concern to raise. `key` sets it apart from others of its kind."""

    kind: str
    key: str
    words: str
    section: str
    defect: str | None = None
    position: int | None = None


class Answer(NamedTuple):
    """A new entry's own decision, the orders and restrictions that it tells of, and `more` for the decision."""

    decided: StepDecision
    orders: list[StoredOrder]
    restrictions: list[Record]
    more: dict[str, Any]


@dataclass
class Change:
    """All that must be written for some new entries, or for the clock.

    Numbers that follow from positions past the log's head are provisional until it is committed.
    `first_concerns` could not be found again from the log, so they commit with the states.
    """

    view: DatabaseView
    new: Sequence[Admitted]
    replayed: ReplayResult
    answers: list[Answer] = field(default_factory=list)
    revised: list[StepDecision] = field(default_factory=list)
    withdrawn: list[int] = field(default_factory=list)
    restated: list[tuple[int, str]] = field(default_factory=list)
    orders: list[OrderChange] = field(default_factory=list)
    defects: list[RecordChange] = field(default_factory=list)
    restrictions: list[RecordChange] = field(default_factory=list)
    concerns: list[NewConcern] = field(default_factory=list)
    first_concerns: list[NewConcern] = field(default_factory=list)
    settled_events: list[int] = field(default_factory=list)
    saved: list[tuple[SerialisedState, CachedState]] = field(default_factory=list)

    @property
    def cause(self) -> int:
        """The position under which all that is not a new entry's own is numbered."""
        return self.view.head.position + max(len(self.new), 1)

    @property
    def shows(self) -> bool:
        """Whether any order, defect or restriction differs."""
        return bool(self.defects or self.restrictions or any(order.shows for order in self.orders))

    @property
    def rows(self) -> int:
        """About how many rows there are to write, beside the entries and the states."""
        records = len(self.orders) + len(self.defects) + len(self.restrictions)
        return records + len(self.concerns) + len(self.revised) + len(self.replayed.snapshots)

    def superseded(self) -> list[str]:
        """Return the ids of the decisions that no longer stand."""
        numbers = [*(each.supersedes for each in self.revised if each.supersedes), *self.withdrawn]
        return [decisions.label(number) for number in numbers]


def compare(
    view: DatabaseView,
    new: Sequence[Admitted],
    replayed: ReplayResult,
    *,
    upgrading: bool = False,
) -> Change:
    """Return what must be written. When *upgrading*, a decision stands if it issues the same orders."""
    change = Change(view, new, replayed)
    numbers = (decisions.numbered(change.cause, part) for part in count(1))
    own, standing = _decide(change, numbers, upgrading=upgrading)
    _compare_orders(change, standing, numbers)
    change.defects = _compare_records(change, defects.TABLE, replayed.defects)
    change.restrictions = _compare_records(change, restrictions.TABLE, replayed.restrictions)
    _refuse_rewriting_safety(change)
    _answer(change, own)
    _gather_concerns(change)
    return change


def ready_states(change: Change) -> None:
    """Put the sections' states in the form in which they are stored."""
    view = change.view
    replayed = change.replayed
    under_other_policies = any(
        step.entry.policy != view.head.policy for step, _ in replayed.outcomes
    )
    for name, state in replayed.track.items():
        metadata = view.metadata(name)
        before = view.held(name) if replayed.scope is None else None
        held = CachedState(
            state,
            before.stored_lives if before else None,
            ahead=replayed.ahead.get(name),
        )
        is_whole = replayed.scope is not None and replayed.scope.epoch is None
        reviewed_under = (
            view.head.policy
            if metadata is None and not state.defects.open
            else metadata and metadata.policy
        )
        saved = SerialisedState.of(
            held,
            view.live,
            stale=bool(metadata and metadata.stale) and not is_whole,
            policy=None if under_other_policies else reviewed_under,
            wakes_us=replayed.wakes_us.get(name),
        )
        if is_whole and metadata:
            saved = saved.unless_stored(view.connection)
        change.saved.append((saved, held))


def _decide(
    change: Change,
    numbers: Iterator[int],
    *,
    upgrading: bool,
) -> tuple[dict[int, StepDecision], dict[int, int]]:
    """Return the new entries' own decisions, and the number of the decision that stands for each step."""
    view = change.view
    own = {}
    standing = {}
    for step, outcome in change.replayed.outcomes:
        position = step.entry.position
        old = change.replayed.standing.get(position)
        if outcome is None:
            if old and step.withdrawn:
                change.withdrawn.append(old.number)
                change.settled_events.append(position)
            continue
        wording = SerialisedOutcome.of(outcome, step.entry.policy)
        if position > view.head.position:
            own[position] = StepDecision(decisions.numbered(position), step, outcome, wording)
            standing[position] = own[position].number
        elif old and old.digest == wording.digest:
            standing[position] = old.number
        elif old and upgrading and _issues_the_same(view, old.number, outcome):
            change.restated.append((old.number, wording.digest))
            standing[position] = old.number
        else:
            change.revised.append(
                StepDecision(next(numbers), step, outcome, wording, old.number if old else None),
            )
            change.settled_events.append(position)
            standing[position] = change.revised[-1].number
    return own, standing


def _issues_the_same(view: DatabaseView, number: int, outcome: Outcome) -> bool:
    if any(concern.kind == "set-aside" for concern in outcome.concerns):
        return False
    return set(decisions.orders_issued_by(view.connection, number)) == {
        record["id"] for record in outcome.issued
    }


def _stored_rows(change: Change, table: DocumentTable, names: Sequence[str]) -> dict[str, Any]:
    """Return the rows with these ids, and all that began in the part of the history that was replayed."""
    connection = change.view.connection
    scope = change.replayed.scope
    if scope is None:
        return table.rows(
            connection,
            [name for name in names if name not in change.replayed.origins],
        )
    columns = table.table.c
    replayed = select(table.table).where(columns.time_us > scope.after_us)
    if scope.epoch is not None:
        replayed = replayed.where(columns.epoch == scope.epoch)
    rows = {
        row.id: row
        for name in scope.names
        for row in connection.execute(replayed.where(columns.section == name))
    }
    return rows | table.rows(connection, [name for name in names if name not in rows])


def _compare_orders(change: Change, standing: dict[int, int], numbers: Iterator[int]) -> None:
    replayed = change.replayed
    names = list(dict.fromkeys([*replayed.issued, *replayed.progress]))
    stored = {
        name: orders.issued(row) for name, row in _stored_rows(change, orders.TABLE, names).items()
    }
    for name in names:
        old = stored.pop(name, None)
        progress = replayed.progress[name]
        if name in replayed.issued:
            position, epoch, time_us = replayed.origins[name]
            new = StoredOrder(replayed.issued[name], progress, standing[position], epoch, time_us)
        elif old:
            new = old._replace(progress=progress)
        else:
            continue  # its row is yet to be written, and its section is marked stale
        if new != old:
            change.orders.append(OrderChange(next(numbers), new, old))
    ending = _ending(change) | {
        "status": "superseded",
        "note": _WOULD_NOT_BE.format("order", "issued"),
    }
    for old in stored.values():
        if not old.progress.get("void"):
            change.orders.append(
                OrderChange(next(numbers), old._replace(progress=old.progress | ending), old),
            )


def _compare_records(
    change: Change,
    table: DocumentTable,
    records: dict[str, Record],
) -> list[RecordChange]:
    stored = {
        name: StoredRecord.of(row)
        for name, row in _stored_rows(change, table, list(records)).items()
    }
    changes = []
    for name, record in records.items():
        old = stored.pop(name, None)
        origin = change.replayed.origins.get(name) or old
        if origin is None:
            continue  # as for an order
        new = StoredRecord(record, origin.epoch, origin.time_us)
        if new != old:
            changes.append(RecordChange(new, old.record if old else None))
    gone = [old for old in stored.values() if not old.record.get("void")]
    owners = (
        {
            report["id"]: name
            for name, record in records.items()
            for report in record.get("reports", ())
        }
        if gone
        else {}
    )
    for old in gone:
        if table is restrictions.TABLE:
            ending = {
                "status": "ended",
                "tightens": None,
                "note": _WOULD_NOT_BE.format("restriction", "imposed"),
            }
        elif owner := owners.get(old.record["id"]) or _earlier_survey(change, old.record, records):
            ending = {
                "status": "merged",
                "merged_into": owner,
                "note": "An earlier report of it has arrived.",
            }
        else:
            ending = {"status": "in-error", "note": _WOULD_NOT_BE.format("defect", "opened")}
        changes.append(
            RecordChange(old._replace(record=old.record | _ending(change) | ending), old.record),
        )
    return changes


def _earlier_survey(change: Change, gone: Record, records: dict[str, Record]) -> str | None:
    """Return the defect of a late survey, if that was the first to report the sleepers of one that is *gone*."""
    if gone["asset"] != "sleepers":
        return None
    arrived = {(each.entry.event.source, each.entry.event.id) for each in change.new}
    first_reports = {
        name: record["reports"][0]
        for name, record in records.items()
        if record["asset"] == "sleepers"
    }
    return next(
        (
            name
            for name, first in first_reports.items()
            if (first["source"], first["event"]) in arrived
        ),
        None,
    )


def _ending(change: Change) -> Record:
    """Return what is said of the end of something that the history no longer gives."""
    closer = None
    if change.new:
        cause = change.new[-1].entry.event
        closer = {"source": cause.source, "id": cause.id}
    return {"void": True, "closed": exact_stamp(change.view.now_us), "closed_by": closer}


def _refuse_rewriting_safety(change: Change) -> None:
    """Refuse to rewrite the register's past so that an open defect moves, or its restriction is eased."""
    about_register = (
        each for each in change.new if (each.target or each.entry).kind in _REGISTERING
    )
    amendment = next((each for each in about_register if not each.involves), None)
    if amendment is None or change.replayed.scope is None:
        return
    now = change.view.now_us / MICRO
    for new, old in change.defects:
        if (
            old
            and old["status"] == "open"
            and (new.record["status"] != "open" or _has_moved(old, new.record))
        ):
            raise HistoryConflictError(
                amendment.entry.position,
                f"data would move or close the open defect {old['id']}; send a permway.section.changed, "
                "or a permway.section.rechained, instead",
            )
    for new, old in change.restrictions:
        before = old and restrictions.as_of(old, now)
        after = restrictions.as_of(new.record, now)
        if not before or before["status"] != "in-force" or before["cause"] == "substructure":
            continue
        if after["status"] != "in-force" or after["speed_kmh"] > before["speed_kmh"]:
            raise HistoryConflictError(
                amendment.entry.position,
                f"data would ease restriction {before['id']}; send a permway.section.changed, and lift it",
            )


def _has_moved(old: Record, new: Record) -> bool:
    keys = (
        ("from_m", "to_m")
        if None in (old["where"]["from_km"], new["where"]["from_km"])
        else ("from_km", "to_km")
    )
    metres = 1 if keys[0] == "from_m" else 1000
    return any(abs(old["where"][key] - new["where"][key]) * metres > 1 for key in keys)


def _answer(change: Change, own: dict[int, StepDecision]) -> None:
    """Give each new entry its answer. The last one tells of all else that the replay changed."""
    view = change.view
    by_id = {each.new.record["id"]: each for each in change.orders}
    own_numbers = {each.number for each in own.values()}
    for admitted in change.new:
        decided = own.get(admitted.entry.position) or _without_outcome(admitted)
        outcome = decided.outcome
        issued = [by_id[record["id"]] for record in outcome.issued if record["id"] in by_id]
        issued = [each for each in issued if each.is_new]
        more: dict[str, Any] = {}
        if decided.step.is_ahead(view.now_us):
            more["notes"] = [*outcome.notes, _WAITS]
        if change.replayed.scope and admitted is change.new[-1]:
            issued += [
                each
                for each in change.orders
                if each.is_new and each.new.decision not in own_numbers
            ]
            voided = [name for name, each in by_id.items() if each.new.progress.get("void")]
            more["supersedes"] = {"decisions": change.superseded(), "work_orders": voided}
            more["changes"] = [
                name
                for name, each in by_id.items()
                if each.shows and not (each.is_new or each.new.progress.get("void"))
            ]
        now = view.now_us / MICRO
        touched = [] if "notes" in more else outcome.restrictions
        in_force = [restrictions.as_of(change.replayed.restrictions[name], now) for name in touched]
        change.answers.append(
            Answer(
                decided,
                [each.new for each in issued],
                [record for record in in_force if record["status"] == "in-force"],
                more,
            ),
        )


def _without_outcome(admitted: Admitted) -> StepDecision:
    """Return the decision on an entry that is not itself a step, or not yet one."""
    entry, _, target = admitted
    outcome = Outcome("This event waits for its time.")
    if target:
        verb = "corrected" if isinstance(entry.event.data, Correction) else "withdrawn"
        outcome = Outcome(
            f"Event {quoted(target.event.id)} is {verb}, and the section's history is worked out again.",
        )
    return StepDecision(
        decisions.numbered(entry.position),
        Step.of(entry),
        outcome,
        SerialisedOutcome.of(outcome, entry.policy),
    )


def _gather_concerns(change: Change) -> None:
    """Raise the concerns of each step that is new, amended, decided afresh or come due, if they still hold."""
    now_us = change.view.now_us
    outcomes = {
        step.entry.position: (step, outcome)
        for step, outcome in change.replayed.outcomes
        if outcome
    }
    outcomes |= {
        answer.decided.step.entry.position: answer.decided[1:3] for answer in change.answers
    }
    change.settled_events += [each.target.position for each in change.new if each.target]
    wakes_us = [
        metadata.wakes_us
        for metadata in change.view.seen.values()
        if metadata and metadata.wakes_us is not None
    ]
    for position, (step, _) in outcomes.items() if wakes_us else ():
        if (
            min(wakes_us) <= step.event.time_us <= now_us
            and step.is_ahead(0)
            and not step.event.is_simulated
        ):
            change.settled_events.append(position)
    afresh = {*change.settled_events, *(each.entry.position for each in change.new)}
    may_be_missing = any(metadata and metadata.stale for metadata in change.view.seen.values())
    for position, (step, outcome) in outcomes.items():
        if position not in afresh and not may_be_missing:
            continue
        for kind, words, defect in (
            _while_ahead(step) if step.is_ahead(now_us) else outcome.concerns
        ):
            section = (
                step.event.section if defect is None else _holder(change.replayed, kind, defect)
            )
            if section is not None:
                key = f"{step.entry.identity}\n{words}"
                change.concerns.append(NewConcern(kind, key, words, section, defect, position))


def _while_ahead(step: Step) -> list[Concern]:
    event = step.event
    words = (
        f"Event {quoted(event.id)}, a permway.{event.kind}, is dated {exact_stamp(event.time_us)} and "
        "changes nothing until then. If that is a slip, correct its time."
    )
    return [] if event.is_simulated else [Concern("dated-ahead", words)]


def _holder(replayed: ReplayResult, kind: str, name: str) -> str | None:
    """Return the section of the defect that a concern is about, or None if the concern has been met."""
    for section, state in replayed.track.items():
        if defect := state.defects.open.get(name):
            is_placed = defect.lies_on(state.section) and not state.timeline.retired
            is_met = (kind == "unplaced" and is_placed) or (kind == "no-order" and defect.order)
            return None if is_met else section
    return None
