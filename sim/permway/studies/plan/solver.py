"""The programme with the least risk, as a mixed-integer linear program."""

import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from permway.arrays import Floats
from permway.errors import InputError, NoAnswerError
from permway.studies.plan.programme import Problem, Programme
from permway.studies.plan.works import (
    CAMPAIGN,
    IN_THE_CHAIN,
    NO_MORE,
    RAIL_RENEWAL,
    SUBSTRUCTURE,
    TRACK_RENEWAL,
    Duty,
    Job,
    SectionWorks,
    Step,
)

_SMALL = 600  # steps; a larger program stops at a gap of 0.01%
_INFEASIBLE = 2


class Solution(NamedTuple):
    """`limits` are the problem's, raised as little as the mandatory work needs. No objective is under `bound`."""

    jobs: list[frozenset[Job]]
    limits: Floats
    bound: float
    least_shortfall: bool


def solve(problem: Problem, seconds: float) -> Solution:
    """The mandatory work is placed first. If that leaves a large program no room to move it, it stays where it is."""
    jobs, proven = _mandatory_alone(problem, seconds)
    limits = np.maximum(problem.limits, Programme(problem, jobs).use)
    program, short, bound = _Program(problem), bool((limits > problem.limits).any()), None
    pinned = [
        replace(w, duties=[Duty(frozenset([job]), "") for job in own])
        for w, own in zip(problem.sections, jobs, strict=True)
    ]
    for attempt in [problem] * (program.is_small or not short) + [
        replace(problem, sections=pinned),
    ] * any(jobs):
        program = program if attempt is problem else _Program(attempt)
        best = program.run(np.array(program.objective), limits * (1 + 1e-9), 0.0, seconds)
        bound = getattr(best, "mip_dual_bound", None) or 0.0 if bound is None else bound
        if best.x is not None:
            jobs = program.jobs_in(best.x)
            break
    return Solution(jobs, limits, max(bound or 0.0, 0.0), proven or not short)


def _mandatory_alone(problem: Problem, seconds: float) -> tuple[list[frozenset[Job]], bool]:
    """The jobs that do every duty with the least overrun of the limits, and whether that is proven least."""
    if not any(works.duties for works in problem.sections):
        return [frozenset()] * len(problem.sections), True

    def only_duties(works: SectionWorks) -> SectionWorks:
        wanted = {NO_MORE}.union(*(duty.jobs for duty in works.duties))
        campaigns = {0, *(job.year for job in wanted if job.work == CAMPAIGN)}
        return replace(
            works,
            steps={
                (j, after): s
                for (j, after), s in works.steps.items()
                if j in wanted and after in campaigns
            },
        )

    program = _Program(replace(problem, sections=list(map(only_duties, problem.sections))))
    least = program.run(program.overrun_weights, problem.limits, np.inf, seconds)
    if least.status == _INFEASIBLE:
        raise InputError(
            "plan.required asks for works that cannot go together on one section; remove one",
        )
    if least.x is None:
        raise NoAnswerError(
            f"the mandatory work could not be placed in {seconds:g} s; allow more seconds",
        )
    return program.jobs_in(least.x), bool(least.success)


class _Program:
    """A binary variable for each step. Closures have two more for each section and year: closed, and opening.

    The steps settle those, so they need not be whole.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.objective = problem, list[float]()
        self._rows: list[tuple[list[tuple[int, float]], float, float]] = []
        self._uses: dict[tuple[int, int], list[tuple[int, float]]] = defaultdict(list)
        self._row([(self._variable(sum(works.fixed_risk for works in problem.sections)), 1)], 1, 1)
        self._steps = [
            {self._step(step): step for step in works.steps.values()} for works in problem.sections
        ]
        for at in range(len(problem.sections)):
            self._constrain_section(at)
        self._binaries = len(self.objective)
        self.is_small = self._binaries < _SMALL
        if problem.closure.any():
            self._add_closures()
        self._limited = [
            (resource, year)
            for resource, year in self._uses
            if np.isfinite(problem.limits[resource, year])
        ]
        self._first_overrun = len(self.objective)
        for place in self._limited:
            self._row([*self._uses[place], (self._variable(0.0), -1)], -np.inf, np.inf)
        self.overrun_weights = np.zeros(len(self.objective))
        sizes = {r: max(float(problem.limits[r].max()), 1.0) for r, _ in self._limited}
        self.overrun_weights[self._first_overrun :] = [
            1e3 / sizes[resource] for resource, _ in self._limited
        ]

    def _variable(self, risk: float, year: int = 0, use: Iterable[float] = (0.0,)) -> int:
        variable, amounts = len(self.objective), list(use)
        self.objective.append(risk + amounts[0] * float(self._problem.spending_weights[year - 1]))
        for resource, amount in enumerate(amounts):
            if amount:
                self._uses[resource, year - 1].append((variable, amount))
        return variable

    def _step(self, step: Step) -> int:
        return self._variable(step.risk, step.job.year, step.use)

    def _row(self, terms: list[tuple[int, float]], least: float, most: float) -> None:
        self._rows.append((terms, least, most))

    def _constrain_section(self, at: int) -> None:
        steps = self._steps[at].items()
        for year in range(
            self._problem.years + 1,
        ):  # the chain leaves the start once, and each campaign that it reaches
            leaving = [
                (v, 1.0)
                for v, step in steps
                if step.job.work in IN_THE_CHAIN and step.after == year
            ]
            arriving = [(v, -1.0) for v, step in steps if step.job == Job(year, CAMPAIGN)]
            self._row(leaving + arriving, not year, not year)
        for works in ((RAIL_RENEWAL, TRACK_RENEWAL), (SUBSTRUCTURE,)):
            self._row([(v, 1) for v, step in steps if step.job.work in works], 0, 1)
        for duty in self._problem.sections[at].duties:
            self._row([(v, 1) for v, step in steps if step.job in duty.jobs], 1, np.inf)

    def _add_closures(self) -> None:
        problem = self._problem
        for year in range(1, problem.years + 1):
            closed = [self._variable(0.0) for _ in problem.sections]
            for at, works in enumerate(problem.sections):
                jobs = {
                    v: step.job.work for v, step in self._steps[at].items() if step.job.year == year
                }
                for rivals in (IN_THE_CHAIN, (RAIL_RENEWAL, TRACK_RENEWAL), (SUBSTRUCTURE,)):
                    self._row(
                        [(closed[at], 1), *((v, -1) for v, work in jobs.items() if work in rivals)],
                        0,
                        np.inf,
                    )
                self._row([(closed[at], 1), *((v, -1) for v in jobs)], -np.inf, 0)
                before = [] if works.follows is None else [(closed[works.follows], 1.0)]
                self._row(
                    [
                        (self._variable(0.0, year, problem.closure.tolist()), 1),
                        (closed[at], -1),
                        *before,
                    ],
                    0,
                    np.inf,
                )

    def run(self, objective: Floats, limits: Floats, overrun: float, seconds: float) -> Any:
        entries = [
            (row, variable, weight)
            for row, (terms, _, _) in enumerate(self._rows)
            for variable, weight in terms
        ]
        rows, variables, weights = zip(*entries, strict=True)
        matrix = sparse.csr_array(
            (weights, np.array([rows, variables], np.int32)),
            (len(self._rows), len(objective)),
            np.float64,
        )
        least, most = (np.array([row[end] for row in self._rows], np.float64) for end in (1, 2))
        most[len(most) - len(self._limited) :] = [limits[place] for place in self._limited]
        numbers = np.arange(len(objective))
        return optimize.milp(
            objective,
            integrality=numbers < self._binaries,
            bounds=optimize.Bounds(0, np.where(numbers < self._first_overrun, 1, overrun)),
            constraints=optimize.LinearConstraint(matrix, least, most),
            options={"time_limit": seconds, "mip_rel_gap": 1e-9 if self.is_small else 1e-4},
        )

    def jobs_in(self, x: Floats) -> list[frozenset[Job]]:
        return [
            frozenset(step.job for v, step in steps.items() if x[v] > 0.5) - {NO_MORE}
            for steps in self._steps
        ]


def solve_quietly(problem: Problem, seconds: float) -> Solution:
    """For a worker process, which has no use for its standard output. HiGHS now and then prints a line there."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    return solve(problem, seconds)
