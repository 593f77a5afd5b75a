"""Does the answer hold? How each assumption moves the preferred policy's lead, and where another takes over."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from permway.errors import InputError, quoted, suggestion
from permway.parallel.worker_pool import Progress, Workers, open_worker_pool
from permway.scenario.load import Scenario, with_policies
from permway.studies.compare.assumptions import Assumption, assumptions_in, moved
from permway.studies.compare.comparison import room_for
from permway.studies.compare.estimates import CANNOT_TELL, Estimator
from permway.studies.compare.repricing import Repricer
from permway.studies.documents import Document, figure, heading
from permway.validation import Spec, validated

REACH = 3.0  # a break-even is sought from a third of each assumption to three times it
_CLOSE, _MOST_RIVALS = 1.25, 4
_RESOLUTION, _FREE_RESOLUTION = 0.02, 1e-5
_SIDES = ("below", "above")


class _Options(Spec):
    swing: Annotated[float, Field(gt=0, le=0.6)]
    replications: Annotated[int, Field(ge=2)]


class _Outcome(NamedTuple):
    """`choice` is the cheapest of the `eligible`, which are those not shown to be riskier than the baseline."""

    costs: dict[str, float]
    eligible: list[str]
    choice: str
    estimator: Estimator


class _Study:
    def __init__(self, scenario: Scenario, repricer: Repricer) -> None:
        self.scenario, self._repricer = scenario, repricer
        self._comparisons = max(math.comb(len(scenario.policies), 2), 1)

    def keep(self, names: Sequence[str]) -> None:
        policies = {name: self.scenario.spec.policies[name] for name in names}
        self.scenario = with_policies(self.scenario, policies, baseline=self.scenario.baseline)

    def outcomes(self, variants: Sequence[Scenario]) -> list[_Outcome]:
        found = []
        for variant, samples in zip(variants, self._repricer.samples(variants), strict=True):
            estimator = Estimator(variant.spec, samples, self._comparisons)
            costs = {name: float(sample["cost"].mean()) for name, sample in samples.items()}
            verdicts = {
                n: [
                    estimator.difference(n, variant.baseline, r)["verdict"]
                    for r in ("broken_rails", "clusters_3")
                ]
                for n in costs
            }
            eligible = [name for name in costs if "higher" not in verdicts[name]]
            found.append(_Outcome(costs, eligible, min(eligible, key=costs.__getitem__), estimator))
        return found

    def at(self, assumption: Assumption, *values: float) -> list[_Outcome]:
        return self.outcomes([moved(self.scenario, assumption, value) for value in values])

    def break_even(
        self,
        assumption: Assumption,
        steps: Sequence[float],
        preferred: str,
    ) -> Document | None:
        """Go out by `steps` until the choice changes, and then halve the last step."""
        held = assumption.value
        for turned in steps:
            (there,) = self.at(assumption, turned)
            if there.choice != preferred:
                break
            held = turned
        else:
            return None
        resolution, (here,) = _FREE_RESOLUTION, self.at(assumption, held)
        while abs(math.log(turned / held)) > resolution:
            runs, middle = self._repricer.runs, held * math.sqrt(turned / held)
            (found,) = self.at(assumption, middle)
            resolution = _RESOLUTION if self._repricer.runs > runs else resolution
            held, here, turned, there = (
                (middle, found, turned, there)
                if found.choice == preferred
                else (held, here, middle, found)
            )
        on_cost = preferred in there.eligible and there.choice in here.eligible
        before, after = (end.costs[there.choice] - end.costs[preferred] for end in (here, there))
        share = before / (before - after) if on_cost and before != after else 0.5
        return {
            "value": held + share * (turned - held),
            "policy": there.choice,
            "cause": "cost" if on_cost else "risk",
        }


def study_sensitivity(
    scenario: Scenario,
    policies: Sequence[str],
    vary: Sequence[str],
    swing: float,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Document:
    """Policies keep their keys, and read the moved figures as they would the scenario's own."""
    validated(_Options, {"swing": swing, "replications": scenario.spec.replications}, "the options")
    chosen, named = (
        _chosen(scenario, vary),
        list(dict.fromkeys([scenario.baseline, *map(scenario.policy_named, policies)])),
    )
    if len(named if policies else scenario.policies) < 2:
        raise InputError(
            f"{scenario.source}: one policy has no rival to weigh it against; add or name another",
        )
    results: list[Document] = []
    with open_worker_pool(workers, room_for(scenario)) as pool:
        study = _Study(
            scenario,
            Repricer(pool, lambda: progress and progress(len(results), len(chosen))),
        )
        study.keep(named if policies else scenario.policies)
        (now,) = study.outcomes([study.scenario])
        preferred, others = (
            now.choice,
            sorted(set(now.costs) - {now.choice}, key=lambda name: (now.costs[name], name)),
        )
        rivals = [name for name in others if name in now.eligible] or others
        close = [name for name in others if now.costs[name] <= _CLOSE * now.costs[preferred]][
            :_MOST_RIVALS
        ]
        kept = [
            name
            for name in now.costs
            if policies or name in (scenario.baseline, preferred, rivals[0], *close)
        ]
        rivals = [name for name in rivals if name in kept]
        study.keep(kept)

        def lead(outcome: _Outcome) -> float:
            return min(outcome.costs[name] for name in rivals) - outcome.costs[preferred]

        for assumption in chosen:
            near, far = (
                [assumption.times(factor) for factor in pair]
                for pair in ((1 - swing, 1 + swing), (1 / REACH, REACH))
            )
            ends = zip(("low", "high"), near, study.at(assumption, *near), strict=True)
            entry: Document = {
                "key": assumption.key,
                "value": assumption.value,
                "searched": dict(zip(_SIDES, far, strict=True)),
            }
            entry |= {
                end: {"value": value, "lead": lead(found), "preferred": found.choice}
                for end, value, found in ends
            }
            turns = (
                study.break_even(assumption, steps, preferred)
                for steps in zip(near, far, strict=True)
            )
            results.append(entry | {"break_even": dict(zip(_SIDES, turns, strict=True))})
    results.sort(key=lambda entry: -abs(entry["high"]["lead"] - entry["low"]["lead"]))
    notes = list(scenario.notes)
    if left := [name for name in now.costs if name not in kept]:
        notes.append(
            f"Left out as much dearer: {', '.join(left)}. Name a policy to have it weighed.",
        )
    if rivals[0] not in now.eligible:
        notes.append(
            f"Every rival is shown to be riskier than {preferred}, so one that is cheaper does not take over.",
        )
    elif now.estimator.difference(preferred, rivals[0], "cost")["verdict"] == CANNOT_TELL:
        notes.append(
            f"Even now we cannot tell {preferred} from {rivals[0]} on cost, so the break-evens are mostly chance.",
        )
    return heading("sensitivity") | {
        "sentence": _sentence(preferred, results, swing),
        "notes": notes,
        "preferred": preferred,
        "rivals": rivals,
        "lead": lead(now),
        "swing": swing,
        "assumptions": results,
        "seed": scenario.spec.seed,
        "replications": scenario.spec.replications,
        "scenario": scenario.as_keys(),
    }


def _chosen(scenario: Scenario, vary: Sequence[str]) -> list[Assumption]:
    every = assumptions_in(scenario.spec)
    if not any(assumption.key.startswith("costs.") for assumption in every):
        raise InputError(
            f"{scenario.source}: nothing has a cost, so no policy is preferred; add a [costs] table",
        )
    for start in vary:
        if not any(assumption.key.startswith(start) for assumption in every):
            raise InputError(
                f"vary is {quoted(start)}, which is not assumed here; {suggestion(start, [a.key for a in every])}",
            )
    return [
        assumption for assumption in every if not vary or assumption.key.startswith(tuple(vary))
    ]


def _sentence(preferred: str, results: list[Document], swing: float) -> str:
    turns = [(entry, turn) for entry in results for turn in entry["break_even"].values() if turn]
    if not turns:
        return f"{preferred} stays the preferred policy with any one assumption at a third of its value or three times it."
    entry, turn = min(turns, key=lambda pair: abs(math.log(pair[1]["value"] / pair[0]["value"])))
    change = turn["value"] / entry["value"] - 1
    holds = all(
        entry[end]["preferred"] == preferred for entry in results for end in ("low", "high")
    )
    opening = (
        f"{preferred} {'stays' if holds else 'does not stay'} the preferred "
        f"policy with each assumption {swing:.0%} out."
    )
    nearest = (
        f"{entry['key']} at {figure(turn['value'])} ({change:+.0%} on {figure(entry['value'], 4)})"
    )
    return f"{opening} The nearest break-even is {nearest}, where {turn['policy']} takes over."
