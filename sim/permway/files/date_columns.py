"""Turning a column's cells into dates. Each distinct cell is worked on once."""

import re
from datetime import date

import numpy as np

from permway.arrays import Floats
from permway.files.dates import EARLIEST_YEAR, LATEST_YEAR, as_days, read_dates, read_month_name
from permway.files.grid import BLANKS, cell_text
from permway.files.kinds import Column
from permway.files.table import RawColumn, Table

# Such as "2015" and "3", or "2015.0" from a program that took it for a decimal.
_SMALL_WHOLE_NUMBER = re.compile(r"(?P<digits>\d{1,4})(?:[.,]0{1,2})?", re.ASCII)

_EXPECTED_BY_TYPE = {"date": "a date", "laid": "a year or a date", "month": "a month or a date"}


def read_date_column(table: Table, column: Column, raw: RawColumn) -> Floats:
    """Return each row's date as days since 1970, and complain of the cells that are not dates.

    A column of the type "laid" may give a bare year, which is dated at its middle. One of the type
    "month" may give a bare month, which gets no date. The bare figures are added to the table as a
    column of their own, such as `bare_laid` or `bare_month`.
    """
    texts = [cell_text(cell) for cell in raw.distinct]
    bare_figures = [_read_bare_figure(text, column) for text in texts]
    full_dates = [
        cell if figure is None else ""
        for cell, figure in zip(raw.distinct, bare_figures, strict=True)
    ]
    days, ambiguous = read_dates(full_dates, table.reading.date_order)
    bare = np.array([np.nan if figure is None else figure for figure in bare_figures], np.float64)

    is_ambiguous = np.isin(np.arange(len(texts)), ambiguous)
    table.doubt(
        is_ambiguous[raw.codes],
        column.name,
        "could have its day or its month first; pass --date-order dmy or --date-order mdy",
    )
    is_filled = np.array([text.lower() not in BLANKS for text in texts])
    is_unreadable = is_filled & np.isnan(days) & np.isnan(bare) & ~is_ambiguous
    problem = f"is not {_EXPECTED_BY_TYPE[column.type]}; write it as 2026-04-03"
    table.complain(is_unreadable[raw.codes], column.name, problem)

    if column.type != "date":
        table.numbers[f"bare_{column.name}"] = bare[raw.codes]
    if column.type == "laid":
        for code, year in enumerate(bare_figures):
            if year is not None:
                days[code] = as_days(date(year, month=7, day=2))
    return days[raw.codes]


def _read_bare_figure(text: str, column: Column) -> int | None:
    """Return the year or the month that *text* gives alone, if the column allows one."""
    match = _SMALL_WHOLE_NUMBER.fullmatch(text)
    number = int(match["digits"]) if match else 0
    if column.type == "laid" and EARLIEST_YEAR <= number <= LATEST_YEAR:
        return number
    if column.type == "month":
        if 1 <= number <= 12:
            return number
        if text.rstrip(".").isalpha():
            return read_month_name(text)
    return None
