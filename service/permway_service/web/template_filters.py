"""The filters with which templates put numbers, places and times into words.

Times come as RFC 3339 text, such as `2026-06-01T09:30:00+02:00`, and are shortened by slicing.
"""

from collections.abc import Callable, Mapping
from typing import Any

from permway.studies.documents import format_interval, format_mean, format_number
from permway_service.reports.order_sheet import defect_title, describe_work

_LEAST_CHANCE_SHOWN = 1e-5

_DATE = slice(0, 10)
_DATE_TO_MINUTE = slice(0, 16)
_TIME_OF_DAY = slice(11, 19)
_OFFSET = slice(19, None)


def _format_place(where: Mapping[str, Any]) -> str:
    """Return a place as a chainage if it has one, and otherwise in metres along its section."""
    if where["from_km"] is None:
        metres = _format_range(f"{where['from_m']:,.0f}", f"{where['to_m']:,.0f}")
        return f"{metres} m"
    kilometres = _format_range(f"{where['from_km']:.3f}", f"{where['to_km']:.3f}")
    return f"km {kilometres}"


def _format_range(start: str, end: str) -> str:
    return start if start == end else f"{start} to {end}"


def _format_count(number: int) -> str:
    return f"{number:,}"


def _format_chance(chance: float) -> str:
    """Return a probability as a percentage to two significant figures, unless it is tiny."""
    if chance >= _LEAST_CHANCE_SHOWN:
        return f"{format_number(100 * chance, 2)}%"
    return "under 0.001%"


def _format_day(timestamp: str | None) -> str:
    """Return a time as `2026-06-01`."""
    return timestamp[_DATE] if timestamp else "no date"


def _format_minute(timestamp: str | None) -> str:
    """Return a time as `2026-06-01 09:30`."""
    return timestamp[_DATE_TO_MINUTE].replace("T", " ") if timestamp else ""


def _format_zoned(timestamp: str) -> str:
    """Return a time as `2026-06-01 09:30 +02:00`. Zero seconds, and UTC's offset, are left out."""
    time_of_day = timestamp[_TIME_OF_DAY].removesuffix(":00")
    offset = timestamp[_OFFSET].strip("Z")
    return f"{timestamp[_DATE]} {time_of_day} {offset}"


# By the names that the templates use.
FILTERS: dict[str, Callable[..., Any]] = {
    "figure": format_number,
    "interval": format_interval,
    "mean": format_mean,
    "what": describe_work,
    "defect_title": defect_title,
    "place": _format_place,
    "count": _format_count,
    "chance": _format_chance,
    "day": _format_day,
    "minute": _format_minute,
    "zoned": _format_zoned,
}
