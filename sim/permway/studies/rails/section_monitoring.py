"""Trying other monitors, and other periods, on the rails of one section.

A monitor's period is the time between its passes. An onboard sensor is a monitor that rides on
ordinary trains, so it passes often but finds few cracks.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from permway.decision.rail_limits import monitor_with_period_limit, required_test_period
from permway.rails.monitors import Monitor
from permway.studies.documents import Document
from permway.studies.rails.rail_expectation import ExactRails
from permway.track.units import DAY, YEAR

SHORTEST_PERIOD_DAYS = 1.0
_DAYS_PER_YEAR = YEAR / DAY


class SectionMonitoring:
    """Gives the breaks, repairs and cost that any set of monitors would bring on one section.

    Attributes:
        car: The policy's rail test, which is its likeliest monitor to find a large crack.
        car_period_days: The mean period of that test on this section.
        run_days: The length of the scenario.
        never_days: A period so long that a monitor never passes.
        available: One monitor of each name in any of the scenario's policies, with the car first.
        base_sensor: The template for `sensor`, which keeps its repair delays and false alarms. It
            is the most frequent monitor other than the car, or a plain one if there is none.
    """

    def __init__(self, exact: ExactRails, section_index: int, car_index: int) -> None:
        self._exact = exact
        self._section_index = section_index
        self._car_index = car_index
        self._policy_monitors = exact.monitors(section_index)
        self.section = exact.sections[section_index]
        self.run_days = exact.spec.years * _DAYS_PER_YEAR
        self.never_days = self.run_days * 1.001
        self.car = self._policy_monitors[car_index]
        self.car_period_days = self.period_days(self.car)
        self.available = self._available_monitors()

        others = [monitor for monitor in self.available if monitor.name != self.car.name]
        plain = Monitor("onboard sensor", period_days=1, repair_x2_days=self.car.repair_x2_days)
        most_frequent = min(others, key=self.period_days, default=plain)
        self.base_sensor = replace(most_frequent, detect_x1=0.0)

    def period_days(self, monitor: Monitor) -> float:
        """Return a monitor's mean period here, or the whole run if it never passes."""
        if monitor.period_mgt is None and monitor.period_days:
            return monitor.period_days
        passes = self._exact.passes(self._section_index, monitor)
        if not len(passes):
            return self.run_days
        return float(passes[-1]) / len(passes) / DAY

    def figures(self, monitors: Sequence[Monitor]) -> Document:
        """Return the rates of breaks and repairs, and the cost, under these monitors alone."""
        outcome = self._exact.outcome(self._section_index, tuple(monitors))
        km_years = self.section.length_km * self._exact.spec.years
        return {
            "breaks_per_km_year": outcome.total("broken_rails") / km_years,
            "repairs_per_km_year": outcome.total("rail_repairs") / km_years,
            "cost": outcome.total("cost"),
        }

    def break_rate(self, monitors: Sequence[Monitor]) -> float:
        """Return the breaks a km a year under these monitors alone."""
        return float(self.figures(monitors)["breaks_per_km_year"])

    def with_car_every(self, days: float) -> list[Monitor]:
        """Return the policy's monitors, with another period for the car."""
        monitors = list(self._policy_monitors)
        monitors[self._car_index] = self.car.with_period_days(days)
        return monitors

    def sensor(self, period_days: float, detect_x2: float) -> Monitor:
        """Return an onboard sensor, which finds large cracks but no small ones."""
        return replace(self.base_sensor.with_period_days(period_days), detect_x2=detect_x2)

    def is_test_required(self) -> bool:
        """Return whether a rule pack requires this section's rails to be tested."""
        return min(required_test_period(self._exact.policy.packs, self.section)) < math.inf

    def within_rules(self, car: Monitor) -> Monitor:
        """Return a rail test, made as frequent as the rule packs require."""
        return monitor_with_period_limit(
            car,
            *required_test_period(self._exact.policy.packs, self.section),
        )

    def _available_monitors(self) -> list[Monitor]:
        """Return a monitor for each name: this policy's, or else the scenario's first."""
        in_any_policy = [
            monitor_spec.monitor().on_section(self.section.name)
            for policy_spec in self._exact.spec.policies.values()
            for monitor_spec in policy_spec.monitors
        ]
        by_name = {self.car.name: self.car}
        for monitor in [*reversed(in_any_policy), *self._policy_monitors]:
            by_name[monitor.name] = monitor
        return list(by_name.values())
