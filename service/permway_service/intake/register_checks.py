"""Checks on a change to the register, which is the list of sections and of where each one lies.

They say whether the change is allowed, and whether it begins a new epoch of a section's history. It
does if it alters what the places in a report mean, or which limits apply.
"""

from collections.abc import Iterable

from sqlalchemy import func, select

from permway.errors import quoted
from permway.live import registering
from permway.live.event import Event, EventError
from permway.live.layout_events import LAYOUT_KINDS, sections_involved
from permway.live.payloads import SectionData, SectionRechained
from permway.live.state import SectionState
from permway.track.layout import Section
from permway.track.referencing import TOLERANCE_KM, Extent, LayoutProblem, Network
from permway_service.intake.database_view import DatabaseView
from permway_service.store import layouts
from permway_service.store.access import ConflictError
from permway_service.store.schema import sections
from permway_service.store.sections import IN_USE

_KINDS_REFUSED_WHEN_RETIRED = ("section.split", "section.merged", "section.retired")
# A section's span, from one end's chainage to the other's, may differ this much from its length.
_MOST_SPAN_RATIO = 2


def check_register_change(
    view: DatabaseView,
    event: Event,
    *,
    is_ahead: bool,
    overlap_checked: bool,
) -> list[str]:
    """Check what an event does to the register, and return the sections that begin a new epoch.

    Most events do nothing to it, and give an empty list. An overlap of two sections is refused,
    unless the event accepts it or it is *overlap_checked* already.
    """
    if event.kind in LAYOUT_KINDS:
        _check_layout_change(view, event)
        return sections_involved(event)
    if not isinstance(event.data, SectionData) or event.is_simulated:
        return []

    may_overlap = event.data.accept_overlap or overlap_checked
    state = view.state(event.section)
    if state is None:
        begins_epoch = _check_new_section(view, event, may_overlap=may_overlap)
    else:
        begins_epoch = _check_existing_section(
            view,
            event,
            state,
            is_ahead=is_ahead,
            may_overlap=may_overlap,
        )
    return [event.section] if begins_epoch else []


def section_extent(section: Section) -> Extent:
    """Return where a section lies. One with no chainage is given no length, so overlaps nothing."""
    if section.from_km is None:
        return Extent(section.name, section.line, section.track, 0.0, 0.0)
    to_km = section.from_km + section.span_km
    return Extent(section.name, section.line, section.track, section.from_km, to_km)


def describe_overlaps(view: DatabaseView, new_extents: Iterable[Extent]) -> list[str]:
    """Return, in words, each overlap that there would be if some sections had *new_extents*."""
    moved = {extent.name: extent for extent in new_extents}
    columns = sections.c["name", "line", "track", "from_km", "to_km"]
    query = select(*columns).where(IN_USE, sections.c.from_km.is_not(None))
    if len(moved) == 1:
        # Read only the sections that might overlap this one. `Network` compares the lines' names
        # whatever their case, so here only the names' lengths are compared.
        (extent,) = moved.values()
        query = query.where(
            sections.c.from_km < extent.to_km - TOLERANCE_KM,
            sections.c.to_km > extent.from_km + TOLERANCE_KM,
            func.length(sections.c.line) == len(extent.line),
        )
    stored = {row.name: Extent(*row) for row in view.connection.execute(query)}
    network = Network(list((stored | moved).values()))
    return [
        _describe_overlap(problem)
        for problem in network.gaps_and_overlaps()
        if problem.kind == "overlap" and any(name in moved for name in problem.sections)
    ]


def _check_layout_change(view: DatabaseView, event: Event) -> None:
    """Check a split, a merge, a re-chaining or the like, as far as can be done before replay."""
    view.begin_slow_work()
    state = view.state(event.section)
    if state is None:
        return
    if state.timeline.retired and event.kind in _KINDS_REFUSED_WHEN_RETIRED:
        raise ConflictError(f"subject {quoted(event.section)} is retired; register it again first")
    if isinstance(event.data, SectionRechained):
        _check_rechaining(view, state.section, event.data)


def _check_rechaining(view: DatabaseView, section: Section, rechained: SectionRechained) -> None:
    if rechained.to_km is None:
        to_km = rechained.from_km + section.span_km
    else:
        to_km = rechained.to_km
        _refuse_unlikely_span(section, to_km - rechained.from_km)
    if not rechained.accept_overlap:
        extent = section_extent(section)._replace(from_km=rechained.from_km, to_km=to_km)
        _refuse_overlap(view, extent)


def _check_new_section(view: DatabaseView, event: Event, *, may_overlap: bool) -> bool:
    """Check a registration or a change whose subject is not a section at present.

    Return whether it begins an epoch, which it does if it takes the name of a former section.
    """
    name_was_used = bool(layouts.last_change(view.connection, event.section))
    if event.kind == "section.changed":
        if name_was_used:
            raise EventError(
                f"subject {quoted(event.section)} has been split, merged or renamed; "
                "name a present one",
            )
        return False
    new_section = registering.section_after(None, event, view.live_policy)
    if not may_overlap:
        _refuse_overlap(view, section_extent(new_section))
    return name_was_used


def _check_existing_section(
    view: DatabaseView,
    event: Event,
    state: SectionState,
    *,
    is_ahead: bool,
    may_overlap: bool,
) -> bool:
    """Check a registration or a change of a known section. Return whether it begins an epoch."""
    timeline = state.timeline
    is_first_epoch = not timeline.epoch
    if is_first_epoch and event.kind == "section.registered" and event.time < timeline.registered:
        # It goes before the first registration, whose figures are later and so still hold.
        return False

    old_section = state.section
    new_section = registering.section_after(state, event, view.live_policy)
    new_extent = section_extent(new_section)
    is_placed_anew = timeline.retired or new_extent != section_extent(old_section)
    if is_placed_anew and not may_overlap:
        _refuse_overlap(view, new_extent)

    is_retired_with_defects = timeline.retired and state.defects.open
    if is_retired_with_defects and registering.moves_track(old_section, new_section):
        raise ConflictError(
            f"subject {quoted(event.section)} is retired, and has open defects on "
            f"{registering.track_in_words(old_section)}; give the new section another name",
        )
    moves_assets = registering.moves_assets(old_section, new_section)
    if moves_assets and is_ahead:
        raise EventError(
            "time is in the future, and new ends or counts take effect as they arrive; "
            "send it then",
        )
    if is_ahead:
        return False
    return moves_assets or timeline.retired or registering.changes_class(old_section, new_section)


def _refuse_overlap(view: DatabaseView, extent: Extent) -> None:
    overlaps = describe_overlaps(view, [extent]) if extent.to_km > extent.from_km else []
    if overlaps:
        raise ConflictError(
            f"{overlaps[0]}; give each its own line or track, split, rename or retire the old "
            'section, or add "accept_overlap": true',
        )


def _refuse_unlikely_span(section: Section, span_km: float) -> None:
    """Refuse chainages that span far more, or far less, than the section's length.

    Kilometre marks are often not quite a kilometre apart, but a factor of two is a mistake.
    """
    shortest_km = min(section.length_km, section.span_km) / _MOST_SPAN_RATIO
    longest_km = max(section.length_km, section.span_km) * _MOST_SPAN_RATIO
    if not shortest_km <= span_km <= longest_km:
        raise EventError(
            f"data.to_km is {span_km:.10g} km past from_km, and the section is "
            f"{section.length_km:.10g} km long; correct it, or leave it out",
        )


def _describe_overlap(overlap: LayoutProblem) -> str:
    first, second = overlap.sections
    return (
        f"sections {quoted(first)} and {quoted(second)} would overlap "
        f"from km {overlap.from_km:.10g} to {overlap.to_km:.10g}"
    )
