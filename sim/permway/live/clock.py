"""The live clock, which counts from 1970 in UTC."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, TypeAlias

from pydantic import BeforeValidator, WithJsonSchema

from permway.track.events import timestamp

EPOCH = date(1970, 1, 1)
MICRO = 1_000_000
_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,12})?)?(?P<zone>Z|[+-]\d\d(:?\d\d)?)?",
    re.ASCII,
)


def microseconds(text: object) -> int:
    """The moment that an RFC 3339 time names."""
    form = _RFC_3339.fullmatch(text.upper()) if isinstance(text, str) else None
    if form is None:
        raise ValueError("give a date, a time and a zone, such as 2026-06-01T09:00:00Z")
    if not form["zone"]:
        raise ValueError("it has no zone, so add Z for UTC or an offset such as +01:00")
    moment = datetime.fromisoformat(form[0])
    if not 1800 <= moment.year <= 5000:
        raise ValueError("give a time in the years 1800 to 5000")
    return (moment - _ZERO) // timedelta(microseconds=1)


def seconds(text: object) -> int:
    return microseconds(text) // MICRO


def stamp(time: int | None) -> str | None:
    return timestamp(EPOCH, time)


def exact_stamp(time_us: int) -> str:
    return (_ZERO + timedelta(microseconds=time_us)).isoformat().replace("+00:00", "Z")


def midnight(day: date) -> int:
    return (day - EPOCH).days * 86_400


_AS_TEXT = WithJsonSchema({"type": "string", "format": "date-time"})
Time: TypeAlias = Annotated[int, BeforeValidator(seconds), _AS_TEXT]
ExactTime: TypeAlias = Annotated[int, BeforeValidator(microseconds), _AS_TEXT]
