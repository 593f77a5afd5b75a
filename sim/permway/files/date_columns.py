"""Turning a column's cells into dates. Each distinct cell is worked on once."""

import re
from datetime import date

import numpy as np

from permway.arrays import Floats
from permway.files.dates import EARLIEST_YEAR, LATEST_YEAR, as_days, read_dates
from permway.files.grid import BLANKS, cell_text
from permway.files.kinds import Column
from permway.files.questions import Answer, Question
from permway.files.raw_column import RawColumn
from permway.files.table import Table

# Such as "2015", or "2015.0" from a program that took it for a decimal.
_YEAR = re.compile(r"(?P<digits>\d{4})(?:[.,]0{1,2})?", re.ASCII)

_EXPECTED_BY_TYPE = {"date": "a date", "laid": "a year or a date", "period": "a month or a date"}
_WHICH_ORDER = Question(
    "could have its day or its month first; pass --date-order dmy or --date-order mdy",
    answers=(Answer({"date_order": "dmy"}), Answer({"date_order": "mdy"})),
)


def read_date_column(table: Table, column: Column, raw: RawColumn) -> Floats:
    """Return each row's date as days since 1970, and complain of the cells that are not dates.

    A column of the type "laid" may give a bare year, which is dated at its middle. The bare years
    are added to the table as a column of their own, such as `bare_laid`.
    """
    texts = [cell_text(cell) for cell in raw.distinct]
    bare_years = [_read_bare_year(text) if column.type == "laid" else None for text in texts]
    full_dates = [
        cell if year is None else "" for cell, year in zip(raw.distinct, bare_years, strict=True)
    ]
    days, ambiguous = read_dates(
        full_dates,
        table.reading.date_order,
        counts_from_1904=table.header.grid.counts_from_1904,
    )
    bare = np.array([np.nan if year is None else year for year in bare_years], np.float64)

    is_ambiguous = np.isin(np.arange(len(texts)), ambiguous)
    table.doubt(is_ambiguous[raw.codes], column.name, _WHICH_ORDER)
    is_filled = np.array([text.lower() not in BLANKS for text in texts])
    is_unreadable = is_filled & np.isnan(days) & np.isnan(bare) & ~is_ambiguous
    problem = f"is not {_EXPECTED_BY_TYPE[column.type]}; write it as 2026-04-03"
    table.complain(is_unreadable[raw.codes], column.name, problem)

    if column.type == "laid":
        table.numbers[f"bare_{column.name}"] = bare[raw.codes]
        for code, year in enumerate(bare_years):
            if year is not None:
                days[code] = as_days(date(year, month=7, day=2))
    return days[raw.codes]


def _read_bare_year(text: str) -> int | None:
    match = _YEAR.fullmatch(text)
    year = int(match["digits"]) if match else 0
    return year if EARLIEST_YEAR <= year <= LATEST_YEAR else None
