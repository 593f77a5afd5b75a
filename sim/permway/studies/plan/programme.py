"""A choice of jobs, and what it takes and leaves at risk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats
from permway.studies.plan.works import CAMPAIGN, RESOURCES, TRACK_RENEWAL, Job, SectionWorks, Step


@dataclass(frozen=True)
class Problem:
    """`limits` has a row for each of RESOURCES and a column for each year. `closure` is what setting one up takes.

    Spending in each year counts as so much risk, by `spending_weights`, so that no job returns less than that.
    """

    sections: Sequence[SectionWorks]
    limits: Floats
    closure: Floats
    spending_weights: Floats

    @property
    def years(self) -> int:
        return int(self.limits.shape[1])


class Change(NamedTuple):
    """What one more job would do."""

    job: Job
    use: Floats
    risk_removed: float

    @property
    def value(self) -> float:
        return self.risk_removed / max(float(self.use[0].sum()), 0.01)


class Programme:
    """A run of neighbouring sections that all have work in a year is one closure."""

    def __init__(self, problem: Problem, jobs: Sequence[frozenset[Job]] = ()) -> None:
        self.problem, self.jobs = problem, list(jobs) or [frozenset[Job]()] * len(problem.sections)
        self._beside: list[list[int]] = [[] for _ in problem.sections]
        self.closed: Flags = np.zeros((len(self.jobs), problem.years), np.bool_)
        self.use: Floats = np.zeros((len(RESOURCES), problem.years))
        for at, works in enumerate(problem.sections):
            if works.follows is not None:
                self._beside[at].append(works.follows)
                self._beside[works.follows].append(at)
            self.closed[at, [job.year - 1 for job in self.jobs[at]]] = True
            self.use += self._use_of(self.steps(at))
        self.use += np.outer(problem.closure, self.openings().sum(axis=0))
        self.risks = [works.risk_of(self.steps(at)) for at, works in enumerate(problem.sections)]

    def steps(self, at: int) -> list[Step]:
        steps = self.problem.sections[at].steps_of(self.jobs[at])
        assert steps is not None
        return steps

    def _use_of(self, steps: list[Step]) -> Floats:
        use = np.zeros_like(self.use)
        for step in steps:
            use[:, step.job.year - 1] += step.use
        return use

    def openings(self) -> Flags:
        """By section and year: whether a closure begins there."""
        before = [
            self.closed[w.follows] if w.follows is not None else self.closed[0] & False
            for w in self.problem.sections
        ]
        openings: Flags = self.closed & ~np.array(before)
        return openings

    @property
    def risk(self) -> float:
        return sum(self.risks)

    @property
    def objective(self) -> float:
        return self.risk + float(self.use[0] @ self.problem.spending_weights)

    def changes(
        self,
        at: int,
        year: int | None = None,
        *,
        displacing: bool = False,
    ) -> Iterator[Change]:
        """Each job that could be added to a section and would lower its risk.

        If `displacing`, a track renewal may take the place of the campaigns that it makes needless. Only report those.
        """
        works, before = self.problem.sections[at], self._use_of(self.steps(at))
        for job in (
            job for job in works.jobs if job not in self.jobs[at] and year in (None, job.year)
        ):
            needless = {
                own for own in self.jobs[at] if own.work == CAMPAIGN and own.year >= job.year
            }
            kept = (
                self.jobs[at] - needless
                if displacing and job.work == TRACK_RENEWAL
                else self.jobs[at]
            )
            steps = works.steps_of(kept | {job})
            if steps and (removed := self.risks[at] - works.risk_of(steps)) > 1e-9 * self.risks[at]:
                use, closed = self._use_of(steps) - before, self.closed[:, job.year - 1]
                use[:, job.year - 1] += (
                    self.problem.closure * (not closed[at]) * (1 - closed[self._beside[at]].sum())
                )
                yield Change(job, use, removed)

    def add(self, at: int, change: Change) -> None:
        self.jobs[at] |= {change.job}
        self.risks[at] -= change.risk_removed
        self.use += change.use
        self.closed[at, change.job.year - 1] = True

    def fits(self, more: Floats | float = 0.0) -> bool:
        return bool((self.use + more <= self.problem.limits * (1 + 1e-7) + 1e-6).all())


def worst_first(
    problem: Problem,
    mandatory: Sequence[frozenset[Job]],
    length_km: Floats,
) -> Programme:
    """Year by year, go down the sections by risk a km, giving each its best-value job that fits, until none does."""
    programme = Programme(problem, mandatory)
    for year in range(1, problem.years + 1):
        waiting = np.argsort(-np.array(programme.risks) / length_km, kind="stable").tolist()
        while waiting:
            served = []
            for at in waiting:
                fitting = [
                    change for change in programme.changes(at, year) if programme.fits(change.use)
                ]
                best = max(fitting, key=lambda change: change.value, default=None)
                if best and best.value > problem.spending_weights[year - 1]:
                    programme.add(at, best)
                    served.append(at)
            waiting = served
    return programme
