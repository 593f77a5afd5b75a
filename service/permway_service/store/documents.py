"""Reading and writing rows by their `id`, as work orders, defects and restrictions all need."""

from collections import namedtuple
from collections.abc import Collection
from typing import Any

from sqlalchemy import Connection, Table, bindparam, select
from sqlalchemy.dialects import postgresql, sqlite

from permway_service.store.prepared import PreparedStatement

_MAX_SINGLE_READS = 20  # up to this many rows are read one by one, with a prepared statement
_IDS_PER_QUERY = 500


class DocumentTable:
    """A table whose rows have a unique `id`, and a `number` that gives their order in lists."""

    def __init__(self, table: Table) -> None:
        self.table = table
        column_names = [column.name for column in table.c]
        self._row_type = namedtuple("_row_type", column_names)  # type: ignore[misc]
        self._select_by_id = PreparedStatement(
            select(table).where(table.c.id == bindparam("document_id")),
        )
        self._upsert_by_dialect = {
            "sqlite": _prepare_upsert(sqlite.insert(table)),
            "postgresql": _prepare_upsert(postgresql.insert(table)),
        }

    def put(self, connection: Connection, /, **columns: object) -> None:
        """Insert a row, or replace the one with the same `id`, which then keeps its `number`."""
        self._upsert_by_dialect[connection.dialect.name].execute(connection, **columns)

    def rows(self, connection: Connection, ids: Collection[str]) -> dict[str, Any]:
        """Return the rows that have these ids, by id. An id that has no row is left out."""
        rows: dict[str, Any] = {}
        if len(ids) <= _MAX_SINGLE_READS:
            for document_id in ids:
                values = self._select_by_id.first_row(connection, document_id=document_id)
                if values:
                    rows[document_id] = self._row_type(*values)
            return rows

        id_list = list(ids)
        for start in range(0, len(id_list), _IDS_PER_QUERY):
            batch = id_list[start : start + _IDS_PER_QUERY]
            query = select(self.table).where(self.table.c.id.in_(batch))
            rows |= {row.id: row for row in connection.execute(query)}
        return rows

    def find(self, connection: Connection, document_id: str) -> Any:
        """Return the row with an id that a user gave, or None if there is none."""
        if not document_id.isprintable():  # the database might refuse even to look for it
            return None
        return self.rows(connection, [document_id]).get(document_id)


def _prepare_upsert(insert: sqlite.Insert | postgresql.Insert) -> PreparedStatement:
    """Return an insert that updates all but the `number` of a row whose `id` is there already."""
    new_values = {
        column.name: insert.excluded[column.name]
        for column in insert.table.c
        if column.name != "number"
    }
    return PreparedStatement(insert.on_conflict_do_update(index_elements=["id"], set_=new_values))
