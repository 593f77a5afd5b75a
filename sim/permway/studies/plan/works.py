"""What may be done to a section, and what each choice costs, takes and leaves at risk."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

CAMPAIGN, RAIL_RENEWAL, TRACK_RENEWAL, SUBSTRUCTURE, REST = (
    "campaign",
    "rail-renewal",
    "track-renewal",
    "substructure",
    "rest",
)
RESOURCES = ("budget", "crew_days", "closure_hours")
IN_THE_CHAIN = (CAMPAIGN, TRACK_RENEWAL, REST)


class Job(NamedTuple):
    """It is done at the end of its `year`, which counts from 1. `name` says which work on the substructure."""

    year: int
    work: str
    name: str = ""


NO_MORE = Job(0, REST)


class Step(NamedTuple):
    """A job that comes `after` a campaign in that year, or 0 for none, with what it takes of each of RESOURCES.

    A section's campaigns make a chain that ends in a track renewal or in NO_MORE. Each link bears the sleepers' risk
    since the last. Any other job's `risk` is the change that it makes.
    """

    job: Job
    after: int
    use: tuple[float, float, float]
    risk: float


class Duty(NamedTuple):
    """One of these `jobs` must be done."""

    jobs: frozenset[Job]
    reason: str


@dataclass
class SectionWorks:
    """`fixed_risk` is that of all but the sleepers, with no work.

    `follows` is the section that ends where it begins.
    """

    fixed_risk: float
    follows: int | None = None
    steps: dict[tuple[Job, int], Step] = field(default_factory=dict)
    duties: list[Duty] = field(default_factory=list)

    def offer(self, job: Job, after: int, use: tuple[float, float, float], risk: float) -> None:
        self.steps[job, after] = Step(job, after, use, risk)

    @property
    def jobs(self) -> list[Job]:
        return [job for job, after in self.steps if not after and job != NO_MORE]

    def steps_of(self, jobs: Collection[Job]) -> list[Step] | None:
        """None if these jobs do not go together: a section has one renewal and one substructure work at most, and no
        campaign with or after a track renewal."""
        works = [job.work for job in jobs]
        if (
            works.count(SUBSTRUCTURE) > 1
            or works.count(RAIL_RENEWAL) + works.count(TRACK_RENEWAL) > 1
        ):
            return None
        chain = [job for job in sorted(jobs) if job.work == CAMPAIGN]
        chain.append(next((job for job in jobs if job.work == TRACK_RENEWAL), NO_MORE))
        keys = [*zip(chain, [0, *(job.year for job in chain)], strict=False)]
        keys += [(job, 0) for job in sorted(jobs) if job.work not in IN_THE_CHAIN]
        return [self.steps[key] for key in keys] if all(key in self.steps for key in keys) else None

    def risk_of(self, steps: Iterable[Step]) -> float:
        return self.fixed_risk + sum(step.risk for step in steps)
