"""Finding the work and the inspections that are overdue, and raising one alert for each.

Here `now` is always seconds since 1970.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, Subquery, exists, insert, literal, select, union_all

from permway.live.clock import format_timestamp
from permway_service.store import orders, outbox
from permway_service.store.schema import alerts, sections, work_orders

_MAX_ROWS_PER_READ = 20_000
_DUE_COLUMN_BY_KIND = {
    "sleeper-inspection": sections.c.inspection_due,
    "rail-test": sections.c.rail_test_due,
}


def overdue(now: float) -> Subquery:
    """Return a subquery with a row for each work order and inspection that is overdue.

    Its columns are `kind`, `subject` (an order's id, or a section's name), `section` and `due`.
    """
    late_work = select(
        literal("work").label("kind"),
        work_orders.c.id.label("subject"),
        work_orders.c.section,
        work_orders.c.due,
    ).where(orders.is_overdue(now))
    late_inspections = [
        select(literal(kind), sections.c.name, sections.c.name, due).where(due < now)
        for kind, due in _DUE_COLUMN_BY_KIND.items()
    ]
    return union_all(late_work, *late_inspections).subquery()


def overdue_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a row of that subquery as the API lists it."""
    order_id = row.subject if row.kind == "work" else None
    return {
        "kind": row.kind,
        "section": row.section,
        "work_order": order_id,
        "due": format_timestamp(row.due),
    }


def find_unalerted(connection: Connection, now: float) -> list[Row[Any]]:
    """Return what is overdue and has had no alert. If there is a great deal, some is left out."""
    late = overdue(now)
    has_alert = exists().where(
        alerts.c.kind == late.c.kind,
        alerts.c.subject == late.c.subject,
        alerts.c.due == late.c.due,
    )
    return list(connection.execute(select(late).where(~has_alert).limit(_MAX_ROWS_PER_READ)))


def raise_alerts(
    connection: Connection,
    candidates: Sequence[Row[Any]],
    now: float,
) -> list[dict[str, Any]]:
    """Record an alert for each row from `find_unalerted`, tell the webhooks, and return the alerts.

    A row is skipped if another process has raised its alert since it was read.
    """
    rows = _still_unalerted(connection, candidates)
    if rows:
        raised = format_timestamp(int(now))
        new_alerts = [
            {"kind": row.kind, "subject": row.subject, "due": row.due, "raised": raised}
            for row in rows
        ]
        connection.execute(insert(alerts).values(new_alerts))

    entries = [overdue_entry(row) for row in rows]
    order_ids = [entry["work_order"] for entry in entries if entry["work_order"]]
    inspections = [entry for entry in entries if not entry["work_order"]]
    announcer = outbox.Announcer(connection)
    announcer.queue(
        "permway.work-order.overdue",
        lambda: (orders.find(connection, order_id) for order_id in order_ids),
    )
    announcer.queue("permway.inspection.overdue", lambda: inspections)
    return entries


def _still_unalerted(connection: Connection, candidates: Sequence[Row[Any]]) -> list[Row[Any]]:
    similar_alerts = select(alerts.c.kind, alerts.c.subject, alerts.c.due).where(
        alerts.c.kind.in_({row.kind for row in candidates}),
        alerts.c.subject.in_([row.subject for row in candidates]),
    )
    alerted = {tuple(alert) for alert in connection.execute(similar_alerts)}
    return [row for row in candidates if (row.kind, row.subject, row.due) not in alerted]
