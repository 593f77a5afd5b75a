"""Changes: how the result of a replay differs from what is stored.

A replay gives the decisions, orders, defects and restrictions that its part of the history should
have. Those that are missing or different must be written. A stored one that the replay no longer
gives is never deleted: it is superseded or made void. Nothing here writes to the database.
"""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

from sqlalchemy import select

from permway.live.clock import US_PER_SECOND, format_timestamp_us
from permway.live.defects import Record
from permway.live.section_update import Outcome
from permway_service.intake import answering, replay
from permway_service.intake.admission import AdmittedEntry
from permway_service.intake.change_types import (
    Change,
    OrderChange,
    RecordChange,
    RestatedDecision,
    StateToStore,
    StepDecision,
)
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.replay_result import ReplayResult
from permway_service.intake.step_runner import HistoryConflictError
from permway_service.store import decisions, defects, orders, restrictions
from permway_service.store.decisions import SerialisedOutcome
from permway_service.store.defects import StoredRecord
from permway_service.store.documents import DocumentTable
from permway_service.store.orders import StoredOrder
from permway_service.store.sections import CachedState, SerialisedState

_VOID_NOTE = "With what is now known of the section's history, this {} would not have been {}."
_REGISTERING_KINDS = ("section.registered", "section.changed")
_MOVE_TOLERANCE_M = 1
_METRES_PER_KM = 1000


class _Decisions(NamedTuple):
    """The decisions on a replay's steps, each by the position of the step's entry.

    Attributes:
        on_new_entries: The decision on each new entry that is a step.
        current_numbers: The number of the decision that is current for each step, new or old.
    """

    on_new_entries: dict[int, StepDecision]
    current_numbers: dict[int, int]


def compare(
    view: DatabaseView,
    new_entries: Sequence[AdmittedEntry],
    replayed: ReplayResult,
    *,
    upgrading: bool = False,
) -> Change:
    """Return all that must be written for the database to agree with a replay.

    When *upgrading* an earlier release's database, a stored decision is kept if it issued the same
    orders, however it is worded.
    """
    change = Change(view, new_entries, replayed)
    # Part 0 is the number of the entry's own decision.
    free_numbers = (decisions.make_number(change.cause_position, part) for part in count(1))
    step_decisions = _compare_decisions(change, free_numbers, upgrading=upgrading)
    _compare_orders(change, step_decisions.current_numbers, free_numbers)
    change.defects = _compare_records(change, defects.TABLE, replayed.defects)
    change.restrictions = _compare_records(change, restrictions.TABLE, replayed.restrictions)
    _refuse_unsafe_rewrite(change)
    answering.add_answers(change, step_decisions.on_new_entries)
    answering.add_concerns(change)
    return change


def compare_with_log(view: DatabaseView, section: str, *, upgrading: bool = False) -> Change:
    """Replay a section from its beginning, with no new entry, and return what differs."""
    replayed = replay.from_beginning(view, section)
    return compare(view, new_entries=(), replayed=replayed, upgrading=upgrading)


def serialise_states(change: Change) -> None:
    """Fill in `change.states`, with each section's state in the form in which it is stored."""
    view = change.view
    replayed = change.replayed
    used_earlier_policy = any(
        step.entry.policy != view.head.policy for step, _ in replayed.outcomes
    )
    for name, state in replayed.track.items():
        metadata = view.metadata(name)
        previous = view.check_out(name) if replayed.scope is None else None
        stored_lives = previous.stored_lives if previous else None
        cached = CachedState(state, stored_lives, ahead=replayed.track_ahead.get(name))

        # Housekeeping reviews any section that has not been reviewed under the live policy, so
        # None asks for a review.
        if used_earlier_policy:
            reviewed_under = None
        elif metadata is None:
            reviewed_under = None if state.defects.open else view.head.policy
        else:
            reviewed_under = metadata.policy

        was_stale = bool(metadata and metadata.stale)
        serialised = SerialisedState.of(
            cached,
            view.live_policy,
            stale=was_stale and not replayed.is_from_beginning,
            policy=reviewed_under,
            wakes_us=replayed.wakes_us.get(name),
        )
        if replayed.is_from_beginning and metadata:
            serialised = serialised.without_unchanged_state(view.connection)
        change.states.append(StateToStore(serialised, cached))


def _compare_decisions(
    change: Change,
    free_numbers: Iterator[int],
    *,
    upgrading: bool,
) -> _Decisions:
    """Match each step's outcome with its stored decision, and note in *change* those that differ.

    A revised decision takes its number from *free_numbers*.
    """
    view = change.view
    on_new_entries = {}
    current_numbers = {}
    for step, outcome in change.replayed.outcomes:
        position = step.entry.position
        stored = change.replayed.current_decisions.get(position)
        if outcome is None:
            if stored and step.withdrawn:
                change.withdrawn_decisions.append(stored.number)
                change.settled_positions.append(position)
            continue

        serialised = SerialisedOutcome.of(outcome, step.entry.policy)
        if position > view.head.position:
            number = decisions.make_number(position)
            on_new_entries[position] = StepDecision(number, step, outcome, serialised)
        elif stored and stored.digest == serialised.digest:
            number = stored.number
        elif stored and upgrading and _issued_same_orders(view, stored.number, outcome):
            number = stored.number
            change.restated_decisions.append(RestatedDecision(number, serialised.digest))
        else:
            number = next(free_numbers)
            supersedes = stored.number if stored else None
            revised = StepDecision(number, step, outcome, serialised, supersedes)
            change.revised_decisions.append(revised)
            change.settled_positions.append(position)
        current_numbers[position] = number
    return _Decisions(on_new_entries, current_numbers)


def _issued_same_orders(view: DatabaseView, decision_number: int, outcome: Outcome) -> bool:
    """Return whether a stored decision issued the same orders as *outcome*.

    An outcome that sets its event aside never counts as the same.
    """
    if any(concern.kind == "set-aside" for concern in outcome.concerns):
        return False
    stored_ids = set(decisions.orders_issued_by(view.connection, decision_number))
    return stored_ids == {order["id"] for order in outcome.issued}


def _read_stored_rows(change: Change, table: DocumentTable, ids: Sequence[str]) -> dict[str, Any]:
    """Return by id the rows with these *ids*, and all that began within the replay's scope."""
    connection = change.view.connection
    scope = change.replayed.scope
    if scope is None:
        # Whatever began in the new entries cannot have been stored yet.
        older_ids = [row_id for row_id in ids if row_id not in change.replayed.origins]
        return table.rows(connection, older_ids)

    columns = table.table.c
    in_scope = select(table.table).where(columns.time_us > scope.after_us)
    if scope.epoch is not None:
        in_scope = in_scope.where(columns.epoch == scope.epoch)
    rows: dict[str, Any] = {}
    for section in scope.sections:
        for row in connection.execute(in_scope.where(columns.section == section)):
            rows[row.id] = row
    older_ids = [row_id for row_id in ids if row_id not in rows]
    return rows | table.rows(connection, older_ids)


def _compare_orders(
    change: Change,
    decision_numbers: dict[int, int],
    free_numbers: Iterator[int],
) -> None:
    """Add to *change* the orders that differ, and void those that the replay did not issue.

    *decision_numbers* has the number of each step's decision, by the position of its entry.
    """
    replayed = change.replayed
    order_ids = list(dict.fromkeys([*replayed.issued_orders, *replayed.order_progress]))
    rows = _read_stored_rows(change, orders.TABLE, order_ids)
    unmatched = {order_id: orders.order_from_row(row) for order_id, row in rows.items()}

    for order_id in order_ids:
        old = unmatched.pop(order_id, None)
        progress = replayed.order_progress[order_id]
        if order_id in replayed.issued_orders:
            record = replayed.issued_orders[order_id]
            origin = replayed.origins[order_id]
            decision_number = decision_numbers[origin.position]
            new = StoredOrder(record, progress, decision_number, origin.epoch, origin.time_us)
        elif old:
            new = old._replace(progress=progress)
        else:
            continue  # Its row is yet to be written, and its section is marked stale.
        if new != old:
            change.orders.append(OrderChange(next(free_numbers), new, old))

    ending = _void_fields(change) | {
        "status": "superseded",
        "note": _VOID_NOTE.format("order", "issued"),
    }
    for old in unmatched.values():
        if not old.progress.get("void"):
            voided = old._replace(progress=old.progress | ending)
            change.orders.append(OrderChange(next(free_numbers), voided, old))


def _compare_records(
    change: Change,
    table: DocumentTable,
    records: dict[str, Record],
) -> list[RecordChange]:
    """Return how the defects, or the restrictions, of a replay differ from those in *table*."""
    rows = _read_stored_rows(change, table, list(records))
    unmatched = {record_id: StoredRecord.of(row) for record_id, row in rows.items()}

    differences = []
    for record_id, record in records.items():
        old = unmatched.pop(record_id, None)
        origin = change.replayed.origins.get(record_id) or old
        if origin is None:
            continue  # Its row is yet to be written, and its section is marked stale.
        new = StoredRecord(record, origin.epoch, origin.time_us)
        if new != old:
            differences.append(RecordChange(new, old.record if old else None))

    vanished = [old for old in unmatched.values() if not old.record.get("void")]
    if vanished:
        differences += _void_records(change, table, vanished, records)
    return differences


def _void_records(
    change: Change,
    table: DocumentTable,
    vanished: list[StoredRecord],
    records: dict[str, Record],
) -> Iterator[RecordChange]:
    """Yield the end of each stored defect or restriction that is not among a replay's *records*.

    A defect is merged into another if it now counts as a later report of that one. Otherwise it
    was in error.
    """
    # A vanished defect's id may now be the id of one of another defect's reports.
    defect_id_by_report = {}
    for record_id, record in records.items():
        for report in record.get("reports", ()):
            defect_id_by_report[report["id"]] = record_id

    for old in vanished:
        ending: Record
        if table is restrictions.TABLE:
            note = _VOID_NOTE.format("restriction", "imposed")
            ending = {"status": "ended", "tightens": None, "note": note}
        else:
            merged_into = defect_id_by_report.get(old.record["id"])
            if not merged_into and old.record["asset"] == "sleepers":
                merged_into = _find_late_sleeper_defect(change, records)
            if merged_into:
                note = "An earlier report of it has arrived."
                ending = {"status": "merged", "merged_into": merged_into, "note": note}
            else:
                ending = {"status": "in-error", "note": _VOID_NOTE.format("defect", "opened")}
        voided = old._replace(record=old.record | _void_fields(change) | ending)
        yield RecordChange(voided, old.record)


def _find_late_sleeper_defect(change: Change, records: dict[str, Record]) -> str | None:
    """Return the id of a sleeper defect that one of the new entries was the first to report.

    That entry is a late survey, and its defect takes over from those that later surveys opened.
    """
    new_events = [admitted.entry.event for admitted in change.new_entries]
    sources_and_ids = {(event.source, event.id) for event in new_events}
    for defect_id, record in records.items():
        if record["asset"] == "sleepers":
            first_report = record["reports"][0]
            if (first_report["source"], first_report["event"]) in sources_and_ids:
                return defect_id
    return None


def _void_fields(change: Change) -> Record:
    """Return the fields that say when, and by which event, something was made void."""
    closed_by = None
    if change.new_entries:
        cause = change.new_entries[-1].entry.event
        closed_by = {"source": cause.source, "id": cause.id}
    return {"void": True, "closed": format_timestamp_us(change.view.now_us), "closed_by": closed_by}


def _refuse_unsafe_rewrite(change: Change) -> None:
    """Refuse to rewrite the register's past in a way that takes protection from the track.

    A late or amended registration may not move or close an open defect, nor ease a restriction.
    """
    if change.replayed.scope is None:
        return
    for admitted in change.new_entries:
        if admitted.original.kind in _REGISTERING_KINDS and not admitted.involves:
            _refuse_moving_defects(change, admitted.entry.position)
            _refuse_easing_restrictions(change, admitted.entry.position)
            return


def _refuse_moving_defects(change: Change, blamed_position: int) -> None:
    for new, old in change.defects:
        if not old or old["status"] != "open":
            continue
        if new.record["status"] != "open" or _has_moved(old["where"], new.record["where"]):
            raise HistoryConflictError(
                blamed_position,
                f"data would move or close the open defect {old['id']}; "
                "send a permway.section.changed, or a permway.section.rechained, instead",
            )


def _refuse_easing_restrictions(change: Change, blamed_position: int) -> None:
    now_seconds = change.view.now_us / US_PER_SECOND
    for new, old in change.restrictions:
        if not old:
            continue
        before = restrictions.as_of(old, now_seconds)
        # A substructure restriction follows a figure in the register, so a new figure may end it.
        if before["status"] != "in-force" or before["cause"] == "substructure":
            continue
        after = restrictions.as_of(new.record, now_seconds)
        if after["status"] != "in-force" or after["speed_kmh"] > before["speed_kmh"]:
            raise HistoryConflictError(
                blamed_position,
                f"data would ease restriction {before['id']}; "
                "send a permway.section.changed, and lift it",
            )


def _has_moved(old_place: Record, new_place: Record) -> bool:
    """Return whether either end of a defect has moved by more than a metre.

    Places are compared by chainage if both have one, and otherwise by distance along the section.
    """
    if old_place["from_km"] is None or new_place["from_km"] is None:
        ends = ("from_m", "to_m")
        metres_per_unit = 1
    else:
        ends = ("from_km", "to_km")
        metres_per_unit = _METRES_PER_KM
    shifts_m = (abs(old_place[end] - new_place[end]) * metres_per_unit for end in ends)
    return any(shift_m > _MOVE_TOLERANCE_M for shift_m in shifts_m)
