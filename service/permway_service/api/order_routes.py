"""Work orders: listing, exporting, and acting on them."""

import io
import time
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Select, func, select

from permway.errors import quoted
from permway.files.spreadsheets import write_csv, write_workbook
from permway.live.event import EventError
from permway.live.order_book import STATUSES, UNFINISHED
from permway.live.payloads import OrderCancelled, OrderScheduled, WorkCompleted
from permway.track.orders import OrderKind, Urgency
from permway_service.api.bodies import json_response, read_object
from permway_service.api.context import Here, ServiceContext
from permway_service.api.guard import READERS, Planner, Reporter
from permway_service.api.paging import Page, Text
from permway_service.api.schemas import act_body, gives, page_of, ref
from permway_service.intake.planner_actions import Act, act_on
from permway_service.reports.order_sheet import order_sheet
from permway_service.store import orders
from permway_service.store.access import Actor
from permway_service.store.database import Database
from permway_service.store.overdue import overdue, overdue_entry
from permway_service.store.rail_outlooks import Outlooks
from permway_service.store.schema import work_orders

MOST_EXPORTED = 200_000
router = APIRouter(tags=["Work orders"])
_ORDER: dict[int | str, Any] = {200: gives(ref("WorkOrder"))}
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


@dataclass
class Filter:
    status: Annotated[
        Text | None,
        Query(description=f"Any of {', '.join(STATUSES)} and unfinished, with commas."),
    ] = None
    section: Text | None = None
    kind: OrderKind | None = None
    urgency: Urgency | None = None
    overdue: bool = False
    restricted: Annotated[bool, Query(description="Only those with a speed restriction.")] = False

    def query(self) -> Select[Any]:
        query = (
            select(work_orders).where(orders.is_overdue(time.time()))
            if self.overdue
            else select(work_orders)
        )
        if self.status:
            wanted = self.status.replace("unfinished", ",".join(UNFINISHED)).split(",")
            if unknown := set(wanted) - set(STATUSES):
                raise EventError(
                    f"status has {quoted(min(unknown))}; use {', '.join(STATUSES)} or unfinished",
                )
            query = query.where(work_orders.c.status.in_(wanted))
        query = query.where(orders.restricts_speed(time.time())) if self.restricted else query
        given = {"section": self.section, "kind": self.kind, "urgency": self.urgency}
        return query.filter_by(**{name: value for name, value in given.items() if value})


Chosen: TypeAlias = Annotated[Filter, Depends()]


@router.get("/v1/work-orders", dependencies=[READERS], responses=page_of("WorkOrder"))
def list_work_orders(here: Here, page: Page, chosen: Chosen) -> Response:
    """In the order in which they were issued."""
    with here.database.reading() as connection:
        rows, cursor = page.rows(connection, chosen.query(), [work_orders.c.number])
        outlooks = Outlooks(connection)
        return json_response(
            {"items": [outlooks.added_to(orders.order_entry(row)) for row in rows], "next": cursor},
        )


@router.get(
    "/v1/work-orders.{form}",
    dependencies=[READERS],
    responses={200: {"content": {"text/csv": {}, _XLSX: {}}}},
)
def export_work_orders(here: Here, chosen: Chosen, form: Literal["csv", "xlsx"]) -> Response:
    """All that match as a spreadsheet, the soonest due first."""
    return exported(here.database, chosen, form)


def exported(database: Database, chosen: Filter, form: str) -> Response:
    query, file = (
        chosen.query(),
        io.TextIOWrapper(io.BytesIO(), "utf-8", "backslashreplace", newline=""),
    )
    with database.reading() as connection:
        if (
            connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()
            > MOST_EXPORTED
        ):
            raise EventError(
                f"status and the other filters leave over {MOST_EXPORTED:,} orders; narrow them",
            )
        rows = connection.execute(query.order_by(*orders.SOONEST_FIRST))
        sheet = order_sheet(map(orders.order_entry, rows))
        write_csv(file, sheet.header, sheet.rows) if form == "csv" else write_workbook(
            file.buffer,
            [sheet],
        )
    file.seek(0)
    headers = {"Content-Disposition": f'attachment; filename="work-orders.{form}"'}
    return Response(
        file.buffer.read(),
        headers=headers,
        media_type="text/csv" if form == "csv" else _XLSX,
    )


@router.get("/v1/work-orders/{order}", dependencies=[READERS], responses=_ORDER)
def show_work_order(here: Here, order: str) -> Response:
    with here.database.reading() as connection:
        return json_response(Outlooks(connection).added_to(orders.find(connection, order)))


async def _act(
    here: ServiceContext,
    request: Request,
    actor: Actor,
    order: str,
    act: Act,
) -> Response:
    (acted_on,) = await run_in_threadpool(
        act_on,
        here.ingestor,
        actor,
        [order],
        act,
        await read_object(request),
    )
    return json_response(acted_on)


@router.post(
    "/v1/work-orders/{order}/schedule",
    responses=_ORDER,
    openapi_extra=act_body(OrderScheduled, "scheduled_for", "crew"),
)
async def schedule_work_order(here: Here, request: Request, actor: Planner, order: str) -> Response:
    return await _act(here, request, actor, order, "schedule")


@router.post(
    "/v1/work-orders/{order}/complete",
    responses=_ORDER,
    openapi_extra=act_body(
        WorkCompleted,
        "sleepers",
        "replacement",
        "nothing_found",
        "work",
        "failure_probability",
        "note",
    ),
)
async def complete_work_order(
    here: Here,
    request: Request,
    actor: Reporter,
    order: str,
) -> Response:
    """Give `sleepers` if only some were replaced. The order then stays open for the rest."""
    return await _act(here, request, actor, order, "complete")


@router.post(
    "/v1/work-orders/{order}/cancel",
    responses=_ORDER,
    openapi_extra=act_body(OrderCancelled, "reason"),
)
async def cancel_work_order(here: Here, request: Request, actor: Planner, order: str) -> Response:
    """Its defects stay open, and keep their restrictions."""
    return await _act(here, request, actor, order, "cancel")


@router.get("/v1/overdue", dependencies=[READERS], responses=page_of())
def list_overdue(here: Here, page: Page) -> Response:
    """Work, sleeper inspections and rail tests that are past their time, the longest overdue first."""
    late = overdue(time.time())
    return page.of(
        here.database,
        select(late),
        [late.c.due, late.c.kind, late.c.subject],
        overdue_entry,
    )
