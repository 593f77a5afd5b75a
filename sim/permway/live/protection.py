"""Protecting defects: their restrictions, their orders, and which events may close them.

To *protect* a defect is to slow the trains over it until it is mended. Wherever an event leaves
doubt, the defect stays protected, and the `question_` functions ask a person to check.

`why_not_closed` and `may_close` hold for every defect. The rest is for spot defects, which are
those of the rails and the geometry: each has its own place, order and restriction.
"""

import math
from dataclasses import replace
from typing import TypeVar

from permway.errors import quoted
from permway.live.clock import format_timestamp
from permway.live.defects import Defect, RailDefect, Record, place_in_words, stable_id
from permway.live.event import UPLOAD_SOURCE
from permway.live.payloads import Spot, WorkCompleted
from permway.live.places import (
    SAME_PLACE_KM,
    distance_before_rechaining,
    has_conflicting_places,
    may_mean_old_place,
)
from permway.live.restrictions import Cause, SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.live.timing import has_date_only
from permway.track.events import restriction_record
from permway.track.layout import RAILS
from permway.track.orders import Restriction, Tightening
from permway.track.units import DAY

AnyDefect = TypeVar("AnyDefect", bound=Defect)

# Work is remembered for a while, in case a report comes in that may be of the defect it mended.
_RECENT_WORK_SECONDS = 2 * DAY
_MOST_RECENT_WORKS = 200
_NEAR_WORK_KM = 0.02


def restriction_id(defect: Defect) -> str:
    """Return the id of the one restriction that a spot defect can have."""
    return stable_id("restriction", defect.id)


def stated_speed(speed_kmh: float, passenger_kmh: float | None = None) -> Restriction:
    """Return the speed that a planner states. By default, passenger trains have it too."""
    if passenger_kmh is None:
        passenger_kmh = speed_kmh
    words = f"{speed_kmh:g} km/h" if speed_kmh or passenger_kmh else "no trains"
    if passenger_kmh != speed_kmh:
        words += f" (passenger {passenger_kmh:g})"
    return Restriction(float(speed_kmh), float(passenger_kmh), words)


def restrict(
    update: SectionUpdate,
    defect: Defect,
    speed: Restriction | None,
    tightening: Tightening | None = None,
    *,
    undo_lifting: bool = False,
    other_place_km: float | None = None,
) -> None:
    """Protect a defect with this speed, unless its restriction is lower already.

    A *speed* of None asks for no restriction yet, and a *tightening* is a lower speed that follows
    if a deadline passes. With *undo_lifting*, a speed that a planner lifted comes back.
    *other_place_km* is a second place where the defect may be, which the restriction covers too.
    """
    restrictions = update.state.restrictions
    cause, reason = _cause_and_reason(defect)
    own_id = restriction_id(defect)
    old = restrictions.open.get(own_id)
    if old is None:
        if speed is None and tightening is None:
            return
        old = SpeedRestriction(
            id=own_id,
            cause=cause,
            start_km=defect.start_km,
            end_km=defect.end_km,
            since=update.event.time,
            reason=reason,
            defects=(defect.id,),
        )
    if undo_lifting:
        old = replace(old, lifted_speed=None, lifted=None).tightened(old.lifted_speed)
    covered_km = [old.start_km, old.end_km, defect.start_km, defect.end_km]
    if other_place_km is not None:
        covered_km.append(other_place_km)
    new = old.tightened(speed, tightening)
    restrictions.put(replace(new, start_km=min(covered_km), end_km=max(covered_km), reason=reason))
    show_speed(update, defect)


def _cause_and_reason(defect: Defect) -> tuple[Cause, str]:
    if isinstance(defect, RailDefect):
        return "rail", f"A {defect.kind} in the {defect.rail} rail."
    return "geometry", f"A {defect.kind} defect."


def show_speed(update: SectionUpdate, defect: Defect) -> None:
    """Make a defect's order show its current restriction."""
    restriction = update.state.restrictions.open.get(restriction_id(defect))
    if defect.order and restriction:
        update.state.orders.set_speed(
            defect.order,
            restriction_record(restriction.speed),
            restriction.tightens_record(),
        )


def attach_order(
    update: SectionUpdate,
    defect: AnyDefect,
    order: Record,
    due: int | None,
) -> AnyDefect:
    """Return *defect* with a new order, and supersede any order that it had."""
    if defect.order:
        ending = {"closed": order["issued"], "superseded_by": order["id"]}
        update.state.orders.close(defect.order, "superseded", ending)
    return replace(defect, order=order["id"], due=due)


def store_defect(update: SectionUpdate, defect: Defect) -> None:
    """Put a defect in the section's book, and have its order show it and how bad it is."""
    update.state.defects.put(defect)
    if defect.order:
        update.state.orders.update(defect.order, defects=[defect.id], worst=defect.worst)


def question_report(update: SectionUpdate, defect: Defect, spot: Spot) -> float | None:
    """Ask a person about a report whose time or place is ambiguous.

    Return the distance of the other place that it may mean, if there is one on the section.
    """
    _question_time(update, defect)
    section = update.state.section
    is_from_table = update.event.source == UPLOAD_SOURCE
    if spot.chainage_km is not None and not is_from_table and has_conflicting_places(section, spot):
        return _question_chainage(update, defect, spot.chainage_km)
    other_place_km = distance_before_rechaining(update, spot)
    if other_place_km is None and may_mean_old_place(update, spot):
        question_old_start(update)
    if other_place_km is not None:
        update.raise_concern(
            "confirm",
            f"{defect.in_words(section)} is dated before the section was re-chained. In the old "
            f"chainage it would now be at {place_in_words(section, other_place_km)}, so any "
            "restriction covers both. Confirm which is meant.",
            defect.id,
        )
    return other_place_km


def question_old_start(update: SectionUpdate) -> None:
    """Ask about a report whose distances or numbers may count from the section's old start."""
    update.raise_concern(
        "confirm",
        f"Event {quoted(update.event.id)} is dated before the section's ends changed, and gives no "
        "chainages. Its places are counted from the new start. If it counted from the old one, "
        "withdraw it and report them again.",
    )


def _question_time(update: SectionUpdate, defect: Defect) -> None:
    """Ask about a new defect that may have been seen before the work that was done there."""
    event = update.event
    # An event with no time of day is sorted at the end of its day, and one that is dated before a
    # change of layout is applied after that change. Either may have been put after later work.
    may_be_out_of_order = has_date_only(event) or event.time <= update.state.timeline.laid_out
    if not may_be_out_of_order or len(defect.reports) != 1:
        return
    work_time = _last_work_near(update, defect)
    if work_time is not None and work_time >= event.time:
        update.raise_concern(
            "confirm",
            f"{defect.in_words(update.state.section)} may have been seen before or after the work "
            f"there at {format_timestamp(work_time)}. It is taken as after. "
            "Close it if that work mended it.",
            defect.id,
        )


def _question_chainage(update: SectionUpdate, defect: Defect, chainage_km: float) -> float | None:
    """Ask about a report whose chainage and distance are two places.

    Return the distance of the chainage, if that is on the section.
    """
    section = update.state.section
    other_place_km = section.distance_at(chainage_km)
    is_on_section = 0 <= other_place_km <= section.length_km
    consequence = "Any restriction covers both"
    if not is_on_section:
        consequence = "That is off the section, and is not restricted"
    update.raise_concern(
        "confirm",
        f"{defect.in_words(section)} is placed by its distance, but its report gives "
        f"km {chainage_km:.3f} too. {consequence}. Confirm which is meant.",
        defect.id,
    )
    return other_place_km if is_on_section else None


def _last_work_near(update: SectionUpdate, defect: Defect) -> int | None:
    """Return when a defect was last closed near this one, or when its rail was last laid."""
    state = update.state
    times = [
        time
        for time, lane, distance_km in state.timeline.recent_work
        if lane == defect.lane and abs(distance_km - defect.at_km) <= _NEAR_WORK_KM
    ]
    if isinstance(defect, RailDefect):
        laid_by_rail = state.asset_history.rail_laid.reshape(len(RAILS), -1)
        element = state.section.element_at(defect.at_km)
        laid = laid_by_rail[RAILS.index(defect.rail), element - 1]
        if not math.isnan(laid):
            times.append(int(laid))
    return max(times, default=None)


def why_not_closed(
    update: SectionUpdate,
    defect: Defect,
    status: str,
    *,
    mends_breaks: bool = True,
) -> str | None:
    """Return why this event may not close *defect* or relax its restriction, or None if it may.

    It may not if its sender could have meant another defect, or not known how bad this one is.
    *status* is what the event says of the defect, such as "mended", "eased" or "lifted".
    *mends_breaks* is False for work that was only the repair of a crack.
    """
    event = update.event
    is_break = defect.kind == "break"
    if event.is_simulated and not defect.simulated:
        return "the work was only simulated"
    if event.time < defect.last_seen:
        return f"it was seen later, at {format_timestamp(defect.last_seen)}"
    if is_break and not mends_breaks:
        return "the work was on a crack"
    if event.context.worst and defect.is_worse_than(event.context.worst):
        return "it is worse than the defect that the work was for"
    was_reported_late = defect.received_us > event.received_us and not event.is_simulated
    work = event.data if isinstance(event.data, WorkCompleted) else None
    is_renewal = work is not None and work.kind == "renew-section"
    if was_reported_late and (is_break or is_renewal or status != "mended"):
        return "its report arrived after the work was recorded"
    if work is None:
        return None
    is_placed_by_order = work.work_order is not None and not is_renewal
    if not is_placed_by_order and may_mean_old_place(update, work):
        return "the work is dated before the section's ends or chainages changed"
    if status == "not-found" and _may_be_elsewhere(update, defect):
        return "its report gave two places, and the work speaks for only one"
    return None


def _may_be_elsewhere(update: SectionUpdate, defect: Defect) -> bool:
    """Return whether a defect's reports could mean a second place, to which no order leads."""
    restriction = update.state.restrictions.open.get(restriction_id(defect))
    if restriction:
        beyond_km = max(defect.start_km - restriction.start_km, restriction.end_km - defect.end_km)
        if beyond_km > SAME_PLACE_KM:
            return True
    spots = (
        Spot(distance_km=report.get("distance_km"), chainage_km=report.get("chainage_km"))
        for report in defect.reports
        if report["source"] != UPLOAD_SOURCE
    )
    return any(has_conflicting_places(update.state.section, spot) for spot in spots)


def may_close(
    update: SectionUpdate,
    defect: Defect,
    status: str,
    *,
    mends_breaks: bool = True,
) -> bool:
    """Return whether `why_not_closed` has no objection. If it has one, ask a person to check."""
    objection = why_not_closed(update, defect, status, mends_breaks=mends_breaks)
    if objection:
        update.raise_concern(
            "confirm",
            f"{defect.in_words(update.state.section)} is not covered by the work recorded there at "
            f"{format_timestamp(update.event.time)}, as {objection}. It stays open. "
            "Check it, and close it if it is gone.",
            defect.id,
        )
    return objection is None


def close(
    update: SectionUpdate,
    defect: Defect,
    status: str,
    note: str,
    order_status: str = "done",
) -> None:
    """Close a spot defect, with its order and its restriction. Ask `may_close` first.

    The order gets *order_status*, unless the defect was reported in error, which cancels it.
    """
    state = update.state
    ending = update.ending(note)
    state.defects.close(defect, status, ending)
    state.restrictions.end(restriction_id(defect), ending)
    if status == "in-error":
        order_status = "cancelled"
    if defect.order:
        state.orders.close(defect.order, order_status, ending)
    _remember_work(update, defect)


def _remember_work(update: SectionUpdate, defect: Defect) -> None:
    """Note when and where a defect was closed, and forget work that is no longer recent."""
    timeline = update.state.timeline
    oldest = update.event.time - _RECENT_WORK_SECONDS
    timeline.recent_work = [
        (time, lane, distance_km)
        for time, lane, distance_km in timeline.recent_work[-_MOST_RECENT_WORKS:]
        if time >= oldest
    ]
    timeline.recent_work.append((update.event.time, defect.lane, defect.at_km))


def named_defects(
    update: SectionUpdate,
    defect_type: type[AnyDefect],
    order_id: str | None,
) -> list[AnyDefect] | None:
    """Return the open defects that this event names, or None if it gives only a place.

    The list is empty if it names some, but none of them is open.
    """
    state = update.state
    defect_ids = update.event.context.defects
    if not defect_ids and order_id in state.orders.entries:
        defect_ids = state.orders.progress(order_id)["defects"]
    if not defect_ids:
        return None
    return [
        defect for defect in state.defects.with_ids(defect_ids) if isinstance(defect, defect_type)
    ]


def reported_since(update: SectionUpdate, defects: list[AnyDefect]) -> list[AnyDefect]:
    """Return those of *defects* that were reported after this event arrived.

    Work that names a defect may also answer for these, as when the defect's report is withdrawn
    and sent again.
    """
    return [defect for defect in defects if defect.received_us > update.event.received_us]
