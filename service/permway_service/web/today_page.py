"""The front page, Today, which shows what most needs attention on the whole railway."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from fastapi import Request, Response
from sqlalchemy import ColumnElement, Connection, Row, Select, func, or_, select

from permway_service.api.context import Context
from permway_service.api.paging import Paging
from permway_service.scheduling import runs
from permway_service.store import defects, log, orders, schema, sections
from permway_service.store.overdue import overdue, overdue_entry
from permway_service.store.schema import work_orders
from permway_service.web.line_diagram import SECTION_COLUMNS, lay_out_diagram
from permway_service.web.listings import IS_OUTSTANDING_ORDER, newest_concerns, slowest_restrictions
from permway_service.web.pages import make_page_router, render_page
from permway_service.web.visits import NEEDS_SIGN_IN

router = make_page_router()

_ROWS_SHOWN = 10
_CONCERNS_SHOWN = 5


@router.get("/", dependencies=[NEEDS_SIGN_IN])
def today(context: Context, request: Request) -> Response:
    now = time.time()
    with context.database.reading() as connection:
        section_rows = _read_sections(connection)
        values = {
            "counts": _read_counts(connection, now),
            "orders": _read_pressing_orders(connection, now),
            "overdue_inspections": _read_overdue_inspections(connection, now),
            "restrictions": slowest_restrictions(connection, Paging(limit=_ROWS_SHOWN)),
            "concerns": newest_concerns(connection, Paging(limit=_CONCERNS_SHOWN)),
            "live_policy": log.live_policy(connection).name,
            "run": _read_latest_run(connection),
        }
    diagram = lay_out_diagram(section_rows)
    class_counts = Counter(section.risk_class for section in section_rows)
    return render_page(request, "today.html", diagram=diagram, class_counts=class_counts, **values)


def _is_pressing_order(now: float) -> ColumnElement[bool]:
    """Return the condition that an order still needs doing, and is urgent or overdue."""
    return IS_OUTSTANDING_ORDER & or_(work_orders.c.urgency == "immediate", orders.is_overdue(now))


def _select_overdue_inspections(now: float) -> Select[Any]:
    """Return a query for the sleeper inspections and rail tests that are overdue."""
    overdue_items = overdue(now)
    return select(overdue_items).where(overdue_items.c.kind != "work")


def _read_sections(connection: Connection) -> Sequence[Row[Any]]:
    """Return what the diagram needs of every section in use."""
    table = schema.sections
    query = select(*table.c[SECTION_COLUMNS]).where(sections.IN_USE).order_by(table.c.number)
    return connection.execute(query).all()


def _read_counts(connection: Connection, now: float) -> dict[str, int]:
    """Return the figures for the tiles and the warning at the top of the page."""
    count = select(func.count())
    # A section or a defect is "not judged" if no rule covers it. This column holds the reason.
    has_unjudged_track = schema.sections.c.not_judged.is_not(None)
    queries = {
        "pressing": count.where(_is_pressing_order(now)),
        "unjudged_defects": count.where(defects.IS_OPEN, defects.NOT_JUDGED),
        "unjudged_sections": count.where(sections.IN_USE, has_unjudged_track),
        "unfinished": count.where(IS_OUTSTANDING_ORDER),
        "overdue_inspections": count.select_from(_select_overdue_inspections(now).subquery()),
    }
    return {name: connection.execute(query).scalar_one() for name, query in queries.items()}


def _read_pressing_orders(connection: Connection, now: float) -> list[dict[str, Any]]:
    query = select(work_orders).where(_is_pressing_order(now)).order_by(*orders.gravest_first(now))
    return [orders.order_entry(row) for row in connection.execute(query.limit(_ROWS_SHOWN))]


def _read_overdue_inspections(connection: Connection, now: float) -> list[dict[str, Any]]:
    query = _select_overdue_inspections(now)
    longest_overdue = query.order_by(query.selected_columns.due).limit(_ROWS_SHOWN)
    return [overdue_entry(row) for row in connection.execute(longest_overdue)]


def _read_latest_run(connection: Connection) -> dict[str, Any] | None:
    """Return the run with the newest result, of any schedule, or None if there is none yet."""
    query = runs.LISTING.where(runs.IS_NEW_RESULT).order_by(schema.runs.c.number.desc())
    row = connection.execute(query.limit(1)).first()
    return runs.run_entry(row) if row else None
