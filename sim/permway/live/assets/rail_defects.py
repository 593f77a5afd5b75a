"""Open cracks and breaks: finding them by place, and the speeds that they call for.

A defect has its own place, but the decision function and the forecasts know a rail only as a row
of short lengths, or elements. This module also keeps each element in step with the defects in it.
"""

import math
from collections.abc import Sequence

from permway.decision.packs import uncovered_section_caveat
from permway.decision.rail_limits import (
    defect_restriction,
    defect_rules,
    overdue_tightening,
    speed_over_bars,
)
from permway.live.defects import RailDefect, RailSize
from permway.live.places import RailPlace
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.track.layout import RAILS, Section
from permway.track.orders import Restriction, Tightening
from permway.track.reports import BROKEN, OK
from permway.track.units import NEVER

SAME_DEFECT_KM = 0.002  # two reports as close as this are of one defect


def find_same_defect(
    state: SectionState,
    rail: str,
    place: RailPlace,
    track: str | None = None,
) -> RailDefect | None:
    """Return the open defect that a report of this place is of.

    A report at a point is never of a defect that is known only by its element, nor the reverse.
    Nor is it of one on another *track*. With no track, it is of none if those there are on several.
    """
    middle_km = place.middle_km

    def separation_km(defect: RailDefect) -> float:
        return abs(defect.at_km - middle_km)

    start_km = middle_km - SAME_DEFECT_KM
    end_km = middle_km + SAME_DEFECT_KM
    candidates = [
        defect
        for defect in state.defects.near(RailDefect, rail, start_km, end_km)
        if defect.exact == place.exact and separation_km(defect) <= SAME_DEFECT_KM + 1e-9
    ]
    if not place.exact:  # elements may be shorter than SAME_DEFECT_KM
        candidates = [
            defect for defect in candidates if place.start_km < defect.at_km < place.end_km
        ]
    if track:
        candidates = [
            defect
            for defect in candidates
            if (defect.track or track).casefold() == track.casefold()
        ]
    elif len({defect.track.casefold() for defect in candidates if defect.track}) > 1:
        candidates = [defect for defect in candidates if not defect.track]
    return min(candidates, key=separation_km, default=None)


def defects_at(state: SectionState, rail: str, place: RailPlace) -> list[RailDefect]:
    """Return the open defects at a point, or in an element."""
    start_km = place.start_km - SAME_DEFECT_KM
    end_km = place.end_km + SAME_DEFECT_KM
    nearby = state.defects.near(RailDefect, rail, start_km, end_km)
    if place.exact:
        return nearby
    section = state.section
    element = section.element_at(place.middle_km)
    return [
        defect
        for defect in nearby
        if defect.lies_on(section) and section.element_at(defect.at_km) == element
    ]


def speed_limits(
    update: SectionUpdate,
    defect: RailDefect,
    size: RailSize,
    since: int,
) -> tuple[Restriction | None, Tightening | None]:
    """Return the speed for a defect of this size, and any lower one that follows at a deadline.

    The deadline is counted from the time *since*.

    A defect with a temporary repair gets neither, because the repair has set its speed.
    """
    if defect.temporary_repair:
        return None, None
    packs = update.live.policy.packs
    section = update.state.section
    speed = defect_restriction(packs, section, size.state, size.judged_percent)
    rules = defect_rules(packs, section, size.state, size.judged_percent)
    return speed, overdue_tightening(rules, since)


def speed_over_joint_bars(update: SectionUpdate, defect: RailDefect) -> Restriction | None:
    """Return the speed that the rule packs allow once a defect has joint bars.

    Joint bars are plates that are bolted across it. Return None if no rule has a speed for them.
    """
    packs = update.live.policy.packs
    size = defect.size
    rules = defect_rules(packs, update.state.section, size.state, size.judged_percent)
    return speed_over_bars(rules)


def is_judged(update: SectionUpdate, defect: RailDefect) -> bool:
    """Return whether the rules cover a defect.

    A break is always covered. A crack is if some pack has rules for rail defects, unless the
    section is faster than every class that the packs have.
    """
    if defect.state == BROKEN:
        return True
    packs = update.live.policy.packs
    return any(pack.rail_defects for pack in packs) and not uncovered_section_caveat(
        packs,
        update.state.section,
    )


def element_around(section: Section, distance_km: float) -> RailPlace:
    """Return the whole of the element that is nearest to a distance."""
    start_km, end_km = section.element_ends_km(section.element_at(distance_km))
    return RailPlace(start_km, end_km, exact=False)


def element_index(section: Section, rail: str, distance_km: float) -> int:
    """Return where the element at a place is in the section's arrays, which hold both rails."""
    return RAILS.index(rail) * section.elements_per_rail + section.element_at(distance_km) - 1


def refresh_element(state: SectionState, rail: str, distance_km: float) -> None:
    """Give the element at a place the worst of the open defects in it, for forecasts."""
    defects = defects_at(state, rail, element_around(state.section, distance_km))
    index = element_index(state.section, rail, distance_km)
    set_element(state, index, defects)
    state.known.rail_head_percent.pop(index, None)


def set_element(state: SectionState, index: int, defects: Sequence[RailDefect]) -> None:
    """Have the decision function see an element as holding just these defects."""
    known = state.known
    due_dates = [defect.due for defect in defects if defect.due is not None]
    known.rail_state[index] = max((defect.state for defect in defects), default=OK)
    known.rail_due[index] = min(due_dates, default=NEVER)
    for defect in defects:
        if not math.isnan(defect.size.judged_percent):
            known.rail_head_percent[index] = defect.size.judged_percent
