"""The changes to the register that tie sections' histories together, and cut them into epochs.

A report is read against the register as it stood when the report arrived. So each change to a
section's layout or class begins an epoch, and whatever arrives after it is applied after it.
"""

from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import ColumnElement, Connection, func, insert, or_, select

from permway_service.store.schema import layout_changes

_LATEST = 2**62


def record(connection: Connection, position: int, sections: Iterable[str]) -> None:
    connection.execute(
        insert(layout_changes),
        [{"section": name, "position": position} for name in sections],
    )


def last_change(connection: Connection, section: str) -> int:
    """Return the position of the change that began a section's present epoch, or 0."""
    latest = select(func.max(layout_changes.c.position)).where(layout_changes.c.section == section)
    return int(connection.scalar(latest) or 0)


def family(
    connection: Connection,
    sections: Iterable[str],
    upto: int = _LATEST,
) -> tuple[set[str], dict[int, list[str]]]:
    """Return every name whose history is tied to these, and the names that each change involved."""
    names = set(sections)
    changes: dict[int, list[str]] = defaultdict(list)
    waiting = list(names)
    while waiting:
        for position, name in _involved_with(connection, waiting.pop(), upto):
            if name not in changes[position]:
                changes[position].append(name)
            if name not in names:
                names.add(name)
                waiting.append(name)
    return names, dict(changes)


def history_of(
    connection: Connection,
    section: str,
    section_column: ColumnElement[str],
    position_column: ColumnElement[int],
) -> ColumnElement[bool]:
    """Return a filter for a section's own events, and for those of the sections that its ground came from."""
    until = {section: _LATEST}
    waiting = [section]
    while waiting:
        later = waiting.pop()
        for position, name in _involved_with(connection, later, until[later]):
            if position > until.get(name, 0):
                until[name] = position
                waiting.append(name)
    if len(until) == 1:
        return section_column == section
    return or_(
        *(
            (section_column == name) & (position_column <= position)
            for name, position in until.items()
        ),
    )


def _involved_with(connection: Connection, section: str, upto: int) -> list[tuple[int, str]]:
    own = select(layout_changes.c.position).where(
        layout_changes.c.section == section,
        layout_changes.c.position <= upto,
    )
    involved = select(layout_changes.c.position, layout_changes.c.section).where(
        layout_changes.c.position.in_(own),
    )
    return [
        (position, name)
        for position, name in connection.execute(involved.order_by(*layout_changes.c))
    ]
