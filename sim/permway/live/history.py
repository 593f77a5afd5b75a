"""Applying events to the sections' states, in the order in which they happened."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from permway.errors import quoted
from permway.live import layout_events, registering, safety_events, work_events
from permway.live.assets import geometry, rails, sleepers
from permway.live.clock import MICRO, exact_stamp
from permway.live.event import Event, EventError, checked
from permway.live.layout_events import Track
from permway.live.payloads import PAYLOADS, Correction, DefectsCounted, TonnageRecorded
from permway.live.policy import LivePolicy
from permway.live.section_update import Outcome, SectionUpdate
from permway.live.state import SectionState
from permway.live.timing import DEFECT_REPORTS
from permway.track.layout import Layout


def _count_defects(update: SectionUpdate, data: DefectsCounted) -> str:
    registering.take_counts(update, data)
    return update.rank()


def _record_tonnage(update: SectionUpdate, data: TonnageRecorded) -> str:
    added = float(update.state.known.tonnage_mgt[0]) + (data.added_mgt or 0.0)
    update.set_tonnage(added if data.tonnage_mgt is None else data.tonnage_mgt)
    return update.rank()


_HANDLERS: dict[str, Callable[[SectionUpdate, Any], str]] = {
    "section.registered": registering.register,
    "section.changed": registering.register,
    "section.reviewed": safety_events.review_section,
    "sleepers.inspected": sleepers.inspect_sleepers,
    "rail.inspected": rails.inspect_rails,
    "rail.broken": rails.report_break,
    "geometry.measured": geometry.measure_geometry,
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
_LAYOUT_HANDLERS: dict[str, Callable[[Track, SectionUpdate, Any], str]] = {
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
                f"subject is {quoted(event.section)}, which is not a registered section; register it first",
            )
        state = registering.blank_state(event, live)
    else:
        state.timeline.last = event.key
    if state.known.layout.segment != live.segment:
        state.known.layout = Layout(state.known.layout.sections, live.segment)
    state.timeline.events += 1
    state.timeline.latest_us = max(state.timeline.latest_us, event.time_us)
    update = SectionUpdate(state, event, live)
    _question_arrival(update)
    if event.kind in _LAYOUT_HANDLERS:
        update.outcome.reason = _LAYOUT_HANDLERS[event.kind](track, update, event.data)
        return update.outcome
    update.outcome.reason = _HANDLERS[event.kind](update, event.data)
    update.outcome.gather(update.state)
    track[event.section] = update.state
    return update.outcome


def _question_arrival(update: SectionUpdate) -> None:
    """Ask a person about an event whose date, or whose section, is not to be believed."""
    event = update.event
    if event.misdated_us is not None:
        update.concern(
            "dated-ahead",
            f"Event {quoted(event.id)} is dated in the future, at {exact_stamp(event.misdated_us)}. What it found "
            "counts from when it arrived, and it puts off no inspection. Correct its time.",
        )
    if event.kind in DEFECT_REPORTS and update.state.timeline.retired:
        update.concern(
            "unplaced",
            f"Event {quoted(event.id)} reports on a retired section. Check where it means.",
        )
    if event.context.before is not None:
        update.note(
            f"The section {quoted(event.section)} has since been split, merged or renamed. This follows it.",
        )


def begin_epoch(state: SectionState, change: Event) -> None:
    """Note that *change* has altered a section's layout or class. Whatever arrives later follows it."""
    timeline = state.timeline
    timeline.epoch = change.received_us
    timeline.last = None
    timeline.laid_out = timeline.latest_us // MICRO
    timeline.events_at_snapshot = timeline.events


def is_next(state: SectionState, event: Event) -> bool:
    """Return whether *event* comes after all that *state* has taken in."""
    timeline = state.timeline
    if event.kind == "section.registered" and event.key < timeline.opened and not timeline.epoch:
        return False
    return timeline.last is None or event.key > timeline.last


def amended(original: Event, amendment: Event) -> Event | None:
    """Return an event as a correction leaves it, or None after a withdrawal."""
    if not isinstance(change := amendment.data, Correction):
        return None
    data = (
        original.data
        if change.data is None
        else checked(PAYLOADS[original.kind], change.data, "data.data")
    )
    corrected = replace(
        original,
        data=data,
        time_us=original.time_us if change.time is None else change.time,
    )
    if change.data is None or _named(data) == _named(original.data) != (None, None, None):
        return corrected
    return replace(corrected, context=replace(amendment.context, before=original.context.before))


def _named(data: object) -> tuple[object, ...]:
    """Return the order, the defect and the restriction that an event's data names."""
    return tuple(getattr(data, key, None) for key in ("work_order", "defect", "restriction"))
