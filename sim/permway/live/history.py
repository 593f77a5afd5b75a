"""Applying events to the sections' states, in the order in which they happened."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from permway.errors import quoted
from permway.live import (
    geometry_events,
    layout_events,
    rail_events,
    registering,
    safety_events,
    sleeper_events,
    work_events,
)
from permway.live.clock import MICRO, exact_stamp
from permway.live.event import Event, EventError, checked
from permway.live.layout_events import Track
from permway.live.payloads import PAYLOADS, Correction, DefectsCounted, TonnageRecorded
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.live.timing import DEFECT_REPORTS
from permway.live.turn import Outcome, Turn
from permway.track.layout import Layout


def _count_defects(turn: Turn, data: DefectsCounted) -> str:
    registering.take_counts(turn, data)
    return turn.rank()


def _record_tonnage(turn: Turn, data: TonnageRecorded) -> str:
    added = float(turn.state.known.tonnage_mgt[0]) + (data.added_mgt or 0.0)
    turn.set_tonnage(added if data.tonnage_mgt is None else data.tonnage_mgt)
    return turn.rank()


_HANDLERS: dict[str, Callable[[Turn, Any], str]] = {
    "section.registered": registering.register,
    "section.changed": registering.register,
    "section.reviewed": safety_events.review_section,
    "sleepers.inspected": sleeper_events.inspect_sleepers,
    "rail.inspected": rail_events.inspect_rails,
    "rail.broken": rail_events.report_break,
    "geometry.measured": geometry_events.measure_geometry,
    "defects.counted": _count_defects,
    "tonnage.recorded": _record_tonnage,
    "work.completed": work_events.complete_work,
    "order.scheduled": work_events.schedule_order,
    "order.cancelled": work_events.cancel_order,
    "defect.closed": safety_events.close_defect,
    "defect.eased": safety_events.ease_defect,
    "restriction.imposed": safety_events.impose_restriction,
    "restriction.lifted": safety_events.lift_restriction,
}
_LAYOUT_HANDLERS: dict[str, Callable[[Track, Turn, Any], str]] = {
    "section.split": layout_events.split,
    "section.merged": layout_events.merge,
    "section.renamed": layout_events.rename,
    "section.rechained": layout_events.rechain,
    "section.retired": layout_events.retire,
    "defects.moved": layout_events.move_defects,
}


def apply(track: Track, event: Event, live: LivePolicy) -> Outcome:
    """Answer the next event. *track* is changed in place, and is spoilt if the event is refused."""
    state = track.get(event.section)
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
    state.diary.latest_us = max(state.diary.latest_us, event.time_us)
    turn = Turn(state, event, live)
    _question_arrival(turn)
    if event.kind in _LAYOUT_HANDLERS:
        turn.outcome.reason = _LAYOUT_HANDLERS[event.kind](track, turn, event.data)
        return turn.outcome
    turn.outcome.reason = _HANDLERS[event.kind](turn, event.data)
    turn.outcome.gather(turn.state)
    track[event.section] = turn.state
    return turn.outcome


def _question_arrival(turn: Turn) -> None:
    """Ask a person about an event whose date, or whose section, is not to be believed."""
    event = turn.event
    if event.misdated_us is not None:
        turn.concern(
            "dated-ahead",
            f"Event {quoted(event.id)} is dated in the future, at {exact_stamp(event.misdated_us)}. What it found "
            "counts from when it arrived, and it puts off no inspection. Correct its time.",
        )
    if event.kind in DEFECT_REPORTS and turn.state.diary.retired:
        turn.concern("unplaced", f"Event {quoted(event.id)} reports on a retired section. Check where it means.")
    if event.context.before is not None:
        turn.note(f"The section {quoted(event.section)} has since been split, merged or renamed. This follows it.")


def begin_epoch(state: SectionState, change: Event) -> None:
    """Note that *change* has altered a section's layout or class. Whatever arrives later follows it."""
    diary = state.diary
    diary.epoch = change.received_us
    diary.last = None
    diary.laid_out = diary.latest_us // MICRO
    diary.events_at_snapshot = diary.events


def is_next(state: SectionState, event: Event) -> bool:
    """Return whether *event* comes after all that *state* has taken in."""
    diary = state.diary
    if event.kind == "section.registered" and event.key < diary.opened and not diary.epoch:
        return False
    return diary.last is None or event.key > diary.last


def amended(original: Event, amendment: Event) -> Event | None:
    """Return an event as a correction leaves it, or None after a withdrawal."""
    if not isinstance(change := amendment.data, Correction):
        return None
    data = original.data if change.data is None else checked(PAYLOADS[original.kind], change.data, "data.data")
    corrected = replace(original, data=data, time_us=original.time_us if change.time is None else change.time)
    if change.data is None or _named(data) == _named(original.data) != (None, None, None):
        return corrected
    return replace(corrected, context=replace(amendment.context, before=original.context.before))


def _named(data: object) -> tuple[object, ...]:
    """Return the order, the defect and the restriction that an event's data names."""
    return tuple(getattr(data, key, None) for key in ("work_order", "defect", "restriction"))
