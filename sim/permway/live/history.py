"""Applying a section's events to its state, in the order in which they happened."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from permway.errors import quoted
from permway.live import defect_events, registering, sleeper_events, work_events
from permway.live.event import Event, EventError, checked
from permway.live.payloads import PAYLOADS, Correction, DefectsCounted, TonnageRecorded, Withdrawal
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.live.turn import Outcome, Turn
from permway.track.layout import Layout


def _count_defects(turn: Turn, data: DefectsCounted) -> str:
    registering.take_counts(turn, data)
    return turn.rank()


def _record_tonnage(turn: Turn, data: TonnageRecorded) -> str:
    added = float(turn.state.known.tonnage_mgt[0]) + (data.added_mgt or 0.0)
    turn.set_tonnage(added if data.tonnage_mgt is None else data.tonnage_mgt)
    return turn.rank()


_ANSWERS: dict[str, Callable[[Turn, Any], str]] = {
    "section.registered": registering.register,
    "section.changed": registering.register,
    "sleepers.inspected": sleeper_events.inspect_sleepers,
    "rail.inspected": defect_events.inspect_rails,
    "rail.broken": defect_events.report_break,
    "geometry.measured": defect_events.measure_geometry,
    "defects.counted": _count_defects,
    "tonnage.recorded": _record_tonnage,
    "work.completed": work_events.complete_work,
    "order.scheduled": work_events.schedule_order,
    "order.cancelled": work_events.cancel_order,
}


def apply(state: SectionState | None, event: Event, live: LivePolicy) -> tuple[SectionState, Outcome]:
    """Answer a section's next event. `state` is changed in place, and is spoilt if the event is refused."""
    if state is None:
        if event.kind != "section.registered":
            raise EventError(
                f"subject is {quoted(event.section)}, which is not a registered section; register it first"
            )
        state = registering.blank_state(event, live)
    else:
        state.diary.last = event.key
    if state.known.layout.segment != live.segment:
        state.known.layout = Layout(state.known.layout.sections, live.segment)
    state.diary.events += 1
    turn = Turn(state, event, live)
    turn.outcome.reason = _ANSWERS[event.kind](turn, event.data)
    turn.outcome.progress = state.book.take_changes()
    return state, turn.outcome


def is_next(state: SectionState, event: Event) -> bool:
    """Whether `event` comes after all that `state` has taken in."""
    if isinstance(event.data, Withdrawal) or (event.kind == "section.registered" and event.key < state.diary.opened):
        return False
    return state.diary.last is None or event.key > state.diary.last


def amended(original: Event, amendment: Event) -> Event | None:
    """An event as a correction leaves it, or None after a withdrawal."""
    if not isinstance(change := amendment.data, Correction):
        return None
    data = original.data if change.data is None else checked(PAYLOADS[original.kind], change.data, "data.data")
    return replace(original, data=data, time_us=original.time_us if change.time is None else change.time)
