"""A scenario's rails, policy by policy, with no sampling."""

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
from permway.rails.expectation import PERIODS_A_YEAR, Element, Expected, expect
from permway.rails.monitors import Monitor
from permway.rails.time_grid import MonitorSchedule
from permway.scenario.load import Scenario
from permway.scenario.policies import decision_policy
from permway.scenario.size import sized_section
from permway.studies.documents import Document, figure, heading
from permway.track.reports import BROKEN, OK, RAIL_STATES
from permway.track.units import DAY, HOUR, YEAR
from permway.validation import Spec, validated

MEASURES = (
    "cost",
    "broken_rails",
    "rail_repairs",
    "false_alarms",
    "closure_hours",
    "break_exposure_hours",
    "expected_derailments",
    "cost_undiscounted",
)
_FINEST_STEPS = 12_000


class _Options(Spec):
    step_days: Annotated[float, Field(gt=0, le=366)] | None = None


@dataclass(frozen=True)
class RailOutcome:
    """Of some track: each of MEASURES by year, and the elements in each state by month."""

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
        return float(self.yearly[MEASURES.index(measure)].sum())


class ExactRails:
    """One policy's rails. Sections that are alike are worked out once."""

    def __init__(self, scenario: Scenario, policy: str, step_days: float | None = None) -> None:
        self.spec = spec = scenario.spec
        if spec.rails is None:
            raise InputError(f"{scenario.source}: there is no [rails] table to work from; add one")
        validated(_Options, {"step_days": step_days}, "the options")
        if step_days and spec.years * 365.25 / step_days > _FINEST_STEPS:
            raise InputError(
                f"step_days is {step_days:g}; give {spec.years * 365.25 / _FINEST_STEPS:.2g} or more",
            )
        self.rails, self.keys, self._limits = (
            spec.rails,
            spec.policies[policy],
            spec.limits_of(policy),
        )
        self.policy, self.sections = (
            decision_policy(spec, self.keys),
            [sized_section(spec, s) for s in spec.sections],
        )
        self._end, self._step = round(spec.years * YEAR), step_days and step_days * DAY
        self._done: dict[tuple[object, ...], Expected] = {}
        self._listed = [Counter[int]() for _ in spec.sections]
        for (section, _), state in scenario.start.defects.items():
            self._listed[section][state] += 1
        self._grindings = self.policy.schedule.grindings().until(self._end)

    def monitors(self, section: int) -> tuple[Monitor, ...]:
        return monitors_on(self.policy.monitors, self.policy.packs, self.sections[section])

    def passes(self, section: int, monitor: Monitor) -> Ints:
        return monitor.passes(
            self.sections[section].annual_mgt,
            self.spec.tonnage_growth,
            self._end,
        )

    def outcome(self, section: int, monitors: tuple[Monitor, ...] | None = None) -> RailOutcome:
        """Under the policy's monitors, or just these. A break that is listed at the start is mended then."""
        monitors = self.monitors(section) if monitors is None else monitors
        listed, elements = self._listed[section], 2 * self.sections[section].elements_per_rail
        counts = {OK: elements - listed.total()} | dict(listed)
        each = [
            (count, self._element(section, monitors, state))
            for state, count in counts.items()
            if count
        ]
        book = np.sum([count * expected.book for count, expected in each], axis=0)
        book[:, 0, 0] += listed[BROKEN]
        states = np.sum([count * expected.states for count, expected in each], axis=0)
        error = sum(count * expected.breaks_error for count, expected in each)
        return RailOutcome(self._measures(section, monitors, book), states, error)

    def _element(self, section: int, monitors: tuple[Monitor, ...], state: int) -> Expected:
        model, keys = self.rails.model(), self.spec.sections[section]
        age = (keys.tonnage_mgt if model.stages[OK].by_tonnage else keys.rail_age_years) or 0.0
        uses_traffic = any(s.by_tonnage for s in model.stages) or any(
            m.period_mgt for m in monitors
        )
        traffic = self.sections[section].annual_mgt * bool(
            uses_traffic or self.rails.derailment_per_mgt,
        )
        key = (monitors, state, age := age * (state == OK), traffic)
        if key not in self._done:
            delays = RepairDelays(monitors, self.policy.packs).by_state
            element = Element(
                model,
                tuple(
                    MonitorSchedule(self.passes(section, m), m.report_chances(), delays[n])
                    for n, m in enumerate(monitors)
                ),
                self._end,
                traffic,
                self.spec.tonnage_growth,
                age,
                state % BROKEN,
                int(delays[-1, state]) if state % BROKEN else None,
                self._grindings,
                self.keys.grinding.removes_x1 if self.keys.grinding else 0.0,
                self.rails.derailment_per_mgt,
                self.spec.discount_rate,
            )
            self._done[key] = expect(element, self._step)
        return self._done[key]

    def _measures(self, section: int, monitors: tuple[Monitor, ...], book: Floats) -> Floats:
        rails, costs = self.rails, self.spec.costs
        breaks, repairs, alarms, unseen, while_unseen = book.transpose(1, 0, 2)
        closure = breaks * rails.break_closure_hours + repairs * rails.repair_closure_hours
        closure += alarms * rails.false_alarm_closure_hours
        derailments = expected_derailments(breaks, rails.derailment_per_break, while_unseen)
        cost = breaks * costs.broken_rail + repairs * costs.rail_repair + alarms * costs.false_alarm
        cost += closure * costs.closure_per_hour + derailments * costs.derailment
        certain = [(self.passes(section, m), m.cost_per_km) for m in monitors] + [
            (self._grindings, costs.grinding_per_km),
        ]
        for times, per_km in certain:
            for kind, worth in enumerate([None, (1 + self.spec.discount_rate) ** (-times / YEAR)]):
                yearly = np.bincount(
                    np.maximum(times - 1, 0) // YEAR,
                    worth,
                    minlength=book.shape[2],
                )
                cost[kind] += yearly * per_km * self.sections[section].length_km
        return np.array(
            [
                cost[1],
                breaks[0],
                repairs[0],
                alarms[0],
                closure[0],
                unseen[0] * YEAR / HOUR,
                derailments[0],
                cost[0],
            ],
        )

    def left_out(self) -> Iterator[str]:
        """What the policy has that bears on its rails, and that the chain cannot represent."""
        limits, stages = self._limits, (self.rails.ok, self.rails.x1, self.rails.x2)
        if limits.crews is not None:
            yield "limits on crews"
        if limits.yearly_budget is not None and self.keys.grinding:
            yield "a budget that may hold up grinding"
        if self.keys.renewals:
            yield "renewals"
        if any(stage.uncertainty for stage in stages):
            yield "the uncertainty of the stages"


def expect_rails(
    scenario: Scenario,
    step_days: float | None = None,
    progress: Progress | None = None,
) -> Document:
    spec, policies, notes = scenario.spec, {}, list(scenario.notes)
    for number, name in enumerate(scenario.policies):
        exact, outcomes = ExactRails(scenario, name, step_days), []
        for section in range(len(spec.sections)):
            outcomes.append(exact.outcome(section))
            if progress:
                progress(
                    number * len(spec.sections) + section + 1,
                    len(spec.policies) * len(spec.sections),
                )
        policies[name] = policy = _policy(exact, outcomes)
        if policy["left_out"]:
            notes.append(
                f"Policy {name} has {' and '.join(policy['left_out'])}, which these figures leave out; use compare.",
            )
        if policy["breaks_error"] > 0.01 * policy["metrics"]["broken_rails"]["mean"] > 0:
            notes.append(
                f"Policy {name} acts faster than the step resolves: "
                f"its breaks may be {figure(policy['breaks_error'], 2)} out.",
            )
    if spec.sleepers:
        notes.append("Sleepers are left out, so costs are those of the rails alone.")
    fewest = min(policies, key=lambda name: policies[name]["metrics"]["broken_rails"]["mean"])
    breaks, span = (
        figure(policies[fewest]["metrics"]["broken_rails"]["mean"]),
        f"over {figure(spec.years)} years",
    )
    sentence = (
        f"{span.capitalize()}, {fewest} should have {breaks} broken rails"
        + ", the fewest" * (len(policies) > 1)
    )
    about = {
        "sentence": f"{sentence}.",
        "notes": notes,
        "baseline": scenario.baseline,
        "scenario": scenario.as_keys(),
    }
    return heading("rail-expectation") | about | {"policies": policies}


def _policy(exact: ExactRails, outcomes: list[RailOutcome]) -> Document:
    whole, km = sum(outcomes[1:], outcomes[0]), sum(section.length_km for section in exact.sections)
    shares = whole.states / whole.states.sum(axis=0)
    months = {"years": ((np.arange(shares.shape[1]) + 0.5) / PERIODS_A_YEAR).tolist()}
    return {
        "metrics": {measure: {"mean": whole.total(measure)} for measure in MEASURES},
        "breaks_per_km_year": whole.total("broken_rails") / km / exact.spec.years,
        "breaks_error": whole.breaks_error,
        "left_out": list(exact.left_out()),
        "yearly": dict(zip(MEASURES, whole.yearly.tolist(), strict=True)),
        "states": months | dict(zip(RAIL_STATES, shares.tolist(), strict=True)),
        "sections": [
            {"section": section.name}
            | {measure: outcome.total(measure) for measure in MEASURES[:3]}
            for section, outcome in zip(exact.sections, outcomes, strict=True)
        ],
    }
