"""Results as sheets, written as xlsx or CSV. Users' text is never a formula or a link."""

import csv
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import chain, count, islice
from pathlib import Path
from typing import IO, Any, NamedTuple, TextIO

from permway.errors import InputError

_ROWS_IN_A_SHEET = 1_048_575


class Sheet(NamedTuple):
    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[object]]


def check_spreadsheet_name(path: Path) -> Path:
    if path.suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(f"{path}: the name must end in .xlsx or .csv, to say which to write")
    return path


def write_sheets(file: TextIO, path: Path, sheets: Sequence[Sheet]) -> None:
    """A workbook of them all, or a CSV of the first, as the name `path` asks."""
    if path.suffix.lower() == ".csv":
        write_csv(file, sheets[0].header, sheets[0].rows)
    else:
        write_workbook(file.buffer, sheets)


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """CSV that Excel opens as UTF-8. Text that it would run as a formula gets a leading apostrophe."""
    file.write("\ufeff")
    writer = csv.writer(file)
    writer.writerow(header)
    writer.writerows(
        [_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_workbook(file: IO[bytes], sheets: Iterable[Sheet]) -> None:
    """A sheet too long for Excel runs on to further ones."""
    import xlsxwriter

    options = {"in_memory": True, "default_date_format": "yyyy-mm-dd"}
    with xlsxwriter.Workbook(file, options) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        for sheet in sheets:
            rows = iter(sheet.rows)
            for page in count(1):
                part = list(islice(rows, _ROWS_IN_A_SHEET))
                if part or page == 1:
                    _fill(
                        book.add_worksheet(sheet.name + (f" {page}" if page > 1 else "")),
                        sheet.header,
                        part,
                        bold,
                    )
                if len(part) < _ROWS_IN_A_SHEET:
                    break


def _fill(page: Any, header: Sequence[str], rows: list[Sequence[object]], bold: object) -> None:
    for number, row in enumerate(chain([header], rows)):
        for column, cell in enumerate(row):
            if isinstance(cell, str):
                page.write_string(number, column, cell, None if number else bold)
            elif isinstance(cell, bool | int | float | date):
                page.write(number, column, cell)
    for column, title in enumerate(header):
        longest = max(
            (len(cell) for row in rows[:200] if isinstance(cell := row[column], str)),
            default=0,
        )
        page.set_column(column, column, min(max(len(title) + 4, longest + 2, 12), 100))
    page.freeze_panes(1, 0)
    page.autofilter(0, 0, len(rows), len(header) - 1)
