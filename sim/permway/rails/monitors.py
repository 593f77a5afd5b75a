"""The monitors that look for cracks and breaks: what each one reports, and when it passes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from permway.arrays import Floats, Ints
from permway.track.reports import BROKEN, OK, X1, X2
from permway.track.traffic import years_of_traffic, years_to_carry
from permway.track.units import DAY, YEAR


@dataclass(frozen=True)
class Monitor:
    """An ultrasonic test car, a patrol, a sensor on a train, or a track circuit.

    A track circuit runs a current through the rails, which a break can cut. A pass is one look at
    the rail, and every chance here is for one element at one pass.

    Attributes:
        period_days: The time between passes.
        period_mgt: The tonnage between passes. With both periods, the first to be over counts.
        detect_x1: The chance of finding an X1 crack. `detect_x2` and `detect_broken` are alike.
        confuse_x1: The chance that an X1 crack, once found, is reported as X2.
        confuse_x2: The chance that an X2 crack, once found, is reported as X1.
        false_alarm: The chance of reporting a defect in sound rail.
        repair_x1_days: The delay from a report of X1 to its repair. `repair_x2_days` is alike.
        cost_per_km: The cost of one pass.
        section_period_days: The periods of any sections that have their own, by section name.
    """

    name: str
    period_days: float | None = None
    period_mgt: float | None = None
    detect_x1: float = 0.0
    detect_x2: float = 0.0
    detect_broken: float = 0.0
    confuse_x1: float = 0.0
    confuse_x2: float = 0.0
    false_alarm: float = 0.0
    repair_x1_days: float = 0.0
    repair_x2_days: float = 0.0
    cost_per_km: float = 0.0
    section_period_days: Mapping[str, float] = field(default_factory=dict, compare=False)

    def on_section(self, section: str) -> "Monitor":
        """Return this monitor as it runs on one section.

        A section's own period takes the place of both of the usual ones.
        """
        if not self.section_period_days:
            return self
        if days := self.section_period_days.get(section):
            return self.with_period_days(days)
        return replace(self, section_period_days={})

    def with_period_days(self, days: float) -> "Monitor":
        """Return this monitor with a period of so many days, and no other period."""
        return replace(self, period_days=days, period_mgt=None, section_period_days={})

    def report_chances(self) -> Floats:
        """Return the chance of each report at one pass, with shape (true state, reported state).

        Saying nothing is not a report, so the column for Ok is all zeros.
        """
        chances = np.zeros((BROKEN + 1, BROKEN + 1))
        chances[OK, self._false_alarm_state()] = self.false_alarm
        chances[X1, X1] = self.detect_x1 * (1 - self.confuse_x1)
        chances[X1, X2] = self.detect_x1 * self.confuse_x1
        chances[X2, X2] = self.detect_x2 * (1 - self.confuse_x2)
        chances[X2, X1] = self.detect_x2 * self.confuse_x2
        chances[BROKEN, BROKEN] = self.detect_broken
        return chances

    def _false_alarm_state(self) -> int:
        """Return the state that a false alarm names: the mildest that this monitor can detect."""
        detection_chances = {X1: self.detect_x1, X2: self.detect_x2, BROKEN: self.detect_broken}
        return next((state for state, chance in detection_chances.items() if chance), X1)

    def most_passes(self, annual_mgt: float, growth: float, years: float) -> float:
        """Return an upper bound on the number of passes over any section in so many years.

        The traffic starts at *annual_mgt*, and *growth* is its yearly rate of growth.
        """
        shortest_days = min([self.period_days or math.inf, *self.section_period_days.values()])
        passes_by_time = years * YEAR / DAY / shortest_days
        passes_by_tonnage = 0.0
        if self.period_mgt:
            passes_by_tonnage = annual_mgt * years_of_traffic(years, growth) / self.period_mgt
        return passes_by_time + passes_by_tonnage

    def passes(self, annual_mgt: float, growth: float, end: int, since: int = 0) -> Ints:
        """Return the time of each pass, in seconds from the start, up to and including *end*.

        The last pass before the start was *since* seconds earlier. If that leaves the first one
        overdue, it is made at once.
        """
        if since:
            times = self._regular_passes(annual_mgt, growth, end + since)
            if len(times):
                times -= min(since, int(times[0]) - 1)  # the first is at 1 second at the earliest
                return times[times <= end]
        return self._regular_passes(annual_mgt, growth, end)

    def _regular_passes(self, annual_mgt: float, growth: float, end: int) -> Ints:
        """Return the passes that follow one at time 0, each a period after the last."""
        period = self.period_days * DAY if self.period_days else math.inf
        if self.period_mgt is None:
            times = np.arange(1, end // period + 2) * period
        else:
            pass_times = []
            years = 0.0
            while years * YEAR <= end:
                current_annual_mgt = annual_mgt * (1 + growth) ** years
                years_by_tonnage = years_to_carry(self.period_mgt, current_annual_mgt, growth)
                years += min(period / YEAR, years_by_tonnage)
                pass_times.append(years * YEAR)
            times = np.array(pass_times)
        times = np.rint(times)
        return times[times <= end].astype(np.int64)
