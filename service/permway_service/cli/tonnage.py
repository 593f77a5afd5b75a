"""`permway tonnage`, which turns monthly traffic records into each section's tonnage."""

from datetime import date
from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.table_options import (
    Sections,
    SectionsMap,
    Spreadsheet,
    TableOptions,
    add_table_options,
)
from permway_service.cli.terminal import Document, print_line, print_result, print_table


@add_table_options
def tonnage(
    table_options: TableOptions,
    ledger: Annotated[
        str,
        typer.Argument(
            metavar="LEDGER",
            help="A table of the tonnage in each month, by section or by range of chainage.",
        ),
    ],
    sections: Sections = None,
    sections_map: SectionsMap = None,
    out: Spreadsheet = None,
    as_json: options.Json = False,
) -> None:
    """Add up a monthly tonnage ledger for each section.

    With --out it writes a register of sections that the other commands can read.
    """
    from permway.files import kinds
    from permway.files.reader import read_table
    from permway.studies.calibrate.accumulation import accumulate_tonnage
    from permway_service.reports.sheets import register_sheets

    ledger_file = table_options.find_file(ledger)
    register = table_options.read_register(sections, sections_map, date.today())
    document = accumulate_tonnage(read_table(ledger_file, kinds.TRAFFIC), register)
    table_options.write_outputs(out, lambda: register_sheets(document))
    print_result(document, as_json, _print_tonnage)


def _print_tonnage(document: Document) -> None:
    sections = document["sections"]
    print_line(
        f"Tonnage of {len(sections):,} sections "
        f"from {document['first_month']} to {document['last_month']}.\n",
    )
    header = ["Section", "MGT in all", "MGT, last 12 months", "Months covered"]
    print_table(header, map(_section_row, sections), align="lrrr")


def _section_row(section: Document) -> list[str]:
    tonnages = [
        f"{section[key]:,.2f}" if key in section else "-" for key in ("tonnage_mgt", "annual_mgt")
    ]
    return [section["section"], *tonnages, str(section["months"])]
