"""The Safety pages, which list restrictions, defects and concerns, and act on them.

A defect is a reported fault in the track. It is *not judged* if no rule covers it. A concern is
something that a person must look at, such as an ambiguous report. A form's `then` field is the page
to go back to.
"""

import json
from typing import Any, Literal, NamedTuple

from fastapi import Request, Response
from sqlalchemy import Connection, select

from permway.live.event import validate_json
from permway_service.api.context import Context
from permway_service.api.paging import Paging, count_rows
from permway_service.api.parameters import QueryText
from permway_service.api.safety_routes import Acknowledgement, DefectFilter
from permway_service.intake import planner_actions
from permway_service.store import concerns, defects, restrictions, schema
from permway_service.store.access import ConflictError
from permway_service.web.forms import Form
from permway_service.web.listings import newest_concerns, slowest_restrictions
from permway_service.web.pages import make_page_router, redirect, render_page
from permway_service.web.visits import NEEDS_SIGN_IN, SignedInPlanner, SignedInReporter

router = make_page_router()

_ROWS_ON_A_PAGE = 50


class _DefectView(NamedTuple):
    """One of the choices of which defects to list."""

    label: str
    defect_filter: DefectFilter


_DEFECT_VIEWS = {
    "work": _DefectView("Needing work", DefectFilter(needs_work=True)),
    "not-judged": _DefectView("Not judged", DefectFilter(judged=False)),
    "within-limits": _DefectView("Within limits", DefectFilter(needs_work=False, judged=True)),
    "all": _DefectView("All, open and closed", DefectFilter(status="any")),
}


def _check_unchanged(form: Form, noun: str, current: str) -> None:
    """Refuse a form if the defect or restriction has changed since its page was made.

    The form's `seen` field holds what the page showed, and *current* is the same thing now.
    Without this check, someone who was shown a small crack could lift the speed restriction on a
    rail that has since broken.
    """
    if form.text("seen") != current:
        raise ConflictError(
            f"that {noun} has changed since its page was opened; load the page again, and check it",
        )


@router.get("/restrictions", dependencies=[NEEDS_SIGN_IN])
def list_restrictions(
    context: Context,
    request: Request,
    section: QueryText | None = None,
    after: str | None = None,
) -> Response:
    with context.database.reading() as connection:
        in_force = slowest_restrictions(connection, Paging(after, _ROWS_ON_A_PAGE), section)
    return render_page(request, "restrictions.html", restrictions=in_force, section=section)


@router.post("/restrictions/impose")
def impose_restriction(context: Context, visit: SignedInPlanner) -> Response:
    form = visit.form
    details = form.texts("section", "reason") | form.numbers("from_km", "to_km", "speed_kmh")
    planner_actions.impose_restriction(context.ingestor, visit.actor, details)
    return redirect("/restrictions")


@router.post("/restrictions/lift")
def lift_restriction(context: Context, visit: SignedInPlanner) -> Response:
    """Lift a restriction, provided that its speed is still the one that the page showed."""
    form = visit.form
    restriction_id = form.text("restriction")
    with context.database.reading() as connection:
        speed_kmh = restrictions.find(connection, restriction_id)["speed_kmh"]
    _check_unchanged(form, "restriction", current=str(speed_kmh))
    details = form.texts("reason") | {"broken": form.is_set("broken")}
    planner_actions.lift_restriction(context.ingestor, visit.actor, restriction_id, details)
    return redirect(form.text("then"), fallback="/restrictions")


@router.get("/defects", dependencies=[NEEDS_SIGN_IN])
def list_defects(
    context: Context,
    request: Request,
    view: Literal["work", "not-judged", "within-limits", "all"] = "work",
    section: QueryText | None = None,
    after: str | None = None,
) -> Response:
    """Show one view of the defects. The view of those not judged also names unjudged sections."""
    query = _DEFECT_VIEWS[view].defect_filter.query()
    if section:
        query = query.where(schema.defects.c.section == section)
    newest_first = [-schema.defects.c.number]
    with context.database.reading() as connection:
        rows, cursor = Paging(after, _ROWS_ON_A_PAGE).fetch(connection, query, newest_first)
        total = count_rows(connection, query)
        unjudged = _read_unjudged_sections(connection, section) if view == "not-judged" else []
    return render_page(
        request,
        "defects.html",
        defects=[json.loads(row.record) for row in rows],
        views={name: defect_view.label for name, defect_view in _DEFECT_VIEWS.items()},
        view=view,
        section=section,
        cursor=cursor,
        total=total,
        unjudged_sections=unjudged,
    )


def _read_unjudged_sections(connection: Connection, section: str | None) -> list[tuple[str, str]]:
    """Return the name of each section whose track no rule pack covers, with the reason."""
    table = schema.sections
    query = select(table.c.name, table.c.not_judged).where(table.c.not_judged.is_not(None))
    if section:
        query = query.where(table.c.name == section)
    return [(name, reason) for name, reason in connection.execute(query.limit(_ROWS_ON_A_PAGE))]


@router.get("/defect/{name}", dependencies=[NEEDS_SIGN_IN])
def show_defect(context: Context, request: Request, name: str) -> Response:
    """Show one defect, with its restrictions and the open concerns about it."""
    with context.database.reading() as connection:
        defect = defects.find(connection, name)
        its_restrictions = _read_restrictions_over(connection, defect)
        first_page = Paging(limit=_ROWS_ON_A_PAGE)
        its_concerns = newest_concerns(connection, first_page, defect=defect["id"])
    return render_page(
        request,
        "defect.html",
        defect=defect,
        restrictions=its_restrictions,
        concerns=its_concerns.shown,
    )


def _read_restrictions_over(connection: Connection, defect: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the restrictions that name a defect and have not ended. Lifted ones are included."""
    table = schema.restrictions
    query = select(table).where(
        table.c.section == defect["section"],
        table.c.status != "ended",
        table.c.record.contains(defect["id"]),
    )
    rows = connection.execute(query.limit(_ROWS_ON_A_PAGE))
    return [restrictions.restriction_entry(row) for row in rows]


@router.post("/defect/{name}/{act}")
def act_on_defect(
    context: Context,
    visit: SignedInReporter,
    name: str,
    act: planner_actions.DefectAction,
) -> Response:
    """Close a defect or record a temporary repair, provided that it has no newer report."""
    form = visit.form
    with context.database.reading() as connection:
        latest_report = defects.find(connection, name)["reports"][-1]
    _check_unchanged(form, "defect", current=latest_report["id"])
    details = form.texts("outcome", "repair", "note") | form.numbers("speed_kmh")
    details["broken"] = form.is_set("broken")
    defect = planner_actions.act_on_defect(context.ingestor, visit.actor, name, act, details)
    return redirect(f"/defect/{defect['id']}")


@router.get("/concerns", dependencies=[NEEDS_SIGN_IN])
def list_concerns(context: Context, request: Request, after: str | None = None) -> Response:
    with context.database.reading() as connection:
        open_concerns = newest_concerns(connection, Paging(after, _ROWS_ON_A_PAGE))
    return render_page(request, "concerns.html", concerns=open_concerns)


@router.post("/concerns/acknowledge")
def acknowledge_concern(context: Context, visit: SignedInPlanner) -> Response:
    form = visit.form
    note = validate_json(Acknowledgement, form.texts("note")).note
    with context.database.writing() as connection:
        concerns.acknowledge(connection, visit.actor, form.text("concern"), note)
    return redirect(form.text("then"), fallback="/concerns")
