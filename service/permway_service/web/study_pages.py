"""Studies: scenarios, schedules, runs, and the trend from run to run."""

import time
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from sqlalchemy import select

from permway.errors import InputError
from permway.live.event import checked
from permway_service.api.context import Here
from permway_service.api.paging import Paging, Text
from permway_service.api.study_routes import Number, run_file, save_scenario
from permway_service.intake import planner_actions
from permway_service.reports import charts
from permway_service.scheduling import runs, scenarios, schedules
from permway_service.store import log, schema
from permway_service.store.access import MissingError
from permway_service.web.pages import go_to, link, page, pages_router
from permway_service.web.visits import SIGNED_IN, Form, Planning

router = pages_router()
_NEWEST_FIRST = [-schema.runs.c.number]
_TRENDS = {
    "cost": "Discounted cost",
    "broken_rails": "Broken rails",
    "clusters_3": "Clusters of three",
}
_IN_A_TREND = 90


@router.get("/studies", dependencies=[SIGNED_IN])
def list_studies(here: Here, request: Request, after: str | None = None) -> Response:
    with here.database.reading() as connection:
        rows, cursor = Paging(after, 15).rows(connection, runs.LISTING, _NEWEST_FIRST)
        stored = connection.execute(
            scenarios.listing(latest_only=True).order_by(schema.scenarios.c.name).limit(500),
        )
        kept = connection.execute(
            select(schema.schedules).where(schedules.KEPT).order_by(schema.schedules.c.name),
        )
        values = {
            "scenarios": list(map(scenarios.scenario_entry, stored)),
            "schedules": [schedules.Schedule.of(row).entry() for row in kept],
            "live": log.live_policy(connection).name,
        }
    return page(
        request,
        "studies.html",
        runs=list(map(runs.run_entry, rows)),
        cursor=cursor,
        **values,
    )


@router.get("/scenario", dependencies=[SIGNED_IN])
def show_scenario(
    here: Here,
    request: Request,
    name: Text | None = None,
    version: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
) -> Response:
    """With no name, a new one that begins as the live policy's."""
    with here.database.reading() as connection:
        if name is None:
            toml = scenarios.starter(log.live_policy(connection))
            return page(
                request,
                "scenario.html",
                name="",
                toml=toml,
                stored=None,
                latest=0,
                policies=(),
                error=None,
            )
        stored, latest = (
            scenarios.find(connection, name, version),
            scenarios.find(connection, name).version,
        )
    values = {"stored": stored.entry(), "latest": latest, "policies": stored.read().policies}
    return page(request, "scenario.html", name=name, toml=stored.toml, error=None, **values)


@router.post("/scenario")
def store_scenario(here: Here, request: Request, visit: Planning) -> Response:
    """A refusal gives the form back, so that nothing typed is lost."""
    name, toml = visit.form.one("name"), visit.form.get("toml", [""])[0].replace("\r\n", "\n")
    try:
        entry, _ = save_scenario(here, visit.actor, name, toml)
    except InputError as error:
        return page(
            request,
            "scenario.html",
            422,
            name=name,
            toml=toml,
            stored=None,
            latest=0,
            policies=(),
            error=str(error),
        )
    return go_to(link("/scenario", name=entry["name"]))


@router.post("/adopt")
def adopt_policy(here: Here, visit: Planning) -> Response:
    form = visit.form
    keys = {key: form.one(key) for key in ("scenario", "policy", "reason")} | {
        "version": form.number("version"),
    }
    planner_actions.adopt(here.ingestor, visit.actor, checked(planner_actions.Adoption, keys))
    return go_to("/studies")


@router.get("/new-schedule", dependencies=[SIGNED_IN])
def ask_for_a_schedule(here: Here, request: Request, scenario: str = "") -> Response:
    usual = {
        "name": "nightly",
        "scenario": scenario,
        "cron": "0 2 * * *",
        "timezone": "UTC",
        "start_from": "live",
    }
    return _schedule_form(here, request, Form({key: [text] for key, text in usual.items()}), None)


@router.post("/new-schedule")
def create_schedule(here: Here, request: Request, visit: Planning) -> Response:
    form = visit.form
    keys: dict[str, Any] = {
        key: form.one(key)
        for key in ("name", "scenario", "task", "cron", "timezone", "start_from", "catch_up")
    }
    keys |= {key: form.number(key) for key in ("every_seconds", "keep")}
    keys["limits"] = {
        key: form.number(key) for key in ("broken_rails", "clusters_3", "reliability")
    }
    given = {key: value for key, value in keys.items() if value not in ("", None)}
    try:
        made = here.written(
            lambda connection: schedules.create(connection, visit.actor, given, time.time()),
        )
    except InputError as error:
        return _schedule_form(here, request, form, str(error))
    return go_to(link("/schedule", name=made.settings.name))


def _schedule_form(here: Here, request: Request, form: Form, error: str | None) -> Response:
    with here.database.reading() as connection:
        names = connection.scalars(
            select(schema.scenarios.c.name).distinct().order_by(schema.scenarios.c.name).limit(500),
        ).all()
    return page(
        request,
        "new_schedule.html",
        422 if error else 200,
        scenarios=names,
        form=form,
        error=error,
    )


@router.get("/schedule", dependencies=[SIGNED_IN])
def show_schedule(here: Here, request: Request, name: Text, after: str | None = None) -> Response:
    with here.database.reading() as connection:
        schedule = schedules.find(connection, name)
        own = runs.LISTING.where(schema.runs.c.schedule == schedule.number)
        rows, cursor = Paging(after, 15).rows(connection, own, _NEWEST_FIRST)
        done = own.where(schema.runs.c.status == "done", schema.runs.c.cause != "repeat").order_by(
            *_NEWEST_FIRST,
        )
        results = [runs.run_entry(row) for row in connection.execute(done.limit(_IN_A_TREND))][::-1]
    latest = results[-1]["summary"] if results else None
    followed = latest["policies"][latest["baseline"]] if latest else {}
    trends = {
        _TRENDS[key]: charts.trend(results, key, _TRENDS[key])
        for key in followed
        if len(results) > 1
    }
    values = {
        "schedule": schedule.entry(),
        "runs": list(map(runs.run_entry, rows)),
        "cursor": cursor,
        "latest": latest,
    }
    return page(request, "schedule.html", charts=trends, **values)


@router.post("/schedule/{change}")
def change_schedule(
    here: Here,
    visit: Planning,
    change: Literal["run", "pause", "resume", "delete"],
) -> Response:
    name = visit.form.one("name")
    with here.database.writing() as connection:
        if change == "run":
            then = f"/run/{schedules.run_now(connection, visit.actor, name, time.time())}"
        else:
            schedules.change(connection, visit.actor, name, change, time.time())
            then = "/studies" if change == "delete" else link("/schedule", name=name)
    return go_to(then)


@router.get("/run/{run}", dependencies=[SIGNED_IN])
def show_run(here: Here, request: Request, run: Number) -> Response:
    with here.database.reading() as connection:
        row, live = runs.find(connection, run), log.live_policy(connection).name
        try:
            scheduled = schedules.find(connection, row.name).number == row.schedule
        except MissingError:
            scheduled = False
    return page(
        request,
        "run.html",
        run=runs.run_entry(row),
        scheduled=scheduled,
        live=live,
        labels=_TRENDS,
    )


@router.get("/run/{run}/{name}", dependencies=[SIGNED_IN])
def get_file(here: Here, run: Number, name: runs.FileName) -> Response:
    return run_file(here.database, run, name, "inline" if name == "report.html" else "attachment")


@router.post("/run/{run}/{act}")
def act_on_run(
    here: Here,
    visit: Planning,
    run: Number,
    act: Literal["cancel", "repeat"],
) -> Response:
    with here.database.writing() as connection:
        if act == "cancel":
            runs.cancel(connection, visit.actor, run)
        else:
            run = runs.repeat(connection, visit.actor, run, time.time())
    return go_to(f"/run/{run}")
