"""Work: the list, one order, the gang sheet, and acting on orders."""

import json
import re
from typing import Annotated, Any, Literal, TypeAlias, get_args

from fastapi import Depends, Query, Request, Response
from sqlalchemy import func, select

from permway.errors import InputError
from permway.live.event import checked
from permway.live.order_book import STATUSES
from permway.track.orders import OrderKind, Urgency
from permway.validation import Spec
from permway_service.api.context import Here
from permway_service.api.order_routes import Filter, exported
from permway_service.api.paging import Paging, Text
from permway_service.intake.planner_actions import Act, act_on
from permway_service.store import access, defects, orders
from permway_service.store.rail_outlooks import Outlooks
from permway_service.store.schema import work_orders
from permway_service.web.pages import go_to, page, pages_router
from permway_service.web.visits import SIGNED_IN, Form, Reporting

router = pages_router()
ON_A_PAGE = 50
ON_A_SHEET = 500


class _Asked(Spec):
    """A form sends a blank for each filter that is not set."""

    status: Text = "unfinished"
    section: Text | None = None
    kind: OrderKind | None = None
    urgency: Urgency | None = None
    overdue: Literal["yes"] | None = None
    restricted: Literal["yes"] | None = None

    def filter(self) -> Filter:
        status = None if self.status == "any" else self.status
        return Filter(
            status,
            self.section,
            self.kind,
            self.urgency,
            bool(self.overdue),
            bool(self.restricted),
        )


async def _asked(request: Request) -> _Asked:
    return checked(
        _Asked,
        {
            key: text
            for key in _Asked.model_fields
            if (text := request.query_params.get(key, "").strip())
        },
    )


Asked: TypeAlias = Annotated[_Asked, Depends(_asked)]


@router.get("/work", dependencies=[SIGNED_IN])
def list_work(here: Here, request: Request, asked: Asked, after: str | None = None) -> Response:
    query = asked.filter().query()
    with here.database.reading() as connection:
        rows, cursor = Paging(after, ON_A_PAGE).rows(connection, query, orders.SOONEST_FIRST)
        total = connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()
    choices = {
        "status": ("unfinished", *STATUSES, "any"),
        "kind": ("", *get_args(OrderKind)),
        "urgency": ("", *get_args(Urgency)),
    }
    shown = {
        "orders": list(map(orders.order_entry, rows)),
        "total": total,
        "cursor": cursor,
        "after": after,
    }
    return page(request, "work.html", asked=asked.model_dump(), choices=choices, **shown)


@router.get("/work.{form}", dependencies=[SIGNED_IN])
def export_work(here: Here, asked: Asked, form: Literal["csv", "xlsx"]) -> Response:
    return exported(here.database, asked.filter(), form)


@router.get("/gang-sheet", dependencies=[SIGNED_IN])
def gang_sheet(
    here: Here,
    request: Request,
    asked: Asked,
    order: Annotated[list[Text] | None, Query()] = None,
) -> Response:
    """The orders named, or else all that match, in the order in which a gang would come to them."""
    query = (
        select(work_orders).where(work_orders.c.id.in_(order[: ON_A_SHEET + 1]))
        if order
        else asked.filter().query()
    )
    with here.database.reading() as connection:
        found = [orders.order_entry(row) for row in connection.execute(query.limit(ON_A_SHEET + 1))]
    if len(found) > ON_A_SHEET:
        raise InputError(
            f"a gang sheet holds {ON_A_SHEET} orders, and more than that match; choose a section or a kind",
        )
    found.sort(
        key=lambda o: (
            o["where"]["line"] or "",
            o["where"]["track"] or "",
            o["where"]["from_km"] or 0,
            o["section"],
            o["where"]["from_m"],
        ),
    )
    return page(request, "gang_sheet.html", orders=found, printed=access.now())


@router.get("/order/{name}", dependencies=[SIGNED_IN])
def show_order(here: Here, request: Request, name: str) -> Response:
    with here.database.reading() as connection:
        order = Outlooks(connection).added_to(orders.find(connection, name))
        covered = defects.TABLE.rows(connection, order.get("defects", [])[:ON_A_PAGE])
    return page(
        request,
        "order.html",
        order=order,
        defects=[json.loads(row.record) for row in covered.values()],
    )


@router.post("/work/{act}")
def act_on_orders(here: Here, visit: Reporting, act: Act) -> Response:
    form, names = visit.form, list(dict.fromkeys(visit.form.get("order", [])))
    access.require(visit.actor, "reporter" if act == "complete" else "planner")
    if not names:
        raise InputError("no order is ticked; tick those that you mean")
    given = {
        key: value
        for key, value in _details(form, act).items()
        if value or isinstance(value, float)
    }
    act_on(here.ingestor, visit.actor, names, act, given)
    return go_to(form.one("then"), "/work")


def _details(form: Form, act: Act) -> dict[str, Any]:
    if act == "schedule":
        if not form.one("date"):
            raise InputError("no date is given; choose the day for which to schedule the work")
        return {"scheduled_for": f"{form.one('date')}T00:00:00Z", "crew": form.one("crew")}
    if act == "cancel":
        return {"reason": form.one("reason")}
    sleepers = [
        int(number) if number.isdecimal() and len(number) < 10 else number
        for number in form.get("sleeper", [])
    ]
    if form.one("each_sleeper") and not sleepers:
        raise InputError("no sleeper is ticked; tick those that were replaced")
    details = {
        "sleepers": sleepers,
        "note": form.one("note"),
        "nothing_found": bool(form.one("nothing_found")),
    }
    if not (percent := form.one("failure_percent")):
        return details
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", percent) or float(percent) > 100:
        raise InputError(
            "the chance of failure cannot be read; give a percentage from 0 to 100, such as 0.4",
        )
    return details | {"failure_probability": float(percent) / 100}
