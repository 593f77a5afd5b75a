"""The arguments that several commands share."""

from typing import Annotated

import typer

Scenario = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `permway examples`.", show_default=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Use this seed in place of the scenario's.")]
Database = Annotated[
    str, typer.Option("--db", metavar="URL", envvar="PERMWAY_DB", help="A SQLite file, or a postgresql:// URL.")
]
DEFAULT_DATABASE = "permway.db"
DEFAULT_PORT = 8750
