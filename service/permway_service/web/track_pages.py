"""Today, the list of sections, one section, and one decision."""

import json
import time
from collections import Counter
from typing import Annotated, Literal

from fastapi import Query, Request, Response
from sqlalchemy import func, or_, select

from permway.live.order_book import UNFINISHED
from permway.live.status import details
from permway_service.api.context import Here
from permway_service.api.paging import Paging, Text
from permway_service.intake import planner_actions
from permway_service.scheduling import runs
from permway_service.store import decisions, defects, layouts, log, orders, schema, sections
from permway_service.store.overdue import overdue, overdue_entry
from permway_service.store.rail_outlooks import Outlooks
from permway_service.store.schema import work_orders
from permway_service.web import diagrams
from permway_service.web.pages import go_to, link, page, pages_router
from permway_service.web.safety_pages import newest_concerns, slowest_first
from permway_service.web.visits import SIGNED_IN, Planning

router = pages_router()
_SHOWN = 10
_UNFINISHED = work_orders.c.status.in_(UNFINISHED) & orders.IS_PRESENT
_ON_THE_DIAGRAM = (
    "name",
    "line",
    "track",
    "from_km",
    "to_km",
    "length_km",
    "reliability",
    "risk_class",
)


@router.get("/", dependencies=[SIGNED_IN])
def today(here: Here, request: Request) -> Response:
    now, count = time.time(), select(func.count())
    late = overdue(now)
    pressing = _UNFINISHED & or_(work_orders.c.urgency == "immediate", orders.is_overdue(now))
    looks = select(late).where(late.c.kind != "work")
    with here.database.reading() as connection:
        everywhere = connection.execute(
            select(*schema.sections.c[_ON_THE_DIAGRAM])
            .where(sections.IN_USE)
            .order_by(schema.sections.c.number),
        ).all()
        tallies = {
            "pressing": count.where(pressing),
            "unjudged_defects": count.where(defects.IS_OPEN, defects.NOT_JUDGED),
            "unjudged_sections": count.where(
                sections.IN_USE,
                schema.sections.c.not_judged.is_not(None),
            ),
            "unfinished": count.where(_UNFINISHED),
            "looks": count.select_from(looks.subquery()),
        }
        first = connection.execute(
            select(work_orders).where(pressing).order_by(*orders.gravest_first(now)).limit(_SHOWN),
        )
        latest = runs.LISTING.where(schema.runs.c.status == "done", schema.runs.c.cause != "repeat")
        run = connection.execute(latest.order_by(schema.runs.c.number.desc()).limit(1)).first()
        values = {
            "counts": {
                name: connection.execute(query).scalar_one() for name, query in tallies.items()
            },
            "orders": [orders.order_entry(row) for row in first],
            "looks": [
                overdue_entry(row)
                for row in connection.execute(looks.order_by(late.c.due).limit(_SHOWN))
            ],
            "restrictions": slowest_first(connection, Paging(None, _SHOWN)),
            "concerns": newest_concerns(connection, Paging(None, _SHOWN // 2)),
            "live": log.live_policy(connection).name,
            "run": run and runs.run_entry(run),
        }
    tracks, more_tracks = diagrams.tracks(everywhere)
    classes = Counter(section.risk_class for section in everywhere)
    return page(
        request,
        "today.html",
        tracks=tracks,
        more_tracks=more_tracks,
        classes=classes,
        **values,
    )


@router.get("/sections", dependencies=[SIGNED_IN])
def list_sections(
    here: Here,
    request: Request,
    like: Annotated[str, Query(max_length=200)] = "",
    after: str | None = None,
) -> Response:
    table, like = schema.sections, like.replace("\0", "").strip()
    query = select(table).where(
        sections.IN_USE,
        or_(table.c.name.icontains(like, autoescape=True), table.c.line == like),
    )
    with here.database.reading() as connection:
        rows, cursor = Paging(after, 50).rows(connection, query, sections.WORST_FIRST)
    return page(
        request,
        "sections.html",
        sections=map(sections.section_entry, rows),
        any=bool(rows),
        like=like,
        cursor=cursor,
    )


@router.get("/section", dependencies=[SIGNED_IN])
def show_section(
    here: Here,
    request: Request,
    name: Text,
    sleeper: Annotated[int | None, Query(ge=1, le=10**9)] = None,
    after: str | None = None,
) -> Response:
    table = schema.decisions
    with here.database.reading() as connection:
        row, state = sections.find(connection, name)
        own = (
            select(work_orders)
            .where(work_orders.c.section == name, _UNFINISHED)
            .order_by(*orders.gravest_first(time.time()))
        )
        outlooks = Outlooks(connection)
        cracked = work_orders.c.kind.in_(("repair-rail", "mend-broken-rail"))
        on_its_ground = layouts.history_of(connection, name, table.c.section, table.c.event)
        history, cursor = Paging(after, 15).rows(
            connection,
            select(table).where(on_its_ground),
            [-table.c.number],
        )
        values = {
            "section": sections.section_entry(row) | details(state),
            "rail_orders": [
                outlooks.added_to(orders.order_entry(found))
                for found in connection.execute(own.where(cracked).limit(100)).all()
            ],
            "next_test": outlooks.of(name).next_test(),
            "orders": [
                orders.order_entry(found)
                for found in connection.execute(own.where(~cracked).limit(_SHOWN))
            ],
            "restrictions": slowest_first(connection, Paging(None, _SHOWN), name),
            "concerns": newest_concerns(connection, Paging(None, _SHOWN), section=name)["shown"],
            "open_defects": len(state.defects.open),
            "forecast": sections.forecast(connection, name),
        }
    strip = diagrams.strip(state, sleeper) if row.sleepers else None
    return page(
        request,
        "section.html",
        strip=strip,
        history=list(map(decisions.decision_entry, history)),
        cursor=cursor,
        **values,
    )


@router.post("/section/{change}")
def change_section(
    here: Here,
    visit: Planning,
    change: Literal["split", "merged", "renamed", "rechained", "retired"],
) -> Response:
    form = visit.form
    name = form.one("name")
    data = form.texts("to", "reason", "sections") | form.numbers(
        "at_km",
        "at_distance_km",
        "from_km",
        "to_km",
    )
    if change == "split":
        data["into"] = [form.one("first"), form.one("second")]
    if form.one("accept_overlap"):
        data["accept_overlap"] = True
    planner_actions.change_section(here.ingestor, visit.actor, name, f"section.{change}", data)
    return go_to(link("/section", name=form.one("first") or form.one("to") or name))


@router.get("/decision/{name}", dependencies=[SIGNED_IN])
def show_decision(here: Here, request: Request, name: str) -> Response:
    with here.database.reading() as connection:
        dossier = decisions.dossier(connection, name)
    sent = [
        json.dumps(event, ensure_ascii=False)[:5_000]
        for event in (dossier["event"], *dossier["amendments"])
    ]
    return page(
        request,
        "decision.html",
        decision=dossier["decision"],
        orders=dossier["work_orders"],
        sent=sent,
    )
