"""The arguments that several commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class DecimalMark(StrEnum):
    point = "point"
    comma = "comma"


Scenario = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `permway examples`.", show_default=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Use this seed in place of the scenario's.")]
Encoding = Annotated[str | None, typer.Option(help="The table's encoding, such as cp1250, if it is guessed wrong.")]
Decimal = Annotated[DecimalMark | None, typer.Option(help="The table's decimal mark, if the table does not show it.")]
