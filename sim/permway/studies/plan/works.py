"""The jobs that a plan may choose for a section, with what each one uses and leaves at risk.

Risk is the expected, discounted cost of failures. A track renewal replaces both the rails and the
sleepers, and a rail renewal only the rails. Closure hours are those for which the line is shut to
trains while the work is done.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

CAMPAIGN = "campaign"
RAIL_RENEWAL = "rail-renewal"
TRACK_RENEWAL = "track-renewal"
SUBSTRUCTURE = "substructure"
REST = "rest"  # no more work on the sleepers until the plan ends

RENEWALS = (RAIL_RENEWAL, TRACK_RENEWAL)
CHAINED_WORKS = (CAMPAIGN, TRACK_RENEWAL, REST)  # the links of a section's chain; see Step

# The plan's yearly limits, in the order of the fields of ResourceUse.
RESOURCES = ("budget", "crew_days", "closure_hours")
MONEY = RESOURCES.index("budget")


class ResourceUse(NamedTuple):
    """How much of each of RESOURCES a job uses."""

    cost: float
    crew_days: float
    closure_hours: float


class Job(NamedTuple):
    """One piece of work on a section.

    Attributes:
        year: The year at whose end it is done, counted from 1.
        work: The kind of work, such as CAMPAIGN.
        name: For work on the substructure, which of the section's works it is.
    """

    year: int
    work: str
    name: str = ""


NO_MORE_WORK = Job(0, REST)
NO_RESOURCES = ResourceUse(0, 0, 0)


class Step(NamedTuple):
    """A job, together with the campaign that comes before it.

    The cost of a campaign, and the risk before it, depend on how long ago the last one was. So a
    section's campaigns make a chain of steps, which ends in a track renewal or in NO_MORE_WORK.

    Attributes:
        after_year: The year of the campaign before it. It is 0 if there is none, and for a job that
            is not in the chain.
        risk: For a link of the chain, the sleepers' risk since the link before. The last link also
            has their risk from then on and, if it is a track renewal, the change in the risks of
            the rails and of wear. For any other job, the change that it makes to the section's
            risk.
    """

    job: Job
    after_year: int
    use: ResourceUse
    risk: float


class Duty(NamedTuple):
    """Mandatory work: at least one of the `jobs` must be done."""

    jobs: frozenset[Job]
    reason: str


@dataclass
class SectionWorks:
    """Everything that may be done to one section, and everything that must.

    Attributes:
        fixed_risk: The risk of everything but the sleepers, if no work is done.
        previous_section: The index of the section that ends where this one begins, if any does.
        steps: Each step on offer, by its job and its `after_year`.
    """

    fixed_risk: float
    previous_section: int | None = None
    steps: dict[tuple[Job, int], Step] = field(default_factory=dict)
    duties: list[Duty] = field(default_factory=list)

    def offer(self, job: Job, use: ResourceUse, risk: float, *, after_year: int = 0) -> None:
        """Add a step that the plan may choose."""
        self.steps[job, after_year] = Step(job, after_year, use, risk)

    @property
    def jobs(self) -> list[Job]:
        """The jobs on offer, each listed once."""
        return [job for job, after_year in self.steps if not after_year and job != NO_MORE_WORK]

    def steps_for(self, jobs: Collection[Job]) -> list[Step] | None:
        """Return the steps that do these jobs, or None if the jobs cannot go together.

        A section has at most one renewal and one substructure work, and no campaign in or after
        the year of a track renewal.
        """
        kinds = [job.work for job in jobs]
        renewals = kinds.count(RAIL_RENEWAL) + kinds.count(TRACK_RENEWAL)
        if renewals > 1 or kinds.count(SUBSTRUCTURE) > 1:
            return None

        in_order = sorted(jobs)
        campaigns = [job for job in in_order if job.work == CAMPAIGN]
        last_link = next((job for job in jobs if job.work == TRACK_RENEWAL), NO_MORE_WORK)
        after_years = [0, *(campaign.year for campaign in campaigns)]
        keys = list(zip([*campaigns, last_link], after_years, strict=True))
        keys += [(job, 0) for job in in_order if job.work not in CHAINED_WORKS]
        if not all(key in self.steps for key in keys):
            return None
        return [self.steps[key] for key in keys]

    def risk_after(self, steps: Iterable[Step]) -> float:
        """Return the section's whole risk if these steps are taken."""
        return self.fixed_risk + sum(step.risk for step in steps)
