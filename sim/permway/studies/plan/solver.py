"""Finding the programme that leaves the least risk, as a mixed-integer linear program.

A programme is a choice of jobs for every section. A program, so spelt, is the mathematical problem
that SciPy hands to its solver, HiGHS. Risk is the expected, discounted cost of failures.
"""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import optimize, sparse

from permway.arrays import Floats
from permway.errors import InputError, NoAnswerError
from permway.studies.plan.programme import Problem, Programme
from permway.studies.plan.works import (
    CAMPAIGN,
    CHAINED_WORKS,
    MONEY,
    NO_MORE_WORK,
    NO_RESOURCES,
    RENEWALS,
    SUBSTRUCTURE,
    Duty,
    Job,
    SectionWorks,
    Step,
)

_SMALL_PROGRAM_STEPS = 600
_SMALL_PROGRAM_GAP = 1e-9  # the optimality gaps at which the solver may stop
_LARGE_PROGRAM_GAP = 1e-4
_ROUNDING = 1e-9  # the share by which the limits are loosened, to allow for rounding
_OVERRUN_WEIGHT = 1e3  # what it adds to the objective to use twice a limit
_INFEASIBLE = 2  # a status of scipy.optimize.milp
_STANDARD_OUTPUT = 1  # its file descriptor

_Terms: TypeAlias = list[tuple[int, float]]  # the number and the coefficient of each variable


class Solution(NamedTuple):
    """The best jobs that the solver found in its time.

    Attributes:
        jobs: The jobs of each section.
        limits: The problem's limits, raised as little as the mandatory work needs.
        bound: No programme has a lower objective than this. If a large program needed its limits
            raised, that holds only of programmes with the mandatory work where it was placed.
        is_least_shortfall: Whether it is proven that the limits were raised no more than needed.
    """

    jobs: list[frozenset[Job]]
    limits: Floats
    bound: float
    is_least_shortfall: bool


def solve(problem: Problem, seconds: float) -> Solution:
    """Return the best programme that can be found, allowing so many seconds for each solve.

    The mandatory work is placed first, and the limits are raised just enough if it needs more. The
    rest of the work is then chosen, usually with freedom to move the mandatory work. That work
    stays where it was placed if the free search finds nothing in time, or if the program is large
    and its limits were raised, which leaves next to no room to move it.
    """
    jobs, is_proven = _place_mandatory_work(problem, seconds)
    limits = np.maximum(problem.limits, Programme(problem, jobs).use)
    is_short = bool((limits > problem.limits).any())

    free_program = _LinearProgram(problem)
    attempts = []
    if free_program.is_small or not is_short:
        attempts.append(problem)
    if any(jobs):
        attempts.append(_with_jobs_pinned(problem, jobs))

    bound = 0.0
    for attempt in attempts:
        program = free_program if attempt is problem else _LinearProgram(attempt)
        result = program.minimise_risk(limits * (1 + _ROUNDING), seconds)
        if attempt is attempts[0]:
            bound = max(getattr(result, "mip_dual_bound", None) or 0.0, 0.0)
        if result.x is not None:
            jobs = program.chosen_jobs(result.x)
            break
    return Solution(jobs, limits, bound, is_least_shortfall=is_proven or not is_short)


def solve_quietly(problem: Problem, seconds: float) -> Solution:
    """Solve in a worker process, and discard its standard output for good.

    HiGHS now and then prints a line there, and a worker has no other use for it.
    """
    os.dup2(os.open(os.devnull, os.O_WRONLY), _STANDARD_OUTPUT)
    return solve(problem, seconds)


def _place_mandatory_work(problem: Problem, seconds: float) -> tuple[list[frozenset[Job]], bool]:
    """Return the jobs that do every duty with the least overrun, and whether that is proven."""
    if not any(works.duties for works in problem.sections):
        return [frozenset()] * len(problem.sections), True

    sections = [_with_only_duties(works) for works in problem.sections]
    program = _LinearProgram(replace(problem, sections=sections))
    result = program.minimise_overrun(problem.limits, seconds)
    if result.status == _INFEASIBLE:
        raise InputError(
            "plan.required asks for works that cannot go together on one section; remove one",
        )
    if result.x is None:
        raise NoAnswerError(
            f"the mandatory work could not be placed in {seconds:g} s; allow more seconds",
        )
    return program.chosen_jobs(result.x), bool(result.success)


def _with_only_duties(works: SectionWorks) -> SectionWorks:
    """Return a section's works without the steps that no duty could need."""
    wanted = {NO_MORE_WORK}.union(*(duty.jobs for duty in works.duties))
    after_years = {0, *(job.year for job in wanted if job.work == CAMPAIGN)}
    steps = {
        key: step
        for key, step in works.steps.items()
        if step.job in wanted and step.after_year in after_years
    }
    return replace(works, steps=steps)


def _with_jobs_pinned(problem: Problem, jobs: list[frozenset[Job]]) -> Problem:
    """Return the problem with exactly these jobs as its duties."""
    sections = []
    for works, section_jobs in zip(problem.sections, jobs, strict=True):
        duties = [Duty(frozenset([job]), reason="") for job in section_jobs]
        sections.append(replace(works, duties=duties))
    return replace(problem, sections=sections)


class _Constraint(NamedTuple):
    """A weighted sum of variables, which must lie between two bounds."""

    terms: _Terms
    least: float
    most: float


class _LinearProgram:
    """A problem in the form that `scipy.optimize.milp` takes.

    Its variables come in this order:

    1. One that is held at 1, and bears the fixed risk.
    2. A binary variable for each step: whether it is taken.
    3. If closures use anything, two for each section and year: whether the section is closed, and
       whether a closure starts there. The steps settle these, so they need not be whole numbers.
    4. The overrun of each finite limit in each year.

    Attributes:
        is_small: Whether it has few enough steps to be solved to the optimum.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._objective: list[float] = []
        self._constraints: list[_Constraint] = []
        # The variables that use each resource in each year, by (row, column) in the limits.
        self._users: dict[tuple[int, int], _Terms] = defaultdict(list)

        constant = self._add_variable(sum(works.fixed_risk for works in problem.sections))
        self._constrain([(constant, 1)], least=1, most=1)

        self._steps = [self._add_steps(works) for works in problem.sections]
        for works, steps in zip(problem.sections, self._steps, strict=True):
            self._constrain_section(steps, works.duties)
        self._binary_count = len(self._objective)
        self.is_small = self._binary_count < _SMALL_PROGRAM_STEPS

        if problem.closure_use.any():
            for year in range(1, problem.years + 1):
                self._add_closures(year)

        # The limits are the last constraints. Each solve fills in their upper bounds.
        self._limited = [place for place in self._users if np.isfinite(problem.limits[place])]
        self._first_overrun = len(self._objective)
        self._first_limit = len(self._constraints)
        for place in self._limited:
            overrun = self._add_variable()
            self._constrain([*self._users[place], (overrun, -1)])

    def minimise_risk(self, limits: Floats, seconds: float) -> Any:
        """Return SciPy's result for the least objective within the limits."""
        return self._minimise(np.array(self._objective), limits, seconds, most_overrun=0.0)

    def minimise_overrun(self, limits: Floats, seconds: float) -> Any:
        """Return SciPy's result for the least overrun, each as a share of its resource's limit."""
        objective = np.zeros(len(self._objective))
        for variable, (resource, _) in enumerate(self._limited, start=self._first_overrun):
            objective[variable] = _OVERRUN_WEIGHT / max(float(limits[resource].max()), 1.0)
        return self._minimise(objective, limits, seconds, most_overrun=np.inf)

    def chosen_jobs(self, values: Floats) -> list[frozenset[Job]]:
        """Return each section's jobs, given the value of every variable."""
        jobs = []
        for steps in self._steps:
            chosen = (step.job for variable, step in steps.items() if values[variable] > 0.5)
            jobs.append(frozenset(chosen) - {NO_MORE_WORK})
        return jobs

    def _add_variable(
        self,
        risk: float = 0.0,
        year: int = 0,
        use: Sequence[float] = NO_RESOURCES,
    ) -> int:
        """Add a variable that bears some risk and uses resources in a year. Return its number.

        Years count from 1. A *year* of 0 is only for a variable that uses nothing.
        """
        variable = len(self._objective)
        spending_weight = float(self._problem.spending_weights[year - 1])
        self._objective.append(risk + use[MONEY] * spending_weight)
        for resource, amount in enumerate(use):
            if amount:
                self._users[resource, year - 1].append((variable, amount))
        return variable

    def _add_steps(self, works: SectionWorks) -> dict[int, Step]:
        """Add a variable for each of a section's steps. Return the steps by their variables."""
        return {
            self._add_variable(step.risk, step.job.year, step.use): step
            for step in works.steps.values()
        }

    def _constrain(self, terms: _Terms, *, least: float = -np.inf, most: float = np.inf) -> None:
        self._constraints.append(_Constraint(terms, least, most))

    def _constrain_section(self, steps: dict[int, Step], duties: list[Duty]) -> None:
        """Allow only steps that go together, and that do the section's duties."""
        # The campaigns must form one unbroken chain (see Step). So exactly one step follows the
        # start, which is year 0, and one follows a campaign if and only if that campaign is chosen.
        for year in range(self._problem.years + 1):
            campaign = Job(year, CAMPAIGN)
            leaving = [
                (variable, 1.0)
                for variable, step in steps.items()
                if step.job.work in CHAINED_WORKS and step.after_year == year
            ]
            arriving = [
                (variable, -1.0) for variable, step in steps.items() if step.job == campaign
            ]
            balance = 1 if year == 0 else 0
            self._constrain(leaving + arriving, least=balance, most=balance)

        for rivals in (RENEWALS, (SUBSTRUCTURE,)):
            taken = [(variable, 1.0) for variable, step in steps.items() if step.job.work in rivals]
            self._constrain(taken, least=0, most=1)

        for duty in duties:
            taken = [(variable, 1.0) for variable, step in steps.items() if step.job in duty.jobs]
            self._constrain(taken, least=1)

    def _add_closures(self, year: int) -> None:
        """Charge for one closure for each run of neighbouring sections with work in a year."""
        problem = self._problem
        closed = [self._add_variable() for _ in problem.sections]
        for index, works in enumerate(problem.sections):
            is_closed = closed[index]
            this_year = {
                variable: step.job.work
                for variable, step in self._steps[index].items()
                if step.job.year == year
            }

            # A section is closed if it has any work. Of each group of rivals, it has one at most.
            for rivals in (CHAINED_WORKS, RENEWALS, (SUBSTRUCTURE,)):
                taken = [(variable, -1.0) for variable, work in this_year.items() if work in rivals]
                self._constrain([(is_closed, 1), *taken], least=0)

            # It is closed only then, or an idle section could join two closures into one.
            taken = [(variable, -1.0) for variable in this_year]
            self._constrain([(is_closed, 1), *taken], most=0)

            # A closure starts where a section is closed, and the one before it is not.
            starts_closure = self._add_variable(year=year, use=problem.closure_use.tolist())
            terms: _Terms = [(starts_closure, 1), (is_closed, -1)]
            if works.previous_section is not None:
                terms.append((closed[works.previous_section], 1))
            self._constrain(terms, least=0)

    def _minimise(
        self,
        objective: Floats,
        limits: Floats,
        seconds: float,
        *,
        most_overrun: float,
    ) -> Any:
        least = np.array([constraint.least for constraint in self._constraints], np.float64)
        most = np.array([constraint.most for constraint in self._constraints], np.float64)
        most[self._first_limit :] = [limits[place] for place in self._limited]
        variables = np.arange(len(objective))
        gap = _SMALL_PROGRAM_GAP if self.is_small else _LARGE_PROGRAM_GAP
        return optimize.milp(
            objective,
            integrality=variables < self._binary_count,
            bounds=optimize.Bounds(0, np.where(variables < self._first_overrun, 1, most_overrun)),
            constraints=optimize.LinearConstraint(self._matrix(), least, most),
            options={"time_limit": seconds, "mip_rel_gap": gap},
        )

    def _matrix(self) -> Any:
        """Return the coefficients: a row for each constraint, and a column for each variable."""
        entries = [
            (row, variable, coefficient)
            for row, constraint in enumerate(self._constraints)
            for variable, coefficient in constraint.terms
        ]
        rows, variables, coefficients = zip(*entries, strict=True)
        return sparse.csr_array(
            (coefficients, np.array([rows, variables], np.int32)),
            shape=(len(self._constraints), len(self._objective)),
            dtype=np.float64,
        )
