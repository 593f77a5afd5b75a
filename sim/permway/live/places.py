"""Reading where an event says that something is."""

from typing import NamedTuple

import numpy as np

from permway.arrays import Ints, distinct
from permway.live.defects import place_in_words
from permway.live.event import UPLOAD_SOURCE, EventError
from permway.live.payloads import Spot
from permway.live.section_update import SectionUpdate
from permway.track.layout import Section
from permway.track.referencing import TOLERANCE_KM

SAME_PLACE_KM = 0.01


class RailPlace(NamedTuple):
    """A stretch of rail, by distance. It is `exact` if it is a point, and otherwise an element."""

    start_km: float
    end_km: float
    exact: bool

    @property
    def middle_km(self) -> float:
        return (self.start_km + self.end_km) / 2


def sleeper_indices(section: Section, numbers: list[int], name: str) -> Ints:
    """Return numbered sleepers as ascending indices. *name* is their field, for a refusal."""
    count = section.sleepers
    if numbers and max(numbers) > count:
        mend = (
            f"the section has {count:,}"
            if count
            else "register the section's sleepers_per_km first"
        )
        raise EventError(f"{name} has sleeper {max(numbers)}, which is past the end; {mend}")
    return distinct(np.array(numbers, np.int64)) - 1


def distance_of(update: SectionUpdate, spot: Spot, name: str) -> float:
    """Return the true distance of a place from its section's start."""
    section = update.state.section
    if (chainage_km := _chainage_given(update, spot)) is not None:
        return distance_at(section, chainage_km, f"{name}.chainage_km")
    if spot.distance_km is None:
        raise EventError(
            f"{name}.distance_km is missing; say where it is, by that or by chainage_km",
        )
    km = spot.distance_km
    # The first release counted distance in chainage, and turned a table's chainages into that.
    from_old_table = update.event.source == UPLOAD_SOURCE and not update.event.context.from_table
    past_the_end = km > section.length_km + TOLERANCE_KM
    if (from_old_table or past_the_end) and km <= section.span_km + TOLERANCE_KM:
        km *= section.length_km / section.span_km
    elif past_the_end:
        raise EventError(
            f"{name}.distance_km is {km:.10g}, outside the section; give 0 to {section.length_km:.10g}",
        )
    return round(min(km, section.length_km), 6)


def _chainage_given(update: SectionUpdate, spot: Spot) -> float | None:
    """Return a spot's chainage, if that is what places it. A table's distance is only worked out from it."""
    if spot.distance_km is None or update.event.source == UPLOAD_SOURCE:
        return spot.chainage_km
    return None


def distance_at(section: Section, chainage_km: float, name: str) -> float:
    """Return the true distance at a chainage, which must lie on the section."""
    if section.from_km is None:
        raise EventError(
            f"{name} cannot be placed; give a distance, or register the section's from_km",
        )
    to_km = section.from_km + section.span_km
    if not section.from_km - TOLERANCE_KM <= chainage_km <= to_km + TOLERANCE_KM:
        raise EventError(
            f"{name} is {chainage_km:.10g}, outside the section; give {section.from_km:.10g} to {to_km:.10g}, "
            "or name the section that holds that place",
        )
    return round(min(max(section.distance_at(chainage_km), 0.0), section.length_km), 6)


def rail_place(update: SectionUpdate, element: int | None, spot: Spot, name: str) -> RailPlace:
    """Return a place on a rail, which is given as a point, by its element, or both."""
    section = update.state.section
    if element is None:
        km = distance_of(update, spot, name)
        return RailPlace(km, km, exact=True)
    if element > section.elements_per_rail:
        each = section.elements_per_rail
        raise EventError(
            f"{name}.element is {element}, which is past the end; each rail here has {each:,}",
        )
    start_km, end_km = section.element_ends_km(element)
    if spot.distance_km is None and spot.chainage_km is None:
        return RailPlace(start_km, end_km, exact=False)
    what = f"An event about element {element}"
    try:
        km = distance_of(update, spot, name)
    except EventError:
        update.concern(
            "confirm",
            f"{what} gives a place off the section too. The element is used. Confirm it.",
        )
        return RailPlace(start_km, end_km, exact=False)
    if start_km - TOLERANCE_KM <= km <= end_km + TOLERANCE_KM:
        return RailPlace(km, km, exact=True)
    elsewhere = place_in_words(section, km)
    update.concern(
        "confirm",
        f"{what} gives {elsewhere} too, which is not in it. Both are covered. Confirm which.",
    )
    return RailPlace(min(start_km, km), max(end_km, km), exact=False)


def disagrees(section: Section, spot: Spot) -> bool:
    """Return whether a spot has a distance and a chainage that are two places."""
    if spot.distance_km is None or spot.chainage_km is None or section.from_km is None:
        return False
    by_chainage_km = (section.distance_at(spot.chainage_km), spot.chainage_km - section.from_km)
    return all(abs(km - spot.distance_km) > SAME_PLACE_KM for km in by_chainage_km)


def former_reading(update: SectionUpdate, spot: Spot) -> float | None:
    """Return where a chainage lay before the section was re-chained, if it was reported from then."""
    rechained = update.state.timeline.rechained
    chainage_km = _chainage_given(update, spot)
    if rechained is None or chainage_km is None:
        return None
    time, from_km, to_km = rechained
    if update.event.time >= time or not from_km <= chainage_km <= to_km:
        return None
    return (chainage_km - from_km) / (to_km - from_km) * update.state.section.length_km
