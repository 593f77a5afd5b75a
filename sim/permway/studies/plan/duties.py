"""A plan's duties: the work that it must include, whether or not that pays for itself."""

import math
from collections.abc import Iterator

from permway.errors import InputError, quoted
from permway.scenario.track_spec import SectionSpec
from permway.studies.plan.basis import AppraisalBasis
from permway.studies.plan.wear_risk import reliability_after
from permway.studies.plan.works import SUBSTRUCTURE, TRACK_RENEWAL, Duty, Job
from permway.track.units import DAY, YEAR

_DAYS_PER_YEAR = YEAR / DAY


def find_duties(basis: AppraisalBasis, section_spec: SectionSpec, offered: list[Job]) -> list[Duty]:
    """Return a section's duties, each as a choice among the jobs that are *offered*."""
    duties = [
        _renewal_duty(basis, section_spec, offered),
        _substructure_duty(basis, section_spec, offered),
        *_required_duties(basis, section_spec, offered),
    ]
    return [duty for duty in duties if duty is not None]


def _renewal_duty(
    basis: AppraisalBasis,
    section_spec: SectionSpec,
    offered: list[Job],
) -> Duty | None:
    """Require a track renewal by the year in which the baseline policy finds a section worn out."""
    if not basis.plan.renew_urgent:
        return None
    rule = basis.policy.renewals
    traffic = basis.traffic_by_year_end[: basis.plan.years + 1]
    carried_mgt = (section_spec.annual_mgt or 0) * traffic
    is_worn_out = rule.is_worn_out(reliability_after(basis, section_spec, carried_mgt))
    if not is_worn_out.any():
        return None
    year = int(is_worn_out.argmax())  # 0 if it is worn out already
    jobs = _done_by(year, offered, TRACK_RENEWAL)
    if not jobs:
        return None

    # Under `plan_from`, the ranking of sections calls one urgent.
    has_usual_threshold = rule.below == basis.policy.curves.plan_from
    why = "it is urgent" if has_usual_threshold else f"its reliability is under {rule.below:g}"
    when = f"by the end of year {year}" if year else "now"
    return Duty(jobs, f"{why} {when}")


def _substructure_duty(
    basis: AppraisalBasis,
    section_spec: SectionSpec,
    offered: list[Job],
) -> Duty | None:
    """Require work on a substructure whose chance of failure has reached the intervention level.

    The policy allows some days for that work. If they outlast the plan, there is no duty.
    """
    if not section_spec.substructure:
        return None
    substructure = section_spec.substructure.substructure()
    rule = basis.policy.substructure
    due_year = math.ceil(rule.days / _DAYS_PER_YEAR)
    if substructure.failure_probability < rule.intervention or due_year > basis.plan.years:
        return None

    sufficient = {work.name for work in rule.sufficient_works(substructure)}
    in_time = _done_by(due_year, offered, SUBSTRUCTURE)
    jobs = frozenset(job for job in in_time if job.name in sufficient)
    if not jobs:
        return None
    return Duty(jobs, "its substructure is past the intervention level")


def _required_duties(
    basis: AppraisalBasis,
    section_spec: SectionSpec,
    offered: list[Job],
) -> Iterator[Duty]:
    """Yield the duties that the user lists in `plan.required`."""
    for required in basis.plan.required:
        if required.section != section_spec.section:
            continue
        jobs = _done_by(required.by_year, offered, required.work)
        if required.work != SUBSTRUCTURE:
            # New track serves for a campaign or for new rails.
            jobs |= _done_by(required.by_year, offered, TRACK_RENEWAL)
        if not jobs:
            raise InputError(
                f"{basis.scenario.source}: plan.required asks for a {required.work} "
                f"on {quoted(section_spec.section)}; "
                "give that work a price, or the section a substructure result",
            )
        yield Duty(jobs, f"a {required.work} is required by year {required.by_year}")


def _done_by(year: int, offered: list[Job], work: str) -> frozenset[Job]:
    """Return the jobs of one kind that meet a deadline. What is due now may be done in year 1."""
    last_year = max(year, 1)
    return frozenset(job for job in offered if job.year <= last_year and job.work == work)
