"""The arguments and options that several commands share."""

import os
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from permway_service.cli.terminal import print_to_stderr

DEFAULT_DATABASE = "permway.db"
DEFAULT_PORT = 8750

Scenario = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario's TOML file, or a name from `permway examples`.",
        show_default=False,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Seed = Annotated[
    int | None,
    typer.Option(help="The seed of the random draws, in place of the scenario's."),
]
Replications = Annotated[
    int | None,
    typer.Option(help="How many times to simulate each policy, in place of the scenario's number."),
]
Workers = Annotated[
    int | None,
    typer.Option(help="How many processes to use; by default one for each core."),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Simulate on a Dask cluster. Give its scheduler's address, such as tcp://HOST:8786.",
        show_default=False,
    ),
]
ReportFolder = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Where to write the report; by default under results, or nowhere with --json.",
    ),
]
Database = Annotated[
    str,
    typer.Option(
        "--db",
        metavar="URL",
        envvar="PERMWAY_DB",
        help="The service's database: a SQLite file, or a postgresql:// URL.",
    ),
]


def open_workers(
    workers: int | None,
    cluster: str | None,
) -> AbstractContextManager[int | Executor]:
    """Return a context that gives the cluster if one is named, or else a number of processes."""
    if cluster is None:
        return nullcontext(count_workers(workers))
    if workers is not None:
        print_to_stderr("Note: --workers is not used, since the cluster has its own.")
    from permway_service.running.cluster import connect_to_cluster

    return connect_to_cluster(cluster)


def count_workers(workers: int | None) -> int:
    """Return `--workers`, or by default the number of cores that this process may use."""
    if workers is not None:
        return workers
    get_allowed_cores = getattr(os, "sched_getaffinity", None)  # Windows and macOS lack it
    if get_allowed_cores:
        return len(get_allowed_cores(0))
    return os.cpu_count() or 1
