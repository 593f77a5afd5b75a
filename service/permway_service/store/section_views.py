"""Sections as users see them: found by name, listed, ranked and forecast."""

import json
from typing import Any

from sqlalchemy import Connection, Row, func, select

from permway.errors import quoted
from permway.live.clock import format_timestamp
from permway.live.state import SectionState
from permway.scenario.track_spec import SectionSpec
from permway_service.store.access import NotFoundError
from permway_service.store.schema import (
    forecasts,
    layout_changes,
    sections,
)
from permway_service.store.sections import (
    IN_USE,
    load,
    read_summary_row,
)

WORST_FIRST = (sections.c.reliability, -sections.c.tonnage_mgt, sections.c.number)

_MAX_SUCCESSORS_SHOWN = 10


def find(connection: Connection, name: str) -> tuple[Row[Any], SectionState]:
    """Return the summary row and the state of a section that a user has named.

    Raises NotFoundError if there is none. If the section was split, merged or renamed, the error
    names the sections that took its place.
    """
    successors: list[str] = []
    if "\0" not in name:  # PostgreSQL would refuse even to look for it
        row = read_summary_row(connection, name)
        state = load(connection, name) if row else None
        if row is not None and state is not None:
            return row, state
        successors = _find_successors(connection, name)

    advice = "check its name"
    if successors:
        successor_names = ", ".join(map(quoted, successors[:_MAX_SUCCESSORS_SHOWN]))
        advice = f"its ground is now in {successor_names}"
    raise NotFoundError(f"there is no section {quoted(name)}; {advice}")


def _find_successors(connection: Connection, name: str) -> list[str]:
    """Return the sections that came from the last change to a former section, and still exist."""
    last_change = (
        select(func.max(layout_changes.c.position))
        .where(layout_changes.c.section == name)
        .scalar_subquery()
    )
    involved = select(layout_changes.c.section).where(layout_changes.c.position == last_change)
    existing = select(sections.c.name).where(sections.c.name.in_(involved))
    return list(connection.scalars(existing.order_by(sections.c.number)))


def section_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a section's summary row as the API lists it."""
    return {
        "section": row.name,
        "line": row.line or None,
        "track": row.track or None,
        "from_km": row.from_km,
        "to_km": row.to_km,
        "length_km": row.length_km,
        "tonnage_mgt": row.tonnage_mgt,
        "reliability": row.reliability,
        "class": row.risk_class,
        "substructure_failure_probability": row.substructure_failure_probability,
        "sleepers": row.sleepers,
        "failed_sleepers": row.failed_sleepers,
        "rail_defects": row.rail_defects,
        "unfinished_orders": row.unfinished_orders,
        "not_judged": row.not_judged,
        "retired": row.retired,
        "inspection_due": format_timestamp(row.inspection_due),
        "rail_test_due": format_timestamp(row.rail_test_due),
    }


def read_register(connection: Connection) -> list[SectionSpec]:
    """Return where every section in use lies, for placing the rows of an uploaded table."""
    rows = connection.execute(select(sections).where(IN_USE).order_by(sections.c.number))
    return [
        SectionSpec.model_construct(
            section=row.name,
            line=row.line or None,
            track=row.track or None,
            from_km=row.from_km,
            to_km=row.to_km,
            length_km=row.length_km,
            sleepers_per_km=row.sleepers / row.length_km or None,
        )
        for row in rows
    ]


def forecast(connection: Connection, name: str) -> dict[str, Any] | None:
    """Return a section's forecast, or None if it has none.

    The figures are from the latest scheduled run that started from the live track, under the policy
    that was live then.
    """
    row = connection.execute(select(forecasts).where(forecasts.c.section == name)).first()
    if row is None:
        return None
    figures: dict[str, Any] = json.loads(row.figures)
    return figures | {"run": row.run}
