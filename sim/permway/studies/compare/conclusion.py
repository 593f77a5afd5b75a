"""What a comparison shows, in words that claim no more than its intervals do."""

from permway.scenario.load import Scenario
from permway.studies.compare.estimates import CANNOT_TELL, Estimator
from permway.studies.documents import Document, bracketed, figure, interval, mean

_RISKS = {"broken_rails": "broken rails", "clusters_3": "clusters of three failed sleepers"}


def conclude(scenario: Scenario, policies: Document, estimator: Estimator) -> Document:
    """The preferred policy is the cheapest of those not shown to be riskier than the baseline."""
    return _Conclusion(scenario, policies, estimator).document()


class _Conclusion:
    def __init__(self, scenario: Scenario, policies: Document, estimator: Estimator) -> None:
        self._spec, self._baseline = scenario.spec, scenario.baseline
        self._policies, self._estimator = policies, estimator
        self._risks = [risk for risk in _RISKS if risk in estimator.possible(self._baseline)]
        self._span = f"over {figure(self._spec.years)} year{'' if self._spec.years == 1 else 's'}"
        self._currency = f" {self._spec.currency}" if self._spec.currency else ""
        self._costed = any(self._cost(name) for name in policies)

    def document(self) -> Document:
        baseline, others = (
            self._baseline,
            [name for name in self._policies if name != self._baseline],
        )
        preferred: str | None = None
        if not others:
            sentence = f"{self._span.capitalize()}, {baseline} {self._outright(baseline)}."
        elif self._spec.replications < 2:
            sentence = "One replication cannot tell the policies apart; run more to compare them."
        elif not self._costed:
            sentence = self._on_risk_alone()
        else:
            preferred, sentence = self._on_cost()
        points = [f"{name} {self._against_baseline(name)}." for name in others if name != preferred]
        if self._spec.uncertain and preferred not in (None, baseline):
            share = self._policies[preferred]["outcomes"]["cost"]["share_below_baseline"]
            futures = (
                f"{round(share * self._spec.replications)} of {self._spec.replications} futures"
            )
            points.insert(
                0,
                f"With the lifetimes as uncertain as stated, {preferred} cost less than {baseline} in {futures}.",
            )
        return {
            "sentence": sentence,
            "preferred": preferred,
            "points": points if self._spec.replications > 1 else [],
        }

    def _on_cost(self) -> tuple[str | None, str]:
        baseline = self._baseline
        eligible = sorted(
            (name for name in self._policies if not self._riskier(name)),
            key=self._cost,
        )
        best = eligible[0]
        ties = [name for name in eligible[1:] if not self._dearer(name, best)]
        if ties:
            names = f"{', '.join([best, *ties[:-1]])} and {ties[-1]}"
            return None, (
                f"{names} cost least {self._span}, about {self._money(self._cost(best))}, of the policies not shown "
                f"to be riskier than {baseline}, and on cost we cannot tell them apart."
            )
        if best == baseline:
            return (
                best,
                f"No policy saves on {best} without adding risk: {self._span} it {self._outright(best)}.",
            )
        among = f"Of the policies not shown to be riskier than {baseline}, {best} is the cheapest"
        if all(self._dearer(name, best) for name in self._policies if name != best):
            among = f"The cheapest policy is {best}"
        return best, f"{among}: {self._span} it {self._against_baseline(best)}."

    def _on_risk_alone(self) -> str:
        findings = []
        for risk in self._risks:
            best, *rest = sorted(
                self._policies,
                key=lambda name: self._policies[name]["metrics"][risk]["mean"],
            )
            ties = [
                name
                for name in rest
                if self._estimator.difference(name, best, risk)["verdict"] != "higher"
            ]
            fewest = f"the fewest {_RISKS[risk]}"
            findings.append(
                f"{' and '.join([best, *ties])} have {fewest} and we {CANNOT_TELL}"
                if ties
                else f"{best} has {fewest}",
            )
        return f"No policy has any cost{f'; {self._span}, ' if findings else ''}{', and '.join(findings)}."

    def _outright(self, name: str) -> str:
        metrics = self._policies[name]["metrics"]
        text = f"costs {mean(metrics['cost'])}{self._currency}{bracketed(metrics['cost'])}"
        risks = [
            f"{mean(metrics[risk])} {_RISKS[risk]}{bracketed(metrics[risk])}"
            for risk in self._risks
        ]
        return f"{text}, with {' and '.join(risks)}" if risks else text

    def _against_baseline(self, name: str) -> str:
        versus = self._policies[name]["versus_baseline"]
        cost, verdict = versus["cost"], versus["cost"]["verdict"]
        if verdict == "same":
            text = f"costs the same as {self._baseline}"
        elif verdict == CANNOT_TELL:
            text = f"costs about as much as {self._baseline} (we {CANNOT_TELL})"
        else:
            share = (
                f", or {figure(100 * abs(cost['mean']) / base, 2)}%,"
                if (base := self._cost(self._baseline))
                else ""
            )
            direction = "more" if verdict == "higher" else "less"
            text = (
                f"costs {self._money(abs(cost['mean']))}{share} {direction} than {self._baseline}"
            )
        if self._risks:
            text += f", with {' and '.join(self._change(name, risk) for risk in self._risks)}"
        if versus["backlog_at_end"]["verdict"] == "higher":
            text += f", and leaves {self._money(versus['backlog_at_end']['mean'])} more work waiting at the end"
        return text

    def _change(self, name: str, risk: str) -> str:
        change = self._policies[name]["versus_baseline"][risk]
        if change["verdict"] == "same":
            return f"the same number of {_RISKS[risk]}"
        if change["verdict"] == CANNOT_TELL:
            return f"no clear change in {_RISKS[risk]} ({interval(change)})"
        return f"{figure(abs(change['mean']), 2)} {'more' if change['mean'] > 0 else 'fewer'} {_RISKS[risk]}"

    def _dearer(self, name: str, other: str) -> bool:
        return bool(self._estimator.difference(name, other, "cost")["verdict"] == "higher")

    def _riskier(self, name: str) -> bool:
        return any(
            self._policies[name]["versus_baseline"][risk]["verdict"] == "higher"
            for risk in self._risks
        )

    def _cost(self, name: str) -> float:
        return float(self._policies[name]["metrics"]["cost"]["mean"])

    def _money(self, amount: float) -> str:
        return figure(amount) + self._currency
