"""Reading the cells that say when a ledger's traffic ran: dates, months, quarters and years."""

import math
import re
from datetime import date
from typing import NamedTuple

import numpy as np

from permway.files.date_columns import read_date_column
from permway.files.dates import EARLIEST_YEAR, LATEST_YEAR, as_days, names_a_month, read_month_name
from permway.files.grid import Cell, cell_text
from permway.files.headings import words_in
from permway.files.kinds import Column
from permway.files.raw_column import RawColumn
from permway.files.table import Table


class Period(NamedTuple):
    """A length of time that a ledger's row may cover, in whole months or else in days."""

    name: str
    months: int = 0
    days: int = 0


PERIODS = (
    Period("day", days=1),
    Period("week", days=7),
    Period("fortnight", days=14),
    Period("four weeks", days=28),
    Period("month", months=1),
    Period("quarter", months=3),
    Period("half year", months=6),
    Period("year", months=12),
)
PERIOD_INDEX = {period.name: index for index, period in enumerate(PERIODS)}
FINANCIAL_YEARS_NOTE = "Each financial year is taken to start in the first year that it names."

# These patterns are for text in lower case.
_NUMBER = re.compile(r"(?P<number>\d{1,4})(?:[.,]0{1,2})?", re.ASCII)
# Such as "q1", "2024-q1", "h2 2024" and "2024-w05".
_NUMBERED_PERIOD = re.compile(
    r"""
    (?P<year_before> \d{4} )? [-/ ]*
    (?P<letter> m | q|quarter|qtr | h | w|wk|week ) [ ]* (?P<number> \d{1,2} )
    (?: [-/ ]+ (?P<year_after> \d{4} ) )?
    """,
    re.ASCII | re.VERBOSE,
)
_PERIOD_BY_LETTER = {"m": "month", "q": "quarter", "h": "half year", "w": "week"}
_LETTER_BY_WORD = {"week": "w", "wk": "w", "quarter": "q", "qtr": "q"}
# Such as "2025-10", "2025.10" and "202510".
_YEAR_AND_NUMBER = re.compile(r"(?P<year>(?:19|20)\d\d)(?P<mark>[-/. ]?)(?P<number>\d\d?)")
# Such as "2023/24", "2023-2024" and "fy2024".
_FINANCIAL_YEAR = re.compile(
    r"(?P<says_so>fy ?)?(?P<year>\d{4})(?: ?[-/\u2013] ?(?P<next_year>\d\d|\d{4}))?",
    re.ASCII,
)


class _NamedPeriod(NamedTuple):
    """What a cell that is not a date says, such as the first quarter of 2024. NaN is unsaid."""

    year: float = math.nan
    number: float = math.nan
    period_index: float = math.nan


def read_period_column(table: Table, column: Column, raw: RawColumn) -> None:
    """Read a column of dates or periods into the table's `numbers`. A blank is NaN.

    For a column called `month`, these are added:

    - `month`: the cell's date, or the first day of the month that it names with a year.
    - `year_of_month` and `bare_month`: the 2024 and the 1 of "2024 Q1", or whichever is given.
    - `period_of_month`: the index in PERIODS of what the cell names, if not a day or a number.
    """
    raw = with_calendar_years(table, raw)
    table.raw_columns[column.name] = raw
    texts = [cell_text(cell).lower() for cell in raw.distinct]
    texts = _with_periods_spelt_out(texts, raw.heading)
    named = [_read_named_period(text) for text in texts]
    dates = [
        cell if period is None else "" for cell, period in zip(raw.distinct, named, strict=True)
    ]
    table.numbers[column.name] = read_date_column(table, column, raw._replace(distinct=dates))

    a_month = _NamedPeriod(period_index=PERIOD_INDEX["month"])
    figures = [
        period or (a_month if names_a_month(text) else _NamedPeriod())
        for period, text in zip(named, texts, strict=True)
    ]
    years, numbers, period_indices = np.array(figures, np.float64)[raw.codes].T
    table.numbers[f"year_of_{column.name}"] = years
    table.numbers[f"bare_{column.name}"] = numbers
    table.numbers[f"period_of_{column.name}"] = period_indices


def _with_periods_spelt_out(texts: list[str], heading: str) -> list[str]:
    """Return cells such as 2025-10 as "2025 w10" or the like, where they are not what they seem.

    Under the heading "Week" that is not October. And as a number, 2025.10 has lost its last digit.
    """
    matches = [_YEAR_AND_NUMBER.fullmatch(text) for text in texts]
    letters = [_LETTER_BY_WORD[word] for word in words_in(heading) if word in _LETTER_BY_WORD]
    decimals = {match["number"] for match in matches if match and match["mark"] == "."}
    has_lost_zero = "1" in decimals and "2" not in decimals and len(decimals) > 1

    spelt_out = []
    for text, match in zip(texts, matches, strict=True):
        if match and (letters or has_lost_zero):
            number = match["number"].ljust(2, "0") if has_lost_zero else match["number"]
            spelt_out.append(f"{match['year']} {letters[0] if letters else 'm'}{number}")
        else:
            spelt_out.append(text)
    return spelt_out


def _read_named_period(text: str) -> _NamedPeriod | None:
    if match := _NUMBER.fullmatch(text):
        number = int(match["number"])
        if EARLIEST_YEAR <= number <= LATEST_YEAR:
            return _NamedPeriod(number, 1, PERIOD_INDEX["year"])
        return _NamedPeriod(number=number)
    if match := _NUMBERED_PERIOD.fullmatch(text):
        year = int(match["year_before"] or match["year_after"] or 0)
        if year and not EARLIEST_YEAR <= year <= LATEST_YEAR:
            return None
        period_index = PERIOD_INDEX[_PERIOD_BY_LETTER[match["letter"][0]]]
        return _NamedPeriod(year or math.nan, int(match["number"]), period_index)
    month = read_month_name(text) if text.rstrip(".").isalpha() else None
    return _NamedPeriod(number=month, period_index=PERIOD_INDEX["month"]) if month else None


def with_calendar_years(table: Table, raw: RawColumn) -> RawColumn:
    """Return a column in which financial years, such as 2023/24, are the first year that they name.

    2011-12 could be a month, so all the column's cells must be such years, and one no month.
    """
    years: list[Cell] = []
    is_surely_years = False
    for text in map(cell_text, raw.distinct):
        match = _FINANCIAL_YEAR.fullmatch(text.lower())
        if text and (match is None or not _is_financial_year(match)):
            return raw
        years.append(match["year"] if match else "")
        is_surely_years |= bool(text) and not names_a_month(text)
    if not is_surely_years and len(set(filter(None, years))) < 2:
        return raw
    table.notes.append(FINANCIAL_YEARS_NOTE)
    return raw._replace(distinct=years)


def _is_financial_year(match: re.Match[str]) -> bool:
    if match["next_year"] is None:
        return bool(match["says_so"])
    return str(int(match["year"]) + 1).endswith(match["next_year"])


def first_day_of_week_one(year: int) -> float:
    """Return the Monday of a year's first ISO week, in days since 1970."""
    return as_days(date.fromisocalendar(year, week=1, day=1))
