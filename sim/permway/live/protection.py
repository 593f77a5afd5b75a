"""What rail and geometry defects share: their restrictions, their orders, and who may close them."""

import math
from dataclasses import replace
from typing import TypeVar

from permway.live.clock import stamp
from permway.live.defects import Defect, RailDefect, Record, place_in_words, stable_id
from permway.live.event import UPLOAD_SOURCE
from permway.live.payloads import Spot
from permway.live.places import disagrees, former_reading
from permway.live.restrictions import Cause, SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.live.timing import has_date_only
from permway.track.events import restriction_record
from permway.track.layout import RAILS
from permway.track.orders import Restriction, Tightening
from permway.track.units import DAY

Kind = TypeVar("Kind", bound=Defect)

_RECENT_SECONDS = 2 * DAY
_NEARBY_KM = 0.02
_MOST_REMEMBERED = 200


def restriction_id(defect: Defect) -> str:
    """Return the id of the one restriction that a rail or geometry defect can have."""
    return stable_id("restriction", defect.id)


def restrict(
    update: SectionUpdate,
    defect: Defect,
    speed: Restriction | None,
    tightening: Tightening | None = None,
    *,
    afresh: bool = False,
    also_km: float | None = None,
) -> None:
    """Protect a defect with at least this speed.

    With *afresh*, a planner's lifting no longer counts. *also_km* is another place where it may be.
    """
    book = update.state.restrictions
    name = restriction_id(defect)
    cause: Cause = "rail" if isinstance(defect, RailDefect) else "geometry"
    old = book.open.get(name)
    if old is None:
        if speed is None and tightening is None:
            return
        old = SpeedRestriction(
            name,
            cause,
            defect.start_km,
            defect.end_km,
            update.event.time,
            "",
            defects=(defect.id,),
        )
    if afresh:
        old = replace(old, lifted_speed=None, lifted=None).tightened(old.lifted_speed)
    covered = [old.start_km, old.end_km, defect.start_km, defect.end_km]
    if also_km is not None:
        covered.append(also_km)
    reason = (
        f"A {defect.kind} in the {defect.lane} rail."
        if cause == "rail"
        else f"A {defect.kind} defect."
    )
    new = old.tightened(speed, tightening)
    book.put(replace(new, start_km=min(covered), end_km=max(covered), reason=reason))
    show_speed(update, defect)


def show_speed(update: SectionUpdate, defect: Defect) -> None:
    """Make a defect's order show the restriction as it now stands."""
    restriction = update.state.restrictions.open.get(restriction_id(defect))
    if defect.order and restriction:
        update.state.orders.set_speed(
            defect.order,
            restriction_record(restriction.speed),
            restriction.tightens_record(),
        )


def with_order(update: SectionUpdate, defect: Kind, record: Record, due: int | None) -> Kind:
    """Return *defect* with a new order, which takes the place of any that it had."""
    if defect.order:
        ending = {"closed": record["issued"], "superseded_by": record["id"]}
        update.state.orders.close(defect.order, "superseded", ending)
    return replace(defect, order=record["id"], due=due)


def keep(update: SectionUpdate, defect: Defect) -> None:
    """Store a defect, and have its order tell of it."""
    update.state.defects.put(defect)
    if defect.order:
        update.state.orders.update(defect.order, defects=[defect.id], worst=defect.worst)


def doubts_about(update: SectionUpdate, defect: Defect, spot: Spot) -> float | None:
    """Ask a person about a report that is ambiguous. Return the other place that it may mean."""
    section = update.state.section
    event = update.event
    what = defect.in_words(section)
    is_out_of_order = has_date_only(event) or event.time <= update.state.timeline.laid_out
    work_time = (
        _last_work_near(update, defect) if is_out_of_order and len(defect.reports) == 1 else None
    )
    if work_time is not None and work_time >= event.time:
        update.concern(
            "confirm",
            f"{what} may have been seen before or after the work there at {stamp(work_time)}. "
            "It is taken as after. Close it if that work mended it.",
            defect.id,
        )
    if spot.chainage_km is not None and event.source != UPLOAD_SOURCE and disagrees(section, spot):
        return _at_its_chainage_too(update, defect, spot.chainage_km)
    other_km = former_reading(update, spot)
    if other_km is not None:
        update.concern(
            "confirm",
            f"{what} is dated before the section was re-chained. In the old chainage it would now be at "
            f"{place_in_words(section, other_km)}, so any restriction covers both. Confirm which is meant.",
            defect.id,
        )
    return other_km


def _at_its_chainage_too(update: SectionUpdate, defect: Defect, chainage_km: float) -> float | None:
    """Ask about a report whose chainage is not at its distance. Return that place, if it is on the section."""
    section = update.state.section
    other_km = section.distance_at(chainage_km)
    is_on_section = 0 <= other_km <= section.length_km
    covered = (
        "Any restriction covers both"
        if is_on_section
        else "That is off the section, and is not restricted"
    )
    update.concern(
        "confirm",
        f"{defect.in_words(section)} is placed by its distance, but its report gives km {chainage_km:.3f} too. "
        f"{covered}. Confirm which is meant.",
        defect.id,
    )
    return other_km if is_on_section else None


def _last_work_near(update: SectionUpdate, defect: Defect) -> int | None:
    """Return when a defect was last closed near this one, or when its rail was last laid."""
    state = update.state
    recent = state.timeline.recent_work
    times = [
        time
        for time, lane, km in recent
        if lane == defect.lane and abs(km - defect.at_km) <= _NEARBY_KM
    ]
    if isinstance(defect, RailDefect):
        laid = state.asset_history.rail_laid.reshape(2, -1)[
            RAILS.index(defect.rail),
            state.section.element_at(defect.at_km) - 1,
        ]
        times += [] if math.isnan(laid) else [int(laid)]
    return max(times, default=None)


def why_not_closed(
    update: SectionUpdate,
    defect: Defect,
    status: str,
    *,
    mends_breaks: bool = True,
) -> str | None:
    """Return why this event cannot speak for *defect*, or None if it can."""
    event = update.event
    is_break = defect.kind == "break"
    if event.is_simulated and not defect.simulated:
        return "the work was only simulated"
    if event.time < defect.last_seen:
        return f"it was seen later, at {stamp(defect.last_seen)}"
    if is_break and not mends_breaks:
        return "the work was on a crack"
    if event.context.worst and defect.is_worse_than(event.context.worst):
        return "it is worse than the defect that the work was for"
    reported_late = defect.received_us > event.received_us and not event.is_simulated
    if reported_late and (is_break or status != "mended"):
        return "its report arrived after the work was recorded"
    return None


def may_close(
    update: SectionUpdate,
    defect: Defect,
    status: str,
    *,
    mends_breaks: bool = True,
) -> bool:
    """Return whether this event can speak for *defect*. If not, a person is asked."""
    why = why_not_closed(update, defect, status, mends_breaks=mends_breaks)
    if why:
        update.concern(
            "confirm",
            f"{defect.in_words(update.state.section)} is not covered by the work recorded there at "
            f"{stamp(update.event.time)}, as {why}. It stays open. Check it, and close it if it is gone.",
            defect.id,
        )
    return why is None


def close(
    update: SectionUpdate,
    defect: Defect,
    status: str,
    note: str,
    order_status: str = "done",
) -> None:
    """Close a rail or geometry defect, with its order and its restriction."""
    state = update.state
    ending = update.ending(note)
    state.defects.close(defect, status, ending)
    state.restrictions.end(restriction_id(defect), ending)
    if defect.order:
        state.orders.close(
            defect.order,
            "cancelled" if status == "in-error" else order_status,
            ending,
        )
    oldest = update.event.time - _RECENT_SECONDS
    recent = [work for work in state.timeline.recent_work[-_MOST_REMEMBERED:] if work[0] >= oldest]
    state.timeline.recent_work = [*recent, (update.event.time, defect.lane, defect.at_km)]


def named_defects(update: SectionUpdate, kind: type[Kind], order: str | None) -> list[Kind] | None:
    """Return the open defects that this event names, or None if it gives only a place."""
    names = update.event.context.defects
    if not names and order in update.state.orders.entries:
        names = update.state.orders.progress(order)["defects"]
    if not names:
        return None
    return [defect for defect in update.state.defects.named(names) if isinstance(defect, kind)]


def reported_since(update: SectionUpdate, defects: list[Kind]) -> list[Kind]:
    """Return those of *defects* that were reported after this event arrived.

    Work that names a defect may also answer for these, as when its report is withdrawn and sent again.
    """
    return [defect for defect in defects if defect.received_us > update.event.received_us]
