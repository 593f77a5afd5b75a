"""Registering a section, and changing its figures."""

import numpy as np

from permway.live.clock import stamp
from permway.live.event import Event, EventError, checked
from permway.live.past import Past
from permway.live.payloads import MOST_ELEMENTS, MOST_SLEEPERS, DefectsCounted, SectionData
from permway.live.policy import LivePolicy
from permway.live.state import Diary, SectionState
from permway.live.turn import Turn
from permway.scenario.register import COUNTS, completed, component_totals
from permway.scenario.size import laid_out
from permway.scenario.track_spec import SectionDefaults, SectionFigures, SectionSpec
from permway.track.known import COMPONENTS, NO_ORDER, KnownTrack
from permway.track.layout import Layout, Section
from permway.track.units import NEVER, YEAR

_FIGURES = set(SectionFigures.model_fields) - set(COUNTS)


def blank_state(event: Event, live: LivePolicy) -> SectionState:
    """A section of no size, for its first registration to fill in."""
    known = KnownTrack(Layout([Section(event.section, 0.0)], live.segment), np.empty(0), np.zeros(1))
    diary = Diary(event.key, campaign=event.time, tested=event.time, rails_laid=float(event.time))
    return SectionState(SectionSpec(section=event.section), known, diary, Past.blank(0, 0))


def register(turn: Turn, data: SectionData) -> str:
    """Take in the figures given. What inspections have found stays as it is."""
    state, event = turn.state, turn.event
    first = event.key == state.diary.opened
    if event.key < state.diary.opened:
        registered = stamp(state.diary.registered)
        raise EventError(f"time is before the section was registered ({registered}); correct that registration instead")
    old, given = state.register, data.model_dump(include=_FIGURES, exclude_none=True)
    keys = old.model_dump(exclude_none=True) | given
    if "length_km" not in given and given.keys() & {"from_km", "to_km"} and keys.keys() >= {"from_km", "to_km"}:
        keys.pop("length_km", None)
    defaults = turn.live.spec.section_defaults if first else SectionDefaults()
    state.register = new = completed([checked(SectionSpec, keys, "data")], defaults)[0]
    if not new.length_km:
        raise EventError("data.length_km is missing; give it, or from_km and to_km")
    _resize(turn, laid_out(new, _sleepers(turn, data, old), _elements(turn, data, old)))
    stated = new if first else data
    _set_ages(turn, data.sleeper_ages_years, stated.sleeper_age_years)
    if stated.rail_age_years is not None:
        state.diary.rails_laid = event.time - stated.rail_age_years * YEAR
    if stated.tonnage_mgt is not None:
        turn.set_tonnage(stated.tonnage_mgt)
    if first:
        state.diary.tested_mgt = stated.tonnage_mgt or 0.0
    for name, share in data.failed_shares.items():
        state.known.failed_shares[0, COMPONENTS.index(name)] = share
    take_counts(turn, data)
    section = state.section
    size = (
        f"{section.length_km:g} km, with {section.sleepers:,} sleepers and {2 * section.elements_per_rail:,} elements"
    )
    return f"The section is {size} of rail. {turn.rank()}"


def take_counts(turn: Turn, data: SectionData | DefectsCounted) -> None:
    section = turn.state.section
    counted = turn.state.register.model_copy(update={"sleepers_per_km": section.sleepers / section.length_km})
    for at, (name, total) in enumerate(zip(COUNTS, component_totals(counted, turn.live.spec.tonnage), strict=True)):
        if (count := getattr(data, name)) is not None:
            if count > total * (1 + 1e-9):
                raise EventError(f"data.{name} is {count:g}, more than the section's {total:,.0f}; correct it")
            turn.state.known.failed_shares[0, at] = min(count / total, 1.0)


def _sleepers(turn: Turn, data: SectionData, old: SectionSpec) -> int:
    new, ages, count = turn.state.register, data.sleeper_ages_years, turn.state.section.sleepers
    if data.sleepers is not None or ages is not None:
        count = len(ages or ()) if data.sleepers is None else data.sleepers
    elif (new.length_km, new.sleepers_per_km) != (old.length_km, old.sleepers_per_km):
        per_km = new.sleepers_per_km or count / (old.length_km or 1)
        count = max(1, round((new.length_km or 0) * per_km)) if per_km else 0
    if ages is not None and len(ages) != count:
        raise EventError(f"data.sleeper_ages_years has {len(ages):,} ages; give one for each of {count:,} sleepers")
    if count > MOST_SLEEPERS:
        raise EventError(f"data.length_km makes over {MOST_SLEEPERS:,} sleepers; check it, or split the section")
    return count


def _elements(turn: Turn, data: SectionData, old: SectionSpec) -> int:
    length_km, count = turn.state.register.length_km or 0.0, turn.state.section.elements_per_rail
    if length_km != old.length_km:
        count = max(1, round(length_km * 1000 / turn.live.element_m))
    if (data.elements_per_rail or count) > MOST_ELEMENTS:
        raise EventError(
            f"data.length_km makes over {MOST_ELEMENTS:,} elements of rail; check it, or split the section"
        )
    return data.elements_per_rail or count


def _resize(turn: Turn, section: Section) -> None:
    """Assets keep their numbers. Added sleepers are taken to be as old as the oldest."""
    state, old = turn.state, turn.state.known
    was, kept = state.section, min(state.section.sleepers, section.sleepers)
    _cancel_past_the_end(turn, section)
    laid = np.full(section.sleepers, old.laid.min() if kept else np.nan)
    known = KnownTrack(Layout([section], turn.live.segment), laid, old.tonnage_mgt, old.failed_shares)
    for name in ("laid", "failed", "sleeper_order"):
        getattr(known, name)[:kept] = getattr(old, name)[:kept]
    for element in np.flatnonzero(old.rail_due != NEVER).tolist():
        rail, offset = divmod(element, was.elements_per_rail)
        if offset < section.elements_per_rail:
            moved = rail * section.elements_per_rail + offset
            known.rail_state[moved], known.rail_due[moved] = old.rail_state[element], old.rail_due[element]
            if element in old.rail_head_percent:
                known.rail_head_percent[moved] = old.rail_head_percent[element]
    known.geometry, known.renewal_ordered = old.geometry, old.renewal_ordered
    known.ground_ordered = old.ground_ordered
    if known.ground != old.ground:
        known.reconsider_ground(0)
    state.known, state.past = known, state.past.resized(section.sleepers, section.elements_per_rail)
    seen = [[first, min(last, kept), time] for first, last, time in state.diary.seen if first <= kept]
    state.diary.seen = seen + [[kept + 1, section.sleepers, turn.event.time]] * (section.sleepers > kept)


def _cancel_past_the_end(turn: Turn, section: Section) -> None:
    book, known = turn.state.book, turn.state.known
    for order, entry in list(book.entries.items()):
        remaining = entry["progress"].get("remaining", [])
        left = [sleeper for sleeper in remaining if sleeper <= section.sleepers]
        beyond_km = entry.get("distance_km", 0) > section.length_km < turn.state.section.length_km
        if left == remaining and entry.get("element", 0) <= section.elements_per_rail and not beyond_km:
            continue
        turn.note(f"Order {order} had work past the section's new end. Report those defects where they now lie.")
        known.sleeper_order[section.sleepers :] = NO_ORDER
        known.geometry.get(0, {}).pop((entry.get("measure", ""), entry.get("distance_km", 0)), None)
        if remaining:
            book.update(order, remaining=left)
        if not left:
            book.close(order, "cancelled", turn.ending("It lies past the section's new end."))


def _set_ages(turn: Turn, each_years: list[float] | None, range_years: list[float] | None) -> None:
    time, state = turn.event.time, turn.state
    if each_years is not None:
        state.known.laid[:] = time - np.rint(np.array(each_years, np.float64) * YEAR)
        state.diary.laid_between = None
    elif range_years is not None:
        youngest, oldest = (time - float(round(years * YEAR)) for years in range_years)
        state.known.laid[:] = oldest
        state.diary.laid_between = [oldest, youngest, time] if oldest < youngest else None
