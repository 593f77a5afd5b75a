"""Statements on the path of every event.

SQLAlchemy's work for each execution is several times SQLite's own, and was a third of an event's time. So on
SQLite these are compiled once and handed straight to the driver, on the same connection and transaction.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Insert, Select, Update
from sqlalchemy.dialects import sqlite
from sqlalchemy.exc import DBAPIError

_DIALECT = sqlite.dialect(paramstyle="named")


class PreparedStatement:
    """Its values must need no conversion: numbers, text and bytes. It is always given the same names."""

    def __init__(self, statement: Select[Any] | Insert | Update) -> None:
        self._statement = statement
        self._compiled: tuple[str, dict[str, Any]] | None = None

    def rows(self, connection: Connection, /, **values: Any) -> Sequence[Sequence[Any]]:
        if connection.dialect.name != "sqlite":
            result = connection.execute(self._statement, values)
            return result.all() if result.returns_rows else []
        return self.rows_from(connection.connection.driver_connection, values)

    def rows_from(self, driver: Any, values: Mapping[str, Any]) -> list[Any]:
        """The same, on a bare SQLite connection."""
        if self._compiled is None:
            compiled = self._statement.compile(dialect=_DIALECT, column_keys=list(values))
            self._compiled = (
                str(compiled),
                {name: value for name, value in compiled.params.items() if name not in values},
            )
        sql, constants = self._compiled
        try:
            rows: list[Any] = driver.execute(sql, {**constants, **values}).fetchall()
        except sqlite3.Error as error:
            raise DBAPIError.instance(sql, None, error, sqlite3.Error) from error
        return rows

    def one(self, connection: Connection, /, **values: Any) -> Sequence[Any]:
        """The first row, which is empty if there is none."""
        return next(iter(self.rows(connection, **values)), ())
