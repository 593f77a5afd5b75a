"""Deciding when an event counts as having happened, if its own time is vague or in the future.

Each rule errs towards keeping a defect open and its deadline early. A name that ends in `_us` holds
microseconds.

- A date with no time could be any moment of that day, in any zone. Deadlines run from its start,
  and it takes its place in the history at its end, so that no work of that day seems to follow it.
- A defect cannot be seen after it is reported. A report dated ahead counts from when it arrived.
- Anything else that is dated ahead waits for its time. So does all of a simulated log.
"""

from dataclasses import replace

from permway.live.clock import US_PER_SECOND, format_timestamp_us
from permway.live.event import UPLOAD_SOURCE, Event
from permway.track.units import DAY, HOUR

DEFECT_REPORTS = ("sleepers.inspected", "rail.inspected", "rail.broken", "geometry.measured")
FAST_CLOCK_US = 60 * US_PER_SECOND  # a sender's clock may be this far ahead of ours
# From midnight UTC until that date has ended in every zone.
LONGEST_DAY_US = 36 * HOUR * US_PER_SECOND
# A date begins somewhere this long before it does in UTC.
_EARLIEST_ZONE_US = 14 * HOUR * US_PER_SECOND


def has_date_only(event: Event) -> bool:
    """Return whether *event* is a defect report from an uploaded table that gave no time of day.

    Such an event is dated at midnight UTC, which is all that there is to know it by.
    """
    is_from_defect_table = event.source == UPLOAD_SOURCE and event.kind in DEFECT_REPORTS
    return is_from_defect_table and event.time_us % (DAY * US_PER_SECOND) == 0


def as_received(event: Event, received_us: int) -> Event:
    """Return *event* with its times set by this module's rules, given when it arrived."""
    if event.is_simulated:
        return replace(event, received_us=received_us)

    time_us = event.time_us
    misdated_us = None
    if _could_have_happened(event, received_us):
        time_us = min(event.time_us, received_us)
    elif event.kind in DEFECT_REPORTS or event.context.opens:
        time_us = received_us
        misdated_us = event.time_us
    return replace(
        event,
        time_us=time_us,
        placed_us=_place_in_history(event, time_us, received_us),
        received_us=received_us,
        misdated_us=misdated_us,
    )


def is_ahead(event: Event, now_us: int) -> bool:
    """Return whether *event* must wait for its time before it changes the present."""
    return event.time_us > max(now_us, event.received_us)


def _could_have_happened(event: Event, received_us: int) -> bool:
    """Return whether an event may have happened before it arrived, even if it is dated later."""
    allowed_ahead_us = _EARLIEST_ZONE_US if has_date_only(event) else FAST_CLOCK_US
    if event.time_us <= received_us + allowed_ahead_us:
        return True
    return _is_this_months_tonnage(event, received_us)


def _is_this_months_tonnage(event: Event, received_us: int) -> bool:
    """Return whether an event is a tonnage ledger's figure for the month in which it arrived.

    A ledger is an uploaded table of monthly traffic. Each month is dated at its end, but the figure
    for this month is of traffic that has been carried already.
    """
    if event.kind != "tonnage.recorded" or event.source != UPLOAD_SOURCE:
        return False
    return _year_and_month(event.time_us) == _year_and_month(received_us)


def _year_and_month(time_us: int) -> str:
    return format_timestamp_us(time_us)[: len("2026-06")]


def _place_in_history(event: Event, time_us: int, received_us: int) -> int | None:
    """Return where an event goes in its section's history, or None if that is at *time_us*."""
    answered_report_us = event.context.after_us
    if answered_report_us is not None and time_us <= answered_report_us:
        return answered_report_us + 1  # work must sort after the report that it answers
    if has_date_only(event):
        return min(event.time_us + LONGEST_DAY_US, received_us)
    is_from_report_table = event.source == UPLOAD_SOURCE and event.kind != "section.registered"
    if is_from_report_table and 0 <= received_us - event.time_us < FAST_CLOCK_US:
        # A row with no date is given the time of its upload, but only to the second. The time of
        # arrival is finer, and so keeps such uploads in order.
        return received_us
    return None
