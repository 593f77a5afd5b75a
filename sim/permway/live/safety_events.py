"""Acts on defects and restrictions themselves, apart from any order."""

from dataclasses import replace

from permway.errors import quoted
from permway.live import protection
from permway.live.assets.geometry import review_geometry
from permway.live.assets.rails import barred_speed, close_rail_defect, review_rails
from permway.live.assets.sleeper_defects import review_sleepers, show_sleeper_speeds, sleepers_of
from permway.live.assets.sleepers import deal_with
from permway.live.assets.substructure import review_substructure
from permway.live.clock import stamp
from permway.live.defects import Defect, RailDefect, SleeperDefect, stable_id
from permway.live.event import Event, EventError
from permway.live.payloads import (
    JOINT_BARS,
    DefectClosed,
    DefectEased,
    RestrictionImposed,
    RestrictionLifted,
    SectionReviewed,
    Spot,
)
from permway.live.places import distance_at, distance_of
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.track.orders import Restriction

_NOT_OPEN = "That defect was not open at this time, so nothing changes."


def review(update: SectionUpdate, *, class_changed: bool = False) -> None:
    """Judge every open defect under today's class and rules. Restrictions only ever tighten."""
    review_rails(update)
    review_geometry(update, class_changed=class_changed)
    review_sleepers(update)
    review_substructure(update)


def review_section(update: SectionUpdate, data: SectionReviewed) -> str:
    """Judge the defects again, and put into force what a deadline has tightened."""
    review(update)
    if not data.deadline_passed:
        return "The section's open defects are judged under the live policy."
    state = update.state
    for restriction in list(state.restrictions.open.values()):
        if restriction.tightening and restriction.tightening.at <= update.event.time:
            state.restrictions.put(restriction.tightened(restriction.tightening.speed))
            protection.show_speed(update, state.defects.open[restriction.defects[0]])
    return (
        "A deadline has passed with a defect neither mended nor eased, so its restriction tightens."
    )


def close_defect(update: SectionUpdate, data: DefectClosed) -> str:
    defect = _named(update, data.defect)
    if isinstance(defect, SleeperDefect) or (defect is None and data.sleepers):
        closed = deal_with(update, _sleepers_meant(update, defect, data), data.outcome, data.note)
        return f"Sleepers closed as {data.outcome}: {len(closed):,}."
    if defect is None:
        return _NOT_OPEN
    what = defect.in_words(update.state.section)
    if data.sleepers:
        raise EventError(f"data.sleepers does not go with {what}; remove it")
    if not protection.may_close(update, defect, data.outcome):
        return f"This does not close {what}."
    if isinstance(defect, RailDefect):
        close_rail_defect(update, defect, data.outcome, data.note)
    else:
        protection.close(update, defect, data.outcome, data.note)
    return f"This closes {what} as {data.outcome}."


def _sleepers_meant(
    update: SectionUpdate,
    defect: SleeperDefect | None,
    data: DefectClosed,
) -> set[int]:
    """What was seen on the ground holds even if a late survey has since put those sleepers in another defect."""
    own = defect.sleepers if defect else ()
    if data.sleepers and data.outcome != "in-error":
        return set(data.sleepers).intersection(
            sleepers_of(update.state.defects.sleeper_defects()).tolist(),
        )
    return set(own).intersection(data.sleepers or own)


def ease_defect(update: SectionUpdate, data: DefectEased) -> str:
    """Record a temporary repair, which sets the speed until the defect is mended or grows."""
    defect = _named(update, data.defect)
    if defect is None:
        return _NOT_OPEN
    what = defect.in_words(update.state.section)
    if isinstance(defect, SleeperDefect):
        raise EventError(
            "data.defect is failed sleepers; replace some, or have a planner lift the restriction",
        )
    speed = None
    if data.speed_kmh is not None:
        _check_eased_speed(update, defect, data.repair, data.speed_kmh)
        speed = _stated_speed(data.speed_kmh, None)
    elif isinstance(defect, RailDefect) and data.repair.casefold() == JOINT_BARS:
        speed = barred_speed(update, defect)
    if speed is None:
        raise EventError(
            f"data.speed_kmh is missing, and no rule pack gives a speed for {quoted(data.repair)} on {what}; "
            "have a planner give one",
        )
    if not protection.may_close(update, defect, "eased"):
        return f"This does not ease {what}."
    repair = {"repair": data.repair, "time": stamp(update.event.time), "note": data.note}
    defect = replace(defect, temporary_repair=repair)
    protection.keep(update, defect)
    book = update.state.restrictions
    if old := book.open.get(protection.restriction_id(defect)):
        book.put(replace(old, speed=None, tightening=None, lifted=None, lifted_speed=None))
    protection.restrict(update, defect, speed)
    return f"With {data.repair}, the speed over {what} is {speed.words}. It stays open until it is mended."


def _check_eased_speed(
    update: SectionUpdate,
    defect: Defect,
    repair: str,
    speed_kmh: float,
) -> None:
    limits_kmh = {"the section's speed": update.state.section.speed_kmh}
    if (
        isinstance(defect, RailDefect)
        and repair.casefold() == JOINT_BARS
        and (barred := barred_speed(update, defect))
    ):
        limits_kmh = {"the rule pack's speed over joint bars": barred.speed_kmh} | limits_kmh
    for name, limit_kmh in limits_kmh.items():
        if limit_kmh is not None and speed_kmh > limit_kmh + 0.05:
            raise EventError(
                f"data.speed_kmh is {speed_kmh:g}, over {name}; give at most {limit_kmh:.4g}",
            )


def impose_restriction(update: SectionUpdate, data: RestrictionImposed) -> str:
    section = update.state.section
    ends_km = [0.0, section.length_km]
    if data.from_km is not None and data.to_km is not None:
        ends_km = [
            distance_at(section, data.from_km, "data.from_km"),
            distance_at(section, data.to_km, "data.to_km"),
        ]
    elif data.from_distance_km is not None:
        given = (data.from_distance_km, data.to_distance_km)
        ends_km = [distance_of(update, Spot(distance_km=km), "data") for km in given]
    speed = _stated_speed(data.speed_kmh, data.passenger_kmh)
    name = imposed_id(update.event)
    restriction = SpeedRestriction(
        name,
        "planner",
        min(ends_km),
        max(ends_km),
        update.event.time,
        data.reason,
        speed,
    )
    update.state.restrictions.put(restriction)
    return f"Restriction {name} is imposed: {speed.words}."


def imposed_id(event: Event) -> str:
    """Return the id of the restriction that an event imposes by hand."""
    return stable_id("restriction", event.source, event.id)


def lift_restriction(update: SectionUpdate, data: RestrictionLifted) -> str:
    """Lift a restriction, unless it has proved to be tighter than the planner knew."""
    state = update.state
    restriction = state.restrictions.open.get(data.restriction)
    defects = state.defects.named(update.event.context.defects)
    if restriction is None and defects:
        restriction = state.restrictions.open.get(protection.restriction_id(defects[0]))
    if restriction is None:
        return "That restriction was not in force at this time, so nothing changes."
    speed = restriction.speed_at(update.event.time)
    seen_kmh = update.event.context.speed_kmh
    is_tighter = speed is not None and seen_kmh is not None and speed.speed_kmh < seen_kmh
    if is_tighter or any(protection.why_not_closed(update, defect, "lifted") for defect in defects):
        update.concern(
            "confirm",
            f"Restriction {restriction.id} is not lifted, as more was reported there than the planner knew. "
            "Check it, and lift it again if it is safe.",
            next(iter(restriction.defects), None),
        )
        return "The restriction stays."
    ending = update.ending(data.reason)
    lifted = {"time": ending["closed"], "by": ending["closed_by"], "reason": data.reason}
    state.restrictions.put(restriction.lifted_by(update.event.time, lifted))
    if restriction.cause == "planner":
        state.restrictions.end(restriction.id, ending)
    elif restriction.cause == "sleepers":
        show_sleeper_speeds(update)
    elif restriction.cause == "substructure":
        for order in state.orders.substructure_orders():
            state.orders.set_speed(order, None)
    else:
        protection.show_speed(update, state.defects.open[restriction.defects[0]])
    return f"Restriction {restriction.id} is lifted: {data.reason}"


def _named(update: SectionUpdate, name: str) -> Defect | None:
    return next(iter(update.state.defects.named([name, *update.event.context.defects])), None)


def _stated_speed(speed_kmh: float, passenger_kmh: float | None) -> Restriction:
    if passenger_kmh is None:
        passenger_kmh = speed_kmh
    words = f"{speed_kmh:g} km/h" if speed_kmh or passenger_kmh else "no trains"
    if passenger_kmh != speed_kmh:
        words += f" (passenger {passenger_kmh:g})"
    return Restriction(float(speed_kmh), float(passenger_kmh), words)
