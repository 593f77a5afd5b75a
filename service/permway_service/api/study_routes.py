"""The routes for scheduled studies: stored scenarios, their schedules, and the runs of those.

A scenario is a TOML document with models of wear, costs, and the maintenance policies to compare.
The *live* policy is the one by which the service answers real events.
"""

import time
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Connection, select

from permway.files.decoding import decode
from permway.scenario.fields import normalise_accents
from permway_service.api.auth import NEEDS_READER, Planner
from permway_service.api.bodies import (
    MEDIA_TYPES,
    json_response,
    read_body,
    read_object,
    read_spec,
)
from permway_service.api.context import Context
from permway_service.api.paging import PagingQuery
from permway_service.api.parameters import QueryText, RecordNumber, ScenarioVersion
from permway_service.api.schemas import describe_answer, describe_body, describe_page, schema_ref
from permway_service.intake import planner_actions
from permway_service.scheduling import runs, scenarios, schedules
from permway_service.store import schema
from permway_service.store.access import Actor
from permway_service.store.database import Database

router = APIRouter(tags=["Studies"])

# A report runs scripts of its own. The sandbox stops them from using the dashboard's cookie and
# pages. The rest of the report's content security policy is in its <head>.
_RUN_FILE_CONTENT_POLICY = "sandbox allow-scripts allow-modals; frame-ancestors 'none'"


@router.put(
    "/v1/scenarios/{name}",
    status_code=201,
    openapi_extra=describe_body({"type": "string"}, MEDIA_TYPES["toml"], "text/plain"),
    responses={200: describe_answer({"type": "object"}, "It is the same as the latest version.")},
)
async def store_scenario(context: Context, request: Request, actor: Planner, name: str) -> Response:
    """Check the scenario in the body, which is TOML, and store it as a new version of this name.

    It must be complete in itself, and cannot name a file. This needs a planner's token.
    """
    body = await read_body(request, scenarios.MOST_BYTES)
    toml, encoding = decode(body, "the body")
    entry, is_new = await run_in_threadpool(save_scenario, context.database, actor, name, toml)
    is_code_page = encoding.startswith("cp")  # such as cp1252, which can only have been guessed
    if is_code_page:
        note = f"It is not UTF-8 and was read as {encoding}; if names look wrong, save it as UTF-8."
        entry["notes"] = [*entry["notes"], note]
    return json_response(entry, 201 if is_new else 200)


def save_scenario(
    database: Database,
    actor: Actor,
    name: str,
    toml: str,
) -> tuple[dict[str, Any], bool]:
    """Check a scenario and store it. Return it as the API shows it, and whether the text is new."""
    scenario = scenarios.validate(name, toml)  # this may be slow, so no lock is held yet
    with database.writing() as connection:
        stored, is_new = scenarios.save(connection, actor, normalise_accents(name), toml)
    entry = stored.entry() | {"policies": scenario.policies, "notes": scenario.notes}
    return entry, is_new


@router.get("/v1/scenarios", dependencies=[NEEDS_READER], responses=describe_page())
def list_scenarios(context: Context, paging: PagingQuery, every_version: bool = False) -> Response:
    """List the latest version of each stored scenario, or all of them with `every_version=true`."""
    query = scenarios.listing(latest_only=not every_version)
    by_name_and_version = [schema.scenarios.c.name, schema.scenarios.c.version]
    return paging.respond(context.database, query, by_name_and_version, scenarios.scenario_entry)


@router.get(
    "/v1/scenarios/{name}",
    dependencies=[NEEDS_READER],
    responses={200: {"content": {MEDIA_TYPES["toml"]: {}}}},
)
def show_scenario(context: Context, name: str, version: ScenarioVersion = None) -> Response:
    """Return a stored scenario's TOML as it was sent. By default it is the latest version."""
    with context.database.reading() as connection:
        stored = scenarios.find(connection, name, version)
    return Response(stored.toml, media_type=MEDIA_TYPES["toml"])


@router.post(
    "/v1/policy",
    status_code=201,
    openapi_extra=describe_body(planner_actions.Adoption),
    responses={201: describe_answer(schema_ref("Answer"))},
)
async def adopt_policy(context: Context, request: Request, actor: Planner) -> Response:
    """Make one of a stored scenario's policies the live policy, with that scenario's models.

    The change is an event in the log, and needs a planner's token.
    """
    adoption = await read_spec(request, planner_actions.Adoption)
    answer = await run_in_threadpool(
        planner_actions.adopt_policy,
        context.ingestor,
        actor,
        adoption,
    )
    return json_response(answer, 201)


@router.post("/v1/schedules", status_code=201, openapi_extra=describe_body(schema_ref("Settings")))
async def create_schedule(context: Context, request: Request, actor: Planner) -> Response:
    """Have a stored scenario run at regular times. The answer has the next three in `next_times`.

    This needs a planner's token.
    """
    settings = await read_object(request)
    schedule = await context.in_transaction(
        lambda connection: schedules.create(connection, actor, settings, time.time()),
    )
    return json_response(schedule.entry(), 201)


@router.get("/v1/schedules", dependencies=[NEEDS_READER], responses=describe_page())
def list_schedules(context: Context, paging: PagingQuery) -> Response:
    """List the schedules, both active and paused, in the order in which they were made."""
    table = schema.schedules
    query = select(table).where(schedules.NOT_DELETED)
    return paging.respond(context.database, query, [table.c.number], schedules.schedule_entry)


@router.get("/v1/schedules/{name}", dependencies=[NEEDS_READER])
def show_schedule(context: Context, name: str) -> Response:
    """Return one schedule's settings, whether it is paused, and its next three times."""
    with context.database.reading() as connection:
        schedule = schedules.find(connection, name)
    return json_response(schedule.entry())


@router.post("/v1/schedules/{name}/run", status_code=202)
def run_schedule_now(context: Context, actor: Planner, name: str) -> Response:
    """Queue an extra run of a schedule, even a paused one, and follow it at `/v1/runs/{run}`.

    This needs a planner's token.
    """
    with context.database.writing() as connection:
        run_number = schedules.run_now(connection, actor, name, time.time())
        entry = _read_run_entry(connection, run_number)
    return json_response(entry, 202)


@router.post("/v1/schedules/{name}/{change}")
def pause_or_resume_schedule(
    context: Context,
    actor: Planner,
    name: str,
    change: Literal["pause", "resume"],
) -> Response:
    """Pause or resume a schedule. The times that pass while it is paused are never made up.

    This needs a planner's token.
    """
    with context.database.writing() as connection:
        schedule = schedules.change_state(connection, actor, name, change, time.time())
    return json_response(schedule.entry())


@router.delete("/v1/schedules/{name}", status_code=204)
def delete_schedule(context: Context, actor: Planner, name: str) -> None:
    """Delete a schedule, and cancel its queued and running runs. Its other runs stay on record.

    This needs a planner's token.
    """
    with context.database.writing() as connection:
        schedules.change_state(connection, actor, name, "delete", time.time())


@router.get("/v1/runs", dependencies=[NEEDS_READER], responses=describe_page())
def list_runs(
    context: Context,
    paging: PagingQuery,
    schedule: QueryText | None = None,
    status: runs.Status | None = None,
) -> Response:
    """List the runs of every schedule, or of the one named, with the oldest first."""
    query = runs.LISTING
    if schedule:
        query = query.where(schema.schedules.c.name == schedule)
    if status:
        query = query.where(schema.runs.c.status == status)
    return paging.respond(context.database, query, [schema.runs.c.number], runs.run_entry)


@router.get("/v1/runs/{run}", dependencies=[NEEDS_READER])
def show_run(context: Context, run: RecordNumber) -> Response:
    """Return one run's status and progress, and once it is done a `summary` of what it found."""
    with context.database.reading() as connection:
        return json_response(_read_run_entry(connection, run))


@router.post("/v1/runs/{run}/cancel")
def cancel_run(context: Context, actor: Planner, run: RecordNumber) -> Response:
    """Cancel a run that is queued or running. This needs a planner's token."""
    with context.database.writing() as connection:
        runs.cancel(connection, actor, run)
        entry = _read_run_entry(connection, run)
    return json_response(entry)


@router.post("/v1/runs/{run}/repeat", status_code=202)
def repeat_run(context: Context, actor: Planner, run: RecordNumber) -> Response:
    """Queue a new run with the same scenario version, log position and start time as this one.

    This needs a planner's token.
    """
    with context.database.writing() as connection:
        repeat_number = runs.repeat(connection, actor, run, time.time())
        entry = _read_run_entry(connection, repeat_number)
    return json_response(entry, 202)


@router.get("/v1/runs/{run}/{name}", dependencies=[NEEDS_READER], response_class=Response)
def get_run_file(context: Context, run: RecordNumber, name: runs.FileName) -> Response:
    """Download the report or the results of a run that is done. Only a search has `best.toml`."""
    return run_file_response(context.database, run, name, disposition="attachment")


def run_file_response(
    database: Database,
    run_number: int,
    name: runs.FileName,
    disposition: Literal["inline", "attachment"],
) -> Response:
    """Answer with one of a run's files, for the browser to show (`inline`) or to save."""
    with database.reading() as connection:
        content = runs.read_file(connection, run_number, name)
    headers = {
        "Content-Disposition": f'{disposition}; filename="run-{run_number}-{name}"',
        "Content-Security-Policy": _RUN_FILE_CONTENT_POLICY,
    }
    _, _, extension = name.rpartition(".")
    return Response(content, headers=headers, media_type=MEDIA_TYPES[extension])


def _read_run_entry(connection: Connection, run_number: int) -> dict[str, Any]:
    return runs.run_entry(runs.find(connection, run_number))
