"""`permway check`."""

from typing import Annotated, Any

import typer

from permway.errors import InputError
from permway_service.cli import options, tables
from permway_service.cli.terminal import say, say_table, show

_MISFITS_SHOWN = 20


@tables.reads_tables
def check(
    table: tables.TableOptions,
    file: Annotated[str, typer.Argument(metavar="FILE", help="Any table that Permway reads.")],
    kind: Annotated[
        str | None,
        typer.Option(
            "--as",
            help="survey, sections, tonnage, rails, counts or lifetimes; by default guessed.",
        ),
    ] = None,
    sections: tables.Sections = None,
    sections_map: tables.SectionsMap = None,
    on: tables.On = None,
    as_json: options.Json = False,
) -> None:
    """Show how a table is understood, and what is wrong with it."""
    from permway.studies.calibrate import checking

    source, register = table.file(file), table.register(sections, sections_map, tables.day(on))
    with table.outputs([]):
        document = checking.check(source, kind, register, tables.day(on))
        show(document, as_json, _in_words)
        if document["error"]:
            raise InputError(document["error"])


def _in_words(document: dict[str, Any]) -> None:
    form = ", ".join(
        value if key == "format" else f"{key} {value}" for key, value in document["form"].items()
    )
    state = "It cannot be used as it is" if document["error"] else "It can be used"
    say(f"This is {document['title']}, with {document['rows']:,} rows. {state}.")
    say(f"Read as {form}; the header is row {document['header_row']}.\n")
    columns = (
        [column["heading"], column["column"], column["unit"] or ""]
        for column in document["columns"]
    )
    say_table(["Heading", "Read as", "From the unit"], columns, "lll")
    if sample := document["sample"]:
        say("\nThe first rows, in Permway's units:\n")
        say_table(
            list(sample[0]),
            ([_shown(value) for value in row.values()] for row in sample),
            "l" * len(sample[0]),
        )
    summary = document["summary"]
    if summary:
        counts = (
            f"{key.replace('_', ' ')} {_shown(len(v) if isinstance(v, list) else v)}"
            for key, v in summary.items()
        )
        say(f"\nIn all: {', '.join(counts)}.")
    if misfits := [*summary.get("overlaps", []), *summary.get("gaps", [])]:
        say()
        keys = ("kind", "line", "track", "from_km", "to_km")
        rows = (
            [*(_shown(m[key]) for key in keys), " and ".join(m["sections"])]
            for m in misfits[:_MISFITS_SHOWN]
        )
        say_table(["What", "Line", "Track", "From km", "To km", "Between"], rows, "lllrrl")
        if len(misfits) > _MISFITS_SHOWN:
            say(f"--json lists the other {len(misfits) - _MISFITS_SHOWN:,}.")


def _shown(value: object) -> str:
    return f"{value:.8g}" if isinstance(value, float) else "" if value is None else str(value)
