"""`permway schedule`, whose commands set a running service to repeat a study at fixed times."""

from typing import Annotated

import typer

from permway.errors import InputError, quoted
from permway_service.cli import options
from permway_service.cli.command_group import make_group
from permway_service.cli.runs import print_run
from permway_service.cli.service_client import DEFAULT_URL, ServiceClient, Token, Url, api_path
from permway_service.cli.terminal import (
    Document,
    print_line,
    print_list,
    print_result,
    print_short_result,
)

app = make_group("Have the service compare or optimise a stored scenario's policies at set times.")

_Name = Annotated[
    str,
    typer.Argument(metavar="NAME", help="The schedule's name.", show_default=False),
]
_MAX_RISK_LIMIT = 1e300  # shuts out infinity and NaN, which JSON cannot carry


@app.command("create")
def create_schedule(
    name: _Name,
    scenario: Annotated[
        str,
        typer.Option(metavar="NAME", help="The stored scenario to run.", show_default=False),
    ],
    task: Annotated[
        str | None,
        typer.Option(metavar="compare|optimise", help="What each run does; by default compare."),
    ] = None,
    cron: Annotated[
        str | None,
        typer.Option(
            metavar="LINE",
            help='When to run, as a cron line: "30 2 * * *" is 02:30 every day.',
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            help="The time zone of --cron, such as Europe/Paris; by default UTC.",
        ),
    ] = None,
    every_seconds: Annotated[
        int | None,
        typer.Option(help="Run at this interval, in place of --cron."),
    ] = None,
    start_from: Annotated[
        str | None,
        typer.Option(
            metavar="live|scenario",
            help=(
                "Start from the track as the service knows it, or as the scenario describes it; "
                "by default the scenario's, if it has sections."
            ),
        ),
    ] = None,
    catch_up: Annotated[
        str | None,
        typer.Option(
            metavar="none|latest|all",
            help="Which runs to make up after the service has been down; by default latest.",
        ),
    ] = None,
    keep: Annotated[
        int | None,
        typer.Option(help="How many runs keep their files; by default 30."),
    ] = None,
    time_limit_seconds: Annotated[
        int | None,
        typer.Option(help="A run fails if it takes longer than this; by default 3600."),
    ] = None,
    memory_limit_mb: Annotated[
        int | None,
        typer.Option(help="A run fails if it uses more memory than this; by default 4096."),
    ] = None,
    risk_limits: Annotated[
        list[str] | None,
        typer.Option(
            "--limit",
            metavar="RISK=FIGURE",
            help=(
                "Have a run say if it passes this limit on broken_rails, clusters_3 or "
                "reliability, such as broken_rails=2. Repeat for each."
            ),
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Make a schedule, and show its next three times."""
    settings = {
        "name": name,
        "scenario": scenario,
        "cron": cron,
        "timezone": timezone,
        "every_seconds": every_seconds,
        "start_from": start_from,
        "catch_up": catch_up,
        "keep": keep,
        "time_limit_seconds": time_limit_seconds,
        "task": task,
        "memory_limit_mb": memory_limit_mb,
        "limits": dict(map(_parse_risk_limit, risk_limits or [])),
    }
    # The service has the defaults for whatever is left out.
    body = {key: value for key, value in settings.items() if value is not None}
    schedule = ServiceClient(url, token).request("POST", "/v1/schedules", json=body)
    print_result(schedule, as_json, _print_schedule)


def _parse_risk_limit(text: str) -> tuple[str, float]:
    risk, _, number = text.partition("=")
    try:
        limit = float(number)
    except ValueError:
        limit = None
    if limit is not None and abs(limit) < _MAX_RISK_LIMIT:
        return risk.strip(), limit
    raise InputError(f"--limit is {quoted(text)}; write it as broken_rails=2")


@app.command("list")
def list_schedules(
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """List the schedules."""
    schedules = ServiceClient(url, token).fetch_list("/v1/schedules")
    columns = ("name", "scenario", "start_from", "cron", "timezone", "every_seconds", "paused")
    print_list(schedules, as_json, columns=columns)


@app.command("pause")
def pause_schedule(
    name: _Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Stop a schedule from starting runs until it is resumed."""
    schedule = ServiceClient(url, token).request("POST", api_path("schedules", name, "pause"))
    print_result(schedule, as_json, _print_schedule)


@app.command("resume")
def resume_schedule(
    name: _Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Start a paused schedule again."""
    schedule = ServiceClient(url, token).request("POST", api_path("schedules", name, "resume"))
    print_result(schedule, as_json, _print_schedule)


@app.command("run")
def run_schedule_now(
    name: _Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Queue a run of a schedule now."""
    run = ServiceClient(url, token).request("POST", api_path("schedules", name, "run"))
    print_result(run, as_json, print_run)


@app.command("delete")
def delete_schedule(
    name: _Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Delete a schedule.

    Its finished runs stay on record.
    """
    ServiceClient(url, token).request("DELETE", api_path("schedules", name))
    print_short_result({"deleted": name}, as_json, f"{name} is deleted.")


def _print_schedule(schedule: Document) -> None:
    if schedule["paused"]:
        print_line(f"{schedule['name']} is paused.")
    else:
        print_line(f"{schedule['name']} runs next at {', '.join(schedule['next_times'])}.")
