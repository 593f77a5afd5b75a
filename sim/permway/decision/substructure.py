"""Answering a section's chance of substructure failure: with an alarm, with work, or with a speed restriction too."""

from permway.arrays import Ints
from permway.substructure.condition import ALARM, RESTRICTION, SubstructureRule
from permway.track.known import KnownTrack
from permway.track.orders import SUBSTRUCTURE_LEVELS, Restriction, Risk, SubstructureJob, WorkOrder
from permway.track.units import DAY

_NO_JOB = SubstructureJob(0, None, None)


def substructure_jobs(
    known: KnownTrack,
    rule: SubstructureRule,
    sections: Ints,
    now: int,
) -> tuple[tuple[int, SubstructureJob], ...]:
    """The jobs that differ from those open. Work that was already due keeps its date."""
    if not known.substructure:
        return ()
    jobs = []
    for section, level in zip(
        sections.tolist(),
        rule.levels(known.substructure_chance[sections]).tolist(),
        strict=True,
    ):
        old, job = (
            known.substructure_ordered.get(section, _NO_JOB),
            SubstructureJob(level, None, None),
        )
        if level > ALARM:
            work, due = rule.work_for(known.substructure[section]), now + round(rule.days * DAY)
            job = SubstructureJob(
                level,
                work and work.name,
                due if old.due is None else min(due, old.due),
            )
        if old.stale or (job.level, job.work) != (old.level, old.work):
            jobs.append((section, job))
    return tuple(jobs)


def substructure_restriction(rule: SubstructureRule) -> Restriction:
    """Return the speed for a section whose chance of failure is at the restriction level."""
    kmh = float(rule.restricted_kmh)
    return Restriction(kmh, kmh, f"{kmh:g} km/h until the substructure is improved")


def substructure_order(
    known: KnownTrack,
    rule: SubstructureRule,
    section: int,
    job: SubstructureJob,
    now: int,
) -> WorkOrder:
    substructure, begins = (
        known.substructure[section],
        (rule.alarm, rule.intervention, rule.restriction)[job.level - 1],
    )
    chance, work, restriction = substructure.failure_probability, substructure.work(job.work), None
    reason = (
        f"The chance of substructure failure is {100 * chance:.3g}%, and the "
        f"{SUBSTRUCTURE_LEVELS[job.level]} level is {100 * begins:.3g}%."
    )
    if job.level == ALARM:
        reason += " Watch the geometry, and sound the layers again if it worsens."
    elif work:
        reason += f" The work {work.name} would bring it to {100 * work.failure_probability:.3g}%."
    else:
        reason += (
            " The policy names no work that would lower it here, so an engineer must choose one."
        )
    if job.level == RESTRICTION:
        restriction = substructure_restriction(rule)
    return WorkOrder(
        known.layout.names[section],
        "watch-substructure" if job.level == ALARM else "improve-substructure",
        "immediate" if job.due is not None and job.due <= now else "deferred",
        now,
        job.due,
        reason,
        substructure=job,
        risk=work and Risk("substructure failure", chance, work.failure_probability),
        restriction=restriction,
    )
