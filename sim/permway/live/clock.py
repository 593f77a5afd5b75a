"""The clock of a real railway, which counts from the start of 1970 in UTC.

Decisions are made in whole seconds. The log keeps microseconds as well, to put events in order, and
a name that ends in `_us` holds those. In events and answers, a time is RFC 3339 text.
"""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, TypeAlias

from pydantic import BeforeValidator, WithJsonSchema

from permway.track.events import timestamp
from permway.track.units import DAY

EPOCH = date(1970, 1, 1)
US_PER_SECOND = 1_000_000

_CLOCK_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta.resolution
_FIRST_YEAR = 1800
_LAST_YEAR = 5000
_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\d"  # the date
    r"[T ]\d\d:\d\d(:\d\d(\.\d{1,12})?)?"  # the time of day
    r"(?P<zone>Z|[+-]\d\d(:?\d\d)?)?",
    re.ASCII,
)


def parse_timestamp_us(text: object) -> int:
    """Return the time that RFC 3339 text names, in microseconds on the clock.

    Anything else raises a ValueError that tells the sender how to mend it.
    """
    match = _RFC_3339.fullmatch(text.upper()) if isinstance(text, str) else None
    if match is None:
        raise ValueError("give a date, a time and a zone, such as 2026-06-01T09:00:00Z")
    if not match["zone"]:
        raise ValueError("it has no zone, so add Z for UTC or an offset such as +01:00")
    moment = datetime.fromisoformat(match[0])
    if not _FIRST_YEAR <= moment.year <= _LAST_YEAR:
        raise ValueError(f"give a time in the years {_FIRST_YEAR} to {_LAST_YEAR}")
    return (moment - _CLOCK_ZERO) // _MICROSECOND


def parse_timestamp(text: object) -> int:
    """Return the time that RFC 3339 text names, in whole seconds on the clock."""
    return parse_timestamp_us(text) // US_PER_SECOND


def format_timestamp(time: int | None) -> str | None:
    """Return a time in seconds as RFC 3339 text. None stays None."""
    return timestamp(EPOCH, time)


def format_timestamp_us(time_us: int) -> str:
    """Return a time in microseconds as RFC 3339 text."""
    moment = _CLOCK_ZERO + time_us * _MICROSECOND
    return moment.isoformat().replace("+00:00", "Z")


def midnight(day: date) -> int:
    """Return the time, in seconds on the clock, at which a day begins in UTC."""
    return (day - EPOCH).days * DAY


# Types for pydantic fields, which are sent as text and held as seconds or as microseconds.
_SCHEMA = WithJsonSchema({"type": "string", "format": "date-time"})
Time: TypeAlias = Annotated[int, BeforeValidator(parse_timestamp), _SCHEMA]
ExactTime: TypeAlias = Annotated[int, BeforeValidator(parse_timestamp_us), _SCHEMA]
