"""A programme, which is a choice of jobs for every section, and the problem that it answers.

Risk is the expected, discounted cost of failures. A closure shuts a stretch of line to trains so
that work can be done, and takes money and hours of its own to set up.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats
from permway.studies.plan.works import (
    CAMPAIGN,
    MONEY,
    RESOURCES,
    TRACK_RENEWAL,
    Job,
    SectionWorks,
    Step,
)

_LEAST_COST = 0.01  # so that a free job has a finite return
_NEGLIGIBLE_SHARE = 1e-9  # of a section's risk; a job that removes no more is not offered
_RELATIVE_SLACK = 1e-7  # by which rounding may take a programme over a limit
_ABSOLUTE_SLACK = 1e-6


@dataclass(frozen=True)
class Problem:
    """The works to choose among, and the limits to keep to.

    Attributes:
        limits: A row for each of RESOURCES, and a column for each year. Infinity means no limit.
        closure_use: How much of each of RESOURCES it takes to set up one closure.
        spending_weights: For each year, the risk that a job must remove for each 1 that it costs,
            to be worth choosing. The objective counts spending at these weights.
    """

    sections: Sequence[SectionWorks]
    limits: Floats
    closure_use: Floats
    spending_weights: Floats

    @property
    def years(self) -> int:
        return int(self.limits.shape[1])


class Addition(NamedTuple):
    """What one more job would do to a programme.

    Attributes:
        use: The change in the programme's use of each resource in each year.
    """

    job: Job
    use: Floats
    risk_removed: float

    @property
    def cost(self) -> float:
        return float(self.use[MONEY].sum())

    @property
    def return_on_cost(self) -> float:
        """The risk removed for each 1 that it costs."""
        return self.risk_removed / max(self.cost, _LEAST_COST)


class Programme:
    """A choice of jobs, with the resources that it uses and the risk that it leaves.

    A run of neighbouring sections that all have work in a year is one closure.

    Attributes:
        jobs: The jobs of each section.
        closed: By section and year, whether there is any work.
        use: By resource and year, what the jobs and their closures use.
        risks: The risk left on each section.
    """

    def __init__(self, problem: Problem, jobs: Sequence[frozenset[Job]] = ()) -> None:
        self.problem = problem
        self.jobs = list(jobs) or [frozenset[Job]()] * len(problem.sections)
        self.closed: Flags = np.zeros((len(self.jobs), problem.years), np.bool_)
        self.use: Floats = np.zeros((len(RESOURCES), problem.years))
        self.risks: list[float] = []
        self._neighbours: list[list[int]] = [[] for _ in problem.sections]

        for index, works in enumerate(problem.sections):
            if works.previous_section is not None:
                self._neighbours[index].append(works.previous_section)
                self._neighbours[works.previous_section].append(index)
            steps = self.steps(index)
            self.closed[index, [job.year - 1 for job in self.jobs[index]]] = True
            self.use += self._yearly_use(steps)
            self.risks.append(works.risk_after(steps))
        self.use += np.outer(problem.closure_use, self.closure_starts().sum(axis=0))

    @property
    def risk(self) -> float:
        return sum(self.risks)

    @property
    def cost(self) -> float:
        return float(self.use[MONEY].sum())

    @property
    def objective(self) -> float:
        """What a plan minimises: the risk left, and the spending at its weights."""
        return self.risk + float(self.use[MONEY] @ self.problem.spending_weights)

    def steps(self, section_index: int) -> list[Step]:
        """Return the steps that do a section's jobs."""
        steps = self.problem.sections[section_index].steps_for(self.jobs[section_index])
        assert steps is not None
        return steps

    def closure_starts(self) -> Flags:
        """Return whether a closure begins at each section, in each year."""
        never_closed = np.zeros(self.problem.years, np.bool_)
        previous_closed = [
            never_closed if works.previous_section is None else self.closed[works.previous_section]
            for works in self.problem.sections
        ]
        starts: Flags = self.closed & ~np.array(previous_closed)
        return starts

    def fits(self, extra_use: Floats | float = 0.0) -> bool:
        """Return whether the programme keeps to every limit, with some more use on top."""
        allowed = self.problem.limits * (1 + _RELATIVE_SLACK) + _ABSOLUTE_SLACK
        return bool((self.use + extra_use <= allowed).all())

    def additions(
        self,
        section_index: int,
        year: int | None = None,
        *,
        displacing: bool = False,
    ) -> Iterator[Addition]:
        """Yield each job that could be added to a section, and would lower its risk.

        Args:
            section_index: The section.
            year: The only year to look at, or None for all of them.
            displacing: Whether a track renewal may take the place of the campaigns that it makes
                needless. Such additions are only for reporting, since `add` removes no job.
        """
        works = self.problem.sections[section_index]
        current_jobs = self.jobs[section_index]
        current_risk = self.risks[section_index]
        current_use = self._yearly_use(self.steps(section_index))

        for job in works.jobs:
            if job in current_jobs or year not in (None, job.year):
                continue
            jobs = current_jobs | {job}
            if displacing and job.work == TRACK_RENEWAL:
                jobs -= _campaigns_from(job.year, current_jobs)
            steps = works.steps_for(jobs)
            if not steps:
                continue
            risk_removed = current_risk - works.risk_after(steps)
            if risk_removed > _NEGLIGIBLE_SHARE * current_risk:
                use = self._yearly_use(steps) - current_use
                more_closures = self._closures_added(section_index, job.year)
                use[:, job.year - 1] += self.problem.closure_use * more_closures
                yield Addition(job, use, risk_removed)

    def add(self, section_index: int, addition: Addition) -> None:
        self.jobs[section_index] |= {addition.job}
        self.risks[section_index] -= addition.risk_removed
        self.use += addition.use
        self.closed[section_index, addition.job.year - 1] = True

    def _closures_added(self, section_index: int, year: int) -> int:
        """Return how many closures new work on a section adds. It is -1 if the work joins two."""
        closed = self.closed[:, year - 1]
        if closed[section_index]:
            return 0
        return 1 - int(closed[self._neighbours[section_index]].sum())

    def _yearly_use(self, steps: list[Step]) -> Floats:
        use = np.zeros_like(self.use)
        for step in steps:
            use[:, step.job.year - 1] += step.use
        return use


def _campaigns_from(year: int, jobs: frozenset[Job]) -> set[Job]:
    return {job for job in jobs if job.work == CAMPAIGN and job.year >= year}


def worst_first(
    problem: Problem,
    mandatory: Sequence[frozenset[Job]],
    length_km: Floats,
) -> Programme:
    """Return the programme of a planner who always serves the worst sections first.

    Each year, it goes down the sections by their risk a km, giving each its best-value job that
    fits, and goes round again until no job does. The best programme is reported beside this one.
    """
    programme = Programme(problem, mandatory)
    for year in range(1, problem.years + 1):
        risk_per_km = np.array(programme.risks) / length_km
        waiting = np.argsort(-risk_per_km, kind="stable").tolist()
        while waiting:
            served = []
            for index in waiting:
                best = _best_value_addition(programme, index, year)
                if best and best.return_on_cost > problem.spending_weights[year - 1]:
                    programme.add(index, best)
                    served.append(index)
            waiting = served
    return programme


def _best_value_addition(programme: Programme, section_index: int, year: int) -> Addition | None:
    additions = programme.additions(section_index, year)
    fitting = [addition for addition in additions if programme.fits(addition.use)]
    return max(fitting, key=lambda addition: addition.return_on_cost, default=None)
