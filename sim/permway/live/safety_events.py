"""Handlers for events that close, ease or review defects, or impose or lift speed restrictions.

To *ease* a defect is to give it a temporary repair, so that trains may go faster. A *planner* is a
user who may overrule the service. Each handler returns the reason to show for what it did.
"""

from permway.live import protection
from permway.live.assets import ASSET_BY_NAME, ASSETS
from permway.live.assets.sleeper_work import close_named_sleepers
from permway.live.clock import format_timestamp
from permway.live.defects import Defect, RailDefect, stable_id
from permway.live.event import Event, EventError
from permway.live.payloads import (
    DefectClosed,
    DefectEased,
    RestrictionImposed,
    RestrictionLifted,
    SectionReviewed,
    Spot,
)
from permway.live.places import distance_at, read_distance_km
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate

_NOT_OPEN = "That defect was not open at this time, so nothing changes."


def review_defects(update: SectionUpdate, *, class_changed: bool = False) -> None:
    """Judge every open defect under today's class and rules. Restrictions only ever tighten."""
    for asset in ASSETS:
        asset.review(update, class_changed=class_changed)


def review_section(update: SectionUpdate, data: SectionReviewed) -> str:
    """Judge the defects again, and put into force what a deadline has tightened."""
    review_defects(update)
    if not data.deadline_passed:
        return "The section's open defects are judged under the live policy."
    restrictions = update.state.restrictions
    for restriction in list(restrictions.open.values()):
        tightening = restriction.tightening
        if tightening and tightening.at <= update.event.time:
            tightened = restriction.tightened(tightening.speed)
            restrictions.put(tightened)
            ASSET_BY_NAME[restriction.cause].show_speed(update, tightened)
    return (
        "A deadline has passed with a defect neither mended nor eased, so its restriction tightens."
    )


def close_defect(update: SectionUpdate, data: DefectClosed) -> str:
    """Close a defect as mended, not found or reported in error."""
    defect = _find_defect(update, data.defect)
    if defect is not None:
        return ASSET_BY_NAME[defect.asset].close_defect(update, defect, data)
    if data.sleepers:  # a late survey may have put them in another defect
        return close_named_sleepers(update, data, defect_sleepers=())
    return _NOT_OPEN


def ease_defect(update: SectionUpdate, data: DefectEased) -> str:
    """Record a temporary repair to a defect, which stays open."""
    defect = _find_defect(update, data.defect)
    if defect is None:
        return _NOT_OPEN
    return ASSET_BY_NAME[defect.asset].ease_defect(update, defect, data)


def _find_defect(update: SectionUpdate, defect_id: str) -> Defect | None:
    """Return the open defect that an event names, even if its id has changed since it arrived."""
    defects = update.state.defects.with_ids([defect_id, *update.event.context.defects])
    return defects[0] if defects else None


def impose_restriction(update: SectionUpdate, data: RestrictionImposed) -> str:
    """Put a planner's own restriction into force."""
    ends_km = _imposed_ends_km(update, data)
    speed = protection.stated_speed(data.speed_kmh, data.passenger_kmh)
    restriction = SpeedRestriction(
        id=imposed_restriction_id(update.event),
        cause="planner",
        start_km=min(ends_km),
        end_km=max(ends_km),
        since=update.event.time,
        reason=data.reason,
        speed=speed,
    )
    update.state.restrictions.put(restriction)
    return f"Restriction {restriction.id} is imposed: {speed.words}."


def _imposed_ends_km(update: SectionUpdate, data: RestrictionImposed) -> tuple[float, float]:
    """Return the distances of a planner's restriction's two ends, in the order given."""
    section = update.state.section
    if data.from_km is not None and data.to_km is not None:
        return (
            distance_at(section, data.from_km, "data.from_km"),
            distance_at(section, data.to_km, "data.to_km"),
        )
    if data.from_distance_km is not None:
        return (
            _read_end_km(update, data.from_distance_km, "from_distance_km"),
            _read_end_km(update, data.to_distance_km, "to_distance_km"),
        )
    return 0.0, section.length_km


def _read_end_km(update: SectionUpdate, distance_km: float | None, field: str) -> float:
    """Read one end of a restriction as any distance is read. A refusal names its own *field*."""
    try:
        return read_distance_km(update, Spot(distance_km=distance_km), "data")
    except EventError as error:
        problem = error.problems[0].replace("data.distance_km", f"data.{field}")
        raise EventError(problem) from None


def imposed_restriction_id(event: Event) -> str:
    """Return the id of the restriction that an event imposes by hand."""
    return stable_id("restriction", event.source, event.id)


def lift_restriction(update: SectionUpdate, data: RestrictionLifted) -> str:
    """Lift a restriction, unless more has been reported there than the planner knew."""
    restrictions = update.state.restrictions
    defects = update.state.defects.with_ids(update.event.context.defects)
    restriction = restrictions.open.get(data.restriction)
    if restriction is None and defects:  # a late report may have given the defect another id
        restriction = restrictions.open.get(protection.restriction_id(defects[0]))
    if restriction is None:
        return "That restriction was not in force at this time, so nothing changes."
    if _is_worse_than_planner_knew(update, restriction, defects):
        update.raise_concern(
            "confirm",
            f"Restriction {restriction.id} is not lifted, as more was reported there than the "
            "planner knew. Check it, and lift it again if it is safe.",
            restriction.defects[0] if restriction.defects else None,
        )
        return "The restriction stays."

    for defect in defects:
        _question_lifting_grown_crack(update, defect)
    ending = update.ending(data.reason)
    lifting = {"time": ending["closed"], "by": ending["closed_by"], "reason": data.reason}
    lifted = restriction.lifted_by(update.event.time, lifting)
    restrictions.put(lifted)
    if restriction.cause == "planner":  # it has no defect that could bring it back
        restrictions.end(restriction.id, ending)
    else:
        ASSET_BY_NAME[restriction.cause].show_speed(update, lifted)
    return f"Restriction {restriction.id} is lifted: {data.reason}"


def _question_lifting_grown_crack(update: SectionUpdate, defect: Defect) -> None:
    """Ask whether the planner who lifts a crack's restriction knew that the crack has grown.

    A crack that has become a break needs no question: the event must itself say that it is broken.
    """
    if not isinstance(defect, RailDefect) or defect.kind == "break":
        return
    if defect.grown > defect.first_seen:
        update.raise_concern(
            "confirm",
            f"{defect.in_words(update.state.section)} has grown since it was first reported, "
            f"most recently at {format_timestamp(defect.grown)}, and its restriction is "
            "now lifted. If the planner did not know that, withdraw the lifting.",
            defect.id,
        )


def _is_worse_than_planner_knew(
    update: SectionUpdate,
    restriction: SpeedRestriction,
    defects: list[Defect],
) -> bool:
    """Return whether a restriction or its defects are worse than was known when the event arrived.

    They can be if a report that is dated before the lifting arrived after it.
    """
    speed = restriction.speed_at(update.event.time)
    known_kmh = update.event.context.speed_kmh
    if speed is not None and known_kmh is not None and speed.speed_kmh < known_kmh:
        return True
    return any(protection.why_not_closed(update, defect, "lifted") for defect in defects)
