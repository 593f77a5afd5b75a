"""When recurring work falls due, and which work goes first when it must wait.

The simulator's calendar, the exact rail model and the service all take their dates from here.
A campaign, or major maintenance, is a planned round of sleeper replacement. Grinding takes a thin
layer off the top of the rails, and may take small cracks with it. Times are seconds on the clock.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.track.layout import Layout
from permway.track.orders import OrderKind
from permway.track.reports import SleeperReport
from permway.track.units import DAY, MONTH, NEVER, YEAR

MOST_URGENT_KIND: OrderKind = "mend-broken-rail"  # it goes ahead of all other work, crew or no crew
_ROUNDING_TOLERANCE = 1e-9
_FURTHEST_DUE = 1_000 * YEAR  # a longer wait counts as never


class WorkPriority(IntEnum):
    """The order in which waiting work gets crews and money.

    Within each priority, the worst section is first. Safety work waits only for crews. Planned work
    waits for crews and for money.
    """

    LARGE_CRACK = 0
    IMMEDIATE_SLEEPERS = 1
    SMALL_CRACK = 2
    CAMPAIGN = 3
    GRINDING = 4
    SUBSTRUCTURE = 5
    OTHER_PLANNED = 6
    RENEWAL = 7

    @property
    def is_safety(self) -> bool:
        return self < WorkPriority.CAMPAIGN


class Recurrence(NamedTuple):
    """Something that happens at each multiple of `period` seconds after `origin`.

    With no period it never happens. Each time is rounded afresh, so that no error builds up.
    """

    period: float | None
    origin: int = 0

    @staticmethod
    def monthly(months: float | None, last: int = 0) -> "Recurrence":
        """Return a recurrence of every so many months, counted from when it *last* happened."""
        return Recurrence(months * MONTH if months else None, last)

    def catching_up(self) -> "Recurrence":
        """Return this recurrence, moved so that it happens at once if it is overdue at time 0.

        A negative `origin` says how long before time 0 it last happened.
        """
        if self.period is None:
            return self
        origin_if_overdue = 1 - round(self.period)  # its first time is then one second after 0
        return self._replace(origin=max(self.origin, origin_if_overdue))

    def times(self) -> Iterator[int]:
        """Yield each time, without end."""
        if self.period is not None:
            for number in count(1):
                yield self.origin + round(number * self.period)

    def until(self, end: int) -> Ints:
        """Return each time up to and including *end*."""
        return np.fromiter(takewhile(lambda time: time <= end, self.times()), np.int64)

    def after(self, time: int) -> int | None:
        """Return the first time that is later than *time*, or None if there is no period."""
        if self.period is None:
            return None
        number = int((time - self.origin) // self.period)
        while self.origin + round(number * self.period) <= time:
            number += 1
        return self.origin + round(number * self.period)

    def falls_on(self, time: int) -> bool:
        """Return whether *time* is one of its `times`, which the origin is not."""
        return time > self.origin and self.after(time - 1) == time


@dataclass(frozen=True)
class Schedule:
    """How often a policy inspects sleepers, runs a major campaign, and grinds the rails.

    A period of None means never. Each method counts from the time when that work was *last* done.
    """

    inspection_months: float | None = None
    major_months: float | None = None
    grinding_months: float | None = None

    def inspections(self, last: int = 0) -> Recurrence:
        return Recurrence.monthly(self.inspection_months, last)

    def campaigns(self, last: int = 0) -> Recurrence:
        return Recurrence.monthly(self.major_months, last)

    def grindings(self, last: int = 0) -> Recurrence:
        return Recurrence.monthly(self.grinding_months, last)


class RailTestClock(NamedTuple):
    """A section's last rail test, and the traffic that it has carried since.

    Attributes:
        tested_at: When the last test was.
        carried_mgt: The tonnage recorded since then.
        recorded_at: When that tonnage was last recorded.
    """

    tested_at: int
    carried_mgt: float
    recorded_at: int

    def due(self, interval_days: float, interval_mgt: float, annual_mgt: float) -> int | None:
        """Return when the next test is due: after so many days or MGT, whichever comes first.

        MGT is millions of gross tonnes. Return None if neither interval will ever be over.
        """
        seconds_to_carry = interval_mgt / annual_mgt * YEAR if annual_mgt else math.inf
        wait = min(interval_days * DAY, seconds_to_carry)
        due = self.tested_at + round(wait) if wait < _FURTHEST_DUE else NEVER
        if self.carried_mgt >= interval_mgt and self.recorded_at > self.tested_at:
            # The interval's tonnage has been carried already. Estimate when, assuming even traffic.
            passed_after = (self.recorded_at - self.tested_at) * interval_mgt / self.carried_mgt
            due = min(due, self.tested_at + round(passed_after))
        return None if due == NEVER else due


def escalated(survey: SleeperReport, sections: Ints, layout: Layout) -> SleeperReport:
    """Return a delayed campaign's survey as an ordinary inspection of some *sections*.

    The decision function will then order at once the replacements that are too urgent to wait.
    """
    on_those_sections = np.isin(layout.section_of_sleepers(survey.failed), sections)
    return replace(
        survey,
        sections=sections,
        failed=survey.failed[on_those_sections],
        tonnage_mgt=survey.tonnage_mgt[survey.sections.searchsorted(sections)],
        next_major=survey.time,
        campaign=False,
    )


def most_urgent_first(reliability: Floats, due: Ints | None = None) -> Ints:
    """Return the indices that sort jobs: the least reliable section first, then the soonest due.

    Both arrays have an entry for each job.
    """
    if due is None:
        return np.argsort(reliability, kind="stable")
    return np.lexsort((due, reliability))


def how_many_fit(sizes: Floats, allowance: float) -> int:
    """Return how many jobs, taken in order, an allowance of money, hours or kilometres covers."""
    with_rounding = allowance + _ROUNDING_TOLERANCE * max(allowance, 1.0)
    return int(sizes.cumsum().searchsorted(with_rounding, side="right"))
