"""Which policy is preferred as one assumption moves, and the value at which another takes over.

An assumption is one figure of the scenario, such as a price. The value at which the preference
changes is its break-even. "Shown" means beyond chance, by a confidence interval.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from permway.arrays import Floats
from permway.scenario.load import Scenario, with_policies
from permway.studies.compare.assumptions import Assumption, with_assumption
from permway.studies.compare.conclusion import RISK_LABELS
from permway.studies.compare.estimates import Estimator, pair_count
from permway.studies.compare.repricing import Repricer
from permway.studies.documents import Document

# How closely a break-even is bracketed, as a share of its value. If a step only puts new prices on
# work that has been simulated already, it costs next to nothing, so the bracket is made narrower.
_SIMULATED_TOLERANCE = 0.02
_REPRICED_TOLERANCE = 1e-5


class Outcome(NamedTuple):
    """How the policies compare in one variant of the scenario.

    Attributes:
        costs: Each policy's mean discounted cost.
        eligible: The policies that are not shown to be riskier than the baseline.
        preferred: The cheapest of those.
        estimator: The intervals behind these.
    """

    costs: dict[str, float]
    eligible: list[str]
    preferred: str
    estimator: Estimator

    def lead(self, policy: str, rivals: Sequence[str]) -> float:
        """Return what a policy saves on the cheapest of its rivals. It is negative if dearer."""
        return min(self.costs[rival] for rival in rivals) - self.costs[policy]


class _Probe(NamedTuple):
    """One value of an assumption, and the outcome there."""

    value: float
    outcome: Outcome


class VariantComparer:
    """Compares a scenario's policies with one assumption at a time moved."""

    def __init__(self, scenario: Scenario, repricer: Repricer) -> None:
        self._scenario = scenario
        self._repricer = repricer
        # Intervals are widened for the number of pairs of policies. That number stays as it is when
        # policies are dropped, so that dropping them changes no verdict.
        self._comparisons = pair_count(len(scenario.policies))

    def keep_only(self, policies: Sequence[str]) -> None:
        """Leave all other policies out from now on."""
        scenario = self._scenario
        kept = {name: scenario.spec.policies[name] for name in policies}
        self._scenario = with_policies(scenario, kept, baseline=scenario.baseline)

    def compare_unmoved(self) -> Outcome:
        """Return the outcome with every assumption as the scenario has it."""
        (outcome,) = self._compare([self._scenario])
        return outcome

    def compare_at(self, assumption: Assumption, values: Sequence[float]) -> list[Outcome]:
        """Return the outcome with an assumption at each of these values."""
        variants = [with_assumption(self._scenario, assumption, value) for value in values]
        return self._compare(variants)

    def find_break_even(
        self,
        assumption: Assumption,
        steps: Sequence[float],
        preferred: str,
    ) -> Document | None:
        """Return where another policy takes over from the preferred one, if any does.

        The assumption is moved out through the values in *steps* until the preference changes.
        That last step is then bisected.
        """
        last_value = assumption.value
        for value in steps:
            outside = self._probe(assumption, value)
            if outside.outcome.preferred != preferred:
                inside = self._probe(assumption, last_value)
                inside, outside = self._bisect(assumption, inside, outside, preferred)
                return _interpolate_break_even(inside, outside, preferred)
            last_value = value
        return None

    def _bisect(
        self,
        assumption: Assumption,
        inside: _Probe,
        outside: _Probe,
        preferred: str,
    ) -> tuple[_Probe, _Probe]:
        """Narrow a bracket, on a log scale. The preferred policy wins *inside*, not *outside*."""
        tolerance = _REPRICED_TOLERANCE
        while abs(math.log(outside.value / inside.value)) > tolerance:
            runs_before = self._repricer.runs
            # This is the geometric mean, written so that it also serves for two negative values.
            middle = self._probe(assumption, inside.value * math.sqrt(outside.value / inside.value))
            if self._repricer.runs > runs_before:
                tolerance = _SIMULATED_TOLERANCE
            if middle.outcome.preferred == preferred:
                inside = middle
            else:
                outside = middle
        return inside, outside

    def _probe(self, assumption: Assumption, value: float) -> _Probe:
        (outcome,) = self.compare_at(assumption, [value])
        return _Probe(value, outcome)

    def _compare(self, variants: Sequence[Scenario]) -> list[Outcome]:
        samples_by_variant = self._repricer.samples(variants)
        return [
            self._judge(variant, samples)
            for variant, samples in zip(variants, samples_by_variant, strict=True)
        ]

    def _judge(self, variant: Scenario, samples: Mapping[str, Mapping[str, Floats]]) -> Outcome:
        estimator = Estimator(variant.spec, samples, self._comparisons)

        def is_riskier(policy: str) -> bool:
            baseline = variant.baseline
            return any(estimator.is_shown_higher(policy, baseline, risk) for risk in RISK_LABELS)

        costs = {policy: float(sample["cost"].mean()) for policy, sample in samples.items()}
        eligible = [policy for policy in costs if not is_riskier(policy)]
        preferred = min(eligible, key=lambda policy: costs[policy])
        return Outcome(costs, eligible, preferred, estimator)


def _interpolate_break_even(inside: _Probe, outside: _Probe, preferred: str) -> Document:
    """Return the break-even between two close values, which policy takes over there, and why.

    If the cause is cost, it is where the lead would fall to zero along a straight line. If one of
    the two policies becomes or ceases to be too risky, it is halfway.
    """
    successor = outside.outcome.preferred
    is_on_cost = preferred in outside.outcome.eligible and successor in inside.outcome.eligible
    lead_inside = inside.outcome.lead(preferred, [successor])
    lead_outside = outside.outcome.lead(preferred, [successor])
    share_of_step = 0.5
    if is_on_cost and lead_inside != lead_outside:
        share_of_step = lead_inside / (lead_inside - lead_outside)
    return {
        "value": inside.value + share_of_step * (outside.value - inside.value),
        "policy": successor,
        "cause": "cost" if is_on_cost else "risk",
    }
