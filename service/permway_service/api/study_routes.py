"""Stored scenarios, schedules and runs."""

import time
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Connection, select

from permway.files.decoding import decode
from permway.scenario.fields import composed
from permway_service.api.bodies import json_response, read_body, read_object, read_spec
from permway_service.api.context import Here, ServiceContext
from permway_service.api.guard import READERS, Planner
from permway_service.api.paging import Page, Text
from permway_service.api.schemas import gives, page_of, ref, takes
from permway_service.intake import planner_actions
from permway_service.scheduling import runs, scenarios, schedules
from permway_service.store import schema
from permway_service.store.access import Actor
from permway_service.store.database import Database

router = APIRouter(tags=["Studies"])
Number = Annotated[int, Path(ge=1, le=2**62)]
_MEDIA = {
    "html": "text/html",
    "json": "application/json",
    "csv": "text/csv",
    "toml": "application/toml",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def save_scenario(
    here: ServiceContext,
    actor: Actor,
    name: str,
    toml: str,
) -> tuple[dict[str, Any], bool]:
    scenario = scenarios.examine(name, toml)
    stored, is_new = here.written(
        lambda connection: scenarios.save(connection, actor, composed(name), toml),
    )
    return stored.entry() | {"policies": scenario.policies, "notes": scenario.notes}, is_new


@router.put(
    "/v1/scenarios/{name}",
    status_code=201,
    openapi_extra=takes({"type": "string"}, "application/toml", "text/plain"),
    responses={200: gives({"type": "object"}, "It is the same as the latest version.")},
)
async def store_scenario(here: Here, request: Request, actor: Planner, name: str) -> Response:
    """Check a scenario, and keep it as a new version. It cannot name a file."""
    toml, encoding = decode(await read_body(request, scenarios.MOST_BYTES), "the body")
    entry, is_new = await run_in_threadpool(save_scenario, here, actor, name, toml)
    if encoding.startswith("cp"):
        entry["notes"] += (
            f"It is not UTF-8 and was read as {encoding}; if names look wrong, save it as UTF-8.",
        )
    return json_response(entry, 201 if is_new else 200)


@router.get("/v1/scenarios", dependencies=[READERS], responses=page_of())
def list_scenarios(here: Here, page: Page, every_version: bool = False) -> Response:
    keys = [schema.scenarios.c.name, schema.scenarios.c.version]
    return page.of(
        here.database,
        scenarios.listing(latest_only=not every_version),
        keys,
        scenarios.scenario_entry,
    )


@router.get(
    "/v1/scenarios/{name}",
    dependencies=[READERS],
    responses={200: {"content": {"application/toml": {}}}},
)
def show_scenario(
    here: Here,
    name: str,
    version: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
) -> Response:
    """Its text, as it was sent."""
    with here.database.reading() as connection:
        return Response(
            scenarios.find(connection, name, version).toml,
            media_type="application/toml",
        )


@router.post(
    "/v1/policy",
    status_code=201,
    openapi_extra=takes(planner_actions.Adoption),
    responses={201: gives(ref("Answer"))},
)
async def adopt_policy(here: Here, request: Request, actor: Planner) -> Response:
    """Make a stored scenario's policy the live one. This is an event in the log."""
    asked = await read_spec(request, planner_actions.Adoption)
    return json_response(
        await run_in_threadpool(planner_actions.adopt, here.ingestor, actor, asked),
        201,
    )


@router.post("/v1/schedules", status_code=201, openapi_extra=takes(ref("Settings")))
async def create_schedule(here: Here, request: Request, actor: Planner) -> Response:
    """The answer has its next three times."""
    keys = await read_object(request)
    made = await run_in_threadpool(
        here.written,
        lambda connection: schedules.create(connection, actor, keys, time.time()),
    )
    return json_response(made.entry(), 201)


@router.get("/v1/schedules", dependencies=[READERS], responses=page_of())
def list_schedules(here: Here, page: Page) -> Response:
    query = select(schema.schedules).where(schedules.KEPT)
    return page.of(
        here.database,
        query,
        [schema.schedules.c.number],
        lambda row: schedules.Schedule.of(row).entry(),
    )


@router.get("/v1/schedules/{name}", dependencies=[READERS])
def show_schedule(here: Here, name: str) -> Response:
    with here.database.reading() as connection:
        return json_response(schedules.find(connection, name).entry())


@router.post("/v1/schedules/{name}/run", status_code=202)
def run_schedule_now(here: Here, actor: Planner, name: str) -> Response:
    with here.database.writing() as connection:
        run = _run(connection, schedules.run_now(connection, actor, name, time.time()))
    return json_response(run, 202)


@router.post("/v1/schedules/{name}/{change}")
def pause_or_resume_schedule(
    here: Here,
    actor: Planner,
    name: str,
    change: Literal["pause", "resume"],
) -> Response:
    return json_response(
        here.written(lambda c: schedules.change(c, actor, name, change, time.time())).entry(),
    )


@router.delete("/v1/schedules/{name}", status_code=204)
def delete_schedule(here: Here, actor: Planner, name: str) -> None:
    """Runs that are not over are cancelled. The others stay on record."""
    here.written(
        lambda connection: schedules.change(connection, actor, name, "delete", time.time()),
    )


@router.get("/v1/runs", dependencies=[READERS], responses=page_of())
def list_runs(
    here: Here,
    page: Page,
    schedule: Text | None = None,
    status: runs.Status | None = None,
) -> Response:
    query = runs.LISTING.where(schema.schedules.c.name == schedule) if schedule else runs.LISTING
    query = query.where(schema.runs.c.status == status) if status else query
    return page.of(here.database, query, [schema.runs.c.number], runs.run_entry)


@router.get("/v1/runs/{run}", dependencies=[READERS])
def show_run(here: Here, run: Number) -> Response:
    with here.database.reading() as connection:
        return json_response(_run(connection, run))


@router.post("/v1/runs/{run}/cancel")
def cancel_run(here: Here, actor: Planner, run: Number) -> Response:
    with here.database.writing() as connection:
        runs.cancel(connection, actor, run)
        cancelled = _run(connection, run)
    return json_response(cancelled)


@router.post("/v1/runs/{run}/repeat", status_code=202)
def repeat_run(here: Here, actor: Planner, run: Number) -> Response:
    """Work it out again from the same scenario, position in the log and moment."""
    return json_response(
        here.written(lambda c: _run(c, runs.repeat(c, actor, run, time.time()))),
        202,
    )


@router.get("/v1/runs/{run}/{name}", dependencies=[READERS], response_class=Response)
def get_run_file(here: Here, run: Number, name: runs.FileName) -> Response:
    return run_file(here.database, run, name, "attachment")


def run_file(database: Database, run: int, name: runs.FileName, disposition: str) -> Response:
    """A report has a policy of its own in its head, and is kept apart from the dashboard by a sandbox."""
    with database.reading() as connection:
        content = runs.file_of(connection, run, name)
    headers = {"Content-Disposition": f'{disposition}; filename="run-{run}-{name}"'}
    headers["Content-Security-Policy"] = (
        "sandbox allow-scripts allow-modals; frame-ancestors 'none'"
    )
    return Response(content, headers=headers, media_type=_MEDIA[name.rpartition(".")[2]])


def _run(connection: Connection, number: int) -> dict[str, Any]:
    return runs.run_entry(runs.find(connection, number))
