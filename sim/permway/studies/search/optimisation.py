"""Finding the cheapest policy within the limits: search, confirm on fresh track, and say what to change."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from permway.errors import InputError
from permway.parallel.worker_pool import Progress, Workers, open_worker_pool
from permway.scenario.load import Scenario, with_policies
from permway.scenario.policy_spec import Costs, PolicySpec
from permway.scenario.study_spec import SearchSpec
from permway.scenario.writing import as_toml
from permway.stats.streams import stream_keys
from permway.studies.compare.comparison import Comparison, room_for, summarise
from permway.studies.documents import Document, figure, heading
from permway.studies.search.changes import changes
from permway.studies.search.confirming import Verdicts, confirm
from permway.studies.search.journal import Journal
from permway.studies.search.judging import SPEND, limits_of
from permway.studies.search.race import MOST_GENERATIONS, Race
from permway.studies.search.space import Space
from permway.studies.search.trials import COLUMNS, OutOfTimeError, Trials
from permway.validation import validated

BASELINE, BEST = "baseline", "best"
RISKS = {
    "clusters_2": "clusters of two",
    "clusters_3": "clusters of three",
    "broken_rails": "broken rails",
}
_SEARCH_SHARE = 0.65  # of the time; the rest is for confirming
_FEWEST = 16


@dataclass(frozen=True)
class Optimum:
    """`comparison` has the confirmed figures of the `policies`, which are the baseline and the best."""

    document: Document
    comparison: Comparison
    policies: dict[str, PolicySpec]


def examine(scenario: Scenario) -> Space:
    """Refuse what cannot be searched."""
    spec = scenario.spec
    monitored = any(monitor.cost_per_km for monitor in spec.policies[scenario.baseline].monitors)
    if spec.costs == Costs() and not monitored:
        raise InputError(
            f"{scenario.source}: nothing has a cost, so there is nothing to lower; add a [costs] table",
        )
    return Space(scenario)


def optimise(
    scenario: Scenario,
    workers: Workers = 1,
    progress: Progress | None = None,
    seconds: float | None = None,
) -> Optimum:
    """The same scenario gives the same answer on any workers, unless `seconds` cuts it short."""
    spec, began = scenario.spec, time.monotonic()
    seconds = (spec.search or SearchSpec()).seconds if seconds is None else seconds
    validated(SearchSpec, {"seconds": seconds}, "the options")
    space, limits, replications = (
        examine(scenario),
        limits_of(spec),
        max(spec.replications, _FEWEST),
    )
    search_seed = int(stream_keys(spec.seed, 0, "search", [""])[0]) >> 33
    searched = scenario.overridden(search_seed + (search_seed == spec.seed))
    journal, searched_out = Journal(searched), False

    def in_time(share_done: float, share_of_time: float) -> bool:
        used = (time.monotonic() - began) / seconds
        if progress:
            progress(round(1000 * min(max(share_done, used), 1)), 1000)
        return used < share_of_time

    def tick() -> None:
        if not in_time(_SEARCH_SHARE * race.generations / MOST_GENERATIONS, _SEARCH_SHARE):
            raise OutOfTimeError

    tied = with_policies(
        scenario,
        {"any": space.policy(tuple(n - 1 for n in space.shape))},
        replications=1,
    )
    with open_worker_pool(workers, min(room_for(scenario), room_for(tied))) as pool:
        trials = Trials(searched, pool, journal, tick)
        race = Race(space, trials, limits, replications, searched.spec.seed)
        with suppress(OutOfTimeError):
            race.run()
            searched_out = True
        named = {BASELINE: space.baseline} | {
            f"finalist {n}": p for n, p in enumerate(race.finalists(), start=1)
        }
        finals = with_policies(scenario, named, replications=2 * replications)
        samples = confirm(
            finals,
            pool,
            lambda share: in_time(_SEARCH_SHARE + (1 - _SEARCH_SHARE) * share, 1),
        )
    confirmed = len(samples[BASELINE].totals)
    if finished := searched_out and confirmed == 2 * replications:
        journal.discard()

    exact = {
        name: float(trials.exact_row(policy)[COLUMNS.index("broken_rails")])
        for name, policy in named.items()
        if trials.is_exact(policy) and trials.has_exact(policy)
    }
    verdicts = Verdicts(finals, samples, limits, exact)
    finalists = {name: _finalist(name, named, verdicts) for name in named}
    best = _best(finalists)
    about = {"description": " ".join(finalists[best]["changes"])}
    policies = {
        BASELINE: space.baseline,
        BEST: named[best] if best == BASELINE else named[best].model_copy(update=about),
    }
    pair = with_policies(scenario, policies, replications=confirmed)
    kept = {BASELINE: samples[BASELINE], BEST: samples[best].copy()}
    comparison = summarise(pair, kept, verdicts.estimator.comparisons)
    search = {
        "finished": finished,
        "seconds": round(time.monotonic() - began, 1),
        "seed": searched.spec.seed,
    }
    search |= {
        "candidates": race.candidates,
        "runs": trials.runs,
        "resumed_runs": trials.resumed_runs,
    }
    found, feasible = finalists[best], finalists[best]["meets_limits"]
    document = heading("optimisation") | {
        "sentence": _sentence(finalists, best, scenario),
        "points": [*found["changes"], *_side_effects(found, limits, scenario)],
        "notes": [*scenario.notes, *space.notes, *_cautions(finalists, best, finished)],
        "feasible": feasible,
        "saving": _saving(finalists, best),
        "best": best,
        "policies": {BASELINE: finalists[BASELINE], BEST: found},
        "finalists": finalists,
        "seed": spec.seed,
        "replications": confirmed,
        "search": search | {"choices": space.axes},
        "scenario": scenario.as_keys(),
        "initial_sha256": scenario.digests,
        "toml": as_toml(pair, remark(feasible)),
    }
    return Optimum(document, comparison, policies)


def remark(feasible: bool) -> str:
    return (
        "Written by permway optimise."
        + " Its policy best DOES NOT MEET THE LIMITS, and is only the nearest." * (not feasible)
    )


def _finalist(name: str, named: dict[str, PolicySpec], verdicts: Verdicts) -> Document:
    estimator, limits, shown = verdicts.estimator, verdicts.of(name), (*COLUMNS, "backlog_at_end")
    return {
        "changes": changes(named[BASELINE], named[name]),
        "policy": named[name].model_dump(mode="json", exclude_defaults=True),
        "metrics": {metric: estimator.level(name, metric) for metric in shown},
        "versus_baseline": {
            metric: estimator.difference(name, BASELINE, metric) for metric in shown
        },
        "limits": limits,
        "meets_limits": all(limit["met"] for limit in limits.values()),
    }


def _best(finalists: Document) -> str:
    """A baseline that meets the limits gives way only to a policy that is shown to be cheaper."""
    meeting = [name for name, found in finalists.items() if found["meets_limits"]]
    if BASELINE in meeting:
        meeting = [
            BASELINE,
            *(
                name
                for name in meeting
                if finalists[name]["versus_baseline"]["cost"]["verdict"] == "lower"
            ),
        ]
    if meeting:
        return str(min(meeting, key=lambda name: finalists[name]["metrics"]["cost"]["mean"]))

    def distance(name: str) -> float:
        usual, own = finalists[BASELINE]["limits"], finalists[name]["limits"]
        return float(
            max(
                (v["value"] - v["limit"]) / max(v["limit"], 0.05 * usual[key]["value"], 1e-3)
                for key, v in own.items()
            ),
        )

    return str(min(finalists, key=distance))


def _saving(finalists: Document, name: str) -> Document | None:
    base, change = (
        finalists[BASELINE]["metrics"]["cost"]["mean"],
        finalists[name]["versus_baseline"]["cost"],
    )
    return (
        {
            "mean": -change["mean"] / base + 0.0,
            "low": -change["high"] / base + 0.0,
            "high": -change["low"] / base + 0.0,
        }
        if base
        else None
    )


def _sentence(finalists: Document, best: str, scenario: Scenario) -> str:
    found, currency = (
        finalists[best],
        f" {scenario.spec.currency}" if scenario.spec.currency else "",
    )

    def standing(key: str, limit: Document) -> str:
        what = f"{currency} spent in its dearest year" if key == SPEND else f" {RISKS[key]}"
        return f"{figure(limit['value'])}{what} against a limit of {figure(limit['limit'])}"

    if not found["meets_limits"]:
        missed = " and ".join(
            standing(key, limit) for key, limit in found["limits"].items() if not limit["met"]
        )
        return (
            "No policy that was tried is shown to meet the limits. The "
            f"nearest{' is the baseline, which' * (best == BASELINE)} has {missed}."
        )
    if best == BASELINE:
        return f"Keep {scenario.baseline}: no policy that was tried is shown to cost less within the limits."
    change, saving = found["versus_baseline"]["cost"]["mean"], _saving(finalists, best)
    share = ""
    if saving:
        low, high = sorted(100 * saving[end] * (1 if change < 0 else -1) for end in ("low", "high"))
        share = f", or {100 * abs(saving['mean']):.1f}% ({low:.1f} to {high:.1f}),"
    text = f"The best policy found costs {figure(abs(change))}{currency}{share} {'less' if change < 0 else 'more'} than "
    within = " and ".join(standing(key, limit) for key, limit in found["limits"].items())
    return f"{text}{scenario.baseline} over {figure(scenario.spec.years)} years{f', with {within}' * bool(within)}."


def _side_effects(
    found: Document,
    limits: dict[str, float | None],
    scenario: Scenario,
) -> Iterator[str]:
    versus = found["versus_baseline"]
    if "clusters_2" not in limits and versus["clusters_2"]["verdict"] == "higher":
        now, more = found["metrics"]["clusters_2"]["mean"], versus["clusters_2"]["mean"]
        yield f"Clusters of two would rise from {figure(now - more)} to {figure(now)}; search.limits can hold them too."
    if versus["backlog_at_end"]["verdict"] == "higher":
        more = f"{figure(versus['backlog_at_end']['mean'])} {scenario.spec.currency or ''}".strip()
        yield f"It would leave {more} more work waiting at the end, which is not in its cost."


def _cautions(finalists: Document, best: str, finished: bool) -> Iterator[str]:
    if not finished:
        yield "The time ran out. Run it again, or with more seconds, and the search goes on from where it stopped."
    cost = finalists[best]["metrics"]["cost"]["mean"]
    unproven = [
        found["metrics"]["cost"]["mean"]
        for found in finalists.values()
        if not found["meets_limits"]
        and all(limit["value"] <= limit["limit"] for limit in found["limits"].values())
    ]
    if unproven and min(unproven) < 0.99 * cost:
        share = figure(100 * (1 - min(unproven) / cost), 2)
        yield (
            f"A finalist that costs {share}% less was within the limits on average, "
            "but not surely; more replications may show it."
        )
