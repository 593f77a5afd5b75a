"""Works out a schedule's slots, which are the times at which it is due to run.

Cron lines are read as Debian's cron reads them. Sunday is 0 or 7. When the clocks go forward, a
time of day that is skipped falls due at the end of the gap. When they go back, one that comes twice
falls due only the first time.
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
_CRON_FIELD_COUNT = 5
_CRON_ADVICE = "give minute, hour, day, month and weekday, as in 30 2 * * 1-5"


def validate_cron(text: str) -> str:
    """Return a cron line as five fields with single spaces, or raise ValueError."""
    fields = _SHORT_FORMS.get(text.strip().lower(), text).split()
    line = " ".join(fields)
    if len(fields) != _CRON_FIELD_COUNT or not line.isascii():
        raise ValueError(_CRON_ADVICE)
    try:
        next(CronSim(line, datetime.now(UTC)))
    except CronSimError as error:
        raise ValueError(f"{str(error).lower()}; {_CRON_ADVICE}") from None
    except StopIteration:
        raise ValueError("that day never comes; check the day and the month") from None
    return line


def validate_zone(name: str) -> str:
    """Return a time zone's name with its proper capitals, or raise ValueError."""
    zones = _zones_by_lower_case_name()
    if name.lower() in zones:
        return zones[name.lower()]
    hint = suggestion(name, zones.values())
    is_near_miss = hint.endswith("?")  # "did you mean ...?"
    if is_near_miss:
        raise ValueError(hint)
    raise ValueError("give a time zone's name, such as Europe/Stockholm or UTC")


@cache
def _zones_by_lower_case_name() -> dict[str, str]:
    names = sorted(available_timezones() - {"localtime"})
    return {name.lower(): name for name in names}


def cron_slots(line: str, zone: str, after: int) -> Iterator[int]:
    """Yield the slots of a cron line that come after a time. Times are in seconds since 1970."""
    previous = after
    for moment in CronSim(line, datetime.fromtimestamp(after, ZoneInfo(zone))):
        slot = int(moment.timestamp())
        # If *after* is in the second copy of an hour that comes twice, CronSim may give a time in
        # the first copy, which is already past.
        if slot > previous:
            previous = slot
            yield slot


def interval_slots(every_seconds: int, after: int) -> Iterator[int]:
    """Return evenly spaced slots without end, of which the first is one interval after a time."""
    return count(after + every_seconds, every_seconds)
