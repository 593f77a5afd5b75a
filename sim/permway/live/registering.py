"""Registering a section, and changing its figures."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from permway.errors import quoted
from permway.live import relocating
from permway.live.assets.substructure import review_substructure
from permway.live.clock import stamp
from permway.live.defects import stable_id
from permway.live.event import Event, EventError, checked
from permway.live.payloads import MOST_ELEMENTS, MOST_SLEEPERS, DefectsCounted, SectionData
from permway.live.policy import LivePolicy
from permway.live.relocating import DistanceShift, Relocation
from permway.live.safety_events import review
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState, Timeline
from permway.scenario.register import COUNTS, completed, component_totals
from permway.scenario.size import laid_out
from permway.scenario.track_spec import SectionDefaults, SectionFigures, SectionSpec
from permway.track.known import COMPONENTS
from permway.track.layout import Section
from permway.track.units import DAY, YEAR

_FIGURES = set(SectionFigures.model_fields) - set(COUNTS)
_AGES = ("sleeper_age_years", "rail_age_years")
_SAME_DATE_SECONDS = 3 * DAY


def blank_state(event: Event, live: LivePolicy) -> SectionState:
    """Return a section of no size, for its first registration to fill in."""
    timeline = Timeline(
        event.key,
        campaign=event.time,
        tested=event.time,
        rails_laid=float(event.time),
    )
    return SectionState.blank(SectionSpec(section=event.section), 0, 0, live.segment, timeline)


def register(update: SectionUpdate, data: SectionData) -> str:
    """Take in the figures given. What inspections have found stays, and keeps its chainage."""
    event = update.event
    first = update.state.timeline.events == 1
    if event.time < update.state.timeline.registered:
        registered = stamp(update.state.timeline.registered)
        raise EventError(
            f"time is before the section was registered ({registered}); correct that registration instead",
        )
    old = update.state.section
    data = _news(update, data)
    keys, new = _as_changed(update.state, data, update.live)
    if first:
        update.state = SectionState.blank(
            keys,
            new.sleepers,
            new.elements_per_rail,
            update.live.segment,
            update.state.timeline,
        )
        update.state.timeline.seen = [[1, new.sleepers, event.time]] if new.sleepers else []
    elif moves_assets(old, new):
        _move_ends(update, keys, new)
    else:
        update.state.register = keys
        update.state.lay_out(new.sleepers, new.elements_per_rail)
    state = update.state
    if event.kind == "section.registered":
        state.timeline.retired = False
    stated = keys if first else data
    _set_ages(update, data.sleeper_ages_years, stated.sleeper_age_years)
    if stated.rail_age_years is not None:
        state.timeline.rails_laid = event.time - stated.rail_age_years * YEAR
    if stated.tonnage_mgt is not None:
        update.set_tonnage(stated.tonnage_mgt)
    if first:
        state.timeline.tested_mgt = stated.tonnage_mgt or 0.0
    for name, share in data.failed_shares.items():
        state.known.failed_shares[0, COMPONENTS.index(name)] = share
    take_counts(update, data)
    review_substructure(update, has_new_figure=new.substructure != old.substructure)
    review(
        update,
        class_changed=(new.track_class, new.speed_kmh) != (old.track_class, old.speed_kmh),
    )
    size = f"{new.length_km:g} km, with {new.sleepers:,} sleepers and {2 * new.elements_per_rail:,} elements"
    return f"The section is {size} of rail. {update.rank()}"


def moves_assets(old: Section, new: Section) -> bool:
    """Return whether a number, a distance or a chainage in a report means other ground on *new*."""
    return _layout(old) != _layout(new)


def changes_class(old: Section, new: Section) -> bool:
    """Return whether other limits may apply to *new*."""
    return (old.track_class, old.speed_kmh, old.sharp_curves) != (
        new.track_class,
        new.speed_kmh,
        new.sharp_curves,
    )


def section_after(state: SectionState | None, event: Event, live: LivePolicy) -> Section:
    """Return a section as a registration or a change would leave it."""
    assert isinstance(event.data, SectionData)
    state = state or blank_state(event, live)
    data = _without(event.data, _repeated(state.timeline, event) + _outdated(state.timeline, event))
    return _as_changed(state, data, live)[1]


def overwritten(state: SectionState, event: Event) -> list[str]:
    """Return, in words, the newer knowledge that a registration would overwrite."""
    assert isinstance(event.data, SectionData)
    timeline = state.timeline
    news = _given(_without(event.data, _repeated(timeline, event) + _outdated(timeline, event)))
    found = ["it is retired, and would be brought back"] if timeline.retired else []

    def registered(key: str) -> int:
        return (
            int(timeline.registered_as[key][1])
            if key in timeline.registered_as
            else timeline.registered
        )

    recorded_mgt = float(state.known.tonnage_mgt[0])
    if (
        timeline.tonnage_at > registered("tonnage_mgt")
        and news.get("tonnage_mgt", recorded_mgt) < recorded_mgt - 0.05
    ):
        found.append(
            f"its tonnage would fall from {recorded_mgt:g} MGT, as recorded, to {news['tonnage_mgt']:g}",
        )
    if "sleeper_age_years" in news and timeline.sleepers_learned >= registered("sleeper_age_years"):
        found.append(
            f"the sleepers' ages from work and surveys up to {stamp(timeline.sleepers_learned)} would be lost",
        )
    if "rail_age_years" in news and timeline.rails_laid > registered("rail_age_years"):
        found.append(
            f"the rails' age from the renewal of {stamp(int(timeline.rails_laid))} would be lost",
        )
    old = state.section
    new = replace(old, line=news.get("line", old.line), track=news.get("track", old.track))
    if moves_track(old, new) and (state.defects.open or state.restrictions.open):
        found.append(
            f"its open defects and restrictions would go from {track_in_words(old)} to {track_in_words(new)}",
        )
    present = state.register.model_dump(exclude_none=True)
    for key in timeline.changed_keys:
        if (
            key in news
            and key in present
            and news[key] != present[key]
            and key not in ("tonnage_mgt", *_AGES)
        ):
            found.append(
                f"its {key} has since been changed to {present[key]}, and would become {news[key]}",
            )
    return found


def _news(update: SectionUpdate, data: SectionData) -> SectionData:
    """Return what is new in *data*, and remember where each figure came from.

    A figure that a registration merely repeats does not overrule what has been learned since.
    """
    timeline = update.state.timeline
    repeated = _repeated(timeline, update.event)
    outdated = [key for key in _outdated(timeline, update.event) if key not in repeated]
    if outdated:
        update.note(f"Its {', '.join(outdated)} is not used, as the register has a later figure.")
    news = _without(data, repeated + outdated)
    given = _given(news)
    if update.event.kind != "section.registered":
        timeline.changed_keys |= dict.fromkeys(given, update.event.time)
        return news
    timeline.registered_as |= {key: [value, update.event.time] for key, value in given.items()}
    timeline.changed_keys = {
        key: time for key, time in timeline.changed_keys.items() if key not in given
    }
    if repeated:
        update.note(
            "Figures that are as they were last registered change nothing, so all that was learned since stays.",
        )
    if kept := [key for key in timeline.changed_keys if key in repeated]:
        update.note(
            f"To undo the later change to {', '.join(kept)}, send a permway.section.changed.",
        )
    return news


def _given(data: SectionData) -> dict[str, Any]:
    """Return the figures that *data* gives, with a long list of ages as its digest."""
    given = data.model_dump(exclude_defaults=True, exclude={"accept_overlap"})
    if "sleeper_ages_years" in given:
        given["sleeper_ages_years"] = stable_id(
            np.array(given["sleeper_ages_years"]).tobytes().hex(),
        )
    return given


def _repeated(timeline: Timeline, event: Event) -> list[str]:
    """Return the keys of a registration that are as the last registration gave them."""
    assert isinstance(event.data, SectionData)
    if event.kind != "section.registered" or not timeline.registered_as:
        return []
    repeated = []
    for key, value in _given(event.data).items():
        before, when = timeline.registered_as.get(key, (None, 0))
        if value == before:
            repeated.append(key)
        elif key in _AGES and before is not None:
            drift = (np.array(value) - before) * YEAR - (event.time - when)
            if np.abs(drift).max() <= _SAME_DATE_SECONDS:  # the same date laid, read on a later day
                repeated.append(key)
    return repeated


def _outdated(timeline: Timeline, event: Event) -> list[str]:
    """Return the keys for which the register has a figure of a later date."""
    assert isinstance(event.data, SectionData)
    times = {key: when for key, (_, when) in timeline.registered_as.items()} | timeline.changed_keys
    return [
        key
        for key, time in times.items()
        if time > event.time and key in event.data.model_fields_set
    ]


def _without(data: SectionData, keys: list[str]) -> SectionData:
    return data.model_copy(update={key: SectionData.model_fields[key].default for key in keys})


def _as_changed(
    state: SectionState,
    data: SectionData,
    live: LivePolicy,
) -> tuple[SectionSpec, Section]:
    """Return the register's figures with those in *data*, and the section that they describe."""
    old = state.register
    given = data.model_dump(include=_FIGURES, exclude_none=True)
    keys = old.model_dump(exclude_none=True) | given
    if "from_km" not in given and given.get("to_km", math.inf) <= (old.from_km or -math.inf):
        raise EventError(
            f"data.to_km is {given['to_km']:.10g}, and the section now starts at km {old.from_km:.10g}; "
            "if it has been re-chained, use its new chainages",
        )
    ends = (keys.get("from_km"), keys.get("to_km"))
    if "length_km" not in given and None not in ends and ends != (old.from_km, old.to_km):
        keys.pop("length_km", None)
        if old.length_km and old.to_km is not None:  # a kilometre post stays as long as it was
            keys["length_km"] = round(
                (keys["to_km"] - keys["from_km"]) * old.length_km / state.section.span_km,
                9,
            )
            if keys["length_km"] <= 0:
                del keys["length_km"]
    defaults = SectionDefaults() if old.length_km else live.spec.section_defaults
    new = completed([checked(SectionSpec, keys, "data")], defaults)[0]
    if not new.length_km:
        raise EventError("data.length_km is missing; give it, or from_km and to_km")
    return new, laid_out(new, _sleepers(state, new, data), _elements(state, new, data, live))


def _layout(section: Section) -> tuple[object, ...]:
    span_km = round(section.span_km, 9)
    counts = (section.sleepers, section.elements_per_rail)
    return section.line, section.track, section.from_km, span_km, section.length_km, *counts


def moves_track(old: Section, new: Section) -> bool:
    """Return whether a section is put on another line or track. Naming one that was blank is no move."""
    pairs = ((old.line, new.line), (old.track, new.track))
    return any(before and before.casefold() != after.casefold() for before, after in pairs)


def track_in_words(section: Section) -> str:
    named = [
        f"{noun} {quoted(name)}"
        for noun, name in (("line", section.line), ("track", section.track))
        if name
    ]
    return ", ".join(named)


def _move_ends(update: SectionUpdate, keys: SectionSpec, new: Section) -> None:
    """Carry all that is known to a section with other ends. Chainages stay with their ground."""
    source = update.state
    old = source.section
    target = relocating.successor(update, source, keys, new.sleepers, new.elements_per_rail)
    handover = Relocation(source, target, DistanceShift.between(old, new))
    handover.carry_ages()
    handover.carry_defects()
    handover.carry_whole_section_work(as_it_is=True)
    update.outcome.gather(source)
    update.state = target.state
    for restriction in update.state.restrictions.caused_by("substructure"):
        end_km = max(restriction.end_km, new.length_km)
        update.state.restrictions.put(
            replace(restriction, start_km=min(restriction.start_km, 0.0), end_km=end_km),
        )
    relocating.tell_of_stranded(update)
    if moves_track(old, new) and (update.state.defects.open or update.state.restrictions.open):
        update.concern(
            "confirm",
            f"The section was on {track_in_words(old)}, and is now on {track_in_words(new)}. Its open defects and "
            "restrictions are shown there too. If that is other ground, change it back and register a new section.",
        )
    has_slid = None not in (old.from_km, new.from_km) and old.from_km != new.from_km
    if has_slid and abs(old.span_km - new.span_km) < 1e-6 and update.state.defects.open:
        update.concern(
            "confirm",
            "Both ends of the section have moved alike, and its open defects keep their chainages. If the "
            "same ground has only been given new ones, change the ends back and send a permway.section.rechained.",
        )


def take_counts(update: SectionUpdate, data: SectionData | DefectsCounted) -> None:
    section = update.state.section
    counted = update.state.register.model_copy(
        update={"sleepers_per_km": section.sleepers / section.length_km},
    )
    for at, (name, total) in enumerate(
        zip(COUNTS, component_totals(counted, update.live.spec.tonnage), strict=True),
    ):
        if (count := getattr(data, name)) is not None:
            if count > total * (1 + 1e-9):
                raise EventError(
                    f"data.{name} is {count:g}, more than the section's {total:,.0f}; correct it",
                )
            update.state.known.failed_shares[0, at] = min(count / total, 1.0)


def _sleepers(state: SectionState, new: SectionSpec, data: SectionData) -> int:
    old = state.register
    ages = data.sleeper_ages_years
    count = state.section.sleepers
    if data.sleepers is not None or ages is not None:
        count = len(ages or ()) if data.sleepers is None else data.sleepers
    elif (new.length_km, new.sleepers_per_km) != (old.length_km, old.sleepers_per_km):
        per_km = new.sleepers_per_km or count / (old.length_km or 1)
        count = max(1, round((new.length_km or 0) * per_km)) if per_km else 0
    if ages is not None and len(ages) != count:
        raise EventError(
            f"data.sleeper_ages_years has {len(ages):,} ages; give one for each of {count:,} sleepers",
        )
    if count > MOST_SLEEPERS:
        raise EventError(
            f"data.length_km makes over {MOST_SLEEPERS:,} sleepers; check it, or split the section",
        )
    return count


def _elements(state: SectionState, new: SectionSpec, data: SectionData, live: LivePolicy) -> int:
    count = state.section.elements_per_rail
    if new.length_km != state.register.length_km:
        count = max(1, round((new.length_km or 0.0) * 1000 / live.element_m))
    if (data.elements_per_rail or count) > MOST_ELEMENTS:
        raise EventError(
            f"data.length_km makes over {MOST_ELEMENTS:,} elements of rail; check it, or split the section",
        )
    return data.elements_per_rail or count


def _set_ages(
    update: SectionUpdate,
    each_years: list[float] | None,
    range_years: list[float] | None,
) -> None:
    time, state = update.event.time, update.state
    if each_years is not None:
        state.known.laid[:] = time - np.rint(np.array(each_years, np.float64) * YEAR)
        state.timeline.laid_between = None
    elif range_years is not None:
        youngest, oldest = (time - float(round(years * YEAR)) for years in range_years)
        state.known.laid[:] = oldest
        state.timeline.laid_between = [oldest, youngest, time] if oldest < youngest else None
