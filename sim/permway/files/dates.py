"""Reading dates in their usual spellings. A date is held as a number of days since 1970."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.files.grid import Cell, cell_text

EPOCH = date(1970, 1, 1)
EARLIEST_YEAR = 1800
LATEST_YEAR = 3000

_SPREADSHEET_DAY_ZERO = (date(1899, 12, 30) - EPOCH).days
_DAY_ZERO_FROM_1904 = (date(1904, 1, 1) - EPOCH).days
_LONGEST_DATE = 80  # characters
_SHORTEST_MONTH_NAME = 3

# In English, French and German, without accents.
_MONTH_NAMES = (
    "january janvier januar",
    "february fevrier februar",
    "march mars marz mrz",
    "april avril",
    "may mai",
    "june juin juni",
    "july juillet juli",
    "august aout",
    "september septembre",
    "october octobre oktober",
    "november novembre",
    "december decembre dezember",
)

# These patterns are for text in lower case.
_TRAILING_TIME = re.compile(
    r"""
    [t ,]+
    \d{1,2}:\d\d (?: :\d\d (?:[.,]\d+)? )? [ ]*     # 08:30 or 08:30:00.5
    (?:[ap]m)? [ ]*
    (?: z | utc | gmt | [+-]\d\d (?: :?\d\d )? )?   # the time zone
    $
    """,
    re.VERBOSE,
)
# Such as "wed, " and "monday ".
_LEADING_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
# A spreadsheet's own count of days, such as "41318" or "41318.5".
_SPREADSHEET_DAY_NUMBER = re.compile(r"(?P<day>[2-7]\d{4})(?:\.\d+)?", re.ASCII)
# Such as "20130213" and "201302".
_UNSEPARATED_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)?")
_FILLER = re.compile(
    r"""
    (?<=\d) (?:st|nd|rd|th) \b
    | \b of \b
    | [\u5e74\u6708\u65e5]   # the Chinese and Japanese signs for year, month and day
    """,
    re.VERBOSE,
)
# The start of a date that no number or chainage has: "3/4/26", "2026-04", "3 apr" or "apr 2026".
_DATE_LIKE = re.compile(r"\d+[-/.]\d+[-/.]\d|\d{4}-\d\d$|\d*[- ]?[a-z]{3,}[- ]?\d")
_NUMBER_OR_WORD = re.compile(r"\d+|[^\W\d_]+")


class _Candidates(NamedTuple):
    """What a cell means if its day comes first, and if its month does. None is no valid date."""

    day_first: float | None
    month_first: float | None


def as_date(days: float) -> date:
    """Return the date that is so many days after the start of 1970."""
    return EPOCH + timedelta(days=days)


def as_days(day: date) -> float:
    """Return the whole days from the start of 1970 to a date."""
    return float(day.toordinal() - EPOCH.toordinal())


def calendar_years(days: Floats) -> Ints:
    """Return the year, such as 2026, in which each date falls."""
    dates = days.astype(np.int64).astype("datetime64[D]")
    return dates.astype("datetime64[Y]").astype(np.int64) + EPOCH.year


def months_since_epoch(days: Floats) -> Ints:
    """Return the month in which each date falls, with January 1970 as 0."""
    dates = days.astype(np.int64).astype("datetime64[D]")
    return dates.astype("datetime64[M]").astype(np.int64)


def first_days_of_months(months: Ints) -> Floats:
    """Return the day on which each month begins. January 1970 is month 0."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)


def names_a_month(text: str) -> bool:
    """Return whether a cell gives a month and a year but no day, as "2026-04" and "Apr 26" do."""
    has_two_parts = len(_NUMBER_OR_WORD.findall(text)) == 2 or (text.isdecimal() and len(text) == 6)
    return has_two_parts and _read_both_ways(text).day_first is not None


def read_month_name(word: str) -> int | None:
    """Return the month, from 1 to 12, that *word* names or abbreviates, if there is just one."""
    unaccented = unicodedata.normalize("NFKD", word.casefold()).encode("ascii", "ignore").decode()
    prefix = unaccented.rstrip(".")
    if len(prefix) < _SHORTEST_MONTH_NAME:
        return None
    months = [
        month
        for month, names in enumerate(_MONTH_NAMES, start=1)
        if any(name.startswith(prefix) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def looks_like_a_date(text: str) -> bool:
    """Return whether a cell could only be meant as a date, or as a month of some year."""
    return bool(_DATE_LIKE.match(text.lower())) and any(_read_both_ways(text))


def read_dates(
    cells: Sequence[Cell],
    order: str | None,
    *,
    counts_from_1904: bool = False,
) -> tuple[Floats, list[int]]:
    """Read the cells of one column as dates.

    Args:
        cells: The cells.
        order: "dmy" or "mdy", if the user has said whether the day or the month comes first.
        counts_from_1904: Whether a bare number of days is counted from 1904, and not from 1900.

    Returns:
        The dates, with NaN where there is none, and the indices of the cells such as 03/04/2026
        whose order nothing settles. Those are NaN too.
    """
    day_zero = _DAY_ZERO_FROM_1904 if counts_from_1904 else _SPREADSHEET_DAY_ZERO
    candidates = [_read_both_ways(cell, day_zero) for cell in cells]
    if order is None:
        order = _proven_order(candidates)
    days = np.full(len(cells), math.nan)
    ambiguous = []
    for index, (day_first, month_first) in enumerate(candidates):
        chosen = month_first if order == "mdy" else day_first
        if order is None and day_first != month_first:
            ambiguous.append(index)
        elif chosen is not None:
            days[index] = chosen
    return days, ambiguous


def _proven_order(candidates: list[_Candidates]) -> str | None:
    """Return the order that a date such as 13/04/2026 proves for the rest of its column.

    A column that proves both orders contradicts itself, so neither can be trusted.
    """
    proven = set()
    for day_first, month_first in candidates:
        if day_first is not None and month_first is None:
            proven.add("dmy")
        elif day_first is None and month_first is not None:
            proven.add("mdy")
    return proven.pop() if len(proven) == 1 else None


def _either_way(days: float | None) -> _Candidates:
    """Return the candidates for a cell whose meaning does not depend on the order."""
    return _Candidates(days, days)


def _read_both_ways(cell: Cell, day_zero: int = _SPREADSHEET_DAY_ZERO) -> _Candidates:
    """Return the dates that a cell could mean. Any weekday or time of day is ignored."""
    if isinstance(cell, date):
        return _either_way(as_days(cell))
    text = unicodedata.normalize("NFKC", cell_text(cell)[:_LONGEST_DATE]).casefold()
    text = _TRAILING_TIME.sub("", text)
    text = _LEADING_WEEKDAY.sub("", text)
    if match := _SPREADSHEET_DAY_NUMBER.fullmatch(text):
        return _either_way(float(int(match["day"]) + day_zero))
    if match := _UNSEPARATED_DATE.fullmatch(text):
        text = "-".join(part for part in match.groups() if part)

    parts = _NUMBER_OR_WORD.findall(_FILLER.sub(" ", text))
    numbers = [part for part in parts if part.isdecimal()]
    words = [part for part in parts if not part.isdecimal()]
    if len(parts) not in (2, 3) or len(words) > 1:
        return _either_way(None)
    if words:
        return _either_way(_read_with_month_name(words[0], numbers))
    return _read_all_numbers(numbers, is_dotted="." in text)


def _read_with_month_name(month_name: str, numbers: list[str]) -> float | None:
    """Return a date such as 13 Feb 2013 or 2013 Feb 13. A month alone means its first day."""
    month = read_month_name(month_name)
    if month is None:
        return None
    if len(numbers) == 1:
        year = numbers[0]
        day = "1"
    elif len(numbers[0]) == 4:
        year, day = numbers
    else:
        day, year = numbers
    return _days_if_valid(year, str(month), day)


def _read_all_numbers(numbers: list[str], *, is_dotted: bool) -> _Candidates:
    """Return the dates that two or three numbers could mean. A month alone means its first day."""
    if len(numbers) == 2:
        year, month = sorted(numbers, key=len, reverse=True)
        return _either_way(_days_if_valid(year, month, day="1") if len(year) == 4 else None)
    if len(numbers[0]) == 4:
        year, month, day = numbers
        return _either_way(_days_if_valid(year, month, day))
    first, second, year = numbers
    day_first = _days_if_valid(year, month=second, day=first)
    if is_dotted:  # a date such as 3.4.2026 always has its day first
        return _either_way(day_first)
    return _Candidates(day_first, month_first=_days_if_valid(year, month=first, day=second))


def _days_if_valid(year: str, month: str, day: str) -> float | None:
    """Return a date as days since 1970, or None if it is impossible or its year is out of range.

    A two-digit year is never later than next year: in 2026, 27 is 2027 but 28 is 1928.
    """
    full_year = int(year)
    if len(year) == 2:
        next_year = date.today().year + 1
        full_year = next_year - (next_year - full_year) % 100
    if not EARLIEST_YEAR <= full_year <= LATEST_YEAR:
        return None
    try:
        return as_days(date(full_year, int(month), int(day)))
    except (ValueError, OverflowError):
        return None
