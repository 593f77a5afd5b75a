"""Checks on a change to the register: whether it begins an epoch, and whether sections would overlap."""

from collections.abc import Iterable

from sqlalchemy import func, select

from permway.errors import quoted
from permway.live import registering
from permway.live.event import Event, EventError
from permway.live.layout_events import LAYOUT_KINDS, sections_involved
from permway.live.payloads import SectionData, SectionRechained
from permway.track.layout import Section
from permway.track.referencing import TOLERANCE_KM, Extent, LayoutProblem, Network
from permway_service.intake.database_view import DatabaseView
from permway_service.store import layouts
from permway_service.store.access import ConflictError
from permway_service.store.schema import sections
from permway_service.store.sections import IN_USE


def epoch_for(
    view: DatabaseView,
    event: Event,
    *,
    is_ahead: bool,
    overlap_checked: bool,
) -> list[str]:
    """Return the sections for which an event begins an epoch. An overlap is refused unless it is accepted."""
    data = event.data
    if event.kind in LAYOUT_KINDS:
        view.take_time()
        state = view.state(event.section)
        if (
            state
            and state.timeline.retired
            and event.kind in ("section.split", "section.merged", "section.retired")
        ):
            raise ConflictError(
                f"subject {quoted(event.section)} is retired; register it again first",
            )
        if state and isinstance(data, SectionRechained) and data.to_km is not None:
            _refuse_slip(state.section, data.to_km - data.from_km)
        if state and isinstance(data, SectionRechained) and not data.accept_overlap:
            to_km = data.from_km + state.section.span_km if data.to_km is None else data.to_km
            _refuse_overlap(
                view,
                extent_of(state.section)._replace(from_km=data.from_km, to_km=to_km),
            )
        return sections_involved(event)
    if not isinstance(data, SectionData) or event.is_simulated:
        return []
    state = view.state(event.section)
    was_in_use = state is None and layouts.last_change(view.connection, event.section)
    if state is None and event.kind == "section.changed":
        if was_in_use:
            raise EventError(
                f"subject {quoted(event.section)} has been split, merged or renamed; name a present one",
            )
        return []
    if (
        state
        and not state.timeline.epoch
        and event.kind == "section.registered"
        and event.time < state.timeline.registered
    ):
        return []  # it takes the place of the first registration, which then overrules it
    new = registering.section_after(state, event, view.live)
    is_placed_anew = (
        state is None or state.timeline.retired or extent_of(new) != extent_of(state.section)
    )
    if is_placed_anew and not (data.accept_overlap or overlap_checked):
        _refuse_overlap(view, extent_of(new))
    if state is None:
        return [event.section] if was_in_use else []
    if (
        state.timeline.retired
        and state.defects.open
        and registering.moves_track(state.section, new)
    ):
        raise ConflictError(
            f"subject {quoted(event.section)} is retired, and has open defects on "
            f"{registering.track_in_words(state.section)}; give the new section another name",
        )
    moves = registering.moves_assets(state.section, new)
    if moves and is_ahead:
        raise EventError(
            "time is in the future, and new ends or counts take effect as they arrive; send it then",
        )
    begins_epoch = moves or state.timeline.retired or registering.changes_class(state.section, new)
    return [event.section] if begins_epoch and not is_ahead else []


def extent_of(section: Section) -> Extent:
    """Return where a section lies. One with no chainage has no length there, and so overlaps nothing."""
    if section.from_km is None:
        return Extent(section.name, section.line, section.track, 0.0, 0.0)
    return Extent(
        section.name,
        section.line,
        section.track,
        section.from_km,
        section.from_km + section.span_km,
    )


def overlaps(view: DatabaseView, changed: Iterable[Extent]) -> list[str]:
    """Return, in words, each overlap that there would be with some sections at new extents."""
    extents = {extent.name: extent for extent in changed}
    names = set(extents)
    placed = select(*sections.c["name", "line", "track", "from_km", "to_km"]).where(
        IN_USE,
        sections.c.from_km.is_not(None),
    )
    if len(extents) == 1:
        (only,) = extents.values()
        placed = placed.where(sections.c.from_km < only.to_km - TOLERANCE_KM)
        placed = placed.where(sections.c.to_km > only.from_km + TOLERANCE_KM)
        placed = placed.where(func.length(sections.c.line) == len(only.line))
    extents = {row.name: Extent(*row) for row in view.connection.execute(placed)} | extents
    misfits = Network(list(extents.values())).misfits()
    return [
        _in_words(misfit)
        for misfit in misfits
        if misfit.kind == "overlap" and names.intersection(misfit.sections)
    ]


def _refuse_overlap(view: DatabaseView, extent: Extent) -> None:
    if extent.to_km > extent.from_km and (found := overlaps(view, [extent])):
        raise ConflictError(
            f"{found[0]}; give each its own line or track, split, rename or retire the old section, "
            'or add "accept_overlap": true',
        )


def _refuse_slip(section: Section, span_km: float) -> None:
    """Long and short kilometres are common, but chainages that span twice the ground are a slip of the pen."""
    as_now_km = (section.length_km, section.span_km)
    if not min(as_now_km) / 2 <= span_km <= 2 * max(as_now_km):
        raise EventError(
            f"data.to_km is {span_km:.10g} km past from_km, and the section is {section.length_km:.10g} km long; "
            "correct it, or leave it out",
        )


def _in_words(misfit: LayoutProblem) -> str:
    one, other = map(quoted, misfit.sections)
    return f"sections {one} and {other} would overlap from km {misfit.from_km:.10g} to {misfit.to_km:.10g}"
