"""The arguments that several commands share."""

import os
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import Annotated

import typer

from permway_service.cli.terminal import complain

Scenario = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML file, or a name from `permway examples`.",
        show_default=False,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Use this seed in place of the scenario's.")]
Workers = Annotated[
    int | None,
    typer.Option(help="Processes to use; by default one for each core."),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Work on the Dask cluster whose scheduler is here.",
        show_default=False,
    ),
]
Replications = Annotated[
    int | None,
    typer.Option(help="Run this many in place of the scenario's number."),
]
Database = Annotated[
    str,
    typer.Option(
        "--db",
        metavar="URL",
        envvar="PERMWAY_DB",
        help="A SQLite file, or a postgresql:// URL.",
    ),
]
DEFAULT_DATABASE = "permway.db"
DEFAULT_PORT = 8750


def workforce(workers: int | None, cluster: str | None) -> "AbstractContextManager[int | Executor]":
    if cluster is None:
        return nullcontext(workers_or_cores(workers))
    if workers is not None:
        complain("Note: --workers is not used, since the cluster has its own.")
    from permway_service.running.cluster import cluster_at

    return cluster_at(cluster)


def workers_or_cores(workers: int | None) -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return workers if workers is not None else len(allowed(0)) if allowed else os.cpu_count() or 1
