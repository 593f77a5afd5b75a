"""Sharing a network's test-kilometres among its sections, for the fewest broken rails.

Testing one km of track for cracks once uses one test-kilometre. The car is the monitor that does
the testing. The uniform allocation gives every section the same interval between tests, except
where a rule pack requires a shorter one.
"""

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from permway.arrays import Floats, Ints
from permway.decision.rail_limits import required_test_period
from permway.files.toml_text import toml_assignments, toml_value
from permway.studies.documents import Document, format_number
from permway.studies.rails.rail_expectation import ExactRails
from permway.track.units import DAY, YEAR

_CURVE_POINTS = 8  # at which a section's breaks are worked out; the rest are interpolated
_SHORTEST_PERIOD_DAYS = 7
_MOST_TIMES_UNIFORM = 6  # no section gets more than this many times its uniform number of tests
_FEWEST_BREAKS = 1e-300  # stands in for zero, which has no logarithm
_ROUNDING = 1e-9
_LONGEST_POLICY_NAME = 190  # leaves room for the suffix
_DAYS_PER_YEAR = YEAR / DAY


class _Allocation(NamedTuple):
    """How many tests each section gets over the years, and the breaks that it then has."""

    tests: Ints
    breaks: Floats

    @property
    def total_breaks(self) -> float:
        return float(self.breaks.sum())


class RailTestSharing:
    """Shares out the rail tests, and compares that with one interval for all sections.

    Each section gets a whole number of tests over the years, with half a period left after the
    last. So no test is wasted on the last day, and the two are compared on the same terms.

    Args:
        exact: The policy's rails.
        car_index: Which of the policy's monitors is the rail test.
        tick: Called once for each section, to show progress.
    """

    def __init__(self, exact: ExactRails, car_index: int, tick: Callable[[], object]) -> None:
        self._exact = exact
        self._car_index = car_index
        self._tick = tick
        self._years = exact.spec.years
        self._run_days = exact.spec.years * _DAYS_PER_YEAR
        self._indices = range(len(exact.sections))
        self._length_km = np.array([section.length_km for section in exact.sections])
        self._fewest_tests = np.array([self._fewest_allowed(index) for index in self._indices])
        weekly_tests = int(self._run_days / _SHORTEST_PERIOD_DAYS)
        self._most_tests = max(weekly_tests, int(self._fewest_tests.max()))

    def share(self, km_a_year: float | None) -> Document:
        """Return the best use of so many test-kilometres, by default those that the policy uses."""
        years = self._years
        asked_km = self._current_test_km() if km_a_year is None else km_a_year * years
        common_tests = self._most_common_tests(asked_km)
        uniform = self._with_breaks(np.maximum(self._fewest_tests, common_tests))
        budget_km = float(uniform.tests @ self._length_km)
        shared = self._best_allocation(uniform, budget_km)

        before = uniform.total_breaks
        after = shared.total_breaks
        share_saved = 1 - after / before if before else 0
        sentence = (
            f"Sharing out {format_number(budget_km / years)} test-km a year "
            f"saves {format_number(before - after)} of {format_number(before)} broken rails "
            f"({share_saved:.0%}), against one interval for all."
        )
        is_enough = budget_km <= asked_km * (1 + _ROUNDING)
        if not is_enough:
            sentence = (
                f"{format_number(asked_km / years)} test-km a year is less than the least that is "
                f"allowed. {sentence}"
            )
        return {
            "sentence": sentence,
            "enough": is_enough,
            "asked_km_a_year": asked_km / years,
            "uniform": {
                "km_a_year": budget_km / years,
                "period_days": self._period_days(common_tests),
                "broken_rails": before,
            },
            "shared": {
                "km_a_year": float(shared.tests @ self._length_km) / years,
                "broken_rails": after,
            },
            "sections": [self._section_entry(index, uniform, shared) for index in self._indices],
        }

    def _current_test_km(self) -> float:
        """Return the kilometres that the policy tests over all the years."""
        tests = []
        for index in self._indices:
            car = self._exact.monitors(index)[self._car_index]
            tests.append(len(self._exact.passes(index, car)))
        return float(np.array(tests) @ self._length_km)

    def _fewest_allowed(self, section_index: int) -> int:
        """Return the tests that the rule packs require at the heaviest traffic, and at least 1."""
        section = self._exact.sections[section_index]
        most_days, most_mgt = required_test_period(self._exact.policy.packs, section)
        growth = (1 + self._exact.spec.tonnage_growth) ** self._years
        heaviest_mgt = section.annual_mgt * max(1.0, growth)
        if heaviest_mgt:
            most_days = min(most_days, most_mgt / heaviest_mgt * _DAYS_PER_YEAR)
        # The run lasts half a period more than its number of tests; see `_period_days`.
        return max(math.ceil(self._run_days / most_days - 0.5), 1)

    def _most_common_tests(self, test_km: float) -> int:
        """Return the most tests that every section can have within *test_km*, and at least 1.

        A section that the rule packs require to have more is charged for those.
        """

        def is_affordable(tests: int) -> bool:
            needed_km = np.maximum(self._fewest_tests, tests) @ self._length_km
            return bool(needed_km <= test_km * (1 + _ROUNDING))

        tests = 1
        while tests < self._most_tests and is_affordable(tests + 1):
            tests += 1
        return tests

    def _best_allocation(self, uniform: _Allocation, budget_km: float) -> _Allocation:
        """Return the tests shared out for the fewest breaks, or *uniform* if that does better."""
        curves = []
        for index in self._indices:
            most = min(_MOST_TIMES_UNIFORM * int(uniform.tests[index]), self._most_tests)
            curves.append(self._breaks_curve(index, int(self._fewest_tests[index]), most))
            self._tick()
        shared = self._with_breaks(allocate(curves, self._length_km, self._fewest_tests, budget_km))
        # Whole tests of long sections can leave so much unspent that one interval does better.
        return uniform if shared.total_breaks > uniform.total_breaks else shared

    def _breaks_curve(self, section_index: int, fewest: int, most: int) -> Floats:
        """Return a section's breaks with each number of tests from *fewest* to *most*."""
        tests = np.unique(np.rint(np.geomspace(fewest, most, _CURVE_POINTS)).astype(np.int64))
        exact_breaks = [self._breaks(section_index, count) for count in tests.tolist()]
        breaks: Floats = np.maximum(exact_breaks, _FEWEST_BREAKS)
        if len(tests) == 1:
            return breaks
        log_breaks = PchipInterpolator(np.log(tests), np.log(breaks))
        curve: Floats = np.exp(log_breaks(np.log(np.arange(fewest, most + 1))))
        return curve

    def _with_breaks(self, tests: Ints) -> _Allocation:
        breaks = [self._breaks(index, int(tests[index])) for index in self._indices]
        return _Allocation(tests, np.array(breaks))

    def _breaks(self, section_index: int, tests: int) -> float:
        monitors = list(self._exact.monitors(section_index))
        monitors[self._car_index] = monitors[self._car_index].with_period_days(
            self._period_days(tests),
        )
        return self._exact.outcome(section_index, tuple(monitors)).total("broken_rails")

    def _period_days(self, tests: int) -> float:
        """Return the period that gives so many tests, rounded down to a thousandth of a day."""
        return math.floor(self._run_days / (tests + 0.5) * 1e3) / 1e3

    def _section_entry(self, index: int, uniform: _Allocation, shared: _Allocation) -> Document:
        section = self._exact.sections[index]
        return {
            "section": section.name,
            "length_km": section.length_km,
            "annual_mgt": section.annual_mgt,
            "uniform_period_days": self._period_days(int(uniform.tests[index])),
            "uniform_broken_rails": float(uniform.breaks[index]),
            "period_days": self._period_days(int(shared.tests[index])),
            "broken_rails": float(shared.breaks[index]),
        }


def allocate(curves: list[Floats], length_km: Floats, fewest_tests: Ints, budget_km: float) -> Ints:
    """Return each section's number of tests, adding them where they save most breaks a test-km.

    A section may take several at once, to get past some that save little.

    Args:
        curves: For each section, its breaks with its fewest tests, with one more, and so on.
        length_km: The length of each section.
        fewest_tests: The tests that each section must have.
        budget_km: The test-kilometres to share out, including those of the fewest tests.
    """
    extra_tests = np.zeros(len(length_km), np.int64)
    left_km = budget_km - float(fewest_tests @ length_km)
    bids: list[tuple[float, int, int]] = []  # a heap of -(breaks saved a test-km), section, tests

    def add_best_bid(index: int) -> None:
        affordable = int(left_km / length_km[index] + _ROUNDING)
        breaks = curves[index][extra_tests[index] :][: affordable + 1]
        savings = (breaks[0] - breaks[1:]) / np.arange(1, len(breaks)) / length_km[index]
        if len(savings) and savings.max() > 0:
            heapq.heappush(bids, (-float(savings.max()), index, int(savings.argmax()) + 1))

    for index in range(len(length_km)):
        add_best_bid(index)
    while bids:
        _, index, tests = heapq.heappop(bids)
        needed_km = tests * length_km[index]
        # Other sections may have spent the kilometres since this bid was made.
        if needed_km <= left_km + _ROUNDING * length_km[index]:
            extra_tests[index] += tests
            left_km = max(left_km - needed_km, 0.0)
        add_best_bid(index)
    return fewest_tests + extra_tests


def shared_policy_toml(exact: ExactRails, name: str, car_index: int, sharing: Document) -> str:
    """Return the policy with each section's own period for the car, to add to the scenario."""
    settings = exact.policy_spec.model_dump(mode="json", exclude_defaults=True)
    settings["description"] = (
        f"As {name}, with its rail tests shared out by `permway rails design`."
    )
    monitors = settings.pop("monitors")
    monitors[car_index]["section_period_days"] = {
        entry["section"]: entry["period_days"] for entry in sharing["sections"]
    }

    new_name = f"{name[:_LONGEST_POLICY_NAME]}-shared"
    table = f"policies.{toml_value(new_name)}"
    lines = [f"[{table}]", *toml_assignments(settings)]
    for monitor in monitors:
        periods = monitor.pop("section_period_days", {})
        lines += ["", f"[[{table}.monitors]]", *toml_assignments(monitor)]
        if periods:
            lines += ["", f"[{table}.monitors.section_period_days]", *toml_assignments(periods)]
    return "\n".join([*lines, ""])
