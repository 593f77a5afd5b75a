"""The routes that list and export work orders, and that schedule, complete or cancel one."""

import io
import time
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Select, select

from permway.errors import quoted
from permway.files.spreadsheets import write_csv, write_workbook
from permway.live.event import EventError
from permway.live.order_book import STATUSES, UNFINISHED
from permway.live.payloads import OrderCancelled, OrderScheduled, WorkCompleted
from permway.track.orders import OrderKind, Urgency
from permway_service.api.auth import NEEDS_READER, Planner, Reporter
from permway_service.api.bodies import MEDIA_TYPES, json_response, read_object
from permway_service.api.context import Context, ServiceContext
from permway_service.api.paging import PagingQuery, count_rows
from permway_service.api.parameters import QueryText
from permway_service.api.schemas import (
    Responses,
    describe_act_body,
    describe_answer,
    describe_page,
    schema_ref,
)
from permway_service.intake.planner_actions import OrderAction, act_on
from permway_service.reports.order_sheet import order_sheet
from permway_service.store import orders
from permway_service.store.access import Actor
from permway_service.store.database import Database
from permway_service.store.overdue import overdue, overdue_entry
from permway_service.store.rail_outlooks import RailOutlooks
from permway_service.store.schema import work_orders

ExportFormat: TypeAlias = Literal["csv", "xlsx"]

router = APIRouter(tags=["Work orders"])

_MOST_EXPORTED = 200_000
_ONE_ORDER: Responses = {200: describe_answer(schema_ref("WorkOrder"))}


@dataclass
class OrderFilter:
    """Which work orders are wanted. The fields are query parameters, and an order must meet all."""

    status: Annotated[
        QueryText | None,
        Query(description=f"Any of {', '.join(STATUSES)} and unfinished, with commas."),
    ] = None
    section: QueryText | None = None
    kind: OrderKind | None = None
    urgency: Urgency | None = None
    overdue: bool = False
    restricted: Annotated[bool, Query(description="Only those with a speed restriction.")] = False

    def query(self) -> Select[Any]:
        """Return a query for the orders that match, in no particular order."""
        query = select(work_orders)
        if self.overdue:
            query = query.where(orders.is_overdue(time.time()))
        if self.status:
            query = query.where(work_orders.c.status.in_(_parse_statuses(self.status)))
        if self.restricted:
            query = query.where(orders.restricts_speed(time.time()))
        if self.section:
            query = query.where(work_orders.c.section == self.section)
        if self.kind:
            query = query.where(work_orders.c.kind == self.kind)
        if self.urgency:
            query = query.where(work_orders.c.urgency == self.urgency)
        return query


OrderFilterQuery: TypeAlias = Annotated[OrderFilter, Depends()]


def _parse_statuses(text: str) -> list[str]:
    """Return the statuses in a list with commas, where `unfinished` stands for several."""
    statuses = text.replace("unfinished", ",".join(UNFINISHED)).split(",")
    unknown = set(statuses) - set(STATUSES)
    if unknown:
        raise EventError(
            f"status has {quoted(min(unknown))}; use {', '.join(STATUSES)} or unfinished",
        )
    return statuses


@router.get("/v1/work-orders", dependencies=[NEEDS_READER], responses=describe_page("WorkOrder"))
def list_work_orders(
    context: Context,
    paging: PagingQuery,
    order_filter: OrderFilterQuery,
) -> Response:
    """List the work orders that match every filter given, from the first issued to the last."""
    with context.database.reading() as connection:
        rows, cursor = paging.fetch(connection, order_filter.query(), [work_orders.c.number])
        outlooks = RailOutlooks(connection)
        items = [outlooks.with_break_chance(orders.order_entry(row)) for row in rows]
    return json_response({"items": items, "next": cursor})


@router.get(
    "/v1/work-orders.{form}",
    dependencies=[NEEDS_READER],
    responses={200: {"content": {MEDIA_TYPES["csv"]: {}, MEDIA_TYPES["xlsx"]: {}}}},
)
def export_work_orders(
    context: Context,
    order_filter: OrderFilterQuery,
    form: ExportFormat,
) -> Response:
    """Download all the work orders that match as a CSV or Excel file, the soonest due first."""
    return spreadsheet_response(context.database, order_filter, form)


def spreadsheet_response(
    database: Database,
    order_filter: OrderFilter,
    file_format: ExportFormat,
) -> Response:
    """Answer with a file of the orders that match. Refuse if there are too many for one."""
    query = order_filter.query()
    # CSV is written to this as text, and a workbook to the bytes underneath it.
    file = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", errors="backslashreplace", newline="")
    with database.reading() as connection:
        if count_rows(connection, query) > _MOST_EXPORTED:
            raise EventError(
                f"status and the other filters leave over {_MOST_EXPORTED:,} orders; narrow them",
            )
        rows = connection.execute(query.order_by(*orders.SOONEST_FIRST))
        sheet = order_sheet(map(orders.order_entry, rows))
        if file_format == "csv":
            write_csv(file, sheet.header, sheet.rows)
        else:
            write_workbook(file.buffer, [sheet])
    file.seek(0)
    headers = {"Content-Disposition": f'attachment; filename="work-orders.{file_format}"'}
    return Response(file.buffer.read(), headers=headers, media_type=MEDIA_TYPES[file_format])


@router.get("/v1/work-orders/{order}", dependencies=[NEEDS_READER], responses=_ONE_ORDER)
def show_work_order(context: Context, order: str) -> Response:
    """Return one work order, by its id. Unfinished work on a rail also has its `break_chance`."""
    with context.database.reading() as connection:
        record = orders.find(connection, order)
        return json_response(RailOutlooks(connection).with_break_chance(record))


@router.post(
    "/v1/work-orders/{order}/schedule",
    responses=_ONE_ORDER,
    openapi_extra=describe_act_body(OrderScheduled, "scheduled_for", "crew"),
)
async def schedule_work_order(
    context: Context,
    request: Request,
    actor: Planner,
    order: str,
) -> Response:
    """Say when an order is to be done, and by which crew. Its due date stays as it was.

    This needs a planner's token.
    """
    return await _act_on_order(context, request, actor, order, "schedule")


@router.post(
    "/v1/work-orders/{order}/complete",
    responses=_ONE_ORDER,
    openapi_extra=describe_act_body(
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
    context: Context,
    request: Request,
    actor: Reporter,
    order: str,
) -> Response:
    """Record that an order's work has been done.

    If only some of its sleepers were replaced, list them in `sleepers`, and the order stays open
    for the rest.
    """
    return await _act_on_order(context, request, actor, order, "complete")


@router.post(
    "/v1/work-orders/{order}/cancel",
    responses=_ONE_ORDER,
    openapi_extra=describe_act_body(OrderCancelled, "reason"),
)
async def cancel_work_order(
    context: Context,
    request: Request,
    actor: Planner,
    order: str,
) -> Response:
    """Cancel an order, with a reason. Its defects stay open, and keep their restrictions.

    This needs a planner's token.
    """
    return await _act_on_order(context, request, actor, order, "cancel")


async def _act_on_order(
    context: ServiceContext,
    request: Request,
    actor: Actor,
    order_id: str,
    act: OrderAction,
) -> Response:
    """Schedule, complete or cancel an order as the body says, and answer with the changed order."""
    details = await read_object(request)
    (order,) = await run_in_threadpool(act_on, context.ingestor, actor, [order_id], act, details)
    return json_response(order)


@router.get("/v1/overdue", dependencies=[NEEDS_READER], responses=describe_page())
def list_overdue(context: Context, paging: PagingQuery) -> Response:
    """List the work, sleeper inspections and rail tests that are overdue, the oldest first."""
    items = overdue(time.time())
    oldest_first = [items.c.due, items.c.kind, items.c.subject]
    return paging.respond(context.database, select(items), oldest_first, overdue_entry)
