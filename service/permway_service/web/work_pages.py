"""The Work pages: the list of work orders, one order, a crew's job list, and acting on orders.

A crew of track workers is also called a gang, and its printed job list is a gang sheet.
"""

import json
import re
from typing import Annotated, Any, Literal, TypeAlias, get_args

from fastapi import Depends, Query, Request, Response
from sqlalchemy import select

from permway.errors import InputError, quoted
from permway.live.event import validate_json
from permway.live.order_book import STATUSES
from permway.track.orders import OrderKind, Urgency
from permway.validation import Spec
from permway_service.api.context import Context
from permway_service.api.order_routes import ExportFormat, OrderFilter, spreadsheet_response
from permway_service.api.paging import Paging, count_rows
from permway_service.api.parameters import QueryText
from permway_service.intake.planner_actions import OrderAction, act_on
from permway_service.store import access, defects, orders
from permway_service.store.access import NotFoundError
from permway_service.store.rail_outlooks import RailOutlooks
from permway_service.store.schema import work_orders
from permway_service.web.forms import Form
from permway_service.web.pages import make_page_router, redirect, render_page
from permway_service.web.visits import NEEDS_SIGN_IN, SignedInReporter

router = make_page_router()

_ROWS_ON_A_PAGE = 50
_MOST_ON_A_GANG_SHEET = 500
_MOST_SLEEPER_DIGITS = 9  # int() refuses a number with thousands of digits
_FILTER_CHOICES = {
    "status": ("unfinished", *STATUSES, "any"),
    "kind": ("", *get_args(OrderKind)),
    "urgency": ("", *get_args(Urgency)),
}


class _FilterForm(Spec):
    """The filters at the top of the Work page, as its form sends them."""

    status: QueryText = "unfinished"
    section: QueryText | None = None
    kind: OrderKind | None = None
    urgency: Urgency | None = None
    overdue: Literal["yes"] | None = None
    restricted: Literal["yes"] | None = None

    def order_filter(self) -> OrderFilter:
        """Return the same choice of orders in the API's terms."""
        return OrderFilter(
            status=None if self.status == "any" else self.status,
            section=self.section,
            kind=self.kind,
            urgency=self.urgency,
            overdue=bool(self.overdue),
            restricted=bool(self.restricted),
        )


async def _read_filters(request: Request) -> _FilterForm:
    """Return the filters in a request's query. A form sends a blank for each that is not set."""
    texts = {name: request.query_params.get(name, "").strip() for name in _FilterForm.model_fields}
    filled_in = {name: text for name, text in texts.items() if text}
    return validate_json(_FilterForm, filled_in)


Filters: TypeAlias = Annotated[_FilterForm, Depends(_read_filters)]


@router.get("/work", dependencies=[NEEDS_SIGN_IN])
def list_work(
    context: Context,
    request: Request,
    filters: Filters,
    after: str | None = None,
) -> Response:
    """Show the orders that match the filters, with the soonest due first."""
    query = filters.order_filter().query()
    with context.database.reading() as connection:
        rows, cursor = Paging(after, _ROWS_ON_A_PAGE).fetch(connection, query, orders.SOONEST_FIRST)
        total = count_rows(connection, query)
    return render_page(
        request,
        "work.html",
        filters=filters.model_dump(),
        choices=_FILTER_CHOICES,
        orders=[orders.order_entry(row) for row in rows],
        total=total,
        cursor=cursor,
        after=after,
    )


@router.get("/work.{file_format}", dependencies=[NEEDS_SIGN_IN])
def export_work(context: Context, filters: Filters, file_format: ExportFormat) -> Response:
    """Send the orders that match the page's filters, as a spreadsheet."""
    return spreadsheet_response(context.database, filters.order_filter(), file_format)


@router.get("/gang-sheet", dependencies=[NEEDS_SIGN_IN])
def gang_sheet(
    context: Context,
    request: Request,
    filters: Filters,
    order_ids: Annotated[list[QueryText] | None, Query(alias="order")] = None,
) -> Response:
    """Show a printable job list for a gang (crew): the orders named, or else all that match."""
    one_too_many = _MOST_ON_A_GANG_SHEET + 1
    if order_ids:
        query = select(work_orders).where(work_orders.c.id.in_(order_ids[:one_too_many]))
    else:
        query = filters.order_filter().query()
    with context.database.reading() as connection:
        entries = [orders.order_entry(row) for row in connection.execute(query.limit(one_too_many))]
    if len(entries) > _MOST_ON_A_GANG_SHEET:
        raise InputError(
            f"a gang sheet holds {_MOST_ON_A_GANG_SHEET} orders, and more than that match; "
            "choose a section or a kind",
        )
    found_ids = {entry["id"] for entry in entries}
    for order_id in order_ids or ():
        if order_id not in found_ids:
            raise NotFoundError(f"there is no work order {quoted(order_id)}; check its id")
    entries.sort(key=_along_the_line)
    return render_page(
        request,
        "gang_sheet.html",
        orders=entries,
        printed=access.current_timestamp(),
    )


def _along_the_line(order: dict[str, Any]) -> tuple[str, str, float, str, float]:
    """Return the key that sorts orders by place, as a gang walking the line would meet them."""
    where = order["where"]
    line = where["line"] or ""
    track = where["track"] or ""
    chainage_km = where["from_km"] or 0
    return line, track, chainage_km, order["section"], where["from_m"]


@router.get("/order/{order_id}", dependencies=[NEEDS_SIGN_IN])
def show_order(context: Context, request: Request, order_id: str) -> Response:
    """Show one order, with the defects that it covers."""
    with context.database.reading() as connection:
        order = orders.find(connection, order_id)
        # Unfinished rail work also shows the chance that the rail breaks before it is done.
        order = RailOutlooks(connection).with_break_chance(order)
        defect_ids = order.get("defects", [])[:_ROWS_ON_A_PAGE]
        defect_rows = defects.TABLE.rows(connection, defect_ids)
    its_defects = [json.loads(row.record) for row in defect_rows.values()]
    return render_page(request, "order.html", order=order, defects=its_defects)


@router.post("/work/{act}")
def act_on_orders(context: Context, visit: SignedInReporter, act: OrderAction) -> Response:
    """Schedule, complete or cancel all the ticked orders, by logging an event for each.

    They are all tried first, and if one is refused then none is logged.
    """
    access.require(visit.actor, "reporter" if act == "complete" else "planner")
    form = visit.form
    order_ids = list(dict.fromkeys(form.get("order", [])))
    if not order_ids:
        raise InputError("no order is ticked; tick those that you mean")
    if act == "schedule":
        details = _read_scheduling(form)
    elif act == "complete":
        details = _read_completion(form)
    else:
        details = form.texts("reason")
    act_on(context.ingestor, visit.actor, order_ids, act, details)
    return redirect(form.text("then"), fallback="/work")


def _read_scheduling(form: Form) -> dict[str, Any]:
    date = form.text("date")
    if not date:
        raise InputError("no date is given; choose the day for which to schedule the work")
    return {"scheduled_for": f"{date}T00:00:00Z"} | form.texts("crew")


def _read_completion(form: Form) -> dict[str, Any]:
    """Return what a form says of some work that was done, leaving out whatever is blank."""
    details: dict[str, Any] = {}
    sleepers = [_parse_sleeper(text) for text in form.get("sleeper", [])]
    if sleepers:
        details["sleepers"] = sleepers
    elif form.is_set("each_sleeper"):  # the form had a box for each sleeper
        raise InputError("no sleeper is ticked; tick those that were replaced")
    details |= form.texts("note")
    if form.is_set("nothing_found"):
        details["nothing_found"] = True
    if form.is_set("failure_percent"):  # the substructure's chance of failure after the work
        details["failure_probability"] = _parse_percent(form.text("failure_percent")) / 100
    return details


def _parse_sleeper(text: str) -> int | str:
    """Return a sleeper's number. Other text is returned as it is, for validation to refuse."""
    is_number = text.isdecimal() and len(text) <= _MOST_SLEEPER_DIGITS
    return int(text) if is_number else text


def _parse_percent(text: str) -> float:
    is_plain_number = re.fullmatch(r"[0-9]*\.?[0-9]+", text)
    if not is_plain_number or float(text) > 100:
        raise InputError(
            "the chance of failure cannot be read; give a percentage from 0 to 100, such as 0.4",
        )
    return float(text)
