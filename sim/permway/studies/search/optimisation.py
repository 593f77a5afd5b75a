"""Finding the cheapest policy within the limits, and telling the user what to change.

The limits cap failures, such as broken rails, and may cap the yearly spend. A search with a seed of
its own picks some finalists (`race`). Those are simulated again with the scenario's seed
(`confirming`), and only these confirmed figures are reported. The baseline is the policy to beat.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from permway.errors import InputError
from permway.parallel.worker_pool import Progress, WorkerPool, Workers, open_worker_pool
from permway.scenario.load import Scenario, with_policies
from permway.scenario.policy_spec import Costs, PolicySpec
from permway.scenario.study_spec import SearchSpec
from permway.scenario.writing import as_toml
from permway.stats.streams import stream_keys
from permway.studies.compare.comparison import Comparison, build_comparison, workers_in_memory
from permway.studies.compare.replications import Sample
from permway.studies.documents import Document, document_header, format_number
from permway.studies.search.confirming import FinalistJudge, choose_best, run_finalists
from permway.studies.search.journal import Journal
from permway.studies.search.judging import YEARLY_SPEND, MetricLimits, search_limits
from permway.studies.search.race import MAX_GENERATIONS, Race
from permway.studies.search.space import SearchSpace
from permway.studies.search.time_budget import OutOfTimeError, TimeBudget
from permway.studies.search.trials import BROKEN_RAILS_COLUMN, Trials
from permway.validation import validated

# The names of the two policies in a result.
BASELINE = "baseline"
BEST = "best"
LIMIT_LABELS = {
    "clusters_2": "clusters of two",
    "clusters_3": "clusters of three",
    "broken_rails": "broken rails",
}

_MIN_SEARCH_REPLICATIONS = 16
_NOTABLY_CHEAPER = 0.99  # as a share of the best policy's cost


@dataclass(frozen=True)
class Optimum:
    """The result of an optimisation.

    Attributes:
        document: The result as users get it.
        comparison: The confirmed figures of the two policies, as `compare` would give them.
        policies: The BASELINE and the BEST, which may be the same policy.
    """

    document: Document
    comparison: Comparison
    policies: dict[str, PolicySpec]


@dataclass(frozen=True)
class _SearchResult:
    """What a search hands on to be confirmed.

    Attributes:
        space: The policies that it could try.
        limits: What they had to keep to.
        policies: The baseline and then the finalists, by name.
        exact_breaks: The broken rails of those whose rails were worked out exactly.
        is_complete: Whether the search came to its own end before its time ran out.
        statistics: Its seed and how much work it did, as the result's `search` shows them.
        journal: What it would resume from.
    """

    space: SearchSpace
    limits: MetricLimits
    policies: dict[str, PolicySpec]
    exact_breaks: dict[str, float]
    is_complete: bool
    statistics: Document
    journal: Journal


def build_search_space(scenario: Scenario) -> SearchSpace:
    """Return the policies that a search may try. A scenario that cannot be searched is refused."""
    spec = scenario.spec
    monitors = spec.policies[scenario.baseline].monitors
    if spec.costs == Costs() and not any(monitor.cost_per_km for monitor in monitors):
        raise InputError(
            f"{scenario.source}: nothing has a cost, so there is nothing to lower; "
            "add a [costs] table",
        )
    return SearchSpace(scenario)


def optimise(
    scenario: Scenario,
    workers: Workers = 1,
    progress: Progress | None = None,
    seconds: float | None = None,
) -> Optimum:
    """Search for a cheaper policy than the baseline, and confirm it with new random draws.

    The same scenario gives the same answer on any workers, unless *seconds* cuts the work short.
    """
    spec = scenario.spec
    if seconds is None:
        seconds = (spec.search or SearchSpec()).seconds
    validated(SearchSpec, {"seconds": seconds}, "the options")
    time_budget = TimeBudget(seconds, progress)
    space = build_search_space(scenario)
    search_replications = max(spec.replications, _MIN_SEARCH_REPLICATIONS)
    final_replications = 2 * search_replications

    with open_worker_pool(workers, _max_workers(scenario, space)) as pool:
        search = _search(scenario, space, search_replications, pool, time_budget)
        finals = with_policies(scenario, search.policies, replications=final_replications)
        samples = run_finalists(finals, pool, time_budget.has_time_to_confirm)

    is_finished = search.is_complete and samples[BASELINE].replications == final_replications
    if is_finished:
        search.journal.discard()
    return _write_up(scenario, search, samples, time_budget, is_finished=is_finished)


def _write_up(
    scenario: Scenario,
    search: _SearchResult,
    samples: dict[str, Sample],
    time_budget: TimeBudget,
    *,
    is_finished: bool,
) -> Optimum:
    """Choose the best finalist on its confirmed sample, and set it beside the baseline."""
    spec = scenario.spec
    space = search.space
    replications = samples[BASELINE].replications
    finals = with_policies(scenario, search.policies, replications=replications)
    judge = FinalistJudge(finals, samples, search.limits, search.exact_breaks)
    finalists = {name: judge.judge(name) for name in search.policies}
    best_name = choose_best(finalists, BASELINE)
    best = finalists[best_name]
    best_spec = search.policies[best_name]
    if best_name != BASELINE:
        best_spec = best_spec.model_copy(update={"description": " ".join(best["changes"])})

    policies = {BASELINE: space.baseline, BEST: best_spec}
    pair = with_policies(scenario, policies, replications=replications)
    # `build_comparison` averages each ledger in place. The best may be the baseline, so copy it.
    pair_samples = {BASELINE: samples[BASELINE], BEST: samples[best_name].copy()}
    comparison = build_comparison(pair, pair_samples, judge.comparisons)

    document = document_header("optimisation") | {
        "sentence": _sentence(finalists, best_name, scenario),
        "points": [*best["changes"], *_side_effects(best, search.limits, spec.currency)],
        "notes": [*scenario.notes, *space.notes, *_cautions(finalists, best_name, is_finished)],
        "feasible": best["meets_limits"],
        "saving": _saving(finalists, best_name),
        "best": best_name,
        "policies": {BASELINE: finalists[BASELINE], BEST: best},
        "finalists": finalists,
        "seed": spec.seed,
        "replications": replications,
        "search": {
            "finished": is_finished,
            "seconds": round(time_budget.elapsed_seconds, 1),
            **search.statistics,
            "choices": {axis.name: axis.values for axis in space.axes},
        },
        "scenario": scenario.as_dict(),
        "initial_sha256": scenario.digests,
        "toml": as_toml(pair, best_toml_comment(best["meets_limits"])),
    }
    return Optimum(document, comparison, policies)


def _max_workers(scenario: Scenario, space: SearchSpace) -> int:
    """Return how many workers there is memory for, whichever policy the search tries.

    Renewals tie the sections together, so that all must be in memory at once. If any policy in the
    space has renewals, so has the one that takes the last value of every axis.
    """
    corner = with_policies(scenario, {"any": space.policy(space.far_corner)}, replications=1)
    return min(workers_in_memory(scenario), workers_in_memory(corner))


def _search(
    scenario: Scenario,
    space: SearchSpace,
    replications: int,
    pool: WorkerPool,
    time_budget: TimeBudget,
) -> _SearchResult:
    """Run the race for as long as its time allows, with another seed than the scenario's own."""
    limits = search_limits(scenario.spec)
    seed = _search_seed(scenario.spec.seed)
    reseeded = scenario.overridden(seed)
    journal = Journal(reseeded)

    def check_time() -> None:
        time_budget.check_search(race.generation, MAX_GENERATIONS)

    trials = Trials(reseeded, pool, journal, after_job=check_time)
    race = Race(space, trials, limits, replications, seed)
    try:
        race.run()
        is_complete = True
    except OutOfTimeError:
        is_complete = False

    policies = {BASELINE: space.baseline}
    for number, policy in enumerate(race.finalists(), start=1):
        policies[f"finalist {number}"] = policy
    exact_breaks = {
        name: float(trials.rail_row(policy)[BROKEN_RAILS_COLUMN])
        for name, policy in policies.items()
        if trials.can_solve_rails(policy) and trials.has_rail_row(policy)
    }
    statistics = {
        "seed": seed,
        "candidates": race.candidate_count,
        "runs": trials.runs,
        "resumed_runs": trials.resumed_runs,
    }
    return _SearchResult(space, limits, policies, exact_breaks, is_complete, statistics, journal)


def _search_seed(scenario_seed: int) -> int:
    """Return a seed that follows from the scenario's, but is never the same."""
    stream_key = int(stream_keys(scenario_seed, 0, "search", [""])[0])
    seed = stream_key >> 33  # the top 31 of its 64 bits
    return seed + 1 if seed == scenario_seed else seed


def best_toml_comment(is_feasible: bool) -> str:
    """Return the comment that heads the scenario file which an optimisation writes."""
    text = "Written by permway optimise."
    if not is_feasible:
        text += " Its policy best DOES NOT MEET THE LIMITS, and is only the nearest."
    return text


def _saving(finalists: Document, name: str) -> Document | None:
    """Return an estimate of what a finalist saves, as a share of the baseline's cost."""
    baseline_cost = finalists[BASELINE]["metrics"]["cost"]["mean"]
    if not baseline_cost:
        return None

    def as_saving(extra_cost: float) -> float:
        return float(-extra_cost / baseline_cost) + 0.0  # adding zero turns -0.0 into 0.0

    difference = finalists[name]["versus_baseline"]["cost"]
    return {
        "mean": as_saving(difference["mean"]),
        "low": as_saving(difference["high"]),
        "high": as_saving(difference["low"]),
    }


def _sentence(finalists: Document, best_name: str, scenario: Scenario) -> str:
    """Return the answer in one sentence, or in two if nothing meets the limits."""
    spec = scenario.spec
    best = finalists[best_name]
    currency_suffix = f" {spec.currency}" if spec.currency else ""
    if not best["meets_limits"]:
        missed = {name: check for name, check in best["limits"].items() if not check["met"]}
        nearest = "The nearest is the baseline, which" if best_name == BASELINE else "The nearest"
        return (
            "No policy that was tried is shown to meet the limits. "
            f"{nearest} has {_describe_limits(missed, currency_suffix)}."
        )
    if best_name == BASELINE:
        return (
            f"Keep {scenario.baseline}: "
            "no policy that was tried is shown to cost less within the limits."
        )

    extra_cost = best["versus_baseline"]["cost"]["mean"]
    is_cheaper = extra_cost < 0
    amount = format_number(abs(extra_cost)) + currency_suffix
    if saving := _saving(finalists, best_name):
        sign = 1 if is_cheaper else -1
        low, high = sorted(100 * saving[end] * sign for end in ("low", "high"))
        amount += f", or {100 * abs(saving['mean']):.1f}% ({low:.1f} to {high:.1f}),"
    direction = "less" if is_cheaper else "more"
    text = (
        f"The best policy found costs {amount} {direction} than {scenario.baseline} "
        f"over {format_number(spec.years)} years"
    )
    if best["limits"]:
        text += f", with {_describe_limits(best['limits'], currency_suffix)}"
    return f"{text}."


def _describe_limits(limit_checks: Mapping[str, Document], currency_suffix: str) -> str:
    """Return a phrase such as "3 broken rails against a limit of 4", for each of these limits."""
    phrases = []
    for name, check in limit_checks.items():
        value = format_number(check["value"])
        against = f"against a limit of {format_number(check['limit'])}"
        if name == YEARLY_SPEND:
            phrases.append(f"{value}{currency_suffix} spent in its dearest year {against}")
        else:
            phrases.append(f"{value} {LIMIT_LABELS[name]} {against}")
    return " and ".join(phrases)


def _side_effects(best: Document, limits: MetricLimits, currency: str | None) -> Iterator[str]:
    """Yield what the best policy makes worse, among the things that nothing held it to."""
    clusters_2 = best["versus_baseline"]["clusters_2"]
    if "clusters_2" not in limits and clusters_2["verdict"] == "higher":
        after = best["metrics"]["clusters_2"]["mean"]
        before = after - clusters_2["mean"]
        yield (
            f"Clusters of two would rise from {format_number(before)} to {format_number(after)}; "
            "search.limits can hold them too."
        )
    backlog = best["versus_baseline"]["backlog_at_end"]
    if backlog["verdict"] == "higher":
        amount = f"{format_number(backlog['mean'])} {currency or ''}".strip()
        yield f"It would leave {amount} more work waiting at the end, which is not in its cost."


def _cautions(finalists: Document, best_name: str, is_finished: bool) -> Iterator[str]:
    """Yield any reason to think that more time or replications would find a better policy."""
    if not is_finished:
        yield (
            "The time ran out. Run it again, or with more seconds, "
            "and the search goes on from where it stopped."
        )
    best_cost = finalists[best_name]["metrics"]["cost"]["mean"]
    unproven_costs = [
        finalist["metrics"]["cost"]["mean"]
        for finalist in finalists.values()
        if _is_within_limits_on_average(finalist) and not finalist["meets_limits"]
    ]
    if unproven_costs and min(unproven_costs) < _NOTABLY_CHEAPER * best_cost:
        percent = format_number(100 * (1 - min(unproven_costs) / best_cost), 2)
        yield (
            f"A finalist that costs {percent}% less was within the limits on average, "
            "but not surely; more replications may show it."
        )


def _is_within_limits_on_average(finalist: Document) -> bool:
    return all(check["value"] <= check["limit"] for check in finalist["limits"].values())
