"""What a section's rails are likely to do: when a known crack may break, and when to test next.

This is advice that is shown beside orders and sections. It changes no order.
"""

import math
from typing import Any

import numpy as np

from permway.arrays import Floats
from permway.decision.rail_limits import find_test_monitor
from permway.live.clock import US_PER_SECOND, format_timestamp
from permway.live.policy import LivePolicy
from permway.live.rail_evidence import hidden_rails
from permway.live.state import SectionState
from permway.live.status import section_status
from permway.rails.hidden import HiddenRails
from permway.scenario.policy_spec import US_BREAK_RATE
from permway.track.layout import RAILS
from permway.track.reports import OK, X1
from permway.track.units import DAY, YEAR

OVERDUE_DAYS = 30  # how far ahead to look for a defect that is already due
_BREAK_CHANCE_STEPS = 100
# The rate of breaks is worked out this far ahead, in steps of this length.
_FURTHEST_DAYS = 3_650
_STEP_DAYS = 5
_MOST_DETECTION_CHANCE = 0.999  # so that the chance of a miss has a logarithm


class RailOutlook:
    """The outlook for one section's rails.

    It looks ahead from the start of the day that holds *now* (in seconds on the clock), or from the
    section's latest event if that is later. Every answer is None if the policy has no rail model,
    or if its model goes by tonnage and the section's traffic is not known.
    """

    def __init__(self, state: SectionState, live: LivePolicy, now: float) -> None:
        self._state = state
        self._live = live
        start_of_day = int(now) // DAY * DAY
        self._now = max(start_of_day, state.timeline.latest_us // US_PER_SECOND)

        self._rails: HiddenRails | None = None
        model = live.policy.rail_model
        if model is None:
            return
        section = state.section
        needs_traffic = any(stage.by_tonnage for stage in model.stages)
        if section.annual_mgt or not needs_traffic:
            self._rails = hidden_rails(state, live, model, self._now, section.elements_per_rail)

    def break_chance(self, rail: str, number: int) -> dict[str, Any] | None:
        """Return the chance that the defect in a rail element breaks before its repair is due.

        *number* counts the elements of that rail from 1. If the repair is due already, this is the
        chance of a break in the next OVERDUE_DAYS. Return None if the element has no open defect.
        """
        element = RAILS.index(rail) * self._state.section.elements_per_rail + number - 1
        if self._rails is None or element not in self._rails.reported:
            return None
        due = int(self._state.known.rail_due[element])
        until = due if due > self._now else self._now + OVERDUE_DAYS * DAY

        evidence = self._rails.reported[element]
        if evidence is None:  # it is broken already
            chance = 1.0
        else:
            years = np.linspace(0, (until - self._now) / YEAR, _BREAK_CHANCE_STEPS + 1)
            life = self._rails.lives.part(np.array([element]))
            chance = evidence.breaks_ahead(life, years, _always_unattended)[-1]
        return {
            "chance": min(float(chance), 1.0),
            "from": format_timestamp(self._now),
            "until": format_timestamp(until),
            "until_due": until == due,
        }

    def next_test(self) -> dict[str, Any] | None:
        """Return when the rails should next be tested, and why.

        That is when the expected rate of breaks from unreported cracks reaches the policy's target,
        or when the policy or a rule pack wants a test, whichever is sooner. A policy with no target
        gets the limit of the US regulations.
        """
        if self._rails is None:
            return None
        target = self._live.policy_spec.target_breaks_per_km_year or US_BREAK_RATE
        break_rates = self._untested_break_rates(self._rails)
        steps_at_target = np.flatnonzero(break_rates >= target)
        reaches_target = None
        if len(steps_at_target):
            reaches_target = self._now + int(steps_at_target[0]) * _STEP_DAYS * DAY

        due = section_status(self._state, self._live)["rail_test_due"]
        candidates = [time for time in (reaches_target, due) if time is not None]
        recommended = min(candidates, default=None)
        return {
            "recommended": format_timestamp(recommended),
            "reason": self._test_reason(recommended, due, target),
            "reaches_target": format_timestamp(reaches_target),
            "breaks_per_km_year": float(break_rates[0]),
            "target_breaks_per_km_year": target,
        }

    def _untested_break_rates(self, rails: HiddenRails) -> Floats:
        """Return the breaks a km a year that unreported cracks give in each step, with no test."""
        unreported = np.setdiff1d(np.arange(len(rails.lives.age)), list(rails.reported))
        years = np.arange(0, _FURTHEST_DAYS + 1, _STEP_DAYS) * DAY / YEAR
        lives = rails.lives.part(unreported)
        breaks_so_far = rails.quiet.breaks_ahead(lives, years, self._unattended_chance)
        rates: Floats = np.diff(breaks_so_far) / np.diff(years) / self._state.section.length_km
        return rates

    def _test_reason(self, recommended: int | None, due: int | None, target: float) -> str:
        rate = f"{target:.2g} breaks a km a year"
        if recommended is None:
            return f"With no test, breaks are not expected to reach {rate} within ten years."
        if recommended == due:
            return "The policy, or a rule pack, wants a test by then."
        when = "already" if recommended == self._now else "by then"
        return f"Unreported cracks are expected to give {rate} {when}."

    def _unattended_chance(self, rail_state: int, years: Floats) -> Floats:
        """Return the chance that nothing is done about a crack in so many years in one state.

        This supposes that the rails are never tested again, but that the other monitors go on
        passing. A pass counts only if it leaves time for the repair.
        """
        unattended = np.ones(len(years))
        if rail_state == OK:
            return unattended
        section = self._state.section
        monitors = self._live.policy.monitors
        test_index = find_test_monitor(monitors)
        for index, network_monitor in enumerate(monitors):
            if index == test_index:
                continue
            monitor = network_monitor.on_section(section.name)
            detection_chance = monitor.detect_x1 if rail_state == X1 else monitor.detect_x2
            log_miss_chance = math.log1p(-min(detection_chance, _MOST_DETECTION_CHANCE))
            repair_years = max(monitor.repair_x1_days, monitor.repair_x2_days) * DAY / YEAR
            passes_a_year = monitor.most_passes(section.annual_mgt, growth=0.0, years=1.0)
            passes = np.floor(np.maximum(years - repair_years, 0) * passes_a_year)
            unattended *= np.exp(log_miss_chance * passes)
        return unattended


def _always_unattended(_rail_state: int, years: Floats) -> Floats:
    """Return a chance of 1, at every time, that nothing is done about a crack."""
    return np.ones(len(years))
