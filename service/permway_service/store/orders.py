"""Work orders: each as it was issued, and its progress since."""

import json
import time
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, case, false, func, or_, true

from permway.decision.schedule import NEVER_WAITS
from permway.errors import quoted
from permway.live.clock import seconds
from permway.live.order_book import UNFINISHED, Record
from permway_service.store.access import MissingError
from permway_service.store.database import as_json
from permway_service.store.decisions import label
from permway_service.store.documents import DocumentTable
from permway_service.store.schema import work_orders

SOONEST_FIRST = (func.coalesce(work_orders.c.due, 2**61), work_orders.c.number)
IS_PRESENT = work_orders.c.ahead == false()
TABLE = DocumentTable(work_orders)
_NO_PROGRESS = dict.fromkeys(
    ("scheduled_for", "crew", "closed", "closed_by", "superseded_by", "note"),
)


class StoredOrder(NamedTuple):
    """An order, the decision that it came from, and that decision's place in its section's history."""

    record: Record
    progress: Record
    decision: int
    epoch: int
    time_us: int

    def fields(self) -> Record:
        """Return all that is shown of it but its decision."""
        return self.record | _NO_PROGRESS | self.progress

    def shown(self) -> Record:
        return self.fields() | {"decision": label(self.decision)}


def restricts_speed(now: float) -> ColumnElement[bool]:
    return or_(work_orders.c.restricts == true(), work_orders.c.tightens_at <= now) & IS_PRESENT


def gravest_first(now: float) -> tuple[ColumnElement[Any], ...]:
    """Return the order that has breaks first, then work that restricts speed, then the soonest due."""
    return case(
        (work_orders.c.kind == NEVER_WAITS, 0),
        (restricts_speed(now), 1),
        else_=2,
    ), *SOONEST_FIRST


def put(connection: Connection, number: int, order: StoredOrder) -> None:
    """Store an order. One that is stored already keeps its place in the list."""
    shown = order.record | order.progress
    tightens = shown.get("tightens") if shown["status"] in UNFINISHED else None
    TABLE.put(
        connection,
        **{key: shown[key] for key in ("id", "section", "kind", "urgency", "status")},
        number=number,
        epoch=order.epoch,
        time_us=order.time_us,
        due=shown["due"] and seconds(shown["due"]),
        void=shown.get("void", False),
        ahead=shown.get("ahead", False),
        restricts=bool(shown["speed_restriction"]),
        tightens_at=tightens and seconds(tightens["at"]),
        decision=order.decision,
        progress=as_json(order.progress),
        record=as_json(order.record),
    )


def issued(row: Any) -> StoredOrder:
    return StoredOrder(
        json.loads(row.record),
        json.loads(row.progress),
        row.decision,
        row.epoch,
        row.time_us,
    )


def as_of(order: Record, now: float) -> Record:
    """Return an order as it stands at *now*: perhaps overdue, and with any speed that a deadline has lowered."""
    is_unfinished = order["status"] in UNFINISHED
    order = order | {
        "overdue": is_unfinished and order["due"] is not None and seconds(order["due"]) < now,
    }
    tightens = order.get("tightens")
    if is_unfinished and tightens and seconds(tightens["at"]) <= now:
        speed = {key: value for key, value in tightens.items() if key != "at"}
        order |= {"speed_restriction": speed, "tightens": None}
    return order


def order_entry(row: Row[Any]) -> Record:
    return as_of(issued(row).shown(), time.time())


def is_overdue(now: float) -> ColumnElement[bool]:
    return (
        work_orders.c.status.in_(UNFINISHED)
        & work_orders.c.due.is_not(None)
        & (work_orders.c.due < now)
    )


def stored(connection: Connection, order: str) -> StoredOrder:
    row = TABLE.rows(connection, [order]).get(order) if order.isprintable() else None
    if row is None:
        raise MissingError(f"there is no work order {quoted(order)}; check its id")
    return issued(row)


def find(connection: Connection, order: str) -> Record:
    return as_of(stored(connection, order).shown(), time.time())
