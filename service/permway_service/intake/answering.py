"""What people are told of a change: an answer for each event's sender, and concerns for planners.

This is the last part of `changes.compare`. Nothing here writes to the database.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from permway.errors import quoted
from permway.live.clock import US_PER_SECOND, format_timestamp_us
from permway.live.defects import Record
from permway.live.payloads import Correction
from permway.live.section_update import Concern, Outcome
from permway.live.timing import DEFECT_REPORTS
from permway_service.intake.admission import AdmittedEntry
from permway_service.intake.change_types import (
    Answer,
    Change,
    NewConcern,
    OrderChange,
    StepDecision,
)
from permway_service.intake.replay_result import ReplayResult
from permway_service.store import decisions, layouts, restrictions
from permway_service.store.decisions import SerialisedOutcome
from permway_service.store.history import Step

_DATED_AHEAD_NOTE = (
    "The event's time is in the future, so it changes nothing until then. "
    "If that is a slip, correct it."
)


def add_answers(change: Change, new_decisions: dict[int, StepDecision]) -> None:
    """Give each new entry its answer. The last one also tells of all else that a replay changed.

    *new_decisions* are the decisions that the replay gave on new entries, by position in the log.
    An entry that has none there, such as a correction, is given a stand-in.
    """
    orders_by_id = {order.new.record["id"]: order for order in change.orders}
    for admitted in change.new_entries:
        decision = new_decisions.get(admitted.entry.position) or _stand_in_decision(
            change,
            admitted,
        )
        outcome = decision.outcome
        issued = [orders_by_id.get(record["id"]) for record in outcome.issued]
        new_orders = [order.new for order in issued if order and order.is_new]

        extra_fields: dict[str, Any] = {}
        if decision.step.is_ahead(change.view.now_us):
            extra_fields["notes"] = [*outcome.notes, _DATED_AHEAD_NOTE]
            in_force = []
        else:
            in_force = _restrictions_in_force(change, outcome.restrictions)

        if change.replayed.scope and admitted is change.new_entries[-1]:
            # The replay may have issued orders for steps that were in the log already.
            new_numbers = {new_decision.number for new_decision in new_decisions.values()}
            for order in change.orders:
                if order.is_new and order.new.decision not in new_numbers:
                    new_orders.append(order.new)
            extra_fields |= _replay_fields(change, orders_by_id)
        change.answers.append(Answer(decision, new_orders, in_force, extra_fields))


def _stand_in_decision(change: Change, admitted: AdmittedEntry) -> StepDecision:
    """Return the decision on an entry that has no outcome: an amendment, or one that must wait."""
    entry = admitted.entry
    if admitted.target:
        verb = "corrected" if isinstance(entry.event.data, Correction) else "withdrawn"
        reason = (
            f"Event {quoted(admitted.target.event.id)} is {verb}, "
            "and the section's history is worked out again."
        )
    else:
        reason = "This event waits for its time."
    outcome = Outcome(reason, concerns=_question_old_register(change, admitted))
    return StepDecision(
        number=decisions.make_number(entry.position),
        step=Step.of(entry),
        outcome=outcome,
        serialised=SerialisedOutcome.of(outcome, entry.policy),
    )


def _question_old_register(change: Change, admitted: AdmittedEntry) -> list[Concern]:
    """Return a concern if *admitted* corrects a report whose section has been changed since.

    The new data is read against the section as it was then, which its sender may not expect.
    """
    original = admitted.target
    correction = admitted.entry.event.data
    if original is None or not isinstance(correction, Correction) or correction.data is None:
        return []
    if original.kind not in (*DEFECT_REPORTS, "work.completed"):
        return []
    if layouts.last_change(change.view.connection, original.section) < original.position:
        return []
    words = (
        f"The section has changed since event {quoted(original.event.id)} arrived, and its "
        "correction is read against the register as it was then. Check where its places now are."
    )
    return [Concern("confirm", words)]


def _restrictions_in_force(change: Change, restriction_ids: Iterable[str]) -> list[Record]:
    """Return those of some restrictions that are in force now, after the whole change."""
    now_seconds = change.view.now_us / US_PER_SECOND
    in_force = []
    for restriction_id in restriction_ids:
        record = restrictions.as_of(change.replayed.restrictions[restriction_id], now_seconds)
        if record["status"] == "in-force":
            in_force.append(record)
    return in_force


def _replay_fields(change: Change, orders_by_id: dict[str, OrderChange]) -> dict[str, Any]:
    """Return the fields that tell a sender which earlier decisions and orders a replay altered."""
    voided_ids = []
    changed_ids = []
    for order_id, order in orders_by_id.items():
        if order.is_void:
            voided_ids.append(order_id)
        elif order.is_visible and not order.is_new:
            changed_ids.append(order_id)
    return {
        "supersedes": {"decisions": change.superseded_decision_ids(), "work_orders": voided_ids},
        "changes": changed_ids,
    }


def add_concerns(change: Change) -> None:
    """List the concerns of each step that is new, amended, decided afresh or has just come due.

    The earlier concerns of those steps are settled, so only those that still apply stay open. If a
    section is stale its concerns may never have been written, so those of every step are listed.
    """
    outcomes: dict[int, tuple[Step, Outcome]] = {}
    for step, outcome in change.replayed.outcomes:
        if outcome:
            outcomes[step.entry.position] = (step, outcome)
    for answer in change.answers:
        decision = answer.decision
        outcomes[decision.step.entry.position] = (decision.step, decision.outcome)

    for admitted in change.new_entries:
        if admitted.target:
            change.settled_positions.append(admitted.target.position)
    all_metadata = [metadata for metadata in change.view.metadata_read.values() if metadata]
    wake_times_us = [
        metadata.wakes_us for metadata in all_metadata if metadata.wakes_us is not None
    ]
    if wake_times_us:
        wakes_us = min(wake_times_us)
        for position, (step, _) in outcomes.items():
            if _has_come_due(step, wakes_us, change.view.now_us):
                change.settled_positions.append(position)

    affected_positions = {admitted.entry.position for admitted in change.new_entries}
    affected_positions.update(change.settled_positions)
    is_any_stale = any(metadata.stale for metadata in all_metadata)
    for position, (step, outcome) in outcomes.items():
        if is_any_stale or position in affected_positions:
            change.concerns += _step_concerns(change, step, outcome)


def _has_come_due(step: Step, wakes_us: int, now_us: int) -> bool:
    """Return whether a step was dated ahead, is not simulated, and has now come due.

    *wakes_us* is the time of the earliest step that was still waiting before this change.
    """
    if not wakes_us <= step.event.time_us <= now_us:
        return False
    was_dated_ahead = step.is_ahead(0)  # With the clock at 0, only its time of arrival counts.
    return was_dated_ahead and not step.event.is_simulated


def _step_concerns(change: Change, step: Step, outcome: Outcome) -> Iterator[NewConcern]:
    """Yield those of a step's concerns that still apply."""
    is_ahead = step.is_ahead(change.view.now_us)
    step_concerns = _concerns_while_ahead(step) if is_ahead else outcome.concerns
    for kind, words, defect_id in step_concerns:
        section: str | None = step.event.section
        if defect_id is not None:
            section = _section_to_show(change.replayed, kind, defect_id)
        if section is not None:
            yield NewConcern(
                kind=kind,
                key=f"{step.entry.identity}\n{words}",
                words=words,
                section=section,
                defect=defect_id,
                position=step.entry.position,
            )


def _concerns_while_ahead(step: Step) -> list[Concern]:
    """Return the one concern of a step that is waiting for its time. A simulated one has none."""
    event = step.event
    if event.is_simulated:
        return []
    words = (
        f"Event {quoted(event.id)}, a permway.{event.kind}, "
        f"is dated {format_timestamp_us(event.time_us)} "
        "and changes nothing until then. If that is a slip, correct its time."
    )
    return [Concern("dated-ahead", words)]


def _section_to_show(replayed: ReplayResult, concern_kind: str, defect_id: str) -> str | None:
    """Return the section that now has a concern's defect, or None if the concern no longer applies.

    It no longer applies once the defect is closed, or has the place or the order that it lacked.
    """
    for section, state in replayed.track.items():
        defect = state.defects.open.get(defect_id)
        if not defect:
            continue
        is_placed = defect.lies_on(state.section) and not state.timeline.retired
        if concern_kind == "unplaced" and is_placed:
            return None
        if concern_kind == "no-order" and defect.order:
            return None
        return section
    return None
