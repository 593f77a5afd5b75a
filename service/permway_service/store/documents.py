"""Tables whose rows are documents with an id."""

from collections import namedtuple
from collections.abc import Collection
from typing import Any

from sqlalchemy import Connection, Table, bindparam, select
from sqlalchemy.dialects import postgresql, sqlite

from permway_service.store.prepared import PreparedStatement

_FEW = 20
_AT_A_TIME = 500


class DocumentTable:
    """Reads and writes a table by its `id` column. A row that is written again keeps its `number`."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._row = namedtuple("_row", [column.name for column in table.c])  # type: ignore[misc]
        self._one = PreparedStatement(select(table).where(table.c.id == bindparam("wanted")))
        self._puts = {}
        for name, dialect in (("sqlite", sqlite), ("postgresql", postgresql)):
            statement = dialect.insert(table)
            changed = {
                column.name: statement.excluded[column.name]
                for column in table.c
                if column.name != "number"
            }
            self._puts[name] = PreparedStatement(
                statement.on_conflict_do_update(index_elements=["id"], set_=changed),
            )

    def put(self, connection: Connection, /, **columns: object) -> None:
        self._puts[connection.dialect.name].rows(connection, **columns)

    def rows(self, connection: Connection, names: Collection[str]) -> dict[str, Any]:
        """Return the rows that have these ids."""
        if len(names) <= _FEW:
            found = {name: self._one.one(connection, wanted=name) for name in names}
            return {name: self._row(*row) for name, row in found.items() if row}
        wanted = list(names)
        rows: dict[str, Any] = {}
        for first in range(0, len(wanted), _AT_A_TIME):
            some = select(self.table).where(self.table.c.id.in_(wanted[first : first + _AT_A_TIME]))
            rows |= {row.id: row for row in connection.execute(some)}
        return rows
