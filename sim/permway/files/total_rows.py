"""Leaving out the rows of a report that are not data: its totals, and repeats of its header."""

import math
import re

import numpy as np

from permway.arrays import Flags, Floats
from permway.files.complaints import format_number_ranges
from permway.files.grid import cell_text
from permway.files.kinds import RAILS
from permway.files.numbers import read_number
from permway.files.raw_column import RawColumn
from permway.files.table import Table

_WORDS_FOR_TOTAL = {
    *("total", "totals", "grand total", "subtotal", "sub total", "sub-total", "sum"),
    *("summe", "gesamt", "summa", "totalt", "totaal", "totale", "average", "mean"),
    "weighted average",
}
# Such as "Total, line 4", "North subtotal" and "All lines". A name might be like that too.
_PHRASE_WITH_TOTAL = re.compile(
    r"(?:grand |sub-?)?total\b|(?:all|whole|entire|overall|network|system)\b"
    r"|.*\b(?:sub-?)?total:?$",
    re.IGNORECASE,
)
_MOST_PHRASES_CHECKED = 10_000
_SUMMED_COLUMNS = {"length_km", "tonnage_mgt", "annual_mgt", "mgt", "time", "count"}
_SUM_TOLERANCE = 0.005  # a report's figures are rounded


def drop_repeated_headers_and_totals(
    table: Table,
    columns: dict[int, RawColumn],
) -> dict[int, RawColumn]:
    """Drop the rows that repeat the header or hold totals, from the columns and from `table.rows`.

    Such a row is recognised by its cell in the table's first column, or in the first one in use.
    """
    used_positions = [place.position for places in table.header.places.values() for place in places]
    is_header = np.zeros(len(table), np.bool_)
    is_total = np.zeros(len(table), np.bool_)
    may_be_total = np.zeros(len(table), np.bool_)
    for position in {min(columns), min(used_positions, default=min(columns))}:
        column = columns[position]
        # Digits sort before "A", so the comparison passes quickly over a column of numbers.
        word_by_code = {
            code: cell.strip()
            for code, cell in enumerate(column.distinct)
            if type(cell) is str and cell > "A"
        }
        headings = _headings_over(table, position)
        for flags, is_meant in (
            (is_header, headings.__contains__),
            (is_total, _means_total),
            (may_be_total, _PHRASE_WITH_TOTAL.match),
        ):
            if codes := [code for code, word in word_by_code.items() if is_meant(word)]:
                flags |= np.isin(column.codes, codes)
    is_total &= ~is_header
    may_be_total &= ~is_header & ~is_total
    if may_be_total.any() and table.header.kind is not RAILS:  # no defect is dropped on a guess
        is_total |= _sums_rows_above(table, columns, may_be_total, is_total | is_header)

    is_data = ~is_header & ~is_total
    if is_data.all():
        return columns
    for description, flags in (("repeats of the header", is_header), ("totals", is_total)):
        if flags.any():
            rows = format_number_ranges(table.rows[flags])
            table.notes.append(f"Left out as {description}: row {rows}.")
    table.rows = table.rows[is_data]
    return {position: _keep_rows(column, is_data) for position, column in columns.items()}


def _headings_over(table: Table, position: int) -> set[str]:
    """Return the heading at a position, and the cell of the header's top row that it came from."""
    return {table.header.headings[position], *table.header.top_cells()[position : position + 1]}


def _means_total(word: str) -> bool:
    return word.lower().rstrip(":") in _WORDS_FOR_TOTAL


def _sums_rows_above(
    table: Table,
    columns: dict[int, RawColumn],
    candidates: Flags,
    is_left_out: Flags,
) -> Flags:
    """Return which of the *candidates* have a figure that is the sum of those above it.

    The sum is from the top, or from the last total.
    """
    indices = np.flatnonzero(candidates)[:_MOST_PHRASES_CHECKED]
    is_break = candidates | is_left_out
    is_sum = np.zeros(len(table), np.bool_)
    for name, places in table.header.places.items():
        if name not in _SUMMED_COLUMNS:
            continue
        figures = _rough_figures(columns[places[0].position])
        from_top = np.where(is_break, 0, np.nan_to_num(figures)).cumsum()
        at_breaks = from_top[is_break]
        since_break = np.zeros(len(table))
        since_break[is_break] = np.diff(at_breaks, prepend=0)
        for sums in (from_top, since_break):
            is_close = np.isclose(figures[indices], sums[indices], rtol=_SUM_TOLERANCE)
            is_sum[indices] |= is_close & (sums[indices] > 0)
    return is_sum


def _rough_figures(column: RawColumn) -> Floats:
    """Return each row's figure, with either decimal mark, or NaN if it has none."""

    def figure(text: str) -> float:
        with_point = read_number(text, ".")
        return read_number(text, ",") if math.isnan(with_point) else with_point

    return np.array([figure(cell_text(cell)) for cell in column.distinct])[column.codes]


def _keep_rows(column: RawColumn, is_wanted: Flags) -> RawColumn:
    """Return a column with only the wanted rows, and only the distinct cells that those hold."""
    used_codes, new_codes = np.unique(column.codes[is_wanted], return_inverse=True)
    distinct = [column.distinct[code] for code in used_codes.tolist()]
    return RawColumn(column.heading, distinct, new_codes)
