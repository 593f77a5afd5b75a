"""Reads long lists a page at a time.

A cursor holds the values by which a page's last row was sorted, and the next page begins after
those. Rows that are added in the meantime therefore cause none to be repeated or skipped.
"""

import base64
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

from fastapi import Depends, Query, Response
from sqlalchemy import ColumnElement, Connection, Row, Select, func, literal, select, tuple_

from permway.live.event import EventError
from permway.scenario.fields import check_printable
from permway_service.api.bodies import long_json_response
from permway_service.store.database import Database, as_json
from permway_service.store.long_text import Pieces, comma_separated

SortColumns: TypeAlias = Sequence[ColumnElement[Any]]

_MOST_PAGE_BYTES = 16 * 2**20
_ROWS_FETCHED_AT_A_TIME = 50
_NUMBER_LIMIT = 2**62  # keeps a cursor's numbers within the database's integers


class Page(NamedTuple):
    """Some rows of a list, and the cursor for the next page. That is None on the last page."""

    rows: list[Row[Any]]
    cursor: str | None


@dataclass
class Paging:
    """Which page of a list is wanted. The fields are the query parameters of every list route."""

    after: Annotated[
        str | None,
        Query(max_length=4_000, description="The `next` of the page before."),
    ] = None
    limit: Annotated[int, Query(ge=1, le=1_000)] = 100

    def fetch(self, connection: Connection, query: Select[Any], order_by: SortColumns) -> Page:
        """Return this page of a query's rows. A page of large rows may end before `limit`.

        No two rows may have the same values in all the columns of *order_by*. The order is
        ascending, so negate a column to have its largest first.
        """
        if self.after:
            query = query.where(_comes_after(self.after, order_by))
        # Each row ends with its sort values, from which a cursor can be made.
        sort_values = [column.label(f"key_{index}") for index, column in enumerate(order_by)]
        query = query.add_columns(*sort_values).order_by(*order_by)
        query = query.limit(self.limit + 1)  # the extra row shows that there is another page
        query = query.execution_options(yield_per=_ROWS_FETCHED_AT_A_TIME)

        rows: list[Row[Any]] = []
        page_bytes = 0
        with connection.execute(query) as result:
            for row in result:
                if len(rows) == self.limit or page_bytes > _MOST_PAGE_BYTES:
                    last_sort_values = rows[-1][-len(order_by) :]
                    return Page(rows, _encode_cursor(last_sort_values))
                rows.append(row)
                page_bytes += sum(len(cell) for cell in row if isinstance(cell, str | bytes))
        return Page(rows, cursor=None)

    def respond(
        self,
        database: Database,
        query: Select[Any],
        order_by: SortColumns,
        make_item: Callable[[Row[Any]], Any],
    ) -> Response:
        """Answer a list route with this page, as `{"items": [...], "next": cursor}`.

        *make_item* turns a row into a dictionary, or into a list of the pieces of its JSON text.
        """
        with database.reading() as connection:
            rows, cursor = self.fetch(connection, query, order_by)
        items = comma_separated(_as_pieces(make_item(row)) for row in rows)
        return long_json_response(['{"items":[', *items, '],"next":', as_json(cursor), "}"])


PagingQuery: TypeAlias = Annotated[Paging, Depends()]


def count_rows(connection: Connection, query: Select[Any]) -> int:
    """Return how many rows a query has, on all its pages together."""
    return connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()


def _as_pieces(item: Any) -> Pieces:
    return item if isinstance(item, list) else [as_json(item)]


def _comes_after(cursor: str, order_by: SortColumns) -> ColumnElement[bool]:
    """Return the condition that a row sorts after the one from which a cursor was made."""
    values = _decode_cursor(cursor, order_by)
    literals = [literal(value, column.type) for value, column in zip(values, order_by, strict=True)]
    return tuple_(*order_by) > tuple_(*literals)


def _encode_cursor(sort_values: Sequence[Any]) -> str:
    text = as_json(list(sort_values))
    return base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")


def _decode_cursor(cursor: str, order_by: SortColumns) -> list[Any]:
    """Return the sort values in a cursor. A client may send anything, so each one is checked."""
    with suppress(ValueError, TypeError, RecursionError):
        padded = f"{cursor}==="  # the padding was stripped, and the decoder ignores any excess
        values = json.loads(base64.urlsafe_b64decode(padded))
        if all(_fits(value, column) for value, column in zip(values, order_by, strict=True)):
            return list(values)
    raise EventError("after is not a cursor of this list; use the `next` of the page before")


def _fits(value: Any, column: ColumnElement[Any]) -> bool:
    """Return whether a cursor's value has its column's type, and is safe to put in a query.

    Unprintable text raises ValueError, and what is neither text nor a number raises TypeError.
    """
    is_usable = (
        bool(check_printable(value)) if isinstance(value, str) else abs(value) < _NUMBER_LIMIT
    )
    return is_usable and type(value) is column.type.python_type
