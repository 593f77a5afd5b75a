"""The Studies pages: stored scenarios, schedules, runs, and the trend from run to run.

A scenario holds maintenance policies to compare, a schedule says when to simulate them, and a run
is one such study. "Live" means the real track, and the policy by which its events are answered.
"""

import time
from typing import Any, Literal

from fastapi import Request, Response
from sqlalchemy import Connection, Row, select

from permway.errors import InputError
from permway.live.event import validate_json
from permway_service.api.context import Context
from permway_service.api.paging import Paging
from permway_service.api.parameters import QueryText, RecordNumber, ScenarioVersion
from permway_service.api.study_routes import run_file_response, save_scenario
from permway_service.intake import planner_actions
from permway_service.reports import charts
from permway_service.scheduling import runs, scenarios, schedules
from permway_service.store import log, schema
from permway_service.store.access import NotFoundError
from permway_service.store.database import Database
from permway_service.web.forms import Form
from permway_service.web.pages import link, make_page_router, redirect, render_page
from permway_service.web.visits import NEEDS_SIGN_IN, SignedInPlanner

router = make_page_router()

_RUNS_ON_A_PAGE = 15
_RUNS_IN_A_TREND = 90
_MOST_SCENARIOS_SHOWN = 500
_NEWEST_RUN_FIRST = [-schema.runs.c.number]
_METRIC_LABELS = {
    "cost": "Discounted cost",
    "broken_rails": "Broken rails",
    "clusters_3": "Clusters of three",
}


@router.get("/studies", dependencies=[NEEDS_SIGN_IN])
def list_studies(context: Context, request: Request, after: str | None = None) -> Response:
    """Show the schedules, the latest runs and the stored scenarios."""
    paging = Paging(after, _RUNS_ON_A_PAGE)
    scenario_query = scenarios.listing(latest_only=True).order_by(schema.scenarios.c.name)
    schedule_query = (
        select(schema.schedules).where(schedules.NOT_DELETED).order_by(schema.schedules.c.name)
    )
    with context.database.reading() as connection:
        run_rows, cursor = paging.fetch(connection, runs.LISTING, _NEWEST_RUN_FIRST)
        scenario_rows = connection.execute(scenario_query.limit(_MOST_SCENARIOS_SHOWN)).all()
        schedule_rows = connection.execute(schedule_query).all()
        live_policy = log.live_policy(connection)
    return render_page(
        request,
        "studies.html",
        runs=[runs.run_entry(row) for row in run_rows],
        cursor=cursor,
        scenarios=[scenarios.scenario_entry(row) for row in scenario_rows],
        schedules=[schedules.schedule_entry(row) for row in schedule_rows],
        live_policy=live_policy.name,
    )


@router.get("/scenario", dependencies=[NEEDS_SIGN_IN])
def show_scenario(
    context: Context,
    request: Request,
    name: QueryText | None = None,
    version: ScenarioVersion = None,
) -> Response:
    """Show a stored scenario to edit. With no name, show a new one made from the live policy."""
    if name is None:
        with context.database.reading() as connection:
            toml = scenarios.starter_toml(log.live_policy(connection))
        return _render_unsaved_scenario(request, name="", toml=toml)
    with context.database.reading() as connection:
        stored = scenarios.find(connection, name, version)
        latest_version = scenarios.find(connection, name).version
    return render_page(
        request,
        "scenario.html",
        name=name,
        toml=stored.toml,
        stored=stored.entry(),
        latest_version=latest_version,
        policies=stored.read().policies,
        error=None,
    )


@router.post("/scenario")
def store_scenario(context: Context, request: Request, visit: SignedInPlanner) -> Response:
    """Store a scenario. A refusal gives the form back, so that nothing typed is lost."""
    name = visit.form.text("name")
    # `Form.text` would strip the ends. Only undo the browser's change of each line end to CR LF.
    toml = visit.form.get("toml", [""])[0].replace("\r\n", "\n")
    try:
        entry, _ = save_scenario(context.database, visit.actor, name, toml)
    except InputError as error:
        return _render_unsaved_scenario(request, name, toml, error=str(error))
    return redirect(link("/scenario", name=entry["name"]))


def _render_unsaved_scenario(
    request: Request,
    name: str,
    toml: str,
    error: str | None = None,
) -> Response:
    return render_page(
        request,
        "scenario.html",
        200 if error is None else 422,
        name=name,
        toml=toml,
        stored=None,
        latest_version=0,
        policies=(),
        error=error,
    )


@router.post("/adopt")
def adopt_policy(context: Context, visit: SignedInPlanner) -> Response:
    """Make one of a stored scenario's policies the live policy."""
    form = visit.form
    values = {
        "scenario": form.text("scenario"),
        "policy": form.text("policy"),
        "reason": form.text("reason"),
        "version": form.number("version"),
    }
    adoption = validate_json(planner_actions.Adoption, values)
    planner_actions.adopt_policy(context.ingestor, visit.actor, adoption)
    return redirect("/studies")


@router.get("/new-schedule", dependencies=[NEEDS_SIGN_IN])
def ask_for_a_schedule(context: Context, request: Request, scenario: str = "") -> Response:
    """Show the form for a new schedule, filled in for a nightly run from the live track."""
    form = Form(
        name=["nightly"],
        scenario=[scenario],
        cron=["0 2 * * *"],
        timezone=["UTC"],
        start_from=["live"],
    )
    return _render_schedule_form(context.database, request, form)


@router.post("/new-schedule")
def create_schedule(context: Context, request: Request, visit: SignedInPlanner) -> Response:
    """Make a schedule. A refusal gives the form back, so that nothing typed is lost."""
    form = visit.form
    values = form.texts("name", "scenario", "task", "cron", "timezone", "start_from", "catch_up")
    values |= form.numbers("every_seconds", "keep")
    values["limits"] = {
        limit: form.number(limit) for limit in ("broken_rails", "clusters_3", "reliability")
    }
    try:
        with context.database.writing() as connection:
            schedule = schedules.create(connection, visit.actor, values, time.time())
    except InputError as error:
        return _render_schedule_form(context.database, request, form, error=str(error))
    return redirect(link("/schedule", name=schedule.settings.name))


def _render_schedule_form(
    database: Database,
    request: Request,
    form: Form,
    error: str | None = None,
) -> Response:
    name_column = schema.scenarios.c.name
    query = select(name_column).distinct().order_by(name_column).limit(_MOST_SCENARIOS_SHOWN)
    with database.reading() as connection:
        scenario_names = connection.scalars(query).all()
    return render_page(
        request,
        "new_schedule.html",
        422 if error else 200,
        scenarios=scenario_names,
        form=form,
        error=error,
    )


@router.get("/schedule", dependencies=[NEEDS_SIGN_IN])
def show_schedule(
    context: Context,
    request: Request,
    name: QueryText,
    after: str | None = None,
) -> Response:
    """Show one schedule, its runs, and charts of how their results have moved."""
    with context.database.reading() as connection:
        schedule = schedules.find(connection, name)
        its_runs = runs.LISTING.where(schema.runs.c.schedule == schedule.number)
        rows, cursor = Paging(after, _RUNS_ON_A_PAGE).fetch(connection, its_runs, _NEWEST_RUN_FIRST)
        its_results = its_runs.where(runs.IS_NEW_RESULT).order_by(*_NEWEST_RUN_FIRST)
        result_rows = connection.execute(its_results.limit(_RUNS_IN_A_TREND)).all()
    results = [runs.run_entry(row) for row in reversed(result_rows)]
    return render_page(
        request,
        "schedule.html",
        schedule=schedule.entry(),
        runs=[runs.run_entry(row) for row in rows],
        cursor=cursor,
        latest=results[-1]["summary"] if results else None,
        charts=_trend_charts(results),
    )


def _trend_charts(results: list[dict[str, Any]]) -> dict[str, Any]:
    """Return a chart of each metric that the latest result has, by caption.

    *results* are finished runs as the API shows them, oldest first. A trend needs at least two.
    """
    if len(results) < 2:
        return {}
    latest = results[-1]["summary"]
    charts_by_caption = {}
    for metric in latest["policies"][latest["baseline"]]:
        caption = _METRIC_LABELS[metric]
        charts_by_caption[caption] = charts.trend_chart(results, metric, caption)
    return charts_by_caption


@router.post("/schedule/{change}")
def change_schedule(
    context: Context,
    visit: SignedInPlanner,
    change: Literal["run", "pause", "resume", "delete"],
) -> Response:
    """Do what one of the buttons on a schedule's page asks."""
    name = visit.form.text("name")
    with context.database.writing() as connection:
        if change == "run":
            run_number = schedules.run_now(connection, visit.actor, name, time.time())
            next_page = f"/run/{run_number}"
        else:
            schedules.change_state(connection, visit.actor, name, change, time.time())
            next_page = "/studies" if change == "delete" else link("/schedule", name=name)
    return redirect(next_page)


@router.get("/run/{run}", dependencies=[NEEDS_SIGN_IN])
def show_run(context: Context, request: Request, run: RecordNumber) -> Response:
    with context.database.reading() as connection:
        row = runs.find(connection, run)
        live_policy = log.live_policy(connection)
        schedule_exists = _schedule_still_exists(connection, row)
    return render_page(
        request,
        "run.html",
        run=runs.run_entry(row),
        schedule_exists=schedule_exists,
        live_policy=live_policy.name,
        labels=_METRIC_LABELS,
    )


def _schedule_still_exists(connection: Connection, run: Row[Any]) -> bool:
    """Return whether a run's schedule has not been deleted.

    Finding the name is not enough, since a newer schedule may have taken it.
    """
    try:
        namesake = schedules.find(connection, run.name)
    except NotFoundError:
        return False
    return bool(namesake.number == run.schedule)


@router.get("/run/{run}/{name}", dependencies=[NEEDS_SIGN_IN])
def get_file(context: Context, run: RecordNumber, name: runs.FileName) -> Response:
    """Open a run's report in the browser, or download one of its other files."""
    if name == "report.html":
        return run_file_response(context.database, run, name, disposition="inline")
    return run_file_response(context.database, run, name, disposition="attachment")


@router.post("/run/{run}/{act}")
def act_on_run(
    context: Context,
    visit: SignedInPlanner,
    run: RecordNumber,
    act: Literal["cancel", "repeat"],
) -> Response:
    """Cancel a run and show it again, or repeat it and show the new run."""
    with context.database.writing() as connection:
        if act == "cancel":
            runs.cancel(connection, visit.actor, run)
            run_to_show = run
        else:
            run_to_show = runs.repeat(connection, visit.actor, run, time.time())
    return redirect(f"/run/{run_to_show}")
