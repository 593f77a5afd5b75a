"""Work orders: each as it was issued, and its progress since."""

import json
import time
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, bindparam, case, func, select, true, update
from sqlalchemy.dialects import postgresql, sqlite

from permway.errors import quoted
from permway.live.clock import seconds
from permway.live.order_book import UNFINISHED, Record
from permway_service.store.access import MissingError
from permway_service.store.database import as_json
from permway_service.store.decisions import label
from permway_service.store.prepared import Prepared
from permway_service.store.schema import work_orders

_PROGRESS = Prepared(update(work_orders).where(work_orders.c.id == bindparam("order")))
_SPEED = Prepared(update(work_orders).where(work_orders.c.id == bindparam("order")))
SOONEST_FIRST = (func.coalesce(work_orders.c.due, 2**61), work_orders.c.number)
RESTRICTS_SPEED = work_orders.c.restricts == true()
GRAVEST_FIRST = (case((work_orders.c.kind == "mend-broken-rail", 0), (RESTRICTS_SPEED, 1), else_=2), *SOONEST_FIRST)
_NO_PROGRESS = dict.fromkeys(("scheduled_for", "crew", "closed", "closed_by", "superseded_by", "note"))


class Issued(NamedTuple):
    """An order, the decision that it came from, and the time of that decision's event."""

    record: Record
    progress: Record
    decision: int
    time_us: int

    def shown(self) -> Record:
        return self.record | {"decision": label(self.decision)} | _NO_PROGRESS | self.progress


@cache
def _put(dialect: str) -> Prepared:
    statement = (sqlite if dialect == "sqlite" else postgresql).insert(work_orders)
    changed = {column.name: statement.excluded[column.name] for column in work_orders.c if column.name != "number"}
    return Prepared(statement.on_conflict_do_update(index_elements=["id"], set_=changed))


def put(connection: Connection, number: int, order: Issued) -> None:
    """Store an order. One that is stored already keeps its place in the list."""
    record = order.record
    row = {key: record[key] for key in ("id", "section", "kind", "urgency")} | _progress_columns(order.progress)
    row |= {"number": number, "time_us": order.time_us, "due": record["due"] and seconds(record["due"])}
    row["restricts"] = bool((record | order.progress)["speed_restriction"])
    _put(connection.dialect.name).rows(connection, **row, decision=order.decision, record=as_json(record))


def set_progress(connection: Connection, progress: dict[str, Record]) -> None:
    for order, now in progress.items():
        _PROGRESS.rows(connection, **_progress_columns(now), order=order)
        if "speed_restriction" in now:
            _SPEED.rows(connection, restricts=bool(now["speed_restriction"]), order=order)


def _progress_columns(progress: Record) -> Record:
    return {"status": progress["status"], "void": progress.get("void", False), "progress": as_json(progress)}


def issued(row: Row[Any]) -> Issued:
    return Issued(json.loads(row.record), json.loads(row.progress), row.decision, row.time_us)


def order_entry(row: Row[Any]) -> Record:
    late = row.status in UNFINISHED and row.due is not None and row.due < time.time()
    return issued(row).shown() | {"overdue": late}


def is_overdue(now: float) -> ColumnElement[bool]:
    return work_orders.c.status.in_(UNFINISHED) & work_orders.c.due.is_not(None) & (work_orders.c.due < now)


def find(connection: Connection, order: str) -> Record:
    row = (
        connection.execute(select(work_orders).where(work_orders.c.id == order)).first()
        if order.isprintable()
        else None
    )
    if row is None:
        raise MissingError(f"there is no work order {quoted(order)}; check its id")
    return order_entry(row)
