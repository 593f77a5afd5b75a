"""When a schedule's slots fall.

Cron lines mean what they do to Debian's cron: Sunday is 0 or 7, and a time of day that the clocks skip or repeat
happens once, at the end of the gap or at its first passing.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from itertools import count
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

from permway.errors import suggestion

_SHORT_FORMS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
}
_FORM = "give minute, hour, day, month and weekday, as in 30 2 * * 1-5"


def checked_cron(line: str) -> str:
    line = " ".join(_SHORT_FORMS.get(line.strip().lower(), line).split())
    if line.count(" ") != 4 or not line.isascii():
        raise ValueError(_FORM)
    try:
        next(CronSim(line, datetime.now(UTC)))
    except CronSimError as error:
        raise ValueError(f"{str(error).lower()}; {_FORM}") from None
    except StopIteration:
        raise ValueError("that day never comes; check the day and the month") from None
    return line


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in sorted(available_timezones() - {"localtime"})}


def checked_zone(name: str) -> str:
    if name.lower() not in _zones():
        near = suggestion(name, _zones().values())
        raise ValueError(
            near
            if near.endswith("?")
            else "give a time zone's name, such as Europe/Stockholm or UTC",
        )
    return _zones()[name.lower()]


def cron_slots(line: str, zone: str, after: int) -> Iterator[int]:
    """The slots after a time, in seconds since 1970."""
    for moment in CronSim(line, datetime.fromtimestamp(after, ZoneInfo(zone))):
        if (
            slot := int(moment.timestamp())
        ) > after:  # from within a repeated hour, its first passing is past
            after = slot
            yield slot


def interval_slots(every_seconds: int, after: int) -> Iterator[int]:
    return count(after + every_seconds, every_seconds)
