"""Lists, a page at a time."""

import base64
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

from fastapi import Depends, Query, Response
from pydantic import AfterValidator
from sqlalchemy import ColumnElement, Connection, Row, Select, literal, tuple_

from permway.live.event import EventError
from permway.scenario.fields import composed, printable
from permway_service.api.bodies import long_json_response
from permway_service.store.database import Database, as_json
from permway_service.store.long_text import comma_separated

_PAGE_BYTES = 16 * 2**20
Text: TypeAlias = Annotated[
    str,
    AfterValidator(printable),
    AfterValidator(composed),
    Query(max_length=500),
]


@dataclass
class Paging:
    after: Annotated[
        str | None,
        Query(max_length=4_000, description="The `next` of the page before."),
    ] = None
    limit: Annotated[int, Query(ge=1, le=1_000)] = 100

    def rows(
        self,
        connection: Connection,
        query: Select[Any],
        keys: Sequence[ColumnElement[Any]],
    ) -> tuple[list[Row[Any]], str | None]:
        """The next rows in the order of `keys`, which together are unique, and the cursor if there are more."""
        if self.after:
            values = (
                literal(value, key.type)
                for value, key in zip(self._cursor(keys), keys, strict=True)
            )
            query = query.where(tuple_(*keys) > tuple_(*values))
        query = query.add_columns(*(key.label(f"key_{n}") for n, key in enumerate(keys))).order_by(
            *keys,
        )
        rows: list[Row[Any]] = []
        size = 0
        with connection.execute(
            query.limit(self.limit + 1).execution_options(yield_per=50),
        ) as found:
            for row in found:
                if len(rows) == self.limit or size > _PAGE_BYTES:
                    cursor = as_json(list(rows[-1][-len(keys) :])).encode()
                    return rows, base64.urlsafe_b64encode(cursor).decode().rstrip("=")
                rows.append(row)
                size += sum(len(cell) for cell in row if isinstance(cell, str | bytes))
        return rows, None

    def of(
        self,
        database: Database,
        query: Select[Any],
        keys: Sequence[ColumnElement[Any]],
        entry: Callable[[Row[Any]], Any],
    ) -> Response:
        """`entry` gives a row's document, or the pieces of its JSON."""
        with database.reading() as connection:
            rows, cursor = self.rows(connection, query, keys)
        items = comma_separated(
            item if isinstance(item, list) else [as_json(item)] for item in map(entry, rows)
        )
        return long_json_response(['{"items":[', *items, '],"next":', as_json(cursor), "}"])

    def _cursor(self, keys: Sequence[ColumnElement[Any]]) -> list[Any]:
        with suppress(ValueError, TypeError, RecursionError):
            values = json.loads(base64.urlsafe_b64decode(f"{self.after}==="))
            if all(
                _fits(value, key.type.python_type) for value, key in zip(values, keys, strict=True)
            ):
                return list(values)
        raise EventError("after is not a cursor of this list; use the `next` of the page before")


def _fits(value: Any, kind: type) -> bool:
    usable = printable(value) if isinstance(value, str) else abs(value) < 2**62
    return bool(usable) and type(value) is kind


Page: TypeAlias = Annotated[Paging, Depends()]
