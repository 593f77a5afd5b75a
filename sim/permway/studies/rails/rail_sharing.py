"""Sharing a network's test-kilometres among its sections, for the fewest broken rails."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from permway.arrays import Floats, Ints
from permway.decision.rail_limits import required_period
from permway.studies.documents import Document, figure
from permway.studies.rails.rail_expectation import ExactRails

_POINTS = 8
_SHORTEST_DAYS = 7


@dataclass
class Sharing:
    """Each section gets a whole number of tests over the years, with half a period left after the last.

    So no test is wasted on the last day, and sharing and the uniform interval are compared on the same terms.
    """

    exact: ExactRails
    tester: int
    tick: Callable[[], object]

    def period_days(self, tests: int) -> float:
        return math.floor(self.exact.spec.years * 365.25 / (tests + 0.5) * 1e3) / 1e3

    def breaks(self, section: int, tests: int) -> float:
        monitors = list(self.exact.monitors(section))
        monitors[self.tester] = monitors[self.tester].every(self.period_days(tests))
        return self.exact.outcome(section, tuple(monitors)).total("broken_rails")

    def fewest_allowed(self, section: int) -> int:
        """By the rule packs, at the section's heaviest traffic; and at least one."""
        spec, own = self.exact.spec, self.exact.sections[section]
        days, mgt = required_period(self.exact.policy.packs, own)
        heaviest = own.annual_mgt * max(1.0, (1 + spec.tonnage_growth) ** spec.years)
        longest = min(days, mgt / heaviest * 365.25 if heaviest else math.inf)
        return max(math.ceil(spec.years * 365.25 / longest - 0.5), 1)

    def share(self, km_a_year: float | None) -> Document:
        """By default, the test-kilometres are those that the policy uses now."""
        exact, years = self.exact, self.exact.spec.years
        sections, km = (
            range(len(exact.sections)),
            np.array([section.length_km for section in exact.sections]),
        )
        now = np.array(
            [
                len(exact.passes(section, exact.monitors(section)[self.tester]))
                for section in sections
            ],
        )
        least = np.array([self.fewest_allowed(section) for section in sections])
        asked = float(now @ km) if km_a_year is None else km_a_year * years
        most, level = max(int(years * 365.25 / _SHORTEST_DAYS), int(least.max())), 1
        while level < most and np.maximum(least, level + 1) @ km <= asked * (1 + 1e-9):
            level += 1
        uniform = np.maximum(least, level)
        budget = float(uniform @ km)
        curves = [
            self._curve(section, int(least[section]), min(6 * int(uniform[section]), most))
            for section in sections
        ]
        shared = allocate(curves, km, least, budget)
        breaks = np.array(
            [[self.breaks(s, int(plan[s])) for s in sections] for plan in (uniform, shared)],
        )
        if (
            breaks[1].sum() > breaks[0].sum()
        ):  # whole tests of long sections can leave too much unspent
            shared, breaks[1] = uniform, breaks[0]
        (before, after), enough = breaks.sum(axis=1).tolist(), budget <= asked * (1 + 1e-9)
        sentence = (
            f"Sharing out {figure(budget / years)} test-km a year saves {figure(before - after)} of {figure(before)} "
            f"broken rails ({1 - after / before if before else 0:.0%}), against one interval for all."
        )
        if not enough:
            sentence = f"{figure(asked / years)} test-km a year is less than the least that is allowed. {sentence}"
        rows = zip(exact.sections, uniform.tolist(), shared.tolist(), *breaks.tolist(), strict=True)
        return {
            "sentence": sentence,
            "enough": enough,
            "asked_km_a_year": asked / years,
            "uniform": {
                "km_a_year": budget / years,
                "period_days": self.period_days(level),
                "broken_rails": before,
            },
            "shared": {"km_a_year": float(shared @ km) / years, "broken_rails": after},
            "sections": [
                {
                    "section": section.name,
                    "length_km": section.length_km,
                    "annual_mgt": section.annual_mgt,
                }
                | {
                    "uniform_period_days": self.period_days(alike),
                    "uniform_broken_rails": alike_breaks,
                }
                | {"period_days": self.period_days(own), "broken_rails": own_breaks}
                for section, alike, own, alike_breaks, own_breaks in rows
            ],
        }

    def _curve(self, section: int, least: int, most: int) -> Floats:
        """Breaks with each number of tests from `least` to `most`, interpolated between a few that are worked out."""
        tests = np.unique(np.rint(np.geomspace(least, most, _POINTS)).astype(np.int64))
        breaks = np.maximum([self.breaks(section, count) for count in tests.tolist()], 1e-300)
        self.tick()
        if len(tests) == 1:
            return np.array(breaks)
        return np.array(
            np.exp(
                PchipInterpolator(np.log(tests), np.log(breaks))(
                    np.log(np.arange(least, most + 1)),
                ),
            ),
        )


def allocate(curves: list[Floats], km: Floats, least: Ints, budget: float) -> Ints:
    """Give each next test to the section where it saves most for its length, looking past any that save little."""

    def best_step(section: int) -> list[tuple[float, int, int]]:
        ahead = curves[section][extra[section] :][: int(left / km[section] + 1e-9) + 1]
        gains = (ahead[0] - ahead[1:]) / np.arange(1, len(ahead)) / km[section]
        return (
            [(-float(gains.max()), section, int(gains.argmax()) + 1)]
            if len(gains) and gains.max() > 0
            else []
        )

    extra, left = np.zeros(len(km), np.int64), budget - float(least @ km)
    queue = sorted(step for section in range(len(km)) for step in best_step(section))
    while queue:
        _, section, tests = heapq.heappop(queue)
        if tests * km[section] <= left + 1e-9 * km[section]:
            extra[section] += tests
            left = max(left - tests * km[section], 0.0)
        for step in best_step(section):
            heapq.heappush(queue, step)
    return least + extra
