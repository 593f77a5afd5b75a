"""Changes to where sections lie: split, merge, rename, re-chain and retire.

Each handler is given the sections by name, and leaves there those that exist afterwards.
"""

import math
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from permway.errors import quoted
from permway.live import relocating
from permway.live.event import Event, EventError
from permway.live.payloads import (
    MOST_ELEMENTS,
    MOST_SLEEPERS,
    DefectsMoved,
    SectionRechained,
    SectionRenamed,
    SectionRetired,
    SectionsMerged,
    SectionSplit,
)
from permway.live.places import distance_at
from permway.live.relocating import DistanceShift, Relocation
from permway.live.safety_events import review
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.scenario.track_spec import SectionSpec
from permway.track.orders import SUBSTRUCTURE_KINDS
from permway.track.referencing import TOLERANCE_KM

Track: TypeAlias = dict[str, SectionState]

LAYOUT_KINDS = (
    "section.split",
    "section.merged",
    "section.renamed",
    "section.rechained",
    "section.retired",
    "defects.moved",
)
_SHORTEST_KM = 0.001
_DUTIES = (
    "annual_mgt",
    "track_class",
    "speed_kmh",
    "sharp_curves",
    "passenger_trains",
    "hazardous_goods",
)


def sections_involved(event: Event) -> list[str]:
    """Return the name of every section that an event reads or makes."""
    data = event.data
    others: list[str] = []
    if isinstance(data, SectionSplit):
        others = data.into
    elif isinstance(data, SectionsMerged):
        others = [*data.sections, data.into or event.section]
    elif isinstance(data, SectionRenamed | DefectsMoved):
        others = [data.to]
    return list(dict.fromkeys([event.section, *others]))


def split(track: Track, update: SectionUpdate, data: SectionSplit) -> str:
    source = track.pop(update.event.section)
    old = source.section
    cuts_km = data.at_distance_km or [distance_at(old, km, "data.at_km") for km in data.at_km or ()]
    edges_km = [0.0, *cuts_km, old.length_km]
    if any(end - start < _SHORTEST_KM for start, end in pairwise(edges_km)):
        key = "at_km" if data.at_km else "at_distance_km"
        raise EventError(
            f"data.{key} leaves a part with no length; give places inside the section, in ascending order",
        )
    parts = []
    for name, (start_km, end_km) in zip(data.into, pairwise(edges_km), strict=True):
        _check_free(track, name, "data.into")
        keys = {"section": name, "length_km": round(end_km - start_km, 9)}
        if old.from_km is not None:
            keys["from_km"] = round(old.chainage_at(start_km) or 0.0, 6)
            keys["to_km"] = round(old.chainage_at(end_km) or 0.0, 6)
        sleepers = _share(old.sleepers, start_km / old.length_km, end_km / old.length_km)
        elements = _share(old.elements_per_rail, start_km / old.length_km, end_km / old.length_km)
        part = relocating.successor(
            update,
            source,
            source.register.model_copy(update=keys),
            sleepers,
            elements,
        )
        handover = Relocation(
            source,
            part,
            DistanceShift(1.0, -start_km),
            start_km if start_km else -math.inf,
            end_km if end_km < old.length_km else math.inf,
        )
        _hand_over(handover, as_it_is=False)
        _note_moved_ends(part)
        if rechained := source.timeline.rechained:
            time, from_km, to_km = rechained
            per_km = (to_km - from_km) / old.length_km
            part.state.timeline.rechained = (
                time,
                from_km + start_km * per_km,
                from_km + end_km * per_km,
            )
        parts.append(part)
    _finish(track, update, [source], parts)
    return f"The section is split into {_names(data.into)}."


def _share(count: int, start: float, end: float) -> int:
    """Return how many of a section's assets lie between two shares of its length."""
    return max(math.ceil(count * end - 1e-6) - math.ceil(count * start - 1e-6), 1) if count else 0


def merge(track: Track, update: SectionUpdate, data: SectionsMerged) -> str:
    """Join sections. Where their figures differ, the whole takes the more demanding."""
    names = [update.event.section, *data.sections]
    if len(set(names)) < len(names):
        raise EventError(
            "data.sections repeats a section, or has the subject; name each of the others once",
        )
    sources = _in_line([_existing(track, name, "data.sections") for name in names])
    for name in names:
        del track[name]
    name = data.into or update.event.section
    _check_free(track, name, "data.into")
    sleepers = sum(each.section.sleepers for each in sources)
    elements = sum(each.section.elements_per_rail for each in sources)
    if sleepers > MOST_SLEEPERS or elements > MOST_ELEMENTS:
        raise EventError(
            "data.sections would make a section that is over the limits of size; merge fewer",
        )
    busiest = max(sources, key=lambda each: float(each.known.tonnage_mgt[0]))
    whole = relocating.successor(
        update,
        busiest,
        _merged_register(update, name, sources),
        sleepers,
        elements,
    )
    _merge_diaries(whole.state, sources)
    offset_km = 0.0
    for source in sources:
        _hand_over(
            Relocation(
                source,
                whole,
                DistanceShift.between(source.section, whole.state.section, offset_km),
            ),
            as_it_is=False,
        )
        offset_km += source.section.length_km
    _note_moved_ends(whole)
    _finish(track, update, sources, [whole])
    return f"The sections {_names(names)} are merged as {quoted(name)}."


def _in_line(sources: list[SectionState]) -> list[SectionState]:
    """Return sections in order along their track. They must meet end to end."""
    sections = [each.section for each in sources]
    if len({(each.line.casefold(), each.track.casefold()) for each in sections}) > 1:
        raise EventError(
            "data.sections are not all on one line and track; merge only those that are",
        )
    if len({bool(each.sleepers) for each in sections}) > 1:
        raise EventError(
            "data.sections do not all have sleepers; give the others their sleepers_per_km first",
        )
    if len({each.from_km is None for each in sections}) > 1:
        raise EventError(
            "data.sections do not all have chainages; give the others their from_km first",
        )
    if sections[0].from_km is None:
        return sources
    sources = sorted(sources, key=lambda each: each.section.from_km or 0.0)
    for before, after in pairwise(each.section for each in sources):
        gap_km = (after.from_km or 0.0) - (before.from_km or 0.0) - before.span_km
        if abs(gap_km) > TOLERANCE_KM:
            raise EventError(
                f"data.sections has {quoted(before.name)} and {quoted(after.name)}, whose ends are "
                f"{abs(gap_km) * 1000:,.0f} m apart; merge only sections that meet",
            )
    return sources


def _merged_register(update: SectionUpdate, name: str, sources: list[SectionState]) -> SectionSpec:
    registers = [each.register for each in sources]
    length_km = round(sum(each.section.length_km for each in sources), 9)
    keys: dict[str, object] = {"section": name, "length_km": length_km}
    last = sources[-1].section
    if last.from_km is not None:
        keys["to_km"] = round(last.from_km + last.span_km, 9)
    keys["sleepers_per_km"] = sum(each.section.sleepers for each in sources) / length_km or None
    differing = []
    for key in _DUTIES:
        values = {getattr(each, key) for each in registers}
        is_unknown = None in values and key in (
            "track_class",
            "speed_kmh",
        )  # and so is held to the highest
        keys[key] = None if is_unknown else max(values - {None}, default=None)
        if len(values) > 1:
            differing.append(key)
    substructures = [each.substructure for each in registers if each.substructure]
    keys["substructure"] = max(
        substructures,
        key=lambda substructure: substructure.failure_probability,
        default=None,
    )
    if len({float(each.known.tonnage_mgt[0]) for each in sources}) > 1:
        differing.append("tonnage_mgt")
    if differing:
        update.note(
            f"The sections differ in {', '.join(differing)}. The whole takes the most demanding of each.",
        )
    return registers[0].model_copy(update=keys)


def _merge_diaries(whole: SectionState, sources: list[SectionState]) -> None:
    """The whole is as overdue, and as worn, as the worst of its parts."""
    timeline = whole.timeline
    diaries = [each.timeline for each in sources]
    timeline.opened = min(each.opened for each in diaries)
    timeline.latest_us = max(each.latest_us for each in diaries)
    timeline.events = sum(each.events for each in diaries)
    timeline.sleepers_learned = max(each.sleepers_learned for each in diaries)
    timeline.rails_laid = min(each.rails_laid for each in diaries)
    timeline.tested = min(each.tested for each in diaries)
    timeline.tests = sorted(set.intersection(*(set(each.tests) for each in diaries)))
    carried_mgt = max(
        float(each.known.tonnage_mgt[0]) - each.timeline.tested_mgt for each in sources
    )
    timeline.tested_mgt = float(whole.known.tonnage_mgt[0]) - carried_mgt
    named = [each.next_inspection for each in diaries]
    timeline.next_inspection = None if None in named else min(filter(None, named), default=None)
    timeline.rechained = None
    same_name = [each.timeline for each in sources if each.section.name == whole.section.name]
    timeline.registered_as = dict((same_name or diaries)[0].registered_as)
    if len({str(each.laid_between) for each in diaries}) > 1:
        timeline.laid_between = None
    whole.known.failed_shares[:] = np.fmax.reduce([each.known.failed_shares for each in sources])


def rename(track: Track, update: SectionUpdate, data: SectionRenamed) -> str:
    _check_free(track, data.to, "data.to")
    _relabel(track, update, {"section": data.to})
    return f"The section is renamed {quoted(data.to)}."


def rechain(track: Track, update: SectionUpdate, data: SectionRechained) -> str:
    """Give the same ground new chainages, which its defects take too."""
    old = update.state.section
    to_km = round(data.from_km + old.span_km, 9) if data.to_km is None else data.to_km
    new = _relabel(track, update, {"from_km": data.from_km, "to_km": to_km})
    _note_moved_ends(new)
    if old.from_km is not None:
        new.state.timeline.rechained = (update.event.time, old.from_km, old.from_km + old.span_km)
    return f"The section now runs from km {data.from_km:.10g} to {to_km:.10g}. Its defects keep their ground."


def _relabel(track: Track, update: SectionUpdate, keys: dict[str, object]) -> SectionUpdate:
    source = track.pop(update.event.section)
    old = source.section
    register = source.register.model_copy(update=keys)
    new = relocating.successor(update, source, register, old.sleepers, old.elements_per_rail)
    _hand_over(Relocation(source, new, DistanceShift()), as_it_is=True)
    _finish(track, update, [source], [new])
    return new


def retire(track: Track, update: SectionUpdate, data: SectionRetired) -> str:
    """Take a section out of use. Only work that answers no defect is cancelled."""
    state = track[update.event.section]
    state.timeline.retired = True
    for order in state.orders.of_kind("renew-section", *SUBSTRUCTURE_KINDS):
        state.orders.close(
            order,
            "cancelled",
            update.ending(f"The section is retired: {data.reason}"),
        )
    state.known.renewal_ordered[0] = False
    state.known.substructure_ordered.clear()
    for defect in state.defects.open.values():
        if defect.needs_work:
            update.concern(
                "unplaced",
                f"{defect.in_words(state.section)} is on a retired section. It stays open, with any "
                "restriction, and moves to any section that is registered there.",
                defect.id,
            )
    update.outcome.gather(state)
    return f"The section is retired. Defects that stay open: {len(state.defects.open):,}."


def move_defects(track: Track, update: SectionUpdate, data: DefectsMoved) -> str:
    """Hand what has been left off a section, or on a retired one, to the section that lies there."""
    source = update.state
    target = SectionUpdate(
        _existing(track, data.to, "data.to"),
        update.event,
        update.live,
        update.outcome,
    )
    old = source.section
    new = target.state.section
    if target.state is source or old.from_km is None or new.from_km is None:
        raise EventError(
            "data.to must be another section, and both must have chainages; correct it",
        )
    start_km = old.distance_at(new.from_km)
    end_km = old.distance_at(new.from_km + new.span_km) + 1e-6
    stretches = [(start_km, end_km)]
    if not source.timeline.retired:
        stretches = [(start_km, min(end_km, -1e-6)), (max(start_km, old.length_km), end_km)]
    defects_before = len(target.state.defects.open)
    for start_km, end_km in stretches:
        if start_km < end_km:
            Relocation(
                source,
                target,
                DistanceShift.between(old, new),
                start_km,
                end_km,
            ).carry_defects()
    review(
        target,
        class_changed=(new.track_class, new.speed_kmh) != (old.track_class, old.speed_kmh),
    )
    review(update)
    update.outcome.gather(source)
    update.outcome.gather(target.state)
    return (
        f"Defects moved to {quoted(data.to)}: {len(target.state.defects.open) - defects_before:,}."
    )


def _hand_over(handover: Relocation, *, as_it_is: bool) -> None:
    handover.carry_ages()
    handover.carry_defects()
    handover.carry_whole_section_work(as_it_is=as_it_is)


def _note_moved_ends(update: SectionUpdate) -> None:
    """An older register must not undo this unasked."""
    update.state.timeline.changed_keys |= dict.fromkeys(
        ("from_km", "to_km", "length_km"),
        update.event.time,
    )


def _finish(
    track: Track,
    update: SectionUpdate,
    sources: list[SectionState],
    results: list[SectionUpdate],
) -> None:
    """Judge the new sections, and put them in the place of their sources."""
    for source in sources:
        update.outcome.gather(source)
    duties = {(each.section.track_class, each.section.speed_kmh) for each in sources}
    for result in results:
        review(result, class_changed=len(duties) > 1)
        result.rank()
        update.outcome.gather(result.state)
        track[result.state.section.name] = result.state
    own_periods = {
        name for monitor in update.live.policy_spec.monitors for name in monitor.section_period_days
    }
    names = {each.section.name for each in sources} | {each.state.section.name for each in results}
    if len(names) > 1 and (named := sorted(own_periods & {each.section.name for each in sources})):
        update.concern(
            "confirm",
            f"The live policy gives {_names(named)} a test period by name, which other names do not get. "
            "Adopt a policy that names the sections as they now are.",
        )


def _existing(track: Track, name: str, field: str) -> SectionState:
    if name not in track or track[name].timeline.retired:
        raise EventError(
            f"{field} has {quoted(name)}, which is not a registered section; check its name",
        )
    return track[name]


def _check_free(track: Track, name: str, field: str) -> None:
    if name in track:
        raise EventError(
            f"{field} has {quoted(name)}, which is a section already; choose another name",
        )


def _names(names: list[str]) -> str:
    return ", ".join(map(quoted, names))
