"""Writing results as xlsx or CSV. Text that came from users never becomes a formula or a link."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import count, islice
from pathlib import Path
from typing import IO, Any, NamedTuple, TextIO

from permway.errors import InputError
from permway.files.grid import BYTE_ORDER_MARK

_MOST_ROWS_IN_A_WORKSHEET = 1_048_575  # Excel's limit, less the header
_FORMULA_STARTS = ("=", "+", "-", "@")

# The widths of columns, in characters.
_NARROWEST_COLUMN = 12
_WIDEST_COLUMN = 100
_HEADING_MARGIN = 4
_TEXT_MARGIN = 2
_ROWS_MEASURED = 200


class Sheet(NamedTuple):
    """A table of results that is to be written.

    Attributes:
        name: The name of its tab in a workbook.
        header: The heading of each column.
        rows: The rows, which are gone through only once. None is an empty cell.
    """

    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[object]]


def check_spreadsheet_name(path: Path) -> Path:
    """Return *path*, or refuse it if its ending does not say which format to write."""
    if path.suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(f"{path}: the name must end in .xlsx or .csv, to say which to write")
    return path


def write_sheets(file: TextIO, path: Path, sheets: Sequence[Sheet]) -> None:
    """Write all the sheets to *file* as a workbook, or the first as CSV if *path* ends in .csv."""
    if path.suffix.lower() == ".csv":
        write_csv(file, sheets[0].header, sheets[0].rows)
    else:
        write_workbook(file.buffer, sheets)


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV that Excel opens as UTF-8, and in which it runs no text as a formula."""
    file.write(BYTE_ORDER_MARK)
    writer = csv.writer(file)
    writer.writerow(header)
    writer.writerows(
        [_escape_formula(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


def _escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def write_workbook(file: IO[bytes], sheets: Iterable[Sheet]) -> None:
    """Write an xlsx workbook. A sheet that is too long for Excel runs on to further worksheets."""
    import xlsxwriter

    options = {"in_memory": True, "default_date_format": "yyyy-mm-dd"}
    with xlsxwriter.Workbook(file, options) as book:
        header_format = book.add_format({"bold": True, "bottom": 1})
        for sheet in sheets:
            for name, rows in _split_to_fit(sheet):
                worksheet = book.add_worksheet(name)
                _write_cells(worksheet, sheet.header, rows, header_format)
                _lay_out(worksheet, sheet.header, rows)


def _split_to_fit(sheet: Sheet) -> Iterator[tuple[str, list[Sequence[object]]]]:
    """Yield the name and the rows of each worksheet that a sheet needs: "Jobs", "Jobs 2", ..."""
    remaining = iter(sheet.rows)
    for part_number in count(1):
        rows = list(islice(remaining, _MOST_ROWS_IN_A_WORKSHEET))
        if part_number == 1:
            yield sheet.name, rows
        elif rows:
            yield f"{sheet.name} {part_number}", rows
        if len(rows) < _MOST_ROWS_IN_A_WORKSHEET:
            return


def _write_cells(
    worksheet: Any,
    header: Sequence[str],
    rows: list[Sequence[object]],
    header_format: object,
) -> None:
    for row_index, row in enumerate([header, *rows]):
        text_format = header_format if row_index == 0 else None
        for column_index, cell in enumerate(row):
            if isinstance(cell, str):  # `write` would turn some text into a formula or a link
                worksheet.write_string(row_index, column_index, cell, text_format)
            elif isinstance(cell, bool | int | float | date):
                worksheet.write(row_index, column_index, cell)


def _lay_out(worksheet: Any, header: Sequence[str], rows: list[Sequence[object]]) -> None:
    """Fit each column to its text, keep the header in view, and give it filter buttons."""
    for column_index, heading in enumerate(header):
        cells = [row[column_index] for row in rows[:_ROWS_MEASURED]]
        longest_text = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
        width = max(len(heading) + _HEADING_MARGIN, longest_text + _TEXT_MARGIN, _NARROWEST_COLUMN)
        worksheet.set_column(column_index, column_index, min(width, _WIDEST_COLUMN))
    worksheet.freeze_panes(1, 0)
    worksheet.autofilter(0, 0, len(rows), len(header) - 1)
