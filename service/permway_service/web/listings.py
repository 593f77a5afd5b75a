"""The lists of restrictions, concerns and orders that appear on more than one page.

A concern is something that a person must look at, such as an ambiguous report.
"""

import time
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from permway.live.order_book import UNFINISHED
from permway_service.api.paging import Paging, count_rows
from permway_service.store import concerns, orders, restrictions, schema

# An order that still needs doing. Those that answer an event dated in the future are left out.
IS_OUTSTANDING_ORDER = schema.work_orders.c.status.in_(UNFINISHED) & orders.IS_PRESENT


class Listing(NamedTuple):
    """One page of a list.

    Attributes:
        shown: The entries on this page.
        total: How many there are on all its pages.
        cursor: The cursor for the next page, or None if this is the last.
    """

    shown: list[dict[str, Any]]
    total: int
    cursor: str | None


def slowest_restrictions(
    connection: Connection,
    paging: Paging,
    section: str | None = None,
) -> Listing:
    """Return a page of the restrictions in force, with the lowest speed first."""
    now = time.time()
    table = schema.restrictions
    query = select(table).where(restrictions.in_force(now))
    if section:
        query = query.where(table.c.section == section)
    rows, cursor = paging.fetch(connection, query, [restrictions.speed_kmh(now), table.c.number])
    shown = [restrictions.restriction_entry(row) for row in rows]
    return Listing(shown, count_rows(connection, query), cursor)


def newest_concerns(connection: Connection, paging: Paging, **about: str) -> Listing:
    """Return a page of the open concerns. *about* may narrow them to a `section` or a `defect`."""
    query = select(schema.concerns).where(concerns.IS_OPEN).filter_by(**about)
    rows, cursor = paging.fetch(connection, query, [-schema.concerns.c.number])
    shown = [concerns.concern_entry(row) for row in rows]
    return Listing(shown, count_rows(connection, query), cursor)
