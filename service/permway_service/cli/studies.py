"""`permway scenario`, `schedule` and `run`. These talk to a running service."""

from pathlib import Path
from typing import Annotated, Any, get_args
from urllib.parse import quote

import typer

from permway.errors import InputError, quoted
from permway.files.writing import whole_files
from permway_service.cli import options
from permway_service.cli.remote import DEFAULT_URL, Remote, Token, Url
from permway_service.cli.terminal import say, say_table, say_wrapped, show

scenario_app = typer.Typer(
    no_args_is_help=True,
    help="Store scenarios in the service, and adopt their policies.",
)
schedule_app = typer.Typer(
    no_args_is_help=True,
    help="Have the service compare a stored scenario's policies.",
)
run_app = typer.Typer(no_args_is_help=True, help="Follow the service's runs.")
Name = Annotated[str, typer.Argument(metavar="NAME", show_default=False)]
Run = Annotated[int, typer.Argument(metavar="ID", min=1, show_default=False)]


def _path(*parts: object) -> str:
    return "/v1/" + "/".join(quote(str(part), safe="", errors="replace") for part in parts)


@scenario_app.command()
def put(
    scenario: options.Scenario,
    name: Annotated[str | None, typer.Option(help="By default the file's.")] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Store a scenario, as a new version if it has changed."""
    from permway.files.decoding import read_bytes
    from permway.files.toml_text import MOST_BYTES
    from permway.scenario.bundled import locate

    file = locate(scenario, ".toml")
    body = {
        "content": read_bytes(file, MOST_BYTES),
        "headers": {"Content-Type": "application/toml"},
    }
    stored = Remote(url, token).ask("PUT", _path("scenarios", name or file.stem), **body)
    show(
        stored,
        as_json,
        lambda _: say(f"{stored['name']} is stored as version {stored['version']}."),
    )


@scenario_app.command("list")
def list_scenarios(
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """List the stored scenarios."""
    _show_list(Remote(url, token).every("/v1/scenarios"), as_json, "name", "version", "saved", "by")


@scenario_app.command()
def adopt(
    name: Name,
    policy: Annotated[str, typer.Argument(metavar="POLICY", show_default=False)],
    reason: Annotated[str, typer.Option(help="Kept in the log.")] = "",
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Make one of a stored scenario's policies the live one."""
    answer = Remote(url, token).ask(
        "POST",
        "/v1/policy",
        json={"scenario": name, "policy": policy, "reason": reason},
    )
    show(answer, as_json, lambda _: say(answer["decision"]["reason"]))


@schedule_app.command()
def create(
    name: Name,
    scenario: Annotated[
        str,
        typer.Option(metavar="NAME", help="A stored scenario.", show_default=False),
    ],
    task: Annotated[
        str | None,
        typer.Option(metavar="compare|optimise", help="By default compare."),
    ] = None,
    cron: Annotated[str | None, typer.Option(metavar="LINE", help='Such as "30 2 * * *".')] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="By default UTC.")] = None,
    every_seconds: Annotated[int | None, typer.Option(help="In place of --cron.")] = None,
    start_from: Annotated[
        str | None,
        typer.Option(metavar="live|scenario", help="Whose track to use."),
    ] = None,
    catch_up: Annotated[
        str | None,
        typer.Option(metavar="none|latest|all", help="By default latest."),
    ] = None,
    keep: Annotated[
        int | None,
        typer.Option(help="Runs that keep their files; by default 30."),
    ] = None,
    time_limit_seconds: int | None = None,
    memory_limit_mb: int | None = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(metavar="RISK=FIGURE", help="Such as broken_rails=2."),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Make a schedule, and show its next three times."""
    keys = {
        "name": name,
        "scenario": scenario,
        "cron": cron,
        "timezone": timezone,
        "every_seconds": every_seconds,
    }
    keys |= {
        "start_from": start_from,
        "catch_up": catch_up,
        "keep": keep,
        "time_limit_seconds": time_limit_seconds,
    }
    given = keys | {
        "task": task,
        "memory_limit_mb": memory_limit_mb,
        "limits": dict(map(_limit, limit or [])),
    }
    body = {key: value for key, value in given.items() if value is not None}
    show(Remote(url, token).ask("POST", "/v1/schedules", json=body), as_json, _schedule_in_words)


def _limit(text: str) -> tuple[str, float]:
    risk, _, figure = text.partition("=")
    try:
        if abs(float(figure)) < 1e300:
            return risk.strip(), float(figure)
    except ValueError:
        pass
    raise InputError(f"--limit is {quoted(text)}; write it as broken_rails=2")


def _schedule_in_words(schedule: dict[str, Any]) -> None:
    when = (
        "is paused" if schedule["paused"] else f"runs next at {', '.join(schedule['next_times'])}"
    )
    say(f"{schedule['name']} {when}.")


@schedule_app.command("list")
def list_schedules(
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """List the schedules."""
    columns = ("name", "scenario", "start_from", "cron", "timezone", "every_seconds", "paused")
    _show_list(Remote(url, token).every("/v1/schedules"), as_json, *columns)


@schedule_app.command()
def pause(
    name: Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Stop a schedule's slots until it is resumed."""
    show(
        Remote(url, token).ask("POST", _path("schedules", name, "pause")),
        as_json,
        _schedule_in_words,
    )


@schedule_app.command()
def resume(
    name: Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Start a paused schedule again."""
    show(
        Remote(url, token).ask("POST", _path("schedules", name, "resume")),
        as_json,
        _schedule_in_words,
    )


@schedule_app.command("run")
def run_now(
    name: Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Queue a run now."""
    show(Remote(url, token).ask("POST", _path("schedules", name, "run")), as_json, _run_in_words)


@schedule_app.command()
def delete(
    name: Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Delete a schedule. Its finished runs stay on record."""
    Remote(url, token).ask("DELETE", _path("schedules", name))
    show({"deleted": name}, as_json, lambda _: say(f"{name} is deleted."))


@run_app.command("list")
def list_runs(
    schedule: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """List the runs."""
    _show_list(
        Remote(url, token).every("/v1/runs", schedule=schedule),
        as_json,
        "id",
        "schedule",
        "slot",
        "status",
    )


@run_app.command("show")
def show_run(
    run: Run,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also fetch its report and results."),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Say how a run stands, what it found, and what changed since the last."""
    from permway_service.scheduling.runs import FileName

    service = Remote(url, token)
    found = service.ask("GET", _path("runs", run))
    names = [
        name
        for name in get_args(FileName)
        if name != "best.toml" or "optimised" in (found["summary"] or ())
    ]
    with whole_files([out / name for name in names] if out else []) as files:
        for name, file in zip(names, files, strict=False):
            file.buffer.write(service.ask("GET", _path("runs", run, name)))
    show(found, as_json, _run_in_words)


@run_app.command()
def cancel(
    run: Run,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Stop a run that is queued or running."""
    show(Remote(url, token).ask("POST", _path("runs", run, "cancel")), as_json, _run_in_words)


@run_app.command()
def repeat(
    run: Run,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Queue a run with the same scenario and the same knowledge of the track."""
    show(Remote(url, token).ask("POST", _path("runs", run, "repeat")), as_json, _run_in_words)


def _run_in_words(run: dict[str, Any]) -> None:
    detail = (
        f" ({run['progress']:.0%})"
        if run["status"] == "running"
        else f": {run['error']}" * bool(run["error"])
    )
    say(f"Run {run['id']} of {run['schedule']} is {run['status']}{detail}.")
    if summary := run["summary"]:
        say_wrapped(summary["sentence"])
        limits = [passed["words"] for passed in summary["limits_passed"]]
        for point in [*summary.get("points", []), *limits, *summary.get("changes", [])]:
            say_wrapped(point, "- ")


def _show_list(items: list[dict[str, Any]], as_json: bool, *keys: str) -> None:
    header = [key.replace("_", " ").capitalize() for key in keys]
    rows = [["" if item[key] is None else str(item[key]) for key in keys] for item in items]
    show(
        {"items": items},
        as_json,
        lambda _: say_table(header, rows, "l" * len(keys)) if rows else say("There are none."),
    )
