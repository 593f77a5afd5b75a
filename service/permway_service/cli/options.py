"""The arguments that several commands share."""

import os
from typing import Annotated

import typer

Scenario = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `permway examples`.", show_default=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Use this seed in place of the scenario's.")]
Workers = Annotated[int | None, typer.Option(help="Processes to use; by default one for each core.")]
Database = Annotated[
    str, typer.Option("--db", metavar="URL", envvar="PERMWAY_DB", help="A SQLite file, or a postgresql:// URL.")
]
DEFAULT_DATABASE = "permway.db"
DEFAULT_PORT = 8750


def workers_or_cores(workers: int | None) -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return workers if workers is not None else len(allowed(0)) if allowed else os.cpu_count() or 1
