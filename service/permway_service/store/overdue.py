"""Work and inspections that are past their time, and raising each of them once."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, Subquery, exists, insert, literal, select, union_all

from permway.live.clock import stamp
from permway_service.store import orders, outbox
from permway_service.store.schema import alerts, sections, work_orders

_AT_A_TIME = 20_000


def overdue(now: float) -> Subquery:
    """A row for each: its kind, its subject (an order or a section), its section, and when it was due."""
    work = select(
        literal("work").label("kind"),
        work_orders.c.id.label("subject"),
        work_orders.c.section,
        work_orders.c.due,
    )
    looks = {"sleeper-inspection": sections.c.inspection_due, "rail-test": sections.c.rail_test_due}
    return union_all(
        work.where(orders.is_overdue(now)),
        *(
            select(literal(kind), sections.c.name, sections.c.name, due).where(due < now)
            for kind, due in looks.items()
        ),
    ).subquery()


def overdue_entry(row: Row[Any]) -> dict[str, Any]:
    order = row.subject if row.kind == "work" else None
    return {"kind": row.kind, "section": row.section, "work_order": order, "due": stamp(row.due)}


def unraised(connection: Connection, now: float) -> list[Row[Any]]:
    late = overdue(now)
    raised = exists().where(
        alerts.c.kind == late.c.kind,
        alerts.c.subject == late.c.subject,
        alerts.c.due == late.c.due,
    )
    return list(connection.execute(select(late).where(~raised).limit(_AT_A_TIME)))


def raise_alerts(
    connection: Connection,
    found: Sequence[Row[Any]],
    now: float,
) -> list[dict[str, Any]]:
    """Raise those of some `unraised` rows that nobody has raised since, and return them."""
    kinds = {row.kind for row in found}
    same = select(alerts.c.kind, alerts.c.subject, alerts.c.due).where(alerts.c.kind.in_(kinds))
    already = set(
        map(
            tuple,
            connection.execute(same.where(alerts.c.subject.in_([row.subject for row in found]))),
        ),
    )
    rows = [row for row in found if (row.kind, row.subject, row.due) not in already]
    if rows:
        when = stamp(int(now))
        raised = [
            {"kind": row.kind, "subject": row.subject, "due": row.due, "raised": when}
            for row in rows
        ]
        connection.execute(insert(alerts).values(raised))
    entries = [overdue_entry(row) for row in rows]
    outbox.announce(
        connection,
        {
            "permway.work-order.overdue": lambda: (
                orders.find(connection, entry["work_order"])
                for entry in entries
                if entry["work_order"]
            ),
            "permway.inspection.overdue": lambda: (
                entry for entry in entries if not entry["work_order"]
            ),
        },
    )
    return entries
