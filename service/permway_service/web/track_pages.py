"""The pages about the track: the list of sections, one section, and one decision in its history.

A decision records what the service made of one event, such as an inspection, and which work orders
it issued.
"""

import json
import time
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from sqlalchemy import ColumnElement, Connection, or_, select

from permway.live.status import section_details
from permway_service.api.context import Context
from permway_service.api.paging import Page, Paging
from permway_service.api.parameters import QueryText
from permway_service.intake import planner_actions
from permway_service.store import decisions, layouts, orders, schema, section_views, sections
from permway_service.store.rail_outlooks import RailOutlooks
from permway_service.store.schema import work_orders
from permway_service.web.listings import IS_OUTSTANDING_ORDER, newest_concerns, slowest_restrictions
from permway_service.web.pages import link, make_page_router, redirect, render_page
from permway_service.web.sleeper_strip import lay_out_strip
from permway_service.web.visits import NEEDS_SIGN_IN, SignedInPlanner

router = make_page_router()

_SECTIONS_ON_A_PAGE = 50
_DECISIONS_ON_A_PAGE = 15
_ROWS_SHOWN = 10
_RAIL_ORDERS_SHOWN = 100
_EVENT_CHARACTERS_SHOWN = 5_000
_IS_RAIL_ORDER = work_orders.c.kind.in_(("repair-rail", "mend-broken-rail"))


@router.get("/sections", dependencies=[NEEDS_SIGN_IN])
def list_sections(
    context: Context,
    request: Request,
    like: Annotated[str, Query(max_length=200)] = "",
    after: str | None = None,
) -> Response:
    """Show the sections in use, worst first. *like* is part of their names, or their line."""
    like = like.replace("\0", "").strip()  # PostgreSQL refuses a NUL character
    table = schema.sections
    is_match = or_(table.c.name.icontains(like, autoescape=True), table.c.line == like)
    query = select(table).where(sections.IN_USE, is_match)
    paging = Paging(after, _SECTIONS_ON_A_PAGE)
    with context.database.reading() as connection:
        rows, cursor = paging.fetch(connection, query, section_views.WORST_FIRST)
    entries = [section_views.section_entry(row) for row in rows]
    return render_page(request, "sections.html", sections=entries, like=like, cursor=cursor)


@router.get("/section", dependencies=[NEEDS_SIGN_IN])
def show_section(
    context: Context,
    request: Request,
    name: QueryText,
    sleeper: Annotated[int | None, Query(ge=1, le=10**9)] = None,
    after: str | None = None,
) -> Response:
    """Show one section. Its strip is drawn around *sleeper*, and *after* pages its history."""
    first_rows = Paging(limit=_ROWS_SHOWN)
    with context.database.reading() as connection:
        row, state = section_views.find(connection, name)
        history = _read_history(connection, name, Paging(after, _DECISIONS_ON_A_PAGE))
        outlooks = RailOutlooks(connection)
        rail_orders = _read_orders(connection, name, _IS_RAIL_ORDER, _RAIL_ORDERS_SHOWN)
        values = {
            "section": section_views.section_entry(row) | section_details(state),
            "rail_orders": [outlooks.with_break_chance(order) for order in rail_orders],
            "next_test": outlooks.for_section(name).next_test(),
            "orders": _read_orders(connection, name, ~_IS_RAIL_ORDER, _ROWS_SHOWN),
            "restrictions": slowest_restrictions(connection, first_rows, section=name),
            "concerns": newest_concerns(connection, first_rows, section=name).shown,
            "open_defects": len(state.defects.open),
            "forecast": section_views.forecast(connection, name),
        }
    return render_page(
        request,
        "section.html",
        strip=lay_out_strip(state, sleeper) if row.sleepers else None,
        history=[decisions.decision_entry(decision) for decision in history.rows],
        cursor=history.cursor,
        **values,
    )


def _read_history(connection: Connection, section: str, paging: Paging) -> Page:
    """Return a page of the decisions on a section, with the newest first.

    They include those on the sections that it was split, merged or renamed from.
    """
    table = schema.decisions
    in_history = layouts.in_section_history(connection, section, table.c.section, table.c.event)
    return paging.fetch(connection, select(table).where(in_history), [-table.c.number])


def _read_orders(
    connection: Connection,
    section: str,
    condition: ColumnElement[bool],
    limit: int,
) -> list[dict[str, Any]]:
    """Return up to *limit* of a section's outstanding orders that meet a condition.

    Broken rails come first, then work that restricts speed, and then whatever is due soonest.
    """
    query = (
        select(work_orders)
        .where(work_orders.c.section == section, IS_OUTSTANDING_ORDER, condition)
        .order_by(*orders.gravest_first(time.time()))
        .limit(limit)
    )
    return [orders.order_entry(row) for row in connection.execute(query)]


@router.post("/section/{change}")
def change_section(
    context: Context,
    visit: SignedInPlanner,
    change: Literal["split", "merged", "renamed", "rechained", "retired"],
) -> Response:
    """Change the register as one of a section's forms asks. Each form sends only its own fields."""
    form = visit.form
    name = form.text("name")
    data = form.texts("to", "reason", "sections")
    data |= form.numbers("at_km", "at_distance_km", "from_km", "to_km")
    if change == "split":
        data["into"] = [form.text("first"), form.text("second")]
    if form.is_set("accept_overlap"):
        data["accept_overlap"] = True
    planner_actions.change_section(context.ingestor, visit.actor, name, f"section.{change}", data)
    # After a split, show the first part. After a renaming, the section has its new name.
    name_afterwards = form.text("first") or form.text("to") or name
    return redirect(link("/section", name=name_afterwards))


@router.get("/decision/{name}", dependencies=[NEEDS_SIGN_IN])
def show_decision(context: Context, request: Request, name: str) -> Response:
    """Show one decision, with its orders and the event that it answered."""
    with context.database.reading() as connection:
        dossier = decisions.dossier(connection, name)
    events = [dossier["event"], *dossier["amendments"]]
    event_texts = [json.dumps(event, ensure_ascii=False) for event in events]
    return render_page(
        request,
        "decision.html",
        decision=dossier["decision"],
        orders=dossier["work_orders"],
        event_texts=[text[:_EVENT_CHARACTERS_SHOWN] for text in event_texts],
    )
