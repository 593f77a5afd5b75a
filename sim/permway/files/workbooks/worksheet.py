"""One sheet of a workbook, whatever the workbook's format."""

from collections.abc import Mapping
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple, TypeAlias

from permway.errors import InputError, quoted, suggestion
from permway.files.grid import HEADER_WITHIN_ROWS, Cell, Grid, chunked
from permway.files.workbooks.number_formats import in_hours

MOST_CELLS = 20_000_000
ERROR_CELL = "#ERROR"  # stands for #DIV/0! and the like
_TYPES_OF_CELL = (str, float, date)

Position: TypeAlias = tuple[int, int]  # a row and a column, both counted from 0


class Worksheet(NamedTuple):
    """The cells of one sheet, as they are shown.

    Attributes:
        rows: The rows from the top, all of one length.
        merged_ranges: The first and last cell of each block that is merged into one.
        counts_from_1904: Whether the workbook numbers its days from 1904, as old Macs did.
    """

    name: str
    rows: list[list[Cell]]
    merged_ranges: list[tuple[Position, Position]]
    counts_from_1904: bool

    def as_grid(self, workbook_source: str) -> Grid:
        merged_rows = self._fill_down_merged_cells()
        return Grid(
            f"{workbook_source}#{self.name}",
            form={"format": "workbook", "sheet": self.name},
            top_rows=self.rows[: 2 * HEADER_WITHIN_ROWS],  # a header is judged by rows under it
            chunks=partial(chunked, self.rows),
            counts_from_1904=self.counts_from_1904,
            merged_rows=merged_rows,
        )

    def _fill_down_merged_cells(self) -> dict[int, list[int]]:
        """Copy a value that is merged down several rows into each of them.

        Return the numbers of the rows that were filled, for each column.
        """
        filled_rows: dict[int, list[int]] = {}
        cells_filled = 0
        for (top, left), (bottom, _right) in self.merged_ranges:
            rows_below = self.rows[top + 1 : bottom + 1]
            cells_filled += len(rows_below)
            if cells_filled > MOST_CELLS:  # more than the sheet has, so the file is damaged
                raise ValueError("merged cells overlap")
            if rows_below and left < len(self.rows[top]):
                for row in rows_below:
                    row[left] = self.rows[top][left]
                filled_rows.setdefault(left, []).extend(range(top + 2, top + 2 + len(rows_below)))
        return filled_rows


def choose_sheets(is_visible: Mapping[str, bool], wanted: str | None, source: str) -> list[str]:
    """Return the name of the *wanted* sheet, whatever its case, or else of each visible one."""
    if wanted is None:
        return [name for name in is_visible if is_visible[name]]
    for name in is_visible:
        if name.strip().casefold() == wanted.strip().casefold():
            return [name]
    advice = suggestion(wanted, is_visible)
    raise InputError(f"{source}: there is no sheet {quoted(wanted)}; {advice}")


def to_cell(value: object) -> Cell:
    """Return a library's value as a cell. Any other type, such as bool, becomes text."""
    if isinstance(value, _TYPES_OF_CELL):
        return value
    if isinstance(value, timedelta):
        return in_hours(value / timedelta(hours=1))
    if type(value) is int:
        return float(value)
    return str(value).lower()


def check_size(row_count: int, column_count: int, source: str) -> None:
    """Refuse a sheet that is too large to hold.

    The whole rectangle up to the furthest cell is filled in, however little of it is used.
    """
    if row_count * column_count > MOST_CELLS:
        raise InputError(
            f"{source}: it reaches {column_letters(column_count)}{row_count}, "
            f"over {MOST_CELLS:,} cells; clear stray cells, or save as CSV",
        )


def column_letters(number: int) -> str:
    """Return the letters of a column: A for 1, and AA for 27."""
    letters = ""
    while number:
        number, place = divmod(number - 1, 26)
        letters = chr(ord("A") + place) + letters
    return letters
