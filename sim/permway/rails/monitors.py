"""What a monitor reports, and when it passes."""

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
    """An ultrasonic car, a patrol, an onboard sensor or a track circuit. Chances are per element and pass."""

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

    def on(self, section: str) -> "Monitor":
        """A section's own period takes the place of both of the usual ones."""
        if days := self.section_period_days.get(section):
            return self.every(days)
        return replace(self, section_period_days={}) if self.section_period_days else self

    def every(self, days: float) -> "Monitor":
        return replace(self, period_days=days, period_mgt=None, section_period_days={})

    def report_chances(self) -> Floats:
        """The chance at one pass of each report (columns) on an element in each true state (rows).

        A false alarm names the mildest state that the monitor can detect.
        """
        chances = np.zeros((4, 4))
        chances[X1, [X1, X2]] = (
            self.detect_x1 * (1 - self.confuse_x1),
            self.detect_x1 * self.confuse_x1,
        )
        chances[X2, [X2, X1]] = (
            self.detect_x2 * (1 - self.confuse_x2),
            self.detect_x2 * self.confuse_x2,
        )
        chances[BROKEN, BROKEN] = self.detect_broken
        detects = ((X1, self.detect_x1), (X2, self.detect_x2), (BROKEN, self.detect_broken))
        chances[OK, next((state for state, chance in detects if chance), X1)] = self.false_alarm
        return chances

    def most_passes(self, annual_mgt: float, growth: float, years: float) -> float:
        """An upper bound on the number of passes."""
        by_days = (
            years
            * YEAR
            / DAY
            / min([self.period_days or math.inf, *self.section_period_days.values()])
        )
        by_mgt = (
            annual_mgt * years_of_traffic(years, growth) / self.period_mgt
            if self.period_mgt
            else 0.0
        )
        return by_days + by_mgt

    def passes(self, annual_mgt: float, growth: float, end: int, since: int = 0) -> Ints:
        """The time of each pass up to `end`: one period after the last, whichever period is over first.

        The last was `since` seconds before the start. If that leaves the first overdue, it is made at once.
        """
        if since and len(moved := self.passes(annual_mgt, growth, end + since)):
            moved -= min(since, int(moved[0]) - 1)
            return moved[moved <= end]
        period = self.period_days * DAY if self.period_days else math.inf
        if self.period_mgt is None:
            times = np.arange(1, end // period + 2) * period
        else:
            found, years = [], 0.0
            while years * YEAR <= end:
                traffic = annual_mgt * (1 + growth) ** years
                years += min(period / YEAR, years_to_carry(self.period_mgt, traffic, growth))
                found.append(years * YEAR)
            times = np.array(found)
        times = np.rint(times)
        return times[times <= end].astype(np.int64)
