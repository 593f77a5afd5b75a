"""The changes to the register that cut sections' histories into epochs, and tie them together.

The register lists the sections, each with its layout (where it lies, and how many sleepers it has)
and its class (the band of speed that sets its limits). A report is read against the register as it
stood when the report arrived. So each change to a section's layout or class begins an epoch, and
whatever arrives after it is applied after it. A split or a merge involves several sections, whose
histories must then be replayed as one family.
"""

from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import ColumnElement, Connection, func, insert, or_, select

from permway_service.store.schema import layout_changes

_END_OF_LOG = 2**62  # later than any position


def record(connection: Connection, position: int, sections: Iterable[str]) -> None:
    """Note that the event at *position* begins a new epoch for these sections."""
    rows = [{"section": name, "position": position} for name in sections]
    connection.execute(insert(layout_changes), rows)


def last_change(connection: Connection, section: str) -> int:
    """Return the position of the change that began a section's present epoch, or 0 if none did."""
    latest = select(func.max(layout_changes.c.position)).where(layout_changes.c.section == section)
    return int(connection.scalar(latest) or 0)


def family(
    connection: Connection,
    sections: Iterable[str],
    last_position: int = _END_OF_LOG,
) -> tuple[set[str], dict[int, list[str]]]:
    """Return every section whose history is tied to these, and the changes that tie them.

    The sections include those given, and those that no longer exist. The changes map the position
    of each to the sections that it involved. Changes after *last_position* are ignored.
    """
    names = set(sections)
    changes: dict[int, list[str]] = defaultdict(list)
    to_visit = list(names)
    while to_visit:
        for position, name in _read_changes(connection, to_visit.pop(), last_position):
            if name not in changes[position]:
                changes[position].append(name)
            if name not in names:
                names.add(name)
                to_visit.append(name)
    return names, dict(changes)


def in_section_history(
    connection: Connection,
    section: str,
    section_column: ColumnElement[str],
    position_column: ColumnElement[int],
) -> ColumnElement[bool]:
    """Return a SQL condition for the rows, of events or of decisions, in a section's history.

    Those are its own, and those of the sections that its track came from, up to the split or merge.
    """
    last_positions = {section: _END_OF_LOG}
    to_visit = [section]
    while to_visit:
        successor = to_visit.pop()
        for position, name in _read_changes(connection, successor, last_positions[successor]):
            if position > last_positions.get(name, 0):
                last_positions[name] = position
                to_visit.append(name)

    if len(last_positions) == 1:
        return section_column == section
    conditions = [
        (section_column == name) & (position_column <= last_position)
        for name, last_position in last_positions.items()
    ]
    return or_(*conditions)


def _read_changes(
    connection: Connection,
    section: str,
    last_position: int,
) -> list[tuple[int, str]]:
    """Return a position and a name for every section involved in each of this section's changes."""
    positions = select(layout_changes.c.position).where(
        layout_changes.c.section == section,
        layout_changes.c.position <= last_position,
    )
    involved = (
        select(layout_changes.c.position, layout_changes.c.section)
        .where(layout_changes.c.position.in_(positions))
        .order_by(layout_changes.c.section, layout_changes.c.position)
    )
    return [(position, name) for position, name in connection.execute(involved)]
