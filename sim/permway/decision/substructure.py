"""Deciding what a section's chance of substructure failure calls for.

The substructure is the ballast and soil under the sleepers. As its chance of failure rises, it
reaches three levels. At the alarm level the section is watched. At the intervention level it is
improved. At the restriction level, trains are also slowed until that is done.
"""

from permway.arrays import Ints
from permway.substructure.condition import ALARM, RESTRICTION, SubstructureRule
from permway.track.known import KnownTrack
from permway.track.layout import Improvement
from permway.track.orders import SUBSTRUCTURE_LEVELS, Restriction, Risk, SubstructureJob, WorkOrder
from permway.track.units import DAY

_NO_JOB = SubstructureJob(level=0, work=None, due=None)


def substructure_jobs(
    known: KnownTrack,
    rule: SubstructureRule,
    sections: Ints,
    now: int,
) -> tuple[tuple[int, SubstructureJob], ...]:
    """Return a pair of a section and its new job, for each of these whose job has to change.

    A job at level 0 says that the open one is no longer needed. Work that already had a date keeps
    it, unless the new date is sooner.
    """
    if not known.substructure:
        return ()
    levels = rule.levels(known.substructure_chance[sections])
    jobs = []
    for section, level in zip(sections.tolist(), levels.tolist(), strict=True):
        open_job = known.substructure_ordered.get(section, _NO_JOB)
        work_name = None
        due = None
        if level > ALARM:
            work = rule.work_for(known.substructure[section])
            work_name = work.name if work else None
            due = now + round(rule.days * DAY)
            if open_job.due is not None:
                due = min(due, open_job.due)
        if open_job.stale or level != open_job.level or work_name != open_job.work:
            jobs.append((section, SubstructureJob(level, work_name, due)))
    return tuple(jobs)


def substructure_restriction(rule: SubstructureRule) -> Restriction:
    """Return the speed for a section whose chance of failure is at the restriction level."""
    speed_kmh = float(rule.restricted_kmh)
    words = f"{speed_kmh:g} km/h until the substructure is improved"
    return Restriction(speed_kmh, passenger_kmh=speed_kmh, words=words)


def substructure_order(
    known: KnownTrack,
    rule: SubstructureRule,
    section: int,
    job: SubstructureJob,
    now: int,
) -> WorkOrder:
    """Put a section's substructure job into words. It must be at the alarm level or above."""
    substructure = known.substructure[section]
    chance = substructure.failure_probability
    work = substructure.work(job.work)
    risk = Risk("substructure failure", chance, after=work.failure_probability) if work else None
    is_due_now = job.due is not None and job.due <= now
    return WorkOrder(
        section=known.layout.names[section],
        kind="watch-substructure" if job.level == ALARM else "improve-substructure",
        urgency="immediate" if is_due_now else "deferred",
        issued=now,
        due=job.due,
        reason=_reason(rule, job.level, chance, work),
        substructure=job,
        risk=risk,
        restriction=substructure_restriction(rule) if job.level == RESTRICTION else None,
    )


def _reason(rule: SubstructureRule, level: int, chance: float, work: Improvement | None) -> str:
    """Return which level a chance of failure has reached, and what to do about it."""
    thresholds = (rule.alarm, rule.intervention, rule.restriction)
    threshold = thresholds[level - ALARM]
    if level == ALARM:
        advice = "Watch the geometry, and sound the layers again if it worsens."
    elif work:
        advice = f"The work {work.name} would bring it to {100 * work.failure_probability:.3g}%."
    else:
        advice = (
            "The policy names no work that would lower it here, so an engineer must choose one."
        )
    return (
        f"The chance of substructure failure is {100 * chance:.3g}%, and the "
        f"{SUBSTRUCTURE_LEVELS[level]} level is {100 * threshold:.3g}%. {advice}"
    )
