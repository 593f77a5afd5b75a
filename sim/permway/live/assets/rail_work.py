"""Recording work done on the rails: repairing a crack, mending a break, and grinding.

Grinding takes a thin layer off the top of the rails, and may take small cracks with it.
"""

from permway.live import protection
from permway.live.asset_history import PASSES_REMEMBERED
from permway.live.assets import rail_defects
from permway.live.defects import RailDefect
from permway.live.payloads import WorkCompleted
from permway.live.places import RailPlace, rail_place
from permway.live.section_update import SectionUpdate
from permway.track.layout import RAILS
from permway.track.reports import BROKEN


def repair_rail(update: SectionUpdate, data: WorkCompleted) -> str:
    """Close the crack or the break that the work was on, and no other."""
    assert data.rail is not None
    place = rail_place(update, data.element, data, "data")
    defects = protection.named_defects(update, RailDefect, data.work_order)
    if defects is None:  # the event gives only a place
        defects = _defects_worked_on(update, data.rail, place)
    elif not defects:  # the defect that it names is no longer open
        same = rail_defects.find_same_defect(update.state, data.rail, place)
        defects = protection.reported_since(update, [same] if same else [])

    status = "not-found" if data.nothing_found else "mended"
    mends_breaks = data.kind == "mend-broken-rail"
    for defect in defects:
        if protection.may_close(update, defect, status, mends_breaks=mends_breaks):
            close_rail_defect(update, defect, status, data.note)
    if not data.nothing_found and not defects:
        _record_new_rail(update, data.rail, place.middle_km, is_repair=data.kind == "repair-rail")
    element = update.state.section.element_at(place.middle_km)
    return f"Element {element} of the {data.rail} rail is attended to."


def grind_rails(update: SectionUpdate, data: WorkCompleted) -> str:
    """Remember a grinding, for forecasts. It closes no defect."""
    timeline = update.state.timeline
    # One that arrives after a change to the register may be dated before the others.
    timeline.grindings = sorted([*timeline.grindings[-PASSES_REMEMBERED:], update.event.time])
    return "The rails are ground. Known defects stay on order."


def close_rail_defect(update: SectionUpdate, defect: RailDefect, status: str, note: str) -> None:
    """Close a crack or a break, and bring the rail's history up to date."""
    state = update.state
    protection.close(update, defect, status, note)
    if status == "mended" and defect.lies_on(state.section):
        _record_new_rail(update, defect.rail, defect.at_km, is_repair=defect.state != BROKEN)
    if status == "in-error":  # a break that never happened must not hasten the next test
        mistaken = (defect.grown, defect.at_km)
        state.timeline.breaks = [entry for entry in state.timeline.breaks if entry != mistaken]
    rail_defects.refresh_element(state, defect.rail, defect.at_km)


def _record_new_rail(
    update: SectionUpdate,
    rail: str,
    distance_km: float,
    *,
    is_repair: bool,
) -> None:
    """Note for forecasts that there is new rail at a place.

    *is_repair* says that a crack was repaired, which forecasts allow may have left some of it.
    """
    state = update.state
    element = rail_defects.element_index(state.section, rail, distance_km)
    state.asset_history.rail_laid[element] = update.event.time
    state.asset_history.rail_repaired[element] = is_repair


def _defects_worked_on(update: SectionUpdate, rail: str, place: RailPlace) -> list[RailDefect]:
    """Return the defect that work at a place was on, if the place leaves no doubt.

    Otherwise return none, and ask a person about those nearby.
    """
    state = update.state
    if same := rail_defects.find_same_defect(state, rail, place):
        return [same]
    element = rail_defects.element_around(state.section, place.middle_km)
    nearby = rail_defects.defects_at(state, rail, element)
    # If the work and the defect both have exact places, `find_same_defect` has ruled out a match.
    if len(nearby) == 1 and not (place.exact and nearby[0].exact):
        return nearby
    if not nearby:  # the work may name the wrong rail
        other_rail = RAILS[1 - RAILS.index(rail)]
        nearby = rail_defects.defects_at(state, other_rail, place)
    for defect in nearby:
        update.raise_concern(
            "confirm",
            f"Work is recorded near {defect.in_words(state.section)}, but not clearly on it. "
            "It stays open. Close it if it was mended.",
            defect.id,
        )
    return []
