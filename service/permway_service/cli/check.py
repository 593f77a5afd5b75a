"""`permway check`, which shows how a user's table is read before anything is decided from it."""

from pathlib import Path
from typing import Annotated

import typer

from permway.errors import InputError, count_of
from permway.files.writing import write_atomically
from permway_service.cli import options
from permway_service.cli.table_options import (
    OnDate,
    Sections,
    SectionsMap,
    TableOptions,
    add_table_options,
    date_or_today,
)
from permway_service.cli.terminal import Document, print_line, print_result, print_table

_MAX_GAPS_AND_OVERLAPS_SHOWN = 20  # between the ends of neighbouring sections


@add_table_options
def check(
    table_options: TableOptions,
    file: Annotated[str, typer.Argument(metavar="FILE", help="Any table that Permway reads.")],
    kind: Annotated[
        str | None,
        typer.Option(
            "--as",
            help=(
                "What the table holds: survey, sections, tonnage, rails, geometry, counts, "
                "lifetimes or soundings; by default it is guessed."
            ),
        ),
    ] = None,
    sections: Sections = None,
    sections_map: SectionsMap = None,
    on: OnDate = None,
    draft_file: Annotated[
        Path | None,
        typer.Option(
            "--draft",
            metavar="FILE",
            help="Write a draft mapping to this file, to correct and then use with --map FILE.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show how a table is understood, and what is wrong with it.

    If it cannot be read unaided, draft a mapping for it.
    """
    from permway.studies.calibrate import checking

    day = date_or_today(on)
    source = table_options.find_file(file)
    register = table_options.read_register(sections, sections_map, day)
    if draft_file and draft_file.exists():
        raise InputError(f"{draft_file}: it exists, and may have your corrections; name a new file")

    def offer_draft(draft: str | None) -> None:
        if draft and draft_file:
            with write_atomically([draft_file], table_options.inputs) as (output,):
                output.write(draft)
        if draft and not as_json:
            _print_draft(draft, draft_file)

    with table_options.open_outputs():
        try:
            document = checking.check(source, kind, register, day)
        except InputError as error:
            draft = checking.draft(source, kind, register, day)
            if draft and as_json:
                print_result(checking.refusal_document(error, draft), as_json, _print_check)
            offer_draft(draft)
            raise
        if draft_file and not document["draft"]:
            document["draft"] = checking.draft(source, kind, register, day)
        print_result(document, as_json, _print_check)
        offer_draft(document["draft"])
        if document["error"]:
            raise InputError(document["error"])


def _print_draft(draft: str, saved_as: Path | None) -> None:
    if saved_as:
        print_line(f"\nA draft mapping is in {saved_as}. Correct it, and pass it with --map.")
        return
    print_line(
        "\nHere is a draft mapping. --draft FILE saves it, to correct and pass with --map.\n",
    )
    for line in draft.splitlines():
        print_line(line)


def _print_check(document: Document) -> None:
    verdict = "It cannot be used as it is" if document["error"] else "It can be used"
    form = _describe_form(document["form"])
    rows = count_of(document["rows"], "row")
    print_line(f"This is {document['title']}, with {rows}. {verdict}.")
    print_line(f"Read as {form}; the header is row {document['header_row']}.\n")
    _print_columns(document["columns"])

    if document["sample"]:
        _print_sample(document["sample"])

    summary = document["summary"]
    if summary:
        _print_totals(summary)
    gaps_and_overlaps = [*summary.get("overlaps", []), *summary.get("gaps", [])]
    if gaps_and_overlaps:
        _print_gaps_and_overlaps(gaps_and_overlaps)


def _describe_form(form: Document) -> str:
    """Return the file's format and the details of how it is written, such as its encoding."""
    details = [value if key == "format" else f"{key} {value}" for key, value in form.items()]
    return ", ".join(details)


def _print_columns(columns: list[Document]) -> None:
    rows = [[column["heading"], column["column"], column["unit"] or ""] for column in columns]
    print_table(["Heading", "Read as", "From the unit"], rows, align="lll")


def _print_sample(sample: list[Document]) -> None:
    header = list(sample[0])
    rows = [[_format_cell(value) for value in row.values()] for row in sample]
    print_line("\nThe first rows, in Permway's units:\n")
    print_table(header, rows, align="l" * len(header))


def _print_totals(summary: Document) -> None:
    """Print the table's summary on one line. Where it has a list, print the list's length."""
    totals = []
    for key, value in summary.items():
        label = key.replace("_", " ")
        total = len(value) if isinstance(value, list) else value
        totals.append(f"{label} {_format_cell(total)}")
    print_line(f"\nIn all: {', '.join(totals)}.")


def _print_gaps_and_overlaps(problems: list[Document]) -> None:
    rows = []
    for problem in problems[:_MAX_GAPS_AND_OVERLAPS_SHOWN]:
        cells = [
            _format_cell(problem[key]) for key in ("kind", "line", "track", "from_km", "to_km")
        ]
        rows.append([*cells, " and ".join(problem["sections"])])
    print_line()
    print_table(["What", "Line", "Track", "From km", "To km", "Between"], rows, align="lllrrl")

    hidden_count = len(problems) - len(rows)
    if hidden_count:
        print_line(f"--json lists the other {hidden_count:,}.")


def _format_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.8g}"
    return str(value)
