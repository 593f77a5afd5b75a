"""The best use of a budget: the programme, what it leaves unfunded, and what a tenth more or less would do."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from permway.errors import InputError, quoted
from permway.parallel.worker_pool import Progress, WorkerPool, Workers, open_worker_pool
from permway.scenario.load import Scenario
from permway.scenario.study_spec import PlanSpec
from permway.studies.compare.replications import in_batches
from permway.studies.documents import Document, figure, heading
from permway.studies.plan.appraisal import Appraisal, link_neighbours
from permway.studies.plan.programme import Problem, Programme, worst_first
from permway.studies.plan.solver import Solution, solve, solve_quietly
from permway.studies.plan.works import RESOURCES, Job, SectionWorks
from permway.validation import validated

MOST_SECTION_YEARS = 25_000
_BUDGETS = {"less": 0.9, "given": 1.0, "more": 1.1}
_UNITS = {"budget": "", "crew_days": " crew days", "closure_hours": " hours of closure"}


def plan_keys(scenario: Scenario, options: Mapping[str, object]) -> PlanSpec:
    """The scenario's, under the options. Money and crews default to the baseline's limits."""
    spec, limits = scenario.spec, scenario.spec.limits_of(scenario.baseline)
    keys: dict[str, Any] = (spec.plan or PlanSpec()).model_dump(exclude_none=True) | {
        k: v for k, v in options.items() if v is not None
    }
    if limits.crews is not None:
        keys.setdefault(
            "crew_days",
            limits.crews * limits.hours_per_week * 365.25 / 7 / keys["hours_per_crew_day"],
        )
    keys.setdefault("budget", limits.yearly_budget)
    plan, names = (
        validated(PlanSpec, keys, "the options"),
        {section.section for section in spec.sections},
    )
    if plan.budget is None:
        raise InputError(
            f"{scenario.source}: plan.budget is missing; add it, or give --budget for each year",
        )
    if strays := [entry.section for entry in plan.required if entry.section not in names]:
        raise InputError(
            f"{scenario.source}: plan.required has {quoted(strays[0])}, which is no section; correct it",
        )
    if len(names) * plan.years > MOST_SECTION_YEARS:
        raise InputError(
            f"{scenario.source}: a plan takes {MOST_SECTION_YEARS:,} sections times years; plan it by region",
        )
    return plan


def _appraised(scenario: Scenario, plan: PlanSpec, places: range) -> list[SectionWorks]:
    return list(map(Appraisal(scenario, plan).section, places))


def problem_of(
    scenario: Scenario,
    plan: PlanSpec,
    pool: WorkerPool,
    progress: Progress | None = None,
) -> Problem:
    sections, count = list[SectionWorks](), len(scenario.spec.sections)
    for part in pool.results(
        _appraised,
        ((scenario, plan, places) for places in in_batches(range(count), 25)),
    ):
        sections += part
        if progress:
            progress(len(sections), 2 * count)
    if not any(works.jobs for works in sections):
        raise InputError(
            f"{scenario.source}: no work has a price; give costs.sleeper_major, renewal_per_km or the like",
        )
    link_neighbours(scenario, sections)
    limits = np.array(
        [np.resize(getattr(plan, key) or np.inf, plan.years) for key in RESOURCES],
        np.float64,
    )
    weights = plan.least_return * (1 + scenario.spec.discount_rate) ** -np.arange(
        1.0,
        plan.years + 1,
    )
    return Problem(
        sections,
        limits,
        np.array([plan.closure_cost, 0, plan.closure_setup_hours], np.float64),
        weights,
    )


def plan_works(
    scenario: Scenario,
    options: Mapping[str, object],
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Document:
    spec, plan = scenario.spec, plan_keys(scenario, options)
    appraisal, length_km = (
        Appraisal(scenario, plan),
        np.array([section.length_km for section in spec.sections], np.float64),
    )
    with open_worker_pool(workers, len(_BUDGETS)) as pool:
        problem, solutions = problem_of(scenario, plan, pool, progress), dict[str, Solution]()
        problems = {
            name: replace(problem, limits=problem.limits * [[share], [1], [1]])
            for name, share in _BUDGETS.items()
        }
        solver = solve_quietly if pool.executor else solve
        for name, solution in zip(
            problems,
            pool.results(solver, ((p, plan.seconds) for p in problems.values())),
            strict=True,
        ):
            solutions[name] = solution
            if progress:
                progress(len(_BUDGETS) + len(solutions), 2 * len(_BUDGETS))
    raised = {
        name: replace(problem, limits=solution.limits) for name, solution in solutions.items()
    }
    mandatory = [
        _mandatory(works, jobs)
        for works, jobs in zip(problem.sections, solutions["given"].jobs, strict=True)
    ]
    rival = worst_first(raised["given"], mandatory, length_km)
    found = [*(solution.jobs for solution in solutions.values()), rival.jobs]
    best = {name: _best_of(raised[name], found, solutions[name].jobs) for name in solutions}
    programme, untreated = best["given"], Programme(problem).risk
    outcomes = {
        name: _outcome(best[name], problems[name], solutions[name].bound, untreated)
        for name in best
    }
    outcome, names = outcomes.pop("given"), [section.section for section in spec.sections]
    document = (
        heading("plan")
        | outcome
        | {"risk_with_no_work": untreated, "risk_years": appraisal.horizon}
    )
    notes = [*scenario.notes, *appraisal.notes()]
    if not all(solution.least_shortfall for solution in solutions.values()):
        notes.append("A shortfall is not proven to be the least; more seconds may lower it.")
    if outcome["gap"] > 0.01:
        notes.append(
            f"The solver stopped with a gap of {outcome['gap']:.1%}; more seconds may find a better programme.",
        )
    return document | {
        "sentence": _sentence(document, plan, spec.currency),
        "points": list(_points(document, outcomes, untreated - rival.risk)),
        "notes": notes,
        "jobs": sorted(_jobs(programme, names), key=lambda job: (job["year"], job["closure"])),
        "years": list(_years(programme, problem)),
        "unfunded": sorted(_unfunded(programme, names), key=lambda job: -job["return"]),
        "budgets": {
            name: found | _differences(programme, best[name], names)
            for name, found in outcomes.items()
        },
        "worst_first": {
            "risk_left": rival.risk,
            "risk_removed": untreated - rival.risk,
            "cost": float(rival.use[0].sum()),
        },
        "plan": plan.model_dump(mode="json", exclude_none=True),
        "scenario": scenario.as_keys(),
    }


def _mandatory(works: SectionWorks, jobs: frozenset[Job]) -> frozenset[Job]:
    return frozenset(min(duty.jobs & jobs) for duty in works.duties)


def _best_of(
    problem: Problem,
    found: list[list[frozenset[Job]]],
    own: list[frozenset[Job]],
) -> Programme:
    """A solve that ran out of time may be bettered by what was found for another budget."""
    fitting = (programme for jobs in found if (programme := Programme(problem, jobs)).fits())
    return min([Programme(problem, own), *fitting], key=lambda programme: programme.objective)


def _outcome(programme: Programme, asked: Problem, bound: float, untreated: float) -> Document:
    over = programme.problem.limits - np.where(np.isfinite(asked.limits), asked.limits, 0)
    short = np.argwhere(np.isfinite(over) & (over > 1e-6 * (1 + asked.limits))).tolist()
    return {
        "feasible": not short,
        "shortfall": [
            {"limit": RESOURCES[row], "year": year + 1, "amount": float(over[row, year])}
            for row, year in short
        ],
        "cost": float(programme.use[0].sum()),
        "risk_removed": untreated - programme.risk,
        "risk_left": programme.risk,
        "gap": max(0.0, round(1 - bound / programme.objective, 9))
        if programme.objective > 0
        else 0.0,
    }


def _named(section: str, job: Job) -> Document:
    return {"year": job.year, "section": section, "work": job.work, "name": job.name or None}


def _jobs(programme: Programme, names: list[str]) -> Iterator[Document]:
    """Each one's `risk_removed` is what dropping it alone would add. Closures are numbered within each year."""
    sections, openings = programme.problem.sections, programme.openings()
    numbers = openings.cumsum(axis=0)
    for at, works in enumerate(sections):
        for step in (step for step in programme.steps(at) if step.job.year):
            job, first = step.job, at
            while not openings[first, job.year - 1]:
                first = sections[first].follows or 0
            without = works.risk_of(works.steps_of(programme.jobs[at] - {job}) or ())
            reasons = [
                duty.reason for duty in works.duties if job == min(duty.jobs & programme.jobs[at])
            ]
            figures = dict(zip(("cost", *RESOURCES[1:]), step.use, strict=True)) | {
                "risk_removed": without - programme.risks[at],
            }
            yield (
                _named(names[at], job)
                | figures
                | {
                    "closure": int(numbers[first, job.year - 1]),
                    "mandatory": " and ".join(reasons) or None,
                }
            )


def _years(programme: Programme, asked: Problem) -> Iterator[Document]:
    for year, closures in enumerate(programme.openings().sum(axis=0).tolist()):
        pairs = zip(
            RESOURCES,
            programme.use[:, year].tolist(),
            asked.limits[:, year].tolist(),
            strict=True,
        )
        used = {
            key: {"used": use, "limit": limit if limit < np.inf else None}
            for key, use, limit in pairs
        }
        yield {"year": year + 1, "closures": closures} | used


def _unfunded(programme: Programme, names: list[str]) -> Iterator[Document]:
    """For each section and work: the year in which one more would return most, on top of the programme."""
    for at, name in enumerate(names):
        by_work = {
            change.job[1:]: change
            for change in sorted(
                programme.changes(at, displacing=True),
                key=lambda change: change.value,
            )
        }
        for change in by_work.values():
            figures = {
                "cost": float(change.use[0].sum()),
                "risk_removed": change.risk_removed,
                "return": change.value,
            }
            yield _named(name, change.job) | figures


def _differences(given: Programme, other: Programme, names: list[str]) -> Document:
    def only_in(one: Programme, two: Programme) -> list[Document]:
        return [
            _named(name, job)
            for name, own, rest in zip(names, one.jobs, two.jobs, strict=True)
            for job in sorted(own - rest)
        ]

    return {"added": only_in(other, given), "dropped": only_in(given, other)}


def _short_of(outcome: Document, currency: str | None = None) -> str:
    units = _UNITS | {"budget": f" {currency}" * bool(currency)}
    return ", ".join(
        f"{figure(s['amount'], 4)}{units[s['limit']]} in year {s['year']}"
        for s in outcome["shortfall"]
    )


def _sentence(document: Document, plan: PlanSpec, currency: str | None) -> str:
    unit, whole = f" {currency}" * bool(currency), document["risk_with_no_work"]
    span = f"{plan.years} year{'s' * (plan.years > 1)}"
    text = (
        f"spends {figure(document['cost'])}{unit} over {span}, and removes "
        f"{figure(document['risk_removed'])} of {figure(whole)}{unit} of risk"
    )
    if not document["feasible"]:
        return (
            f"The limits do not cover the mandatory work: they are short by {_short_of(document, currency)}. "
            f"With that added, the programme {text}."
        )
    gap = (
        f"The optimality gap is {figure(100 * document['gap'], 2)}%"
        if document["gap"] > 1e-6
        else "It is proven optimal"
    )
    return f"The programme {text}. {gap}."


def _points(
    document: Document,
    others: dict[str, Document],
    by_worst_first: float,
) -> Iterator[str]:
    for name, other in others.items():
        change, cost = (other[key] - document[key] for key in ("risk_removed", "cost"))
        if not other["feasible"]:
            yield f"With 10% {name} money, the mandatory work is short by {_short_of(other)}."
        elif abs(change) <= 1e-9 * document["risk_with_no_work"]:
            yield f"10% {name} money changes nothing."
        else:
            spends = f"spends {figure(abs(cost))} {'more' if cost > 0 else 'less'}"
            yield (
                f"With 10% {name} money it {spends}, and removes {figure(abs(change))} "
                f"{'more' if change > 0 else 'less'} risk."
            )
    yield f"Spending the same budget on the worst sections first would remove {figure(by_worst_first)}."
