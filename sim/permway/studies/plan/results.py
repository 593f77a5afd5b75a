"""The result document of a plan: its jobs, its totals, what it leaves unfunded, and its words.

Risk is the expected, discounted cost of failures. The `gap` is the most by which the best programme
could beat this one, as a share of this one's objective. A shortfall is how far a limit had to be
raised to fit the mandatory work.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from permway.scenario.load import Scenario
from permway.studies.documents import Document, document_header, format_number
from permway.studies.plan.appraisal import Appraisal
from permway.studies.plan.programme import Problem, Programme
from permway.studies.plan.solver import Solution
from permway.studies.plan.works import NO_MORE_WORK, RESOURCES, Job

_OPTIMAL_GAP = 1e-6  # up to this, a programme is called optimal
_NOTABLE_GAP = 0.01  # over this, the user is told to allow more time
_NEGLIGIBLE_OVERRUN = 1e-6  # of a limit
_NEGLIGIBLE_RISK = 1e-9  # of the risk with no work


class BudgetResult(NamedTuple):
    """The answer for one size of budget.

    Attributes:
        asked: The problem, with the limits that were asked for.
        solution: What the solver found.
        programme: The best programme known. Its limits are raised if the mandatory work needs it.
    """

    asked: Problem
    solution: Solution
    programme: Programme


def plan_document(
    scenario: Scenario,
    appraisal: Appraisal,
    result: BudgetResult,
    other_budgets: dict[str, BudgetResult],
    worst_first: Programme,
) -> Document:
    """Return the document for a *result*, set beside other budgets and a worst-first programme."""
    plan = appraisal.basis.plan
    programme = result.programme
    names = [section.section for section in scenario.spec.sections]
    risk_with_no_work = Programme(result.asked).risk
    removed_by_worst_first = risk_with_no_work - worst_first.risk

    totals = _totals(result, risk_with_no_work)
    totals["risk_with_no_work"] = risk_with_no_work
    budgets = {
        name: _totals(other, risk_with_no_work) | _differences(programme, other.programme, names)
        for name, other in other_budgets.items()
    }
    points = [_other_budget_point(name, other, totals) for name, other in budgets.items()]
    points.append(
        "Spending the same budget on the worst sections first "
        f"would remove {format_number(removed_by_worst_first)}.",
    )
    solver_notes = _solver_notes([result, *other_budgets.values()], totals["gap"])

    return {
        **document_header("plan"),
        **totals,
        "risk_years": appraisal.basis.horizon_years,
        "sentence": _sentence(totals, plan.years, scenario.spec.currency),
        "points": points,
        "notes": [*scenario.notes, *appraisal.notes(), *solver_notes],
        "jobs": sorted(_jobs(programme, names), key=lambda job: (job["year"], job["closure"])),
        "years": list(_years(result)),
        "unfunded": sorted(_unfunded(programme, names), key=lambda job: -job["return"]),
        "budgets": budgets,
        "worst_first": {
            "risk_left": worst_first.risk,
            "risk_removed": removed_by_worst_first,
            "cost": worst_first.cost,
        },
        "plan": plan.model_dump(mode="json", exclude_none=True),
        "scenario": scenario.as_dict(),
    }


def _totals(result: BudgetResult, risk_with_no_work: float) -> Document:
    programme = result.programme
    shortfall = _shortfall(result)
    gap = 0.0
    if programme.objective > 0:
        gap = max(0.0, round(1 - result.solution.bound / programme.objective, 9))
    return {
        "feasible": not shortfall,
        "shortfall": shortfall,
        "cost": programme.cost,
        "risk_removed": risk_with_no_work - programme.risk,
        "risk_left": programme.risk,
        "gap": gap,
    }


def _shortfall(result: BudgetResult) -> list[Document]:
    """Return each limit that had to be raised for the mandatory work, and by how much."""
    asked = result.asked.limits
    raised_by = result.solution.limits - np.where(np.isfinite(asked), asked, 0)
    is_short = np.isfinite(raised_by) & (raised_by > _NEGLIGIBLE_OVERRUN * (1 + asked))
    return [
        {"limit": RESOURCES[row], "year": column + 1, "amount": float(raised_by[row, column])}
        for row, column in np.argwhere(is_short).tolist()
    ]


def _job_entry(section_name: str, job: Job) -> Document:
    return {"year": job.year, "section": section_name, "work": job.work, "name": job.name or None}


def _jobs(programme: Programme, names: list[str]) -> Iterator[Document]:
    """Yield the programme's jobs. A job's `risk_removed` is what dropping it alone would add."""
    sections = programme.problem.sections
    closure_starts = programme.closure_starts()
    closures_so_far = closure_starts.cumsum(axis=0)

    def closure_number(section_index: int, year: int) -> int:
        """Return the number, within its year, of the closure that a section is part of."""
        # Walk back along the line to where the closure starts. Every section on the way has a
        # previous one, so `or 0` is only for the type checker.
        while not closure_starts[section_index, year - 1]:
            section_index = sections[section_index].previous_section or 0
        return int(closures_so_far[section_index, year - 1])

    for index, works in enumerate(sections):
        section_jobs = programme.jobs[index]
        for step in programme.steps(index):
            job = step.job
            if job == NO_MORE_WORK:
                continue
            risk_without = works.risk_after(works.steps_for(section_jobs - {job}) or ())
            # Of several jobs that would each do a duty, the earliest is the mandatory one.
            reasons = [duty.reason for duty in works.duties if job == min(duty.jobs & section_jobs)]
            yield _job_entry(names[index], job) | {
                "cost": step.use.cost,
                "crew_days": step.use.crew_days,
                "closure_hours": step.use.closure_hours,
                "risk_removed": risk_without - programme.risks[index],
                "closure": closure_number(index, job.year),
                "mandatory": " and ".join(reasons) or None,
            }


def _years(result: BudgetResult) -> Iterator[Document]:
    """Yield each year's count of closures, and its use of each resource beside the limit asked."""
    closures = result.programme.closure_starts().sum(axis=0).tolist()
    for column, closure_count in enumerate(closures):
        entry = {"year": column + 1, "closures": closure_count}
        for row, resource in enumerate(RESOURCES):
            limit = float(result.asked.limits[row, column])
            entry[resource] = {
                "used": float(result.programme.use[row, column]),
                "limit": limit if limit < np.inf else None,
            }
        yield entry


def _unfunded(programme: Programme, names: list[str]) -> Iterator[Document]:
    """Yield one more job of each kind for each section, in the year when it would return most."""
    for index, name in enumerate(names):
        additions = programme.additions(index, displacing=True)
        best_last = sorted(additions, key=lambda addition: addition.return_on_cost)
        # A later entry overwrites an earlier one, which leaves the best of each kind.
        best_of_kind = {(addition.job.work, addition.job.name): addition for addition in best_last}
        for addition in best_of_kind.values():
            yield _job_entry(name, addition.job) | {
                "cost": addition.cost,
                "risk_removed": addition.risk_removed,
                "return": addition.return_on_cost,
            }


def _differences(programme: Programme, other: Programme, names: list[str]) -> Document:
    """Return the jobs that another programme adds to this one, and those that it drops."""
    added = []
    dropped = []
    for name, jobs, other_jobs in zip(names, programme.jobs, other.jobs, strict=True):
        added += [_job_entry(name, job) for job in sorted(other_jobs - jobs)]
        dropped += [_job_entry(name, job) for job in sorted(jobs - other_jobs)]
    return {"added": added, "dropped": dropped}


def _solver_notes(results: list[BudgetResult], gap: float) -> Iterator[str]:
    if not all(result.solution.is_least_shortfall for result in results):
        yield "A shortfall is not proven to be the least; more seconds may lower it."
    if gap > _NOTABLE_GAP:
        yield (
            f"The solver stopped with a gap of {gap:.1%}; more seconds may find a better programme."
        )


def _sentence(totals: Document, years: int, currency: str | None) -> str:
    """Return the conclusion with which the report opens."""
    money_unit = f" {currency}" if currency else ""
    span = f"{years} years" if years > 1 else f"{years} year"
    effect = (
        f"spends {format_number(totals['cost'])}{money_unit} over {span}, "
        f"and removes {format_number(totals['risk_removed'])} "
        f"of {format_number(totals['risk_with_no_work'])}{money_unit} of risk"
    )
    if not totals["feasible"]:
        return (
            "The limits do not cover the mandatory work: "
            f"they are short by {_shortfall_in_words(totals, money_unit)}. "
            f"With that added, the programme {effect}."
        )
    if totals["gap"] > _OPTIMAL_GAP:
        gap_percent = format_number(100 * totals["gap"], 2)
        return f"The programme {effect}. The optimality gap is {gap_percent}%."
    return f"The programme {effect}. It is proven optimal."


def _other_budget_point(less_or_more: str, other: Document, totals: Document) -> str:
    """Return a sentence on how the totals for another budget differ from the plan's."""
    money = f"10% {less_or_more} money"
    if not other["feasible"]:
        return f"With {money}, the mandatory work is short by {_shortfall_in_words(other)}."
    more_removed = other["risk_removed"] - totals["risk_removed"]
    if abs(more_removed) <= _NEGLIGIBLE_RISK * totals["risk_with_no_work"]:
        return f"{money} changes nothing."
    more_spent = other["cost"] - totals["cost"]
    return (
        f"With {money} it spends {_change_in_words(more_spent)}, "
        f"and removes {_change_in_words(more_removed)} risk."
    )


def _change_in_words(change: float) -> str:
    direction = "more" if change > 0 else "less"
    return f"{format_number(abs(change))} {direction}"


def _shortfall_in_words(totals: Document, money_unit: str = "") -> str:
    units = {"budget": money_unit, "crew_days": " crew days", "closure_hours": " hours of closure"}
    return ", ".join(
        f"{format_number(short['amount'], 4)}{units[short['limit']]} in year {short['year']}"
        for short in totals["shortfall"]
    )
