"""The expected breaks, repairs and costs of a scenario's rails, worked out with no sampling.

`permway.rails.expectation` works out one element of rail, by following the chance of each state
through time. This module adds the elements up and prices them. A listed defect is one that the
scenario says is already known at the start.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from permway.arrays import Floats, Ints
from permway.decision.rail_limits import monitors_on
from permway.decision.rail_repairs import RepairDelays
from permway.errors import InputError
from permway.parallel.worker_pool import Progress
from permway.rails.derailment import expected_derailments
from permway.rails.expectation import PERIODS_A_YEAR, Element, ElementExpectation, expect_element
from permway.rails.monitors import Monitor
from permway.rails.time_grid import MonitorSchedule
from permway.scenario.load import Scenario
from permway.scenario.policies import decision_policy
from permway.scenario.size import sized_section
from permway.studies.documents import Document, document_header, format_number
from permway.track.reports import BROKEN, OK, RAIL_STATES
from permway.track.units import DAY, HOUR, YEAR
from permway.validation import Spec, validated

RAIL_MEASURES = (
    "cost",
    "broken_rails",
    "rail_repairs",
    "false_alarms",
    "closure_hours",
    "break_exposure_hours",
    "expected_derailments",
    "cost_undiscounted",
)
_SECTION_MEASURES = ("cost", "broken_rails", "rail_repairs")
_MOST_STEPS = 12_000
_NOTABLE_ERROR = 0.01  # of the breaks
_DAYS_PER_YEAR = YEAR / DAY

# An element's expected quantities are indexed by discounting, then by quantity, then by year.
_UNDISCOUNTED = 0
_DISCOUNTED = 1
_BREAKS = 0


class _Options(Spec):
    """The options of `permway rails expect`."""

    step_days: Annotated[float, Field(gt=0, le=366)] | None = None


@dataclass(frozen=True)
class RailOutcome:
    """What to expect of the rails on some track. The outcomes of different sections add up.

    Attributes:
        yearly: A row for each of RAIL_MEASURES, and a column for each year.
        states: The number of elements, with a row for each state and a column for each month.
        breaks_error: A generous estimate of the error in the breaks that the time step causes.
    """

    yearly: Floats
    states: Floats
    breaks_error: float

    def __add__(self, other: "RailOutcome") -> "RailOutcome":
        return RailOutcome(
            self.yearly + other.yearly,
            self.states + other.states,
            self.breaks_error + other.breaks_error,
        )

    def total(self, measure: str) -> float:
        """Return the sum of one of RAIL_MEASURES over all the years."""
        return float(self.yearly[RAIL_MEASURES.index(measure)].sum())


class ExactRails:
    """Works out the expected outcome of one policy on each section's rails.

    Elements that are alike are worked out only once, whichever sections they are in.

    Attributes:
        spec: The scenario's settings.
        policy_spec: The policy's settings.
        policy: The policy, as the decision function takes it.
        sections: The scenario's sections, with their numbers of elements.
    """

    def __init__(self, scenario: Scenario, policy: str, step_days: float | None = None) -> None:
        spec = scenario.spec
        if spec.rails is None:
            raise InputError(f"{scenario.source}: there is no [rails] table to work from; add one")
        _check_step(step_days, spec.years)

        self.spec = spec
        self.policy_spec = spec.policies[policy]
        self.policy = decision_policy(spec, self.policy_spec)
        self.sections = [sized_section(spec, section_spec) for section_spec in spec.sections]
        self._rails_spec = spec.rails
        self._limits = spec.limits_of(policy)
        self._end = round(spec.years * YEAR)
        self._step_seconds = step_days * DAY if step_days else None
        self._grindings = self.policy.schedule.grindings().until(self._end)
        self._expectations: dict[tuple[object, ...], ElementExpectation] = {}

        # For each section, how many elements are listed in each state at the start.
        self._listed_defects = [Counter[int]() for _ in spec.sections]
        for (section_index, _), state in scenario.start.defects.items():
            self._listed_defects[section_index][state] += 1

    def monitors(self, section_index: int) -> tuple[Monitor, ...]:
        """Return the policy's monitors, with the periods that they have on a section."""
        return monitors_on(self.policy.monitors, self.policy.packs, self.sections[section_index])

    def passes(self, section_index: int, monitor: Monitor) -> Ints:
        """Return the time of each pass of a monitor over a section, in seconds from the start."""
        annual_mgt = self.sections[section_index].annual_mgt
        return monitor.passes(annual_mgt, self.spec.tonnage_growth, self._end)

    def outcome(
        self,
        section_index: int,
        monitors: tuple[Monitor, ...] | None = None,
    ) -> RailOutcome:
        """Return a section's outcome under the policy's monitors, or under these alone.

        A break that is listed at the start counts in the first year, and is mended at once.
        """
        if monitors is None:
            monitors = self.monitors(section_index)
        listed = self._listed_defects[section_index]
        elements = 2 * self.sections[section_index].elements_per_rail  # a track has two rails
        count_by_state = {OK: elements - listed.total()} | dict(listed)
        groups = [
            (count, self._expect_element(section_index, monitors, state))
            for state, count in count_by_state.items()
            if count
        ]

        quantities = np.sum([count * expected.yearly for count, expected in groups], axis=0)
        quantities[:, _BREAKS, 0] += listed[BROKEN]
        return RailOutcome(
            yearly=self._measures(section_index, monitors, quantities),
            states=np.sum([count * expected.states for count, expected in groups], axis=0),
            breaks_error=sum(count * expected.breaks_error for count, expected in groups),
        )

    def left_out(self) -> Iterator[str]:
        """Yield, in words, whatever bears on the rails that the exact model cannot represent."""
        if self._limits.crews is not None:
            yield "limits on crews"
        if self._limits.yearly_budget is not None and self.policy_spec.grinding:
            yield "a budget that may hold up grinding"
        if self.policy_spec.renewals:
            yield "renewals"
        stages = (self._rails_spec.ok, self._rails_spec.x1, self._rails_spec.x2)
        if any(stage.uncertainty for stage in stages):
            yield "the uncertainty of the stages"

    def _expect_element(
        self,
        section_index: int,
        monitors: tuple[Monitor, ...],
        listed_state: int,
    ) -> ElementExpectation:
        """Return what to expect of one element of a section, given its state at the start."""
        model = self._rails_spec.model()
        section_spec = self.spec.sections[section_index]

        # What makes no difference is left at 0, so that more sections share an answer.
        age = 0.0  # in MGT or in years, whichever the Ok stage goes by
        if listed_state == OK:
            by_tonnage = model.stages[OK].by_tonnage
            age = (section_spec.tonnage_mgt if by_tonnage else section_spec.rail_age_years) or 0.0
        traffic_matters = (
            any(stage.by_tonnage for stage in model.stages)
            or any(monitor.period_mgt for monitor in monitors)
            or self._rails_spec.derailment_per_mgt
        )
        annual_mgt = self.sections[section_index].annual_mgt if traffic_matters else 0.0
        key = (monitors, listed_state, age, annual_mgt)
        if key in self._expectations:
            return self._expectations[key]

        # There is a row of delays for each monitor, and the last row is for listed defects.
        delays = RepairDelays(monitors, self.policy.packs).by_state
        schedules = tuple(
            MonitorSchedule(
                self.passes(section_index, monitor),
                monitor.report_chances(),
                delays[row],
            )
            for row, monitor in enumerate(monitors)
        )
        first_state = OK if listed_state == BROKEN else listed_state  # a break is mended at once
        repair_due = None if first_state == OK else int(delays[-1, first_state])
        grinding = self.policy_spec.grinding
        removes_x1 = grinding.removes_x1 if grinding else 0.0
        element = Element(
            model,
            schedules,
            self._end,
            annual_mgt,
            self.spec.tonnage_growth,
            age,
            first_state,
            repair_due,
            self._grindings,
            removes_x1,
            self._rails_spec.derailment_per_mgt,
            self.spec.discount_rate,
        )
        self._expectations[key] = expect_element(element, self._step_seconds)
        return self._expectations[key]

    def _measures(
        self,
        section_index: int,
        monitors: tuple[Monitor, ...],
        quantities: Floats,
    ) -> Floats:
        """Return each of RAIL_MEASURES by year, from the *quantities* summed over a section."""
        rails = self._rails_spec
        costs = self.spec.costs
        by_quantity = quantities.transpose(1, 0, 2)
        breaks, repairs, false_alarms, years_unseen, derailments_while_unseen = by_quantity

        closure_hours = (
            breaks * rails.break_closure_hours
            + repairs * rails.repair_closure_hours
            + false_alarms * rails.false_alarm_closure_hours
        )
        derailments = expected_derailments(
            breaks,
            rails.derailment_per_break,
            derailments_while_unseen,
        )
        cost = (
            breaks * costs.broken_rail
            + repairs * costs.rail_repair
            + false_alarms * costs.false_alarm
        )
        cost += closure_hours * costs.closure_per_hour + derailments * costs.derailment

        length_km = self.sections[section_index].length_km
        years = cost.shape[1]
        for monitor in monitors:
            passes = self._count_by_year(self.passes(section_index, monitor), years)
            cost += passes * monitor.cost_per_km * length_km
        cost += self._count_by_year(self._grindings, years) * costs.grinding_per_km * length_km

        measures = {
            "cost": cost[_DISCOUNTED],
            "broken_rails": breaks[_UNDISCOUNTED],
            "rail_repairs": repairs[_UNDISCOUNTED],
            "false_alarms": false_alarms[_UNDISCOUNTED],
            "closure_hours": closure_hours[_UNDISCOUNTED],
            "break_exposure_hours": years_unseen[_UNDISCOUNTED] * YEAR / HOUR,
            "expected_derailments": derailments[_UNDISCOUNTED],
            "cost_undiscounted": cost[_UNDISCOUNTED],
        }
        return np.array([measures[name] for name in RAIL_MEASURES])

    def _count_by_year(self, times: Ints, years: int) -> Floats:
        """Return how many of the times fall in each year: undiscounted, and then discounted."""
        year = np.maximum(times - 1, 0) // YEAR  # a year includes its last instant
        discount_factors = (1 + self.spec.discount_rate) ** (-times / YEAR)
        undiscounted = np.bincount(year, minlength=years)
        discounted = np.bincount(year, discount_factors, minlength=years)
        return np.array([undiscounted, discounted], np.float64)


def _check_step(step_days: float | None, years: float) -> None:
    validated(_Options, {"step_days": step_days}, "the options")
    days = years * _DAYS_PER_YEAR
    if step_days and days / step_days > _MOST_STEPS:
        raise InputError(f"step_days is {step_days:g}; give {days / _MOST_STEPS:.2g} or more")


def expect_rails(
    scenario: Scenario,
    step_days: float | None = None,
    progress: Progress | None = None,
) -> Document:
    """Return the expected outcome of each of a scenario's policies, for the rails alone."""
    spec = scenario.spec
    section_count = len(spec.sections)
    policies = {}
    notes = list(scenario.notes)
    for policies_done, name in enumerate(scenario.policies):
        exact = ExactRails(scenario, name, step_days)
        outcomes = []
        for section_index in range(section_count):
            outcomes.append(exact.outcome(section_index))
            if progress:
                done = policies_done * section_count + len(outcomes)
                progress(done, len(spec.policies) * section_count)
        policies[name] = _policy_entry(exact, outcomes)
        notes += _policy_notes(name, policies[name])
    if spec.sleepers:
        notes.append("Sleepers are left out, so costs are those of the rails alone.")

    return document_header("rail-expectation") | {
        "sentence": _sentence(policies, spec.years),
        "notes": notes,
        "baseline": scenario.baseline,
        "scenario": scenario.as_dict(),
        "policies": policies,
    }


def _policy_entry(exact: ExactRails, outcomes: list[RailOutcome]) -> Document:
    """Return a policy's part of the document, from the outcome of each section."""
    network = sum(outcomes[1:], start=outcomes[0])
    length_km = sum(section.length_km for section in exact.sections)
    state_shares = network.states / network.states.sum(axis=0)
    mid_months = (np.arange(state_shares.shape[1]) + 0.5) / PERIODS_A_YEAR
    shares_by_state = dict(zip(RAIL_STATES, state_shares.tolist(), strict=True))

    sections = []
    for section, outcome in zip(exact.sections, outcomes, strict=True):
        totals = {measure: outcome.total(measure) for measure in _SECTION_MEASURES}
        sections.append({"section": section.name} | totals)

    return {
        "metrics": {measure: {"mean": network.total(measure)} for measure in RAIL_MEASURES},
        "breaks_per_km_year": network.total("broken_rails") / length_km / exact.spec.years,
        "breaks_error": network.breaks_error,
        "left_out": list(exact.left_out()),
        "yearly": dict(zip(RAIL_MEASURES, network.yearly.tolist(), strict=True)),
        "states": {"years": mid_months.tolist()} | shares_by_state,
        "sections": sections,
    }


def _broken_rails(policy_entry: Document) -> float:
    return float(policy_entry["metrics"]["broken_rails"]["mean"])


def _policy_notes(name: str, entry: Document) -> Iterator[str]:
    if entry["left_out"]:
        left_out = " and ".join(entry["left_out"])
        yield f"Policy {name} has {left_out}, which these figures leave out; use compare."
    if entry["breaks_error"] > _NOTABLE_ERROR * _broken_rails(entry) > 0:
        yield (
            f"Policy {name} acts faster than the step resolves: "
            f"its breaks may be {format_number(entry['breaks_error'], 2)} out."
        )


def _sentence(policies: dict[str, Document], years: float) -> str:
    best = min(policies, key=lambda name: _broken_rails(policies[name]))
    breaks = format_number(_broken_rails(policies[best]))
    ending = ", the fewest." if len(policies) > 1 else "."
    return f"Over {format_number(years)} years, {best} should have {breaks} broken rails{ending}"
