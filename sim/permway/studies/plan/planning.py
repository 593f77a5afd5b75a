"""Finding the best use of a budget, and what a tenth less or more would do.

Each section's possible jobs are priced, and a solver chooses those that leave the least risk, which
is the expected, discounted cost of failures. The answer is set beside worst-first: what a planner
would do who always served the riskiest sections first.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from permway.errors import InputError, quoted
from permway.parallel.worker_pool import Progress, WorkerPool, Workers, open_worker_pool
from permway.scenario.load import Scenario
from permway.scenario.study_spec import PlanSpec
from permway.studies.compare.replications import in_batches
from permway.studies.documents import Document
from permway.studies.plan.appraisal import Appraisal, link_neighbours
from permway.studies.plan.programme import Problem, Programme, worst_first
from permway.studies.plan.results import BudgetResult, plan_document
from permway.studies.plan.solver import Solution, solve, solve_quietly
from permway.studies.plan.works import MONEY, RESOURCES, Job, ResourceUse, SectionWorks
from permway.track.units import DAY, YEAR
from permway.validation import validated

MOST_SECTION_YEARS = 25_000
_BUDGET_FACTORS = {"less": 0.9, "given": 1.0, "more": 1.1}
_SECTIONS_PER_BATCH = 25
_DAYS_PER_YEAR = YEAR / DAY


def plan_works(
    scenario: Scenario,
    options: Mapping[str, object],
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Document:
    """Return the programme of works that leaves the least risk within the plan's limits."""
    plan = resolve_plan_spec(scenario, options)
    appraisal = Appraisal(scenario, plan)
    with open_worker_pool(workers, len(_BUDGET_FACTORS)) as pool:
        problem = build_problem(scenario, plan, pool, progress)
        problems = {
            name: _with_budget_scaled(problem, factor) for name, factor in _BUDGET_FACTORS.items()
        }
        solutions = _solve_all(problems, plan.seconds, pool, progress)

    rival = _worst_first_rival(scenario, problem, solutions["given"])
    candidates = [*(solution.jobs for solution in solutions.values()), rival.jobs]
    results = {
        name: BudgetResult(problems[name], solution, _best_programme(problem, solution, candidates))
        for name, solution in solutions.items()
    }
    given_result = results.pop("given")
    return plan_document(scenario, appraisal, given_result, results, rival)


def resolve_plan_spec(scenario: Scenario, options: Mapping[str, object]) -> PlanSpec:
    """Return the scenario's `[plan]` table, overridden by the options that are not None.

    Money and crews default to the limits of the baseline policy.
    """
    spec = scenario.spec
    settings: dict[str, Any] = (spec.plan or PlanSpec()).model_dump(exclude_none=True)
    settings |= {key: value for key, value in options.items() if value is not None}
    limits = spec.limits_of(scenario.baseline)
    if limits.crews is not None:
        crew_hours_per_year = limits.crews * limits.hours_per_week * _DAYS_PER_YEAR / 7
        settings.setdefault("crew_days", crew_hours_per_year / settings["hours_per_crew_day"])
    settings.setdefault("budget", limits.yearly_budget)
    plan = validated(PlanSpec, settings, "the options")

    if plan.budget is None:
        raise InputError(
            f"{scenario.source}: plan.budget is missing; add it, or give --budget for each year",
        )
    section_names = {section.section for section in spec.sections}
    for required in plan.required:
        if required.section not in section_names:
            raise InputError(
                f"{scenario.source}: plan.required has {quoted(required.section)}, "
                "which is no section; correct it",
            )
    if len(section_names) * plan.years > MOST_SECTION_YEARS:
        raise InputError(
            f"{scenario.source}: a plan takes {MOST_SECTION_YEARS:,} sections times years; "
            "plan it by region",
        )
    return plan


def build_problem(
    scenario: Scenario,
    plan: PlanSpec,
    pool: WorkerPool,
    progress: Progress | None = None,
) -> Problem:
    """Appraise every section, and return the problem to solve.

    This is reported as the first half of the *progress*.
    """
    section_count = len(scenario.spec.sections)
    batches = in_batches(range(section_count), _SECTIONS_PER_BATCH)
    sections: list[SectionWorks] = []
    for appraised in pool.results(_appraise, ((scenario, plan, batch) for batch in batches)):
        sections += appraised
        if progress:
            progress(len(sections), 2 * section_count)
    if not any(works.jobs for works in sections):
        raise InputError(
            f"{scenario.source}: no work has a price; "
            "give costs.sleeper_major, renewal_per_km or the like",
        )
    link_neighbours(scenario, sections)

    # A limit is one figure for every year, or a list with a figure for each.
    limits = [np.resize(getattr(plan, resource) or np.inf, plan.years) for resource in RESOURCES]
    closure_use = ResourceUse(
        cost=plan.closure_cost,
        crew_days=0,
        closure_hours=plan.closure_setup_hours,
    )
    discount_factors = (1 + scenario.spec.discount_rate) ** -np.arange(1.0, plan.years + 1)
    return Problem(
        sections,
        limits=np.array(limits, np.float64),
        closure_use=np.array(closure_use, np.float64),
        spending_weights=plan.least_return * discount_factors,
    )


def _appraise(scenario: Scenario, plan: PlanSpec, section_indices: range) -> list[SectionWorks]:
    appraisal = Appraisal(scenario, plan)
    return [appraisal.appraise(index) for index in section_indices]


def _with_budget_scaled(problem: Problem, factor: float) -> Problem:
    limits = problem.limits.copy()
    limits[MONEY] *= factor
    return replace(problem, limits=limits)


def _solve_all(
    problems: dict[str, Problem],
    seconds: float,
    pool: WorkerPool,
    progress: Progress | None,
) -> dict[str, Solution]:
    """Solve the problem of each budget. This is reported as the second half of the *progress*."""
    solver = solve_quietly if pool.executor else solve
    results = pool.results(solver, ((problem, seconds) for problem in problems.values()))
    solutions = {}
    for name, solution in zip(problems, results, strict=True):
        solutions[name] = solution
        if progress:
            progress(len(problems) + len(solutions), 2 * len(problems))
    return solutions


def _worst_first_rival(scenario: Scenario, problem: Problem, solution: Solution) -> Programme:
    """Return what worst-first would do, with the limits and the mandatory jobs of a solution."""
    # Of several chosen jobs that would each do a duty, the earliest is the mandatory one.
    mandatory = [
        frozenset(min(duty.jobs & jobs) for duty in works.duties)
        for works, jobs in zip(problem.sections, solution.jobs, strict=True)
    ]
    length_km = np.array([section.length_km for section in scenario.spec.sections], np.float64)
    return worst_first(replace(problem, limits=solution.limits), mandatory, length_km)


def _best_programme(
    problem: Problem,
    solution: Solution,
    candidates: list[list[frozenset[Job]]],
) -> Programme:
    """Return the solution's programme, or a better candidate that keeps to the solution's limits.

    A solve that ran out of time may be bettered by what was found for another budget.
    """
    problem = replace(problem, limits=solution.limits)
    programmes = [Programme(problem, solution.jobs)]
    for jobs in candidates:
        candidate = Programme(problem, jobs)
        if candidate.fits():
            programmes.append(candidate)
    return min(programmes, key=lambda programme: programme.objective)
