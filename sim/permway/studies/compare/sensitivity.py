"""Does the preferred policy stay preferred if an assumption is wrong?

An assumption is one figure of the scenario, such as a price. Each is moved alone, with the same
random draws. The study reports how that changes the preferred policy's lead, which is what it saves
on its cheapest rival, and the break-even value at which another takes over.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field

from permway.errors import InputError, quoted, suggestion
from permway.parallel.worker_pool import Progress, Workers, open_worker_pool
from permway.scenario.load import Scenario
from permway.studies.compare.assumptions import Assumption, list_assumptions
from permway.studies.compare.break_even import Outcome, VariantComparer
from permway.studies.compare.comparison import workers_in_memory
from permway.studies.compare.estimates import CANNOT_TELL
from permway.studies.compare.repricing import Repricer
from permway.studies.documents import Document, document_header, format_number
from permway.validation import Spec, validated

_SEARCH_FACTOR = 3.0  # a break-even is sought from a third of each assumption to three times it
_CLOSE_COST_RATIO = 1.25  # a policy that is dearer than the preferred one by more is not close
_MAX_CLOSE_POLICIES = 4


class _Options(Spec):
    """The options to check, under the names by which the user gave them."""

    swing: Annotated[float, Field(gt=0, le=0.6)]
    replications: Annotated[int, Field(ge=2)]


def study_sensitivity(
    scenario: Scenario,
    policies: Sequence[str],
    vary: Sequence[str],
    swing: float,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Document:
    """Move each assumption in turn, and report those that matter most first.

    The policies keep their settings, and read the moved figures as they would the scenario's own.

    Args:
        policies: The policies to weigh beside the baseline. By default, those that come close.
        vary: Move only the assumptions whose keys begin with one of these. By default, move all.
        swing: The share by which each assumption is moved down and up.
    """
    spec = scenario.spec
    validated(_Options, {"swing": swing, "replications": spec.replications}, "the options")
    assumptions = _select_assumptions(scenario, vary)
    candidates = _select_policies(scenario, policies)
    results: list[Document] = []

    def report_progress() -> None:
        if progress:
            progress(len(results), len(assumptions))

    with open_worker_pool(workers, workers_in_memory(scenario)) as pool:
        comparer = VariantComparer(scenario, Repricer(pool, report_progress))
        comparer.keep_only(candidates)
        unmoved = comparer.compare_unmoved()
        preferred = unmoved.preferred
        contenders = candidates if policies else _contenders(unmoved, scenario.baseline)
        rivals = [rival for rival in _rivals(unmoved) if rival in contenders]
        comparer.keep_only(contenders)
        for assumption in assumptions:
            results.append(_study_assumption(comparer, assumption, swing, preferred, rivals))

    results.sort(key=lambda result: -abs(result["high"]["lead"] - result["low"]["lead"]))
    return document_header("sensitivity") | {
        "sentence": _sentence(preferred, results, swing),
        "notes": [*scenario.notes, *_cautions(unmoved, contenders, nearest_rival=rivals[0])],
        "preferred": preferred,
        "rivals": rivals,
        "lead": unmoved.lead(preferred, rivals),
        "swing": swing,
        "assumptions": results,
        "seed": spec.seed,
        "replications": spec.replications,
        "scenario": scenario.as_dict(),
    }


def _select_assumptions(scenario: Scenario, prefixes: Sequence[str]) -> list[Assumption]:
    """Return the assumptions whose keys begin with any of the prefixes, or all if there is none."""
    assumptions = list_assumptions(scenario.spec)
    keys = [assumption.key for assumption in assumptions]
    if not any(key.startswith("costs.") for key in keys):
        raise InputError(
            f"{scenario.source}: nothing has a cost, so no policy is preferred; "
            "add a [costs] table",
        )
    if not prefixes:
        return assumptions
    for prefix in prefixes:
        if not any(key.startswith(prefix) for key in keys):
            advice = suggestion(prefix, keys)
            raise InputError(f"vary is {quoted(prefix)}, which is not assumed here; {advice}")
    return [assumption for assumption in assumptions if assumption.key.startswith(tuple(prefixes))]


def _select_policies(scenario: Scenario, names: Sequence[str]) -> list[str]:
    """Return the baseline and the policies named, or every policy if none is named."""
    if names:
        checked_names = [scenario.policy_named(name) for name in names]
        policies = list(dict.fromkeys([scenario.baseline, *checked_names]))
    else:
        policies = list(scenario.policies)
    if len(policies) < 2:
        raise InputError(
            f"{scenario.source}: one policy has no rival to weigh it against; add or name another",
        )
    return policies


def _others_by_cost(outcome: Outcome) -> list[str]:
    """Return every policy but the preferred one, with the cheapest first."""
    others = [policy for policy in outcome.costs if policy != outcome.preferred]
    return sorted(others, key=lambda policy: (outcome.costs[policy], policy))


def _rivals(outcome: Outcome) -> list[str]:
    """Return the policies against which the lead is measured, with the cheapest first.

    They are the others that are not shown to be riskier than the baseline, or all the others if
    there is no such policy.
    """
    others = _others_by_cost(outcome)
    return [policy for policy in others if policy in outcome.eligible] or others


def _contenders(outcome: Outcome, baseline: str) -> list[str]:
    """Return the policies that are worth simulating again for every variant."""
    max_close_cost = _CLOSE_COST_RATIO * outcome.costs[outcome.preferred]
    close = [name for name in _others_by_cost(outcome) if outcome.costs[name] <= max_close_cost]
    nearest_rival = _rivals(outcome)[0]
    wanted = {baseline, outcome.preferred, nearest_rival, *close[:_MAX_CLOSE_POLICIES]}
    return [policy for policy in outcome.costs if policy in wanted]


def _study_assumption(
    comparer: VariantComparer,
    assumption: Assumption,
    swing: float,
    preferred: str,
    rivals: Sequence[str],
) -> Document:
    """Return the lead with one assumption swung down and up, and its break-even on each side.

    The two leads are the ends of its bar in the report's tornado chart.
    """
    low = assumption.scaled(1 - swing)
    high = assumption.scaled(1 + swing)
    lowest = assumption.scaled(1 / _SEARCH_FACTOR)
    highest = assumption.scaled(_SEARCH_FACTOR)
    low_outcome, high_outcome = comparer.compare_at(assumption, [low, high])

    def bar_end(value: float, outcome: Outcome) -> Document:
        lead = outcome.lead(preferred, rivals)
        return {"value": value, "lead": lead, "preferred": outcome.preferred}

    return {
        "key": assumption.key,
        "value": assumption.value,
        "searched": {"below": lowest, "above": highest},
        "low": bar_end(low, low_outcome),
        "high": bar_end(high, high_outcome),
        "break_even": {
            "below": comparer.find_break_even(assumption, [low, lowest], preferred),
            "above": comparer.find_break_even(assumption, [high, highest], preferred),
        },
    }


def _cautions(unmoved: Outcome, contenders: Sequence[str], nearest_rival: str) -> Iterator[str]:
    """Yield what a reader should know before trusting the break-evens."""
    preferred = unmoved.preferred
    left_out = [policy for policy in unmoved.costs if policy not in contenders]
    if left_out:
        yield f"Left out as much dearer: {', '.join(left_out)}. Name a policy to have it weighed."
    if nearest_rival not in unmoved.eligible:
        yield (
            f"Every rival is shown to be riskier than {preferred}, "
            "so one that is cheaper does not take over."
        )
    elif unmoved.estimator.difference(preferred, nearest_rival, "cost")["verdict"] == CANNOT_TELL:
        yield (
            f"Even now we cannot tell {preferred} from {nearest_rival} on cost, "
            "so the break-evens are mostly chance."
        )


def _sentence(preferred: str, results: list[Document], swing: float) -> str:
    """Say whether the preferred policy survives the swing, and which break-even is nearest."""
    break_evens = [
        break_even | {"key": result["key"], "assumed": result["value"]}
        for result in results
        for break_even in result["break_even"].values()
        if break_even
    ]
    if not break_evens:
        return (
            f"{preferred} stays the preferred policy with any one assumption "
            "at a third of its value or three times it."
        )

    def log_distance(break_even: Document) -> float:
        return abs(math.log(break_even["value"] / break_even["assumed"]))

    nearest = min(break_evens, key=log_distance)
    change = nearest["value"] / nearest["assumed"] - 1
    winners = {result[end]["preferred"] for result in results for end in ("low", "high")}
    stays = "stays" if winners == {preferred} else "does not stay"
    return (
        f"{preferred} {stays} the preferred policy with each assumption {swing:.0%} out. "
        f"The nearest break-even is {nearest['key']} at {format_number(nearest['value'])} "
        f"({change:+.0%} on {format_number(nearest['assumed'], 4)}), "
        f"where {nearest['policy']} takes over."
    )
