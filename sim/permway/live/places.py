"""Reading where an event says that something is.

An event may give a chainage, a distance from the section's start, or the number of a sleeper or a
rail element. A chainage is read from the line's kilometre posts, which may not be a true kilometre
apart, while a distance is a true length. A place that is not on the section is refused. The *name*
that these functions take is that of the event's field, such as "data.findings[2]", for the refusal
to quote.
"""

from typing import NamedTuple

import numpy as np

from permway.arrays import Ints, distinct
from permway.live.defects import DISTANCE_DECIMALS, place_in_words
from permway.live.event import UPLOAD_SOURCE, EventError
from permway.live.payloads import Spot
from permway.live.section_update import SectionUpdate
from permway.track.layout import Section
from permway.track.referencing import TOLERANCE_KM
from permway.track.units import NEVER

SAME_PLACE_KM = 0.01  # two readings of a place agree if they are no further apart than this
END_FIELDS = ("from_km", "to_km", "length_km")


class RailPlace(NamedTuple):
    """A stretch of rail, by distance. It is `exact` if it is a point, not a whole element."""

    start_km: float
    end_km: float
    exact: bool

    @property
    def middle_km(self) -> float:
        return (self.start_km + self.end_km) / 2


def sleeper_indices(section: Section, numbers: list[int], name: str) -> Ints:
    """Return sleepers that are numbered from 1 as ascending indices, each of them once."""
    if numbers and max(numbers) > section.sleepers:
        problem = f"{name} has sleeper {max(numbers)}, which is past the end"
        if not section.sleepers:
            raise EventError(f"{problem}; register the section's sleepers_per_km first")
        raise EventError(f"{problem}; the section has {section.sleepers:,}")
    return distinct(np.array(numbers, np.int64)) - 1


def read_distance_km(update: SectionUpdate, spot: Spot, name: str) -> float:
    """Return the true distance of a place from its section's start."""
    section = update.state.section
    chainage_km = _placing_chainage(update, spot)
    if chainage_km is not None:
        return distance_at(section, chainage_km, f"{name}.chainage_km")
    distance_km = spot.distance_km
    if distance_km is None:
        raise EventError(
            f"{name}.distance_km is missing; say where it is, by that or by chainage_km",
        )

    # Permway's first release took a distance to be the chainage less that of the section's start.
    # Such a figure is scaled to a true distance. It is recognised by coming from one of that
    # release's uploads, or by being too long for anything else.
    event = update.event
    is_from_old_table = event.source == UPLOAD_SOURCE and not event.context.from_table
    is_past_the_end = distance_km > section.length_km + TOLERANCE_KM
    fits_as_chainage = distance_km <= section.span_km + TOLERANCE_KM
    if (is_from_old_table or is_past_the_end) and fits_as_chainage:
        distance_km *= section.length_km / section.span_km
    elif is_past_the_end:
        raise EventError(
            f"{name}.distance_km is {distance_km:.10g}, outside the section; "
            f"give 0 to {section.length_km:.10g}",
        )
    return round(min(distance_km, section.length_km), DISTANCE_DECIMALS)


def _placing_chainage(update: SectionUpdate, spot: Spot) -> float | None:
    """Return a spot's chainage, or None if the spot is to be placed by its distance.

    If it has both, the distance is used. The exception is an event that was made from an uploaded
    table, whose distance was only worked out from the chainage.
    """
    if spot.distance_km is None or update.event.source == UPLOAD_SOURCE:
        return spot.chainage_km
    return None


def distance_at(section: Section, chainage_km: float, name: str) -> float:
    """Return the true distance at a chainage, which must lie on the section."""
    from_km = section.from_km
    if from_km is None:
        raise EventError(
            f"{name} cannot be placed; give a distance, or register the section's from_km",
        )
    to_km = from_km + section.span_km
    if not from_km - TOLERANCE_KM <= chainage_km <= to_km + TOLERANCE_KM:
        raise EventError(
            f"{name} is {chainage_km:.10g}, outside the section; "
            f"give {from_km:.10g} to {to_km:.10g}, or name the section that holds that place",
        )
    distance_km = max(section.distance_at(chainage_km), 0.0)
    return round(min(distance_km, section.length_km), DISTANCE_DECIMALS)


def rail_place(update: SectionUpdate, element: int | None, spot: Spot, name: str) -> RailPlace:
    """Return a place on a rail, which is given as a point, by its element, or both.

    If the point is not in the element, a person is asked to confirm the place. Until then it covers
    both of them, as far as they are on the section.
    """
    section = update.state.section
    if element is None:
        point_km = read_distance_km(update, spot, name)
        return RailPlace(point_km, point_km, exact=True)
    if element > section.elements_per_rail:
        raise EventError(
            f"{name}.element is {element}, which is past the end; "
            f"each rail here has {section.elements_per_rail:,}",
        )
    start_km, end_km = section.element_ends_km(element)
    whole_element = RailPlace(start_km, end_km, exact=False)
    if spot.distance_km is None and spot.chainage_km is None:
        return whole_element

    try:
        point_km = read_distance_km(update, spot, name)
    except EventError:
        update.raise_concern(
            "confirm",
            f"An event about element {element} gives a place off the section too. "
            "The element is used. Confirm it.",
        )
        return whole_element
    if start_km - TOLERANCE_KM <= point_km <= end_km + TOLERANCE_KM:
        return RailPlace(point_km, point_km, exact=True)
    update.raise_concern(
        "confirm",
        f"An event about element {element} gives {place_in_words(section, point_km)} too, "
        "which is not in it. Both are covered. Confirm which.",
    )
    return RailPlace(min(start_km, point_km), max(end_km, point_km), exact=False)


def has_conflicting_places(section: Section, spot: Spot) -> bool:
    """Return whether a spot has a distance and a chainage that are two different places.

    They agree if the distance is the true one, or is the chainage less that of the section's start.
    """
    if spot.distance_km is None or spot.chainage_km is None or section.from_km is None:
        return False
    true_km = section.distance_at(spot.chainage_km)
    in_chainage_km = spot.chainage_km - section.from_km
    return (
        abs(true_km - spot.distance_km) > SAME_PLACE_KM
        and abs(in_chainage_km - spot.distance_km) > SAME_PLACE_KM
    )


def distance_before_rechaining(update: SectionUpdate, spot: Spot) -> float | None:
    """Return the distance that a spot's chainage meant before the section was given new chainages.

    Return None unless the event is dated before that change, and the chainage lay on the section.
    """
    rechained = update.state.timeline.rechained
    chainage_km = _placing_chainage(update, spot)
    if rechained is None or chainage_km is None:
        return None
    rechained_time, old_from_km, old_to_km = rechained
    if update.event.time >= rechained_time or not old_from_km <= chainage_km <= old_to_km:
        return None
    share_of_length = (chainage_km - old_from_km) / (old_to_km - old_from_km)
    return share_of_length * update.state.section.length_km


def predates_new_ends(update: SectionUpdate) -> bool:
    """Return whether an event is dated before its section was split, merged or given new ends.

    Its distances and its numbers of sleepers and elements may then count from the old start.
    """
    timeline = update.state.timeline
    changed = max(timeline.changed_keys.get(key, -NEVER) for key in END_FIELDS)
    was_only_rechained = timeline.rechained is not None and timeline.rechained[0] == changed
    return update.event.time < changed and not was_only_rechained


def may_mean_old_place(update: SectionUpdate, spot: Spot) -> bool:
    """Return whether a place meant other track at its event's date than it does now."""
    if _placing_chainage(update, spot) is None:
        return predates_new_ends(update)
    return distance_before_rechaining(update, spot) is not None
