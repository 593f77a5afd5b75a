"""What a comparison shows, in words that claim no more than its intervals do.

A difference is "shown" if its confidence interval leaves out zero. The baseline is the policy that
the others are set against, and a replication is one simulated future.
"""

from typing import NamedTuple

from permway.scenario.load import Scenario
from permway.studies.compare.estimates import CANNOT_TELL, Estimator
from permway.studies.documents import (
    Document,
    format_bracketed_interval,
    format_interval,
    format_mean,
    format_number,
)

# A policy is riskier than another if it is shown to have more of any of these.
RISK_LABELS = {"broken_rails": "broken rails", "clusters_3": "clusters of three failed sleepers"}


def conclude(scenario: Scenario, policies: Document, estimator: Estimator) -> Document:
    """Return the preferred policy, a sentence that gives the answer, and a point on each other one.

    The preferred policy is the cheapest of those not shown to be riskier than the baseline. There
    is none if the cheapest cannot be told from the next.
    """
    return _ConclusionWriter(scenario, policies, estimator).write()


class _Answer(NamedTuple):
    """The sentence that leads a conclusion, and the policy that it prefers, if any."""

    sentence: str
    preferred: str | None = None


class _ConclusionWriter:
    """Chooses the preferred policy from each policy's results, and puts the choice in words."""

    def __init__(self, scenario: Scenario, policies: Document, estimator: Estimator) -> None:
        spec = scenario.spec
        self._spec = spec
        self._baseline = scenario.baseline
        self._policies = policies
        self._estimator = estimator
        possible_counts = estimator.possible_counts(scenario.baseline)
        self._risks = [risk for risk in RISK_LABELS if risk in possible_counts]
        unit = "year" if spec.years == 1 else "years"
        self._over_years = f"over {format_number(spec.years)} {unit}"
        self._currency_suffix = f" {spec.currency}" if spec.currency else ""

    def write(self) -> Document:
        answer = self._answer()
        return {
            "sentence": answer.sentence,
            "preferred": answer.preferred,
            "points": self._points(answer.preferred),
        }

    def _answer(self) -> _Answer:
        if len(self._policies) == 1:
            totals = self._describe_totals(self._baseline)
            return _Answer(f"{self._over_years.capitalize()}, {self._baseline} {totals}.")
        if self._spec.replications < 2:
            return _Answer(
                "One replication cannot tell the policies apart; run more to compare them.",
            )
        if not any(self._cost(policy) for policy in self._policies):
            return self._answer_on_risk_alone()
        return self._answer_on_cost()

    def _answer_on_cost(self) -> _Answer:
        baseline = self._baseline
        eligible = [policy for policy in self._policies if not self._is_riskier(policy)]
        cheapest, *others = sorted(eligible, key=self._cost)

        tied = [policy for policy in others if not self._is_dearer(policy, cheapest)]
        if tied:
            names = ", ".join([cheapest, *tied[:-1]]) + f" and {tied[-1]}"
            cost = self._format_money(self._cost(cheapest))
            return _Answer(
                f"{names} cost least {self._over_years}, about {cost}, of the policies not shown "
                f"to be riskier than {baseline}, and on cost we cannot tell them apart.",
            )

        if cheapest == baseline:
            opening = f"No policy saves on {baseline} without adding risk"
            details = self._describe_totals(baseline)
        else:
            rivals = [policy for policy in self._policies if policy != cheapest]
            if all(self._is_dearer(rival, cheapest) for rival in rivals):
                opening = f"The cheapest policy is {cheapest}"
            else:
                opening = (
                    f"Of the policies not shown to be riskier than {baseline}, "
                    f"{cheapest} is the cheapest"
                )
            details = self._describe_versus_baseline(cheapest)
        return _Answer(f"{opening}: {self._over_years} it {details}.", preferred=cheapest)

    def _answer_on_risk_alone(self) -> _Answer:
        if not self._risks:
            return _Answer("No policy has any cost.")
        findings = ", and ".join(self._describe_safest(risk) for risk in self._risks)
        return _Answer(f"No policy has any cost; {self._over_years}, {findings}.")

    def _points(self, preferred: str | None) -> list[str]:
        """Return the sentences that follow the answer. One replication supports none."""
        if self._spec.replications < 2:
            return []
        points = []
        if self._spec.uncertain and preferred is not None and preferred != self._baseline:
            points.append(self._describe_futures_won(preferred))
        for policy in self._policies:
            if policy not in (self._baseline, preferred):
                points.append(f"{policy} {self._describe_versus_baseline(policy)}.")
        return points

    def _describe_futures_won(self, policy: str) -> str:
        replications = self._spec.replications
        share_won = self._policies[policy]["outcomes"]["cost"]["share_below_baseline"]
        return (
            f"With the lifetimes as uncertain as stated, {policy} cost less than {self._baseline} "
            f"in {round(share_won * replications)} of {replications} futures."
        )

    def _describe_safest(self, risk: str) -> str:
        """Say which policy has the least of one risk, with any that cannot be told from it."""
        safest, *others = sorted(self._policies, key=lambda policy: self._mean(policy, risk))
        tied = [
            policy for policy in others if not self._estimator.is_shown_higher(policy, safest, risk)
        ]
        if not tied:
            return f"{safest} has the fewest {RISK_LABELS[risk]}"
        names = " and ".join([safest, *tied])
        return f"{names} have the fewest {RISK_LABELS[risk]} and we {CANNOT_TELL}"

    def _describe_totals(self, policy: str) -> str:
        """Return "costs ..., with ...", to follow the policy's name."""
        metrics = self._policies[policy]["metrics"]
        cost = f"{format_mean(metrics['cost'])}{self._currency_suffix}"
        text = f"costs {cost}{format_bracketed_interval(metrics['cost'])}"
        risks = [
            f"{format_mean(metrics[risk])} {RISK_LABELS[risk]}"
            f"{format_bracketed_interval(metrics[risk])}"
            for risk in self._risks
        ]
        if risks:
            text += ", with " + " and ".join(risks)
        return text

    def _describe_versus_baseline(self, policy: str) -> str:
        """Return "costs ... less than the baseline, with ...", to follow the policy's name."""
        differences = self._policies[policy]["versus_baseline"]
        text = self._describe_cost_difference(differences["cost"])
        risks = [_describe_risk_difference(risk, differences[risk]) for risk in self._risks]
        if risks:
            text += ", with " + " and ".join(risks)
        backlog = differences["backlog_at_end"]
        if backlog["verdict"] == "higher":
            extra_backlog = self._format_money(backlog["mean"])
            text += f", and leaves {extra_backlog} more work waiting at the end"
        return text

    def _describe_cost_difference(self, difference: Document) -> str:
        baseline = self._baseline
        if difference["verdict"] == "same":
            return f"costs the same as {baseline}"
        if difference["verdict"] == CANNOT_TELL:
            return f"costs about as much as {baseline} (we {CANNOT_TELL})"
        gap = abs(difference["mean"])
        amount = self._format_money(gap)
        baseline_cost = self._cost(baseline)
        if baseline_cost:
            amount += f", or {format_number(100 * gap / baseline_cost, 2)}%,"
        direction = "more" if difference["verdict"] == "higher" else "less"
        return f"costs {amount} {direction} than {baseline}"

    def _is_dearer(self, policy: str, other: str) -> bool:
        return self._estimator.is_shown_higher(policy, other, "cost")

    def _is_riskier(self, policy: str) -> bool:
        """Return whether a policy is shown to have more of any risk than the baseline has."""
        differences = self._policies[policy]["versus_baseline"]
        return any(differences[risk]["verdict"] == "higher" for risk in self._risks)

    def _mean(self, policy: str, metric: str) -> float:
        return float(self._policies[policy]["metrics"][metric]["mean"])

    def _cost(self, policy: str) -> float:
        return self._mean(policy, "cost")

    def _format_money(self, amount: float) -> str:
        return format_number(amount) + self._currency_suffix


def _describe_risk_difference(risk: str, difference: Document) -> str:
    label = RISK_LABELS[risk]
    if difference["verdict"] == "same":
        return f"the same number of {label}"
    if difference["verdict"] == CANNOT_TELL:
        return f"no clear change in {label} ({format_interval(difference)})"
    direction = "more" if difference["mean"] > 0 else "fewer"
    return f"{format_number(abs(difference['mean']), 2)} {direction} {label}"
