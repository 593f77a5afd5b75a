"""Collecting the rows under a header into columns, and leaving out the rows that are not data."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from operator import itemgetter

import numpy as np

from permway.arrays import Ints, no_indices
from permway.errors import InputError
from permway.files.complaints import format_number_ranges
from permway.files.defect_kinds import speaks_of_a_break
from permway.files.grid import MOST_ROWS, Cell, Row, cell_text
from permway.files.header import Header
from permway.files.kinds import RAILS, TRAFFIC
from permway.files.raw_column import RawColumn
from permway.files.table import Table
from permway.files.total_rows import drop_repeated_headers_and_totals

_CHAINAGE_IN_TEXT = re.compile(r"\d[.,+]\d|\b(?:km|mp|mile)\s*\d", re.IGNORECASE)
_FOOTER = re.compile(
    r"""
    \W* end \s of \s (?:report|file|data|list|table) \W*
    | \(? [\d,]+ \s (?:rows?|records?) (?:\s\w+)? [.)]?   # "(4 rows affected)"
    | page \s \d+
    | (?:signed|signature|(?:prepared|checked|approved) \s by) \b .*
    """,
    re.IGNORECASE | re.VERBOSE,
)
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
    builders = _builders_for(header)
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
    return drop_repeated_headers_and_totals(table, columns)


def _builders_for(header: Header) -> dict[int, _ColumnBuilder]:
    """Return a builder for each position whose cells are needed."""
    builders = {}
    for name, places in header.places.items():
        for place in places:
            builders[place.position] = _ColumnBuilder(
                is_numeric=header.kind.column(name).is_numeric,
            )
            if place.unit_position is not None:
                builders[place.unit_position] = _ColumnBuilder(is_numeric=False)
    # The word "Total" is in the first column, whether or not that is in use.
    other_positions = [next(position for position, text in enumerate(header.headings) if text)]
    if header.kind is RAILS:  # any column may speak of a break
        other_positions += header.unclaimed()
    elif header.kind is TRAFFIC:  # any column of words may mark a subtotal
        other_positions += [
            position
            for position in header.unclaimed()
            if any(text[0].isalpha() for text in header.first_cells(position))
        ]
    for position in other_positions:
        builders.setdefault(position, _ColumnBuilder(is_numeric=True))
    return builders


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
        if filled == [0] and width > 1 and _is_remark(cell_text(cells[0]), table.header):
            remark_rows.append(row_number)
            table.remarks.append(cell_text(cells[0]))
        elif filled[-1] >= width:
            problem = (
                "has more cells than the header; "
                "put quotes round any cell that holds the separator, or add a heading"
            )
            table.complaints.add(np.array([row_number]), problem)
        else:
            padding = [""] * (width - len(cells))
            data_rows[row_number] = [*cells[:width], *padding]
    return data_rows


def _is_remark(text: str, header: Header) -> bool:
    """Return whether the text of a lone first cell is a comment or a footer.

    Text that may be a name is not, nor is text that may report a broken rail at some chainage. Such
    a row is kept, and checked like any other.
    """
    if header.kind is RAILS and speaks_of_a_break(text) and _CHAINAGE_IN_TEXT.search(text):
        return False
    return (
        text.startswith(("#", "//", "*", "```"))
        or ":" in text
        or len(text.split()) >= _FEWEST_WORDS_IN_A_REMARK
        or text.endswith((" rows", " rows)"))
        or bool(_FOOTER.fullmatch(text))
    )
