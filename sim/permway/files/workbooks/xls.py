"""Reading Excel's old xls workbooks.

The xlrd library reads them. Calamine could read the values, but it does not report the formats,
and a cell that shows 100% would then be taken for 1%.
"""

import io
from collections.abc import Iterator
from typing import Any

from permway.files.grid import Cell
from permway.files.workbooks.number_formats import as_shown, date_as_shown
from permway.files.workbooks.worksheet import ERROR_CELL, Worksheet, choose_sheets


def read_xls(content: bytes, source: str, wanted_sheet: str | None) -> Iterator[Worksheet]:
    """Yield the wanted sheet, or each visible one. The format itself limits a sheet's size."""
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content,
            formatting_info=True,
            ragged_rows=True,
            logfile=io.StringIO(),  # it would otherwise print warnings among the results
        )
    except Exception as error:  # xlrd meets damage with errors of many kinds
        raise ValueError("xlrd cannot read it") from error

    sheets = {sheet.name: sheet for sheet in book.sheets()}
    is_visible = {name: sheet.visibility == 0 for name, sheet in sheets.items()}
    for name in choose_sheets(is_visible, wanted_sheet, source):
        sheet = sheets[name]
        rows = []
        for cells in sheet.get_rows():
            padding: list[Cell] = [""] * (sheet.ncols - len(cells))
            rows.append([_to_cell(cell, book) for cell in cells] + padding)
        merged_ranges = [
            ((top, left), (past_bottom - 1, past_right - 1))
            for top, past_bottom, left, past_right in sheet.merged_cells
        ]
        yield Worksheet(name, rows, merged_ranges, counts_from_1904=book.datemode == 1)


def _to_cell(cell: Any, book: Any) -> Cell:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return as_shown(float(cell.value), _format_code(cell, book))
    if cell.ctype == xlrd.XL_CELL_DATE:
        format_code = _format_code(cell, book)
        if format_code.lower().startswith("[h"):  # a duration
            return as_shown(float(cell.value), format_code)
        try:
            return date_as_shown(xlrd.xldate_as_datetime(cell.value, book.datemode), format_code)
        except (OverflowError, ValueError):
            return ERROR_CELL
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return "true" if cell.value else "false"
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return ERROR_CELL
    return str(cell.value)


def _format_code(cell: Any, book: Any) -> str:
    number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return (number_format and number_format.format_str) or "General"
