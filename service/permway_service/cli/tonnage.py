"""`permway tonnage`."""

from datetime import date
from typing import Annotated, Any

import typer

from permway_service.cli import options, tables
from permway_service.cli.terminal import say, say_table, show


@tables.reads_tables
def tonnage(
    table: tables.TableOptions,
    ledger: Annotated[
        str,
        typer.Argument(metavar="LEDGER", help="Tonnage by month and by range or section."),
    ],
    sections: tables.Sections = None,
    sections_map: tables.SectionsMap = None,
    out: tables.Spreadsheet = None,
    as_json: options.Json = False,
) -> None:
    """Add up a monthly tonnage ledger for each section. --out writes a register."""
    from permway.files import kinds
    from permway.files.reader import read_table
    from permway.studies.calibrate.accumulation import accumulate
    from permway_service.reports.sheets import register_sheets

    source, register = table.file(ledger), table.register(sections, sections_map, date.today())
    document = accumulate(read_table(source, kinds.TRAFFIC), register)
    table.write(out, lambda: register_sheets(document))
    show(document, as_json, _in_words)


def _in_words(document: dict[str, Any]) -> None:
    def row(section: dict[str, Any]) -> list[str]:
        figures = (
            f"{section[key]:,.2f}" if key in section else "-"
            for key in ("tonnage_mgt", "annual_mgt")
        )
        return [section["section"], *figures, str(section["months"])]

    sections = document["sections"]
    say(
        f"Tonnage of {len(sections):,} sections from {document['first_month']} to {document['last_month']}.\n",
    )
    say_table(
        ["Section", "MGT in all", "MGT, last 12 months", "Months covered"],
        map(row, sections),
        "lrrr",
    )
