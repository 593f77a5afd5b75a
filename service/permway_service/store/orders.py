"""The list of every work order: each as it was issued, and its progress since.

Whether an order is overdue, and whether its deadline has lowered a speed, depend on the clock. They
are worked out when it is read. An order's `tightens` field holds such a deadline, with the speed
that applies if the work is not done by then. Here `now` is always seconds since 1970.
"""

import json
import time
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, case, false, func, or_, true

from permway.decision.schedule import MOST_URGENT_KIND
from permway.errors import quoted
from permway.live.clock import parse_timestamp
from permway.live.order_book import UNFINISHED, Record
from permway_service.store.access import NotFoundError
from permway_service.store.database import as_json
from permway_service.store.decisions import format_number
from permway_service.store.documents import DocumentTable
from permway_service.store.schema import work_orders

TABLE = DocumentTable(work_orders)

_NEVER_DUE = 2**61  # sorts an order with no due date last
_BLANK_PROGRESS = dict.fromkeys(
    ("scheduled_for", "crew", "closed", "closed_by", "superseded_by", "note"),
)


# ---- Choosing and sorting orders in SQL ----

IS_PRESENT = work_orders.c.ahead == false()  # not from an event that is dated ahead of the clock
SOONEST_FIRST = (func.coalesce(work_orders.c.due, _NEVER_DUE), work_orders.c.number)


def is_overdue(now: float) -> ColumnElement[bool]:
    """Return a SQL condition for the unfinished orders that are past their due date."""
    return (
        work_orders.c.status.in_(UNFINISHED)
        & work_orders.c.due.is_not(None)
        & (work_orders.c.due < now)
    )


def restricts_speed(now: float) -> ColumnElement[bool]:
    """Return a SQL condition for the orders that restrict speed, or do since a deadline passed."""
    return or_(work_orders.c.restricts == true(), work_orders.c.tightens_at <= now) & IS_PRESENT


def gravest_first(now: float) -> tuple[ColumnElement[Any], ...]:
    """Return a SQL ordering: broken rails, then work that restricts speed, then the soonest due."""
    gravity = case(
        (work_orders.c.kind == MOST_URGENT_KIND, 0),
        (restricts_speed(now), 1),
        else_=2,
    )
    return (gravity, *SOONEST_FIRST)


# ---- Storing an order, and reading it back ----


class StoredOrder(NamedTuple):
    """A work order as the database has it.

    Attributes:
        record: The order as it was issued.
        progress: Its status, and any other fields that have been set or changed since.
        decision: The number of the decision that issued it.
        epoch: The epoch of that decision in its section's history. See `layouts.py`.
        time_us: The time of that decision, within that epoch.
    """

    record: Record
    progress: Record
    decision: int
    epoch: int
    time_us: int

    def fields(self) -> Record:
        """Return the order with its progress, but without the id of its decision."""
        return self.record | _BLANK_PROGRESS | self.progress

    def shown(self) -> Record:
        """Return the order with its progress, and with the id of its decision."""
        return self.fields() | {"decision": format_number(self.decision)}


def put(connection: Connection, number: int, order: StoredOrder) -> None:
    """Store an order. One that is stored already keeps its place in the list."""
    fields = order.record | order.progress
    tightens = fields.get("tightens") if fields["status"] in UNFINISHED else None
    TABLE.put(
        connection,
        id=fields["id"],
        section=fields["section"],
        kind=fields["kind"],
        urgency=fields["urgency"],
        status=fields["status"],
        number=number,
        epoch=order.epoch,
        time_us=order.time_us,
        due=parse_timestamp(fields["due"]) if fields["due"] else None,
        void=fields.get("void", False),
        ahead=fields.get("ahead", False),
        restricts=bool(fields["speed_restriction"]),
        tightens_at=parse_timestamp(tightens["at"]) if tightens else None,
        decision=order.decision,
        progress=as_json(order.progress),
        record=as_json(order.record),
    )


def order_from_row(row: Any) -> StoredOrder:
    """Return the order in a row of the `work_orders` table."""
    return StoredOrder(
        record=json.loads(row.record),
        progress=json.loads(row.progress),
        decision=row.decision,
        epoch=row.epoch,
        time_us=row.time_us,
    )


def find_stored(connection: Connection, order_id: str) -> StoredOrder:
    """Return the order with this id as it is stored, or raise NotFoundError."""
    row = TABLE.find(connection, order_id)
    if row is None:
        raise NotFoundError(f"there is no work order {quoted(order_id)}; check its id")
    return order_from_row(row)


# ---- Orders as users see them ----


def as_of(order: Record, now: float) -> Record:
    """Return an order as it is at *now*: perhaps overdue, or with a speed lowered by a deadline."""
    if order["status"] not in UNFINISHED:
        return order | {"overdue": False}

    is_late = order["due"] is not None and parse_timestamp(order["due"]) < now
    return with_speed_at(order, now) | {"overdue": is_late}


def with_speed_at(order: Record, now: float) -> Record:
    """Return an order with the lower speed that a deadline has brought in by *now*, if one has."""
    tightens = order.get("tightens")
    if not tightens or order["status"] not in UNFINISHED or parse_timestamp(tightens["at"]) > now:
        return order
    lower_speed = {key: value for key, value in tightens.items() if key != "at"}
    return order | {"speed_restriction": lower_speed, "tightens": None}


def order_entry(row: Row[Any]) -> Record:
    """Return a stored order as the API shows it now."""
    return as_of(order_from_row(row).shown(), time.time())


def find(connection: Connection, order_id: str) -> Record:
    """Return the order with this id as the API shows it now, or raise NotFoundError."""
    return as_of(find_stored(connection, order_id).shown(), time.time())
