"""Restrictions, defects and concerns: the lists, one defect, and acting on them."""

import json
import time
from typing import Any, Literal

from fastapi import Request, Response
from sqlalchemy import Connection, Select, func, select

from permway.live.event import checked
from permway_service.api.context import Here
from permway_service.api.paging import Paging, Text
from permway_service.api.safety_routes import Acknowledgement, DefectFilter
from permway_service.intake import planner_actions
from permway_service.store import concerns, defects, restrictions, schema
from permway_service.store.access import ConflictError
from permway_service.web.pages import go_to, page, pages_router
from permway_service.web.visits import SIGNED_IN, Planning, Reporting

router = pages_router()
ON_A_PAGE = 50

_DEFECT_VIEWS = {
    "work": ("Needing work", DefectFilter(needs_work=True)),
    "not-judged": ("Not judged", DefectFilter(judged=False)),
    "within-limits": ("Within limits", DefectFilter(needs_work=False, judged=True)),
    "all": ("All, open and closed", DefectFilter(status="any")),
}


def slowest_first(
    connection: Connection,
    paging: Paging,
    section: str | None = None,
) -> dict[str, Any]:
    """Return a page of the restrictions in force, with their total and the next page's cursor."""
    now = time.time()
    table = schema.restrictions
    query = select(table).where(restrictions.in_force(now))
    if section:
        query = query.where(table.c.section == section)
    rows, cursor = paging.rows(connection, query, [restrictions.speed_kmh(now), table.c.number])
    shown = [restrictions.restriction_entry(row) for row in rows]
    return {"shown": shown, "total": total_of(connection, query), "cursor": cursor}


def newest_concerns(connection: Connection, paging: Paging, **about: str) -> dict[str, Any]:
    """Return a page of the open concerns, with their total and the next page's cursor."""
    query = select(schema.concerns).where(concerns.IS_OPEN).filter_by(**about)
    rows, cursor = paging.rows(connection, query, [-schema.concerns.c.number])
    shown = [concerns.concern_entry(row) for row in rows]
    return {"shown": shown, "total": total_of(connection, query), "cursor": cursor}


def total_of(connection: Connection, query: Select[Any]) -> int:
    return connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()


def _check_unchanged(noun: str, seen: str, present: str) -> None:
    """A form speaks only for what its page showed."""
    if seen != present:
        raise ConflictError(
            f"that {noun} has changed since its page was opened; load the page again, and check it",
        )


@router.get("/restrictions", dependencies=[SIGNED_IN])
def list_restrictions(
    here: Here,
    request: Request,
    section: Text | None = None,
    after: str | None = None,
) -> Response:
    with here.database.reading() as connection:
        in_force = slowest_first(connection, Paging(after, ON_A_PAGE), section)
    return page(request, "restrictions.html", restrictions=in_force, section=section)


@router.post("/restrictions/impose")
def impose_restriction(here: Here, visit: Planning) -> Response:
    given = visit.form.texts("section", "reason") | visit.form.numbers(
        "from_km",
        "to_km",
        "speed_kmh",
    )
    planner_actions.impose(here.ingestor, visit.actor, given)
    return go_to("/restrictions")


@router.post("/restrictions/lift")
def lift_restriction(here: Here, visit: Planning) -> Response:
    name = visit.form.one("restriction")
    with here.database.reading() as connection:
        speed_kmh = restrictions.find(connection, name)["speed_kmh"]
    _check_unchanged("restriction", visit.form.one("seen"), str(speed_kmh))
    given = visit.form.texts("reason") | {"broken": bool(visit.form.one("broken"))}
    planner_actions.lift(here.ingestor, visit.actor, name, given)
    return go_to(visit.form.one("then"), "/restrictions")


@router.get("/defects", dependencies=[SIGNED_IN])
def list_defects(
    here: Here,
    request: Request,
    view: Literal["work", "not-judged", "within-limits", "all"] = "work",
    section: Text | None = None,
    after: str | None = None,
) -> Response:
    query = _DEFECT_VIEWS[view][1].query()
    uncovered = select(*schema.sections.c["name", "not_judged"]).where(
        schema.sections.c.not_judged.is_not(None),
    )
    if section:
        query = query.where(schema.defects.c.section == section)
        uncovered = uncovered.where(schema.sections.c.name == section)
    with here.database.reading() as connection:
        rows, cursor = Paging(after, ON_A_PAGE).rows(connection, query, [-schema.defects.c.number])
        values = {
            "total": total_of(connection, query),
            "uncovered": connection.execute(uncovered.limit(ON_A_PAGE)).all()
            if view == "not-judged"
            else [],
        }
    return page(
        request,
        "defects.html",
        defects=[json.loads(row.record) for row in rows],
        views={name: label for name, (label, _) in _DEFECT_VIEWS.items()},
        view=view,
        section=section,
        cursor=cursor,
        **values,
    )


@router.get("/defect/{name}", dependencies=[SIGNED_IN])
def show_defect(here: Here, request: Request, name: str) -> Response:
    table = schema.restrictions
    with here.database.reading() as connection:
        defect = defects.find(connection, name)
        over = select(table).where(
            table.c.section == defect["section"],
            table.c.status != "ended",
            table.c.record.contains(defect["id"]),
        )
        values = {
            "restrictions": [
                restrictions.restriction_entry(row)
                for row in connection.execute(over.limit(ON_A_PAGE))
            ],
            "concerns": newest_concerns(connection, Paging(None, ON_A_PAGE), defect=defect["id"])[
                "shown"
            ],
        }
    return page(request, "defect.html", defect=defect, **values)


@router.post("/defect/{name}/{act}")
def act_on_defect(
    here: Here,
    visit: Reporting,
    name: str,
    act: planner_actions.DefectAct,
) -> Response:
    with here.database.reading() as connection:
        latest_report = defects.find(connection, name)["reports"][-1]
    _check_unchanged("defect", visit.form.one("seen"), latest_report["id"])
    given = visit.form.texts("outcome", "repair", "note") | visit.form.numbers("speed_kmh")
    given["broken"] = bool(visit.form.one("broken"))
    defect = planner_actions.act_on_defect(here.ingestor, visit.actor, name, act, given)
    return go_to(f"/defect/{defect['id']}")


@router.get("/concerns", dependencies=[SIGNED_IN])
def list_concerns(here: Here, request: Request, after: str | None = None) -> Response:
    with here.database.reading() as connection:
        return page(
            request,
            "concerns.html",
            concerns=newest_concerns(connection, Paging(after, ON_A_PAGE)),
        )


@router.post("/concerns/acknowledge")
def acknowledge_concern(here: Here, visit: Planning) -> Response:
    note = checked(Acknowledgement, visit.form.texts("note")).note
    here.written(
        lambda connection: concerns.acknowledge(
            connection,
            visit.actor,
            visit.form.one("concern"),
            note,
        ),
    )
    return go_to(visit.form.one("then"), "/concerns")
