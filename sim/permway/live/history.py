"""Applying events to the sections' states, in the order in which they happened.

Events may arrive in another order. The service then *replays* the section's events, so that a late
one takes its proper place. A change to a section's layout or class begins a new *epoch* of its
history, and an event that arrives after the change is applied after it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from permway.errors import quoted
from permway.live import layout_events, registering, safety_events, work_events
from permway.live.asset import EventHandler
from permway.live.assets import ASSETS
from permway.live.clock import US_PER_SECOND, format_timestamp_us
from permway.live.event import Event, EventError, validate_json
from permway.live.layout_events import SectionStates
from permway.live.payloads import PAYLOADS, Correction, DefectsCounted, TonnageRecorded
from permway.live.policy import LivePolicy
from permway.live.section_update import Outcome, SectionUpdate
from permway.live.state import SectionState
from permway.live.timing import DEFECT_REPORTS
from permway.track.layout import Layout


def _count_defects(update: SectionUpdate, data: DefectsCounted) -> str:
    registering.take_counts(update, data)
    return update.assess_reliability()


def _record_tonnage(update: SectionUpdate, data: TonnageRecorded) -> str:
    total_mgt = data.tonnage_mgt
    if total_mgt is None:  # `known` holds this one section, at index 0
        total_mgt = float(update.state.known.tonnage_mgt[0]) + (data.added_mgt or 0.0)
    update.set_tonnage(total_mgt)
    return update.assess_reliability()


_HANDLERS: dict[str, EventHandler] = {
    "section.registered": registering.register_section,
    "section.changed": registering.register_section,
    "section.reviewed": safety_events.review_section,
    "defects.counted": _count_defects,
    "tonnage.recorded": _record_tonnage,
    "work.completed": work_events.complete_work,
    "order.scheduled": work_events.schedule_order,
    "order.cancelled": work_events.cancel_order,
    "defect.closed": safety_events.close_defect,
    "defect.eased": safety_events.ease_defect,
    "restriction.imposed": safety_events.impose_restriction,
    "restriction.lifted": safety_events.lift_restriction,
    **{kind: handler for asset in ASSETS for kind, handler in asset.event_handlers.items()},
}
# These may make or remove sections, so they are given the others too.
_LAYOUT_HANDLERS: dict[str, Callable[[SectionStates, SectionUpdate, Any], str]] = {
    "section.split": layout_events.split,
    "section.merged": layout_events.merge,
    "section.renamed": layout_events.rename,
    "section.rechained": layout_events.rechain,
    "section.retired": layout_events.retire,
    "defects.moved": layout_events.move_defects,
}


def apply_event(track: SectionStates, event: Event, live: LivePolicy) -> Outcome:
    """Answer the next event, and return all that it brought about.

    *track* has each section's state by name, and is changed in place. If the event is refused, it
    may be left half changed, and must not be used again.
    """
    state = track.get(event.section)
    if state is not None:
        state.timeline.last = event.sort_key
    elif event.kind == "section.registered":
        state = registering.blank_state(event, live)
    else:
        raise EventError(
            f"subject is {quoted(event.section)}, which is not a registered section; "
            "register it first",
        )
    if state.known.layout.segment != live.segment:  # a new policy may have another size of segment
        state.known.layout = Layout(state.known.layout.sections, live.segment)
    state.timeline.events += 1
    state.timeline.latest_us = max(state.timeline.latest_us, event.time_us)

    update = SectionUpdate(state, event, live)
    _question_date_and_section(update)
    if event.kind in _LAYOUT_HANDLERS:
        update.outcome.reason = _LAYOUT_HANDLERS[event.kind](track, update, event.data)
    else:
        update.outcome.reason = _HANDLERS[event.kind](update, event.data)
        # A registration may have given the update a new state in place of the old.
        update.outcome.gather_changes(update.state)
        track[event.section] = update.state
    return update.outcome


def _question_date_and_section(update: SectionUpdate) -> None:
    """Ask a person about an event whose date, or whose section, is not to be believed."""
    event = update.event
    if event.misdated_us is not None:
        update.raise_concern(
            "dated-ahead",
            f"Event {quoted(event.id)} is dated in the future, at "
            f"{format_timestamp_us(event.misdated_us)}. What it found counts from when it "
            "arrived, and it puts off no inspection. Correct its time.",
        )
    if event.kind in DEFECT_REPORTS and update.state.timeline.retired:
        update.raise_concern(
            "unplaced",
            f"Event {quoted(event.id)} reports on a retired section. Check where it means.",
        )
    if event.context.before is not None:
        update.note(
            f"The section {quoted(event.section)} has since been split, merged or renamed. "
            "This follows it.",
        )


def begin_epoch(state: SectionState, change: Event) -> None:
    """Note that *change* has altered a section's layout or class.

    Whatever arrives later follows it in the section's history, however it is dated.
    """
    timeline = state.timeline
    timeline.epoch = change.received_us
    timeline.last = None
    timeline.laid_out = timeline.latest_us // US_PER_SECOND
    timeline.events_at_snapshot = timeline.events


def is_next(state: SectionState, event: Event) -> bool:
    """Return whether *event* comes after all that *state* has taken in, so needs no replay."""
    timeline = state.timeline
    is_earlier_registration = (
        event.kind == "section.registered" and event.sort_key < timeline.opened
    )
    if is_earlier_registration and not timeline.epoch:  # the history must now start from this one
        return False
    return timeline.last is None or event.sort_key > timeline.last


def apply_amendment(original: Event, amendment: Event) -> Event | None:
    """Return *original* as an *amendment* corrects it, or None if the amendment withdraws it."""
    correction = amendment.data
    if not isinstance(correction, Correction):
        return None
    time_us = original.time_us if correction.time is None else correction.time
    if correction.data is None:
        return replace(original, time_us=time_us)

    data = validate_json(PAYLOADS[original.kind], correction.data, "data.data")
    # What was known when the original arrived holds only while it names the same thing.
    named_ids = _named_ids(data)
    if named_ids and named_ids == _named_ids(original.data):
        context = original.context
    else:
        context = replace(amendment.context, before=original.context.before)
    return replace(original, data=data, time_us=time_us, context=context)


def _named_ids(data: object) -> dict[str, str]:
    """Return the id of any order, defect or restriction that an event's data names, by field."""
    ids = {name: getattr(data, name, None) for name in ("work_order", "defect", "restriction")}
    return {name: value for name, value in ids.items() if value is not None}
