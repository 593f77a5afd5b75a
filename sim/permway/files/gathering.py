"""Collecting the rows under a header into columns, and leaving out the rows that are not data."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from operator import itemgetter

import numpy as np

from permway.arrays import Flags, Ints, no_indices
from permway.errors import InputError
from permway.files.grid import MOST_ROWS, Cell, Row, cell_text
from permway.files.table import RawColumn, Table, format_number_ranges

_WORDS_FOR_TOTAL = {"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt"}
_FEWEST_WORDS_IN_A_REMARK = 4
_MOST_NUMBERS_LOOKED_UP = 50_000


class _ColumnBuilder:
    """Builds a RawColumn a chunk at a time, keeping each distinct cell once.

    A cell's code is its index among the distinct cells. If a column of numbers turns out to have
    very many, looking them up saves nothing, so each remaining cell gets a code of its own.
    """

    def __init__(self, *, is_numeric: bool) -> None:
        self._is_numeric = is_numeric
        # Looking up a cell that has not been seen gives it the next code.
        self._code_by_cell: defaultdict[Cell, int] = defaultdict(count().__next__)
        self._code_chunks: list[Ints] = [no_indices()]
        self._remaining_cells: list[Cell] = []

    def add(self, cells: Sequence[Cell]) -> None:
        if self._is_numeric and len(self._code_by_cell) > _MOST_NUMBERS_LOOKED_UP:
            self._remaining_cells += cells
            return
        # One itemgetter looks them all up twice as fast as `map` does. The first cell is repeated
        # at the end so that the result is a tuple even for a chunk of one row.
        codes = itemgetter(*cells, cells[0])(self._code_by_cell)
        self._code_chunks.append(np.fromiter(codes, np.int64, count=len(cells)))

    def build(self, heading: str) -> RawColumn:
        remaining_codes = len(self._code_by_cell) + np.arange(len(self._remaining_cells))
        return RawColumn(
            heading,
            distinct=[*self._code_by_cell, *self._remaining_cells],
            codes=np.concatenate([*self._code_chunks, remaining_codes]),
        )


def gather_columns(table: Table) -> dict[int, RawColumn]:
    """Read the rows under the header, and return the columns in use by their position in a row.

    This also sets `table.rows`, and notes each row that is left out. A chunk of regular rows is
    turned into columns with no Python loop over them.
    """
    header = table.header
    width = len(header.headings)
    rows_above_data = header.row + header.height
    builders = {
        place.position: _ColumnBuilder(is_numeric=header.kind.column(name).is_numeric)
        for name, places in header.places.items()
        for place in places
    }
    kept_row_numbers = [no_indices()]
    remark_rows: list[int] = []
    next_row_number = rows_above_data + header.grid.first_row
    for chunk_index, chunk in enumerate(header.grid.chunks()):
        if chunk_index == 0:
            chunk = chunk[rows_above_data:]
        row_numbers = np.arange(next_row_number, next_row_number + len(chunk))
        next_row_number += len(chunk)
        if next_row_number > MOST_ROWS + rows_above_data + 1:
            message = f"{table.source}: there are more than {MOST_ROWS:,} rows; split the file"
            raise InputError(message)

        chunk_columns = _transpose_if_regular(chunk, width)
        if chunk_columns is None:
            data_rows = _tidy_rows(table, chunk, row_numbers, remark_rows)
            row_numbers = np.array(list(data_rows), np.int64)
            chunk_columns = list(zip(*data_rows.values(), strict=True))
        if len(row_numbers):
            kept_row_numbers.append(row_numbers)
            for position, builder in builders.items():
                builder.add(chunk_columns[position])

    table.rows = np.concatenate(kept_row_numbers)
    if remark_rows:
        table.notes.append(
            f"Left out as remarks: row {format_number_ranges(np.array(remark_rows))}.",
        )
    columns = {
        position: builder.build(header.headings[position]) for position, builder in builders.items()
    }
    return _drop_repeated_headers_and_totals(table, columns)


def _transpose_if_regular(chunk: list[Row], width: int) -> list[tuple[Cell, ...]] | None:
    """Return a chunk's columns, or None if its rows must be looked at one by one."""
    try:
        columns = list(zip(*chunk, strict=True))
    except ValueError:  # the rows differ in length
        return None
    if len(columns) < width or any(any(column) for column in columns[width:]):
        return None
    # If some column after the first is filled all the way down, no row is blank or a remark.
    has_full_column = any(all(column) for column in columns[1:])
    return columns if has_full_column else None


def _tidy_rows(
    table: Table,
    chunk: list[Row],
    row_numbers: Ints,
    remark_rows: list[int],
) -> dict[int, Row]:
    """Return the rows that hold data, by row number, each made as wide as the header.

    The numbers of remarks are added to *remark_rows*, and rows that are too wide are rejected.
    """
    width = len(table.header.headings)
    data_rows: dict[int, Row] = {}
    for row_number, cells in zip(row_numbers.tolist(), chunk, strict=True):
        filled = [position for position, cell in enumerate(cells) if cell != "" and cell_text(cell)]
        if not filled:
            continue
        if filled == [0] and width > 1 and _is_remark(cell_text(cells[0])):
            remark_rows.append(row_number)
        elif filled[-1] >= width:
            explanation = (
                f"row {row_number} has more cells than the header; "
                "put quotes round any cell that holds the separator, or add a heading"
            )
            table.reject(np.array([row_number]), [explanation])
        else:
            padding = [""] * (width - len(cells))
            data_rows[row_number] = [*cells[:width], *padding]
    return data_rows


def _is_remark(text: str) -> bool:
    """Return whether the text of a lone first cell is a comment or a footer.

    Text that may be a name is not, so its row is kept and checked like any other.
    """
    return (
        text.startswith(("#", "//", "*"))
        or ":" in text
        or len(text.split()) >= _FEWEST_WORDS_IN_A_REMARK
        or text.endswith((" rows", " rows)"))
    )


def _drop_repeated_headers_and_totals(
    table: Table,
    columns: dict[int, RawColumn],
) -> dict[int, RawColumn]:
    """Drop the rows that repeat the header or hold totals, from the columns and from `table.rows`.

    Such a row is recognised by its cell in the first column that is in use.
    """
    if not columns:
        return columns
    first_column = columns[min(columns)]
    # Digits sort before "A", so the comparison passes quickly over a column of numbers.
    word_by_code = {
        code: cell.strip()
        for code, cell in enumerate(first_column.distinct)
        if type(cell) is str and cell > "A"
    }
    header_codes = [code for code, word in word_by_code.items() if word == first_column.heading]
    total_codes = [code for code, word in word_by_code.items() if _means_total(word)]
    if not header_codes and not total_codes:
        return columns

    is_data = np.ones(len(table), np.bool_)
    for description, codes in (("repeats of the header", header_codes), ("totals", total_codes)):
        is_left_out = np.isin(first_column.codes, codes) & is_data
        if is_left_out.any():
            table.notes.append(
                f"Left out as {description}: row {format_number_ranges(table.rows[is_left_out])}.",
            )
            is_data &= ~is_left_out
    table.rows = table.rows[is_data]
    return {position: _keep_rows(column, is_data) for position, column in columns.items()}


def _means_total(word: str) -> bool:
    return word.lower().rstrip(":") in _WORDS_FOR_TOTAL


def _keep_rows(column: RawColumn, is_wanted: Flags) -> RawColumn:
    """Return a column with only the wanted rows, and only the distinct cells that those hold."""
    used_codes, new_codes = np.unique(column.codes[is_wanted], return_inverse=True)
    distinct = [column.distinct[code] for code in used_codes.tolist()]
    return RawColumn(column.heading, distinct, new_codes)
