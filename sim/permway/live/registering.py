"""Registering a section and changing its figures, and foreseeing what such an event would do.

The register is the railway's list of its sections, and a variable called `register` is one
section's entry in it. A section's `state.known` holds that section alone, at index 0.
"""

from dataclasses import replace
from typing import Any

from permway.errors import quoted
from permway.live import handover, register_sources
from permway.live.asset import RegisterChange
from permway.live.assets import ASSETS
from permway.live.clock import format_timestamp
from permway.live.event import Event, EventError
from permway.live.payloads import DefectsCounted, SectionData
from permway.live.policy import LivePolicy
from permway.live.register_figures import changed_register
from permway.live.register_sources import AGE_FIELDS, time_registered
from permway.live.relocating import DistanceShift, Relocation
from permway.live.safety_events import review_defects
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState, Timeline
from permway.scenario.register import COUNTS, component_totals
from permway.scenario.track_spec import SectionSpec
from permway.track.known import COMPONENTS
from permway.track.layout import Section

_TONNAGE_ROUNDING_MGT = 0.05
_SAME_SPAN_KM = 1e-6


def blank_state(event: Event, live: LivePolicy) -> SectionState:
    """Return a section of no size, for its first registration to fill in."""
    timeline = Timeline(
        opened=event.sort_key,
        campaign=event.time,
        tested=event.time,
        rails_laid=float(event.time),
    )
    return SectionState.blank(SectionSpec(section=event.section), 0, 0, live.segment, timeline)


def register_section(update: SectionUpdate, data: SectionData) -> str:
    """Take in a section's figures. What inspections have found stays, and keeps its chainage."""
    timeline = update.state.timeline
    if update.event.time < timeline.registered:
        raise EventError(
            f"time is before the section was registered ({format_timestamp(timeline.registered)}); "
            "correct that registration instead",
        )
    old = update.state.section
    data = register_sources.take_new_figures(update, data)
    register, new = changed_register(update.state, data, update.live)
    is_first = timeline.events == 1  # this event has been counted already
    change = RegisterChange(
        old=old,
        new=new,
        data=data,
        figures=register if is_first else data,
        is_first=is_first,
        is_relocated=not is_first and moves_assets(old, new),
    )
    _lay_out(update, register, change)
    if update.event.kind == "section.registered":
        update.state.timeline.retired = False
    _take_figures(update, change)
    review_defects(update, class_changed=changes_class_or_speed(old, new))
    if changes_class_or_speed(old, new):
        _question_class(update, new)
    return (
        f"The section is {new.length_km:g} km, with {new.sleepers:,} sleepers and "
        f"{2 * new.elements_per_rail:,} elements of rail. {update.assess_reliability()}"
    )


def _question_class(update: SectionUpdate, section: Section) -> None:
    """Ask a person about a section that is faster than its class allows."""
    if any(pack.is_too_fast_for_class(section) for pack in update.live.policy.packs):
        update.raise_concern(
            "confirm",
            f"The section's speed, {section.speed_kmh:g} km/h, is over what class "
            f"{section.track_class} allows, and its defects are judged by that class. Correct the "
            "one that is wrong.",
        )


def _lay_out(update: SectionUpdate, register: SectionSpec, change: RegisterChange) -> None:
    """Give the section its new entry in the register.

    If it is new, or its sleepers and rail elements have moved, `update.state` is replaced.
    """
    sleepers = change.new.sleepers
    elements = change.new.elements_per_rail
    source = update.state
    if change.is_first:
        segment = update.live.segment
        update.state = SectionState.blank(register, sleepers, elements, segment, source.timeline)
    elif change.is_relocated:
        successor = handover.make_successor(
            update,
            source,
            register,
            sleepers=sleepers,
            elements_per_rail=elements,
        )
        shift = DistanceShift.between(change.old, change.new)
        handover.hand_over(Relocation(source, successor, shift), keep_orders=True)
        update.outcome.gather_changes(source)
        update.state = successor.state
        _warn_of_stranded_defects(update)
        _question_move(update, change.old, change.new)
    else:
        source.register = register
        source.lay_out(sleepers, elements)


def _take_figures(update: SectionUpdate, change: RegisterChange) -> None:
    """Take in the tonnage and the counts of failures, and have each asset take what is its own."""
    if change.figures.tonnage_mgt is not None:
        update.set_tonnage(change.figures.tonnage_mgt)
    for component, share in change.data.failed_shares.items():
        update.state.known.failed_shares[0, COMPONENTS.index(component)] = share
    take_counts(update, change.data)
    for asset in ASSETS:
        asset.take_figures(update, change)


def take_counts(update: SectionUpdate, data: SectionData | DefectsCounted) -> None:
    """Record any counts of failed components, as shares of all that the section has."""
    state = update.state
    sleepers_per_km = state.section.sleepers / state.section.length_km
    register = state.register.model_copy(update={"sleepers_per_km": sleepers_per_km})
    totals = component_totals(register, update.live.spec.tonnage)
    for index, (field, total) in enumerate(zip(COUNTS, totals, strict=True)):
        count = getattr(data, field)
        if count is None:
            continue
        if count > total * (1 + 1e-9):  # the total may be a shade low from floating-point error
            raise EventError(
                f"data.{field} is {count:g}, more than the section's {total:,.0f}; correct it",
            )
        state.known.failed_shares[0, index] = min(count / total, 1.0)


def _warn_of_stranded_defects(update: SectionUpdate) -> None:
    """Show a person each defect that needs work and that the register has left on no section."""
    section = update.state.section
    for defect in update.state.defects.open.values():
        if defect.needs_work and not defect.lies_on(section):
            update.raise_concern(
                "unplaced",
                f"The section no longer covers {defect.in_words(section)}. That stays open, with "
                "any restriction, and moves to any section that is registered there.",
                defect.id,
            )


def _question_move(update: SectionUpdate, old: Section, new: Section) -> None:
    """Ask a person about a change that may have put open defects in the wrong place."""
    state = update.state
    if moves_track(old, new) and (state.defects.open or state.restrictions.open):
        update.raise_concern(
            "confirm",
            f"The section was on {track_in_words(old)}, and is now on {track_in_words(new)}. "
            "Its open defects and restrictions are shown there too. If that is other ground, "
            "change it back and register a new section.",
        )
    has_new_start = None not in (old.from_km, new.from_km) and old.from_km != new.from_km
    has_same_span = abs(old.span_km - new.span_km) < _SAME_SPAN_KM
    if has_new_start and has_same_span and state.defects.open:
        update.raise_concern(
            "confirm",
            "Both ends of the section have moved alike, and its open defects keep their "
            "chainages. If the same ground has only been given new ones, change the ends back "
            "and send a permway.section.rechained.",
        )


def moves_assets(old: Section, new: Section) -> bool:
    """Return whether a report's number, distance or chainage means another place on *new*."""
    return _layout_figures(old) != _layout_figures(new)


def _layout_figures(section: Section) -> tuple[object, ...]:
    return (
        section.line,
        section.track,
        section.from_km,
        round(section.span_km, 9),
        section.length_km,
        section.sleepers,
        section.elements_per_rail,
    )


def moves_track(old: Section, new: Section) -> bool:
    """Return whether a section is put on another line or track. Filling in a blank is no move."""
    names = ((old.line, new.line), (old.track, new.track))
    return any(before and before.casefold() != after.casefold() for before, after in names)


def changes_class_or_speed(old: Section, new: Section) -> bool:
    """Return whether a section has a different class of track, or a different speed."""
    return old.track_class != new.track_class or old.speed_kmh != new.speed_kmh


def changes_class(old: Section, new: Section) -> bool:
    """Return whether a rule pack's limits may differ on *new*: by its class, speed or curves."""
    return changes_class_or_speed(old, new) or old.sharp_curves != new.sharp_curves


def track_in_words(section: Section) -> str:
    """Return a section's line and track, for a message."""
    names = {"line": section.line, "track": section.track}
    return ", ".join(f"{noun} {quoted(name)}" for noun, name in names.items() if name)


def section_after(state: SectionState | None, event: Event, live: LivePolicy) -> Section:
    """Return a section as a registration or a change would leave it. A new one has no *state*."""
    state = state or blank_state(event, live)
    data = register_sources.new_figures(state.timeline, event)
    _, section = changed_register(state, data, live)
    return section


def overwrite_conflicts(state: SectionState, event: Event) -> list[str]:
    """Return, in words, each piece of newer knowledge that a registration would overwrite."""
    figures = register_sources.stated_figures(register_sources.new_figures(state.timeline, event))
    conflicts = []
    if state.timeline.retired:
        conflicts.append("it is retired, and would be brought back")
    conflicts += _lost_tonnage_and_ages(state, figures)

    old = state.section
    new = replace(old, line=figures.get("line", old.line), track=figures.get("track", old.track))
    if moves_track(old, new) and (state.defects.open or state.restrictions.open):
        conflicts.append(
            "its open defects and restrictions would go from "
            f"{track_in_words(old)} to {track_in_words(new)}",
        )
    return conflicts + _undone_changes(state, figures)


def _lost_tonnage_and_ages(state: SectionState, figures: dict[str, Any]) -> list[str]:
    """Return, in words, what traffic, work and surveys have shown that *figures* would undo."""
    timeline = state.timeline
    conflicts = []

    recorded_mgt = float(state.known.tonnage_mgt[0])
    stated_mgt = figures.get("tonnage_mgt", recorded_mgt)
    has_newer_tonnage = timeline.tonnage_at > time_registered(timeline, "tonnage_mgt")
    if has_newer_tonnage and stated_mgt < recorded_mgt - _TONNAGE_ROUNDING_MGT:
        conflicts.append(
            f"its tonnage would fall from {recorded_mgt:g} MGT, as recorded, to {stated_mgt:g}",
        )

    has_newer_ages = timeline.sleepers_learned >= time_registered(timeline, "sleeper_age_years")
    if has_newer_ages and "sleeper_age_years" in figures:
        learned = format_timestamp(timeline.sleepers_learned)
        conflicts.append(f"the sleepers' ages from work and surveys up to {learned} would be lost")

    has_newer_rails = timeline.rails_laid > time_registered(timeline, "rail_age_years")
    if has_newer_rails and "rail_age_years" in figures:
        renewed = format_timestamp(int(timeline.rails_laid))
        conflicts.append(f"the rails' age from the renewal of {renewed} would be lost")
    return conflicts


def _undone_changes(state: SectionState, figures: dict[str, Any]) -> list[str]:
    """Return, in words, the later changes to the register that *figures* would undo."""
    current = state.register.model_dump(exclude_none=True)
    conflicts = []
    for name in state.timeline.changed_keys:
        grows_with_time = name == "tonnage_mgt" or name in AGE_FIELDS
        if grows_with_time or name not in figures or name not in current:
            continue
        if figures[name] != current[name]:
            conflicts.append(
                f"its {name} has since been changed to {current[name]}, "
                f"and would become {figures[name]}",
            )
    return conflicts
