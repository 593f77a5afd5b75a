"""What a section's rails are likely to do next: each open defect's chance of breaking, and when to test."""

import math
from typing import Any

import numpy as np

from permway.arrays import Floats
from permway.decision.rail_limits import find_test_monitor
from permway.live.clock import MICRO, stamp
from permway.live.policy import LivePolicy
from permway.live.rail_evidence import hidden_rails
from permway.live.state import SectionState
from permway.live.status import section_status
from permway.rails.hidden import HiddenRails
from permway.scenario.policy_spec import US_BREAK_RATE
from permway.track.layout import RAILS
from permway.track.reports import OK, X1
from permway.track.units import DAY, YEAR

OVERDUE_DAYS = 30
_FURTHEST_DAYS, _STEP_DAYS = 3_650, 5


class RailOutlook:
    """As of the start of the day `now`, or of the section's latest event. All is None without a usable rail model."""

    def __init__(self, state: SectionState, live: LivePolicy, now: float) -> None:
        self._state, self._live, model = state, live, live.policy.rail_model
        self._now = max(int(now) // DAY * DAY, state.timeline.latest_us // MICRO)
        self._rails: HiddenRails | None = None
        if model and (
            state.section.annual_mgt or not any(stage.by_tonnage for stage in model.stages)
        ):
            self._rails = hidden_rails(
                state,
                live,
                model,
                self._now,
                state.section.elements_per_rail,
            )

    def break_chance(self, rail: str, number: int) -> dict[str, Any] | None:
        """An open defect's chance of breaking before it is due. Once it is due, that within the next 30 days."""
        element = RAILS.index(rail) * self._state.section.elements_per_rail + number - 1
        if self._rails is None or element not in self._rails.reported:
            return None
        due, evidence = int(self._state.known.rail_due[element]), self._rails.reported[element]
        until = due if due > self._now else self._now + OVERDUE_DAYS * DAY
        chance = 1.0
        if evidence:
            times = np.linspace(0, (until - self._now) / YEAR, 101)
            chance = evidence.breaks_ahead(
                self._rails.lives.part(np.array([element])),
                times,
                _unwatched,
            )[-1]
        return {
            "chance": min(float(chance), 1.0),
            "from": stamp(self._now),
            "until": stamp(until),
            "until_due": until == due,
        }

    def next_test(self) -> dict[str, Any] | None:
        """When the expected rate of breaks from unreported cracks reaches the target, or the test is due if sooner."""
        if self._rails is None:
            return None
        target, rails = (
            self._live.policy_spec.target_breaks_per_km_year or US_BREAK_RATE,
            self._rails,
        )
        quiet = np.setdiff1d(np.arange(len(rails.lives.age)), list(rails.reported))
        times = np.arange(0, _FURTHEST_DAYS + 1, _STEP_DAYS) * DAY / YEAR
        breaks = rails.quiet.breaks_ahead(rails.lives.part(quiet), times, self._watch)
        rates = np.diff(breaks) / np.diff(times) / self._state.section.length_km
        at_target = (
            self._now + int((rates >= target).argmax()) * _STEP_DAYS * DAY
            if (rates >= target).any()
            else None
        )
        due = section_status(self._state, self._live)["rail_test_due"]
        when = min((time for time in (at_target, due) if time is not None), default=None)
        rate = f"{target:.2g} breaks a km a year"
        if when is None:
            reason = f"With no test, breaks are not expected to reach {rate} within ten years."
        elif when == due:
            reason = "The policy, or a rule pack, wants a test by then."
        else:
            reason = f"Unreported cracks are expected to give {rate} {'already' if when == self._now else 'by then'}."
        figures = {"breaks_per_km_year": float(rates[0]), "target_breaks_per_km_year": target}
        return {
            "recommended": stamp(when),
            "reason": reason,
            "reaches_target": stamp(at_target),
        } | figures

    def _watch(self, state: int, years: Floats) -> Floats:
        """The monitors other than the test go on passing."""
        monitors, section = self._live.policy.monitors, self._state.section
        missed = np.ones(len(years))
        for number, usual in enumerate(monitors if state != OK else ()):
            if number != find_test_monitor(monitors):
                monitor = usual.on(section.name)
                chance = min(monitor.detect_x1 if state == X1 else monitor.detect_x2, 0.999)
                delay = max(monitor.repair_x1_days, monitor.repair_x2_days) * DAY / YEAR
                passes = np.floor(
                    np.maximum(years - delay, 0)
                    * monitor.most_passes(section.annual_mgt, 0.0, 1.0),
                )
                missed *= np.exp(math.log1p(-chance) * passes)
        return missed


def _unwatched(_: int, years: Floats) -> Floats:
    return np.ones(len(years))
