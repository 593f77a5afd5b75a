"""A quicker way to run the SQL statements that every event needs.

SQLAlchemy's work for each execution is several times SQLite's own, and would take a third of an
event's time. So on SQLite these statements are compiled once and handed straight to the driver, on
the same connection and in the same transaction.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Insert, Select, Update
from sqlalchemy.dialects import sqlite
from sqlalchemy.exc import DBAPIError

_SQLITE_DIALECT = sqlite.dialect(paramstyle="named")


class PreparedStatement:
    """A statement that is compiled at its first use on SQLite, and run as usual on PostgreSQL.

    It must be given the same names each time, and values that need no conversion: numbers, text
    and bytes. Read its rows by position, since on SQLite they are plain tuples.
    """

    def __init__(self, statement: Select[Any] | Insert | Update) -> None:
        self._statement = statement
        self._compiled: tuple[str, dict[str, Any]] | None = None

    def execute(self, connection: Connection, /, **values: Any) -> Sequence[Sequence[Any]]:
        """Run the statement, and return any rows that it gives."""
        if connection.dialect.name != "sqlite":
            result = connection.execute(self._statement, values)
            return result.all() if result.returns_rows else []
        return self.execute_on_sqlite(connection.connection.driver_connection, values)

    def first_row(self, connection: Connection, /, **values: Any) -> Sequence[Any]:
        """Run the statement, and return its first row, or an empty tuple if there is none."""
        rows = self.execute(connection, **values)
        return rows[0] if rows else ()

    def execute_on_sqlite(self, driver_connection: Any, values: Mapping[str, Any]) -> list[Any]:
        """Run the statement on a bare `sqlite3` connection, raising errors as SQLAlchemy would."""
        if self._compiled is None:
            self._compiled = self._compile(list(values))
        sql, constants = self._compiled
        try:
            rows: list[Any] = driver_connection.execute(sql, {**constants, **values}).fetchall()
        except sqlite3.Error as error:
            raise DBAPIError.instance(sql, None, error, sqlite3.Error) from error
        return rows

    def _compile(self, value_names: list[str]) -> tuple[str, dict[str, Any]]:
        """Return the SQL, and the values of the parameters that are the same at every call."""
        compiled = self._statement.compile(dialect=_SQLITE_DIALECT, column_keys=value_names)
        constants = {
            name: value for name, value in compiled.params.items() if name not in value_names
        }
        return str(compiled), constants
