"""Handlers for changes to where sections lie: split, merge, rename, re-chain and retire.

To *re-chain* a section is to give the same track new kilometre marks. Each handler is given
`track`, the sections' states by name. It removes the sections that cease to be, adds the new ones,
and returns the reason to show.
"""

import math
from itertools import pairwise
from typing import TypeAlias

from permway.errors import quoted
from permway.live import handover, merging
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
from permway.live.places import END_FIELDS, distance_at
from permway.live.registering import changes_class_or_speed
from permway.live.relocating import DistanceShift, Relocation
from permway.live.safety_events import review_defects
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState

SectionStates: TypeAlias = dict[str, SectionState]

LAYOUT_KINDS = (
    "section.split",
    "section.merged",
    "section.renamed",
    "section.rechained",
    "section.retired",
    "defects.moved",
)
_SHORTEST_PART_KM = 0.001
_MILLIMETRE_KM = 1e-6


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


def split(track: SectionStates, update: SectionUpdate, data: SectionSplit) -> str:
    """Cut a section into parts. Each takes what is known of its own stretch."""
    source = track.pop(update.event.section)
    old = source.section
    cuts_km = data.at_distance_km
    if not cuts_km:
        cuts_km = [distance_at(old, chainage_km, "data.at_km") for chainage_km in data.at_km or ()]
    stretches_km = list(pairwise([0.0, *cuts_km, old.length_km]))
    if any(end_km - start_km < _SHORTEST_PART_KM for start_km, end_km in stretches_km):
        field = "at_km" if data.at_km else "at_distance_km"
        raise EventError(
            f"data.{field} leaves a part with no length; "
            "give places inside the section, in ascending order",
        )
    parts = []
    for name, (start_km, end_km) in zip(data.into, stretches_km, strict=True):
        _check_name_is_free(track, name, "data.into")
        parts.append(_cut_part(update, source, name, start_km, end_km))
    _replace_sections(track, update, [source], parts)
    return f"The section is split into {_quote_all(data.into)}."


def _cut_part(
    update: SectionUpdate,
    source: SectionState,
    name: str,
    start_km: float,
    end_km: float,
) -> SectionUpdate:
    """Make a section of the stretch between two distances along *source*."""
    old = source.section
    # The rounding here only removes floating-point error.
    figures = {"section": name, "length_km": round(end_km - start_km, 9)}
    if old.from_km is not None:
        figures["from_km"] = round(old.chainage_at(start_km) or 0.0, 6)
        figures["to_km"] = round(old.chainage_at(end_km) or 0.0, 6)
    start_share = start_km / old.length_km
    end_share = end_km / old.length_km
    part = handover.make_successor(
        update,
        source,
        source.register.model_copy(update=figures),
        sleepers=_count_between(old.sleepers, start_share, end_share),
        elements_per_rail=_count_between(old.elements_per_rail, start_share, end_share),
    )
    # The first and last parts also take whatever the register has left off the section's ends.
    relocation = Relocation(
        source,
        part,
        DistanceShift(offset_km=-start_km),
        start_km=start_km if start_km else -math.inf,
        end_km=end_km if end_km < old.length_km else math.inf,
    )
    handover.hand_over(relocation, keep_orders=False)
    _mark_ends_changed(part)

    if source.timeline.rechained:
        time, former_from_km, former_to_km = source.timeline.rechained
        chainage_per_km = (former_to_km - former_from_km) / old.length_km
        part.state.timeline.rechained = (
            time,
            former_from_km + start_km * chainage_per_km,
            former_from_km + end_km * chainage_per_km,
        )
    return part


def _count_between(count: int, start_share: float, end_share: float) -> int:
    """Return how many of a section's assets lie between two shares of its length.

    If the section has any, every part gets at least one.
    """
    if not count:
        return 0
    # The 1e-6 keeps floating-point error from rounding a whole number up to the next.
    before_start = math.ceil(count * start_share - 1e-6)
    before_end = math.ceil(count * end_share - 1e-6)
    return max(before_end - before_start, 1)


def merge(track: SectionStates, update: SectionUpdate, data: SectionsMerged) -> str:
    """Join sections. Where their figures differ, the whole takes the more demanding."""
    names = [update.event.section, *data.sections]
    if len(set(names)) < len(names):
        raise EventError(
            "data.sections repeats a section, or has the subject; name each of the others once",
        )
    sources = [_section_in_use(track, name, "data.sections") for name in names]
    sources = merging.sort_along_track(sources)
    for name in names:
        del track[name]
    whole_name = data.into or update.event.section
    _check_name_is_free(track, whole_name, "data.into")
    sleepers = sum(source.section.sleepers for source in sources)
    elements_per_rail = sum(source.section.elements_per_rail for source in sources)
    if sleepers > MOST_SLEEPERS or elements_per_rail > MOST_ELEMENTS:
        raise EventError(
            "data.sections would make a section that is over the limits of size; merge fewer",
        )

    most_worn = max(sources, key=lambda source: float(source.known.tonnage_mgt[0]))
    whole = handover.make_successor(
        update,
        most_worn,
        merging.merge_registers(update, whole_name, sources),
        sleepers=sleepers,
        elements_per_rail=elements_per_rail,
    )
    merging.merge_histories(whole.state, sources)
    offset_km = 0.0
    for source in sources:
        shift = DistanceShift.between(source.section, whole.state.section, offset_km)
        handover.hand_over(Relocation(source, whole, shift), keep_orders=False)
        offset_km += source.section.length_km
    _mark_ends_changed(whole)
    _replace_sections(track, update, sources, [whole])
    return f"The sections {_quote_all(names)} are merged as {quoted(whole_name)}."


def rename(track: SectionStates, update: SectionUpdate, data: SectionRenamed) -> str:
    """Give a section another name."""
    _check_name_is_free(track, data.to, "data.to")
    _relabel(track, update, {"section": data.to})
    return f"The section is renamed {quoted(data.to)}."


def rechain(track: SectionStates, update: SectionUpdate, data: SectionRechained) -> str:
    """Give the same track new chainages, which its defects take too."""
    old = update.state.section
    to_km = data.to_km
    if to_km is None:
        to_km = round(data.from_km + old.span_km, 9)
    successor = _relabel(track, update, {"from_km": data.from_km, "to_km": to_km})
    _mark_ends_changed(successor)
    if old.from_km is not None:
        former_to_km = old.from_km + old.span_km
        successor.state.timeline.rechained = (update.event.time, old.from_km, former_to_km)
        _question_long_jump(successor, old.from_km, data.from_km)
    return (
        f"The section now runs from km {data.from_km:.10g} to {to_km:.10g}. "
        "Its defects keep their ground."
    )


def _question_long_jump(update: SectionUpdate, old_from_km: float, new_from_km: float) -> None:
    """Ask a person to confirm a re-chaining that shifts a section by more than its own length.

    It may be a typing slip, which matters only if the section has open defects or restrictions.
    """
    state = update.state
    has_jumped = abs(new_from_km - old_from_km) > state.section.span_km
    if has_jumped and (state.defects.open or state.restrictions.open):
        update.raise_concern(
            "confirm",
            f"The section started at km {old_from_km:.10g}, and now starts at km "
            f"{new_from_km:.10g}. Its open defects and restrictions have moved as far. If that is "
            "a slip, re-chain it again.",
        )


def _relabel(
    track: SectionStates,
    update: SectionUpdate,
    figures: dict[str, object],
) -> SectionUpdate:
    """Replace a section with one that has these *figures*, and in which no distance changes."""
    source = track.pop(update.event.section)
    successor = handover.make_successor(
        update,
        source,
        source.register.model_copy(update=figures),
        sleepers=source.section.sleepers,
        elements_per_rail=source.section.elements_per_rail,
    )
    handover.hand_over(Relocation(source, successor, DistanceShift()), keep_orders=True)
    _replace_sections(track, update, [source], [successor])
    return successor


def retire(track: SectionStates, update: SectionUpdate, data: SectionRetired) -> str:
    """Take a section out of use. Only work that answers no defect is cancelled."""
    state = track[update.event.section]
    state.timeline.retired = True
    for order_id in state.orders.of_kind(*handover.WHOLE_SECTION_KINDS):
        ending = update.ending(f"The section is retired: {data.reason}")
        state.orders.close(order_id, "cancelled", ending)
    state.known.renewal_ordered[0] = False
    state.known.substructure_ordered.clear()
    for defect in state.defects.open.values():
        if defect.needs_work:
            update.raise_concern(
                "unplaced",
                f"{defect.in_words(state.section)} is on a retired section. It stays open, with "
                "any restriction, and moves to any section that is registered there.",
                defect.id,
            )
    update.outcome.gather_changes(state)
    return f"The section is retired. Defects that stay open: {len(state.defects.open):,}."


def move_defects(track: SectionStates, update: SectionUpdate, data: DefectsMoved) -> str:
    """Move defects and planners' restrictions to the section that now lies where they are.

    They are those beyond this section's present ends or, if it is retired, any of them.
    """
    source = update.state
    target = _section_in_use(track, data.to, "data.to")
    old = source.section
    new = target.section
    if target is source or old.from_km is None or new.from_km is None:
        raise EventError(
            "data.to must be another section, and both must have chainages; correct it",
        )
    # The target's ends, as distances along the source.
    start_km = old.distance_at(new.from_km)
    end_km = old.distance_at(new.from_km + new.span_km) + _MILLIMETRE_KM
    if source.timeline.retired:
        stretches_km = [(start_km, end_km)]
    else:  # the source keeps what still lies on it
        before_source = (start_km, min(end_km, -_MILLIMETRE_KM))
        beyond_source = (max(start_km, old.length_km), end_km)
        stretches_km = [before_source, beyond_source]

    target_update = SectionUpdate(target, update.event, update.live, update.outcome)
    shift = DistanceShift.between(old, new)
    defects_before = len(target.defects.open)
    for start_km, end_km in stretches_km:
        if start_km < end_km:
            handover.hand_over_defects(Relocation(source, target_update, shift, start_km, end_km))
    review_defects(target_update, class_changed=changes_class_or_speed(old, new))
    review_defects(update)
    update.outcome.gather_changes(source)
    update.outcome.gather_changes(target)
    defects_moved = len(target.defects.open) - defects_before
    return f"Defects moved to {quoted(data.to)}: {defects_moved:,}."


def _mark_ends_changed(update: SectionUpdate) -> None:
    """Record when the ends changed, so that an older registration cannot silently undo that."""
    update.state.timeline.changed_keys |= dict.fromkeys(END_FIELDS, update.event.time)


def _replace_sections(
    track: SectionStates,
    update: SectionUpdate,
    sources: list[SectionState],
    successors: list[SectionUpdate],
) -> None:
    """Judge the new sections, and put them in the place of their sources."""
    for source in sources:
        update.outcome.gather_changes(source)
    classes = {(source.section.track_class, source.section.speed_kmh) for source in sources}
    for successor in successors:
        review_defects(successor, class_changed=len(classes) > 1)
        successor.assess_reliability()
        update.outcome.gather_changes(successor.state)
        track[successor.state.section.name] = successor.state

    old_names = {source.section.name for source in sources}
    new_names = {successor.state.section.name for successor in successors}
    if len(old_names | new_names) > 1:
        _warn_of_named_test_periods(update, old_names)


def _warn_of_named_test_periods(update: SectionUpdate, old_names: set[str]) -> None:
    """Tell a person if the policy names a section whose track may now have another name."""
    monitors = update.live.policy_spec.monitors
    names_in_policy = {name for monitor in monitors for name in monitor.section_period_days}
    affected = sorted(names_in_policy & old_names)
    if affected:
        update.raise_concern(
            "confirm",
            f"The live policy gives {_quote_all(affected)} a test period by name, which other "
            "names do not get. Adopt a policy that names the sections as they now are.",
        )


def _section_in_use(track: SectionStates, name: str, field: str) -> SectionState:
    """Return the section that a *field* of the event names. Refuse one unknown or retired."""
    if name not in track or track[name].timeline.retired:
        raise EventError(
            f"{field} has {quoted(name)}, which is not a registered section; check its name",
        )
    return track[name]


def _check_name_is_free(track: SectionStates, name: str, field: str) -> None:
    if name in track:
        raise EventError(
            f"{field} has {quoted(name)}, which is a section already; choose another name",
        )


def _quote_all(names: list[str]) -> str:
    return ", ".join(map(quoted, names))
