"""`permway run`, whose commands follow the studies that a service runs on a schedule.

A run is one such study, and its `slot` is the time at which it was due or was asked for.
"""

from pathlib import Path
from typing import Annotated, get_args

import typer

from permway.files.writing import write_atomically
from permway_service.cli import options
from permway_service.cli.command_group import make_group
from permway_service.cli.service_client import DEFAULT_URL, ServiceClient, Token, Url, api_path
from permway_service.cli.terminal import (
    Document,
    print_line,
    print_list,
    print_result,
    print_wrapped,
)

app = make_group("List, show, cancel or repeat the service's scheduled runs.")

_RunId = Annotated[
    int,
    typer.Argument(
        metavar="ID",
        min=1,
        help="The run's number, from `permway run list`.",
        show_default=False,
    ),
]


@app.command("list")
def list_runs(
    schedule: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="List only the runs of this schedule."),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """List the runs."""
    runs = ServiceClient(url, token).fetch_list("/v1/runs", schedule=schedule)
    print_list(runs, as_json, columns=("id", "schedule", "slot", "status"))


@app.command("show")
def show_run(
    run_id: _RunId,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also fetch its report and results into this folder."),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Say how a run stands, what it found, and what changed since the last."""
    client = ServiceClient(url, token)
    run = client.request("GET", api_path("runs", run_id))
    if out:
        file_names = _file_names(run)
        with write_atomically([out / name for name in file_names]) as files:
            for name, file in zip(file_names, files, strict=True):
                content = client.request("GET", api_path("runs", run_id, name))
                file.buffer.write(content)
    print_result(run, as_json, print_run)


def _file_names(run: Document) -> list[str]:
    """Return the names of a run's files. Only a run that optimised has a best.toml."""
    from permway_service.scheduling.runs import FileName

    has_optimised = "optimised" in (run["summary"] or {})
    return [name for name in get_args(FileName) if name != "best.toml" or has_optimised]


@app.command("cancel")
def cancel_run(
    run_id: _RunId,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Stop a run that is queued or running."""
    run = ServiceClient(url, token).request("POST", api_path("runs", run_id, "cancel"))
    print_result(run, as_json, print_run)


@app.command("repeat")
def repeat_run(
    run_id: _RunId,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Queue a new run with the same scenario and the same knowledge of the track."""
    new_run = ServiceClient(url, token).request("POST", api_path("runs", run_id, "repeat"))
    print_result(new_run, as_json, print_run)


def print_run(run: Document) -> None:
    """Print a run's status and, once it has them, its findings."""
    status = run["status"]
    if status == "running":
        status += f" ({run['progress']:.0%})"
    elif run["error"]:
        status += f": {run['error']}"
    print_line(f"Run {run['id']} of {run['schedule']} is {status}.")

    summary = run["summary"]
    if summary:
        print_wrapped(summary["sentence"])
        limits_passed = [limit["words"] for limit in summary["limits_passed"]]
        for point in [*summary.get("points", []), *limits_passed, *summary.get("changes", [])]:
            print_wrapped(point, bullet="- ")
