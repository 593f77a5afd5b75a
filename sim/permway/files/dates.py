"""Dates in their usual spellings, as days since 1970."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from permway.arrays import Floats
from permway.files.grid import Cell, as_text

EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH = (date(1899, 12, 30) - EPOCH).days
_MONTHS = (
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
_TIME = re.compile(
    r"[t ,]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? *(?:[ap]m)? *(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")


def as_date(days: float) -> date:
    return EPOCH + timedelta(days=days)


def as_days(day: date) -> float:
    return float(day.toordinal() - EPOCH.toordinal())


def month_named(word: str) -> int | None:
    word = (
        unicodedata.normalize("NFKD", word.casefold())
        .encode("ascii", "ignore")
        .decode()
        .rstrip(".")
    )
    found = [
        n
        for n, names in enumerate(_MONTHS, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def read_dates(cells: Sequence[Cell], order: str | None) -> tuple[Floats, list[int]]:
    """The dates, NaN where there is none, and the places of those like 03/04/2026 that nothing settles.

    One such as 13/04/2026 settles the rest of its column.
    """
    both = [_readings(cell) for cell in cells]
    if order is None:
        proven = {
            "dmy" if mdy is None else "mdy" for dmy, mdy in both if (dmy is None) != (mdy is None)
        }
        order = proven.pop() if len(proven) == 1 else None
        if len(proven) > 1:  # the column contradicts itself, so no such date in it can be trusted
            return np.array([_or_nan(d if d == m else None) for d, m in both]), [
                n for n, (d, m) in enumerate(both) if d != m
            ]
    unsettled = [n for n, (dmy, mdy) in enumerate(both) if order is None and dmy != mdy]
    days = np.array([_or_nan(mdy if order == "mdy" else dmy) for dmy, mdy in both], np.float64)
    days[unsettled] = np.nan
    return days, unsettled


def _or_nan(days: float | None) -> float:
    return math.nan if days is None else days


def _readings(cell: Cell) -> tuple[float | None, float | None]:
    """The date if the day comes first, and if the month does. A month alone is its first day."""
    if isinstance(cell, date):
        return as_days(cell), as_days(cell)
    text = _WEEKDAY.sub(
        "",
        _TIME.sub("", unicodedata.normalize("NFKC", as_text(cell)[:80]).casefold()),
    )
    if re.fullmatch(r"[2-7]\d{4}(?:\.\d+)?", text, re.ASCII):  # a spreadsheet's own count of days
        return (float(int(text[:5]) + _SPREADSHEET_EPOCH),) * 2
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text):
        text = "-".join(filter(None, compact.groups()))
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bof\b|[\u5e74\u6708\u65e5]", " ", text)
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    digits, words = [p for p in parts if p.isdecimal()], [p for p in parts if not p.isdecimal()]
    if len(parts) not in (2, 3) or len(words) > 1:
        return None, None
    if words:
        year, day = (
            digits
            if len(digits[0]) == 4 and len(digits) == 2
            else (digits[-1], [*digits[:-1], "1"][0])
        )
        return (_days(year, str(month_named(words[0]) or 0), day),) * 2
    if len(digits) == 2:
        year, month = sorted(digits, key=len, reverse=True)
        return (_days(year, month, "1") if len(year) == 4 else None,) * 2
    if len(digits[0]) == 4:
        return (_days(*digits),) * 2
    first, second, year = digits
    day_first = _days(year, second, first)
    return day_first, day_first if "." in text else _days(year, first, second)


def _days(year: str, month: str, day: str) -> float | None:
    """A two-digit year is the latest such year up to next year."""
    latest = date.today().year + 1
    number = latest - (latest - int(year)) % 100 if len(year) == 2 else int(year)
    try:
        return as_days(date(number, int(month), int(day))) if 1800 <= number <= 3000 else None
    except (ValueError, OverflowError):
        return None
