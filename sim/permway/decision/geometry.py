"""Judging geometry defects against rule packs, and ordering their correction.

A geometry defect is a place where the track is out of shape by one *measure*, such as gauge, the
distance between the rails. A rule pack's limits depend on the track's *class*, a band of speed. A
policy has no geometry limits of its own, so with no rule pack nothing is judged or ordered.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from permway.decision.packs import (
    GeometryRule,
    LimitTable,
    Pack,
    slowest,
    uncovered_section_caveat,
    uncovered_track_caveat,
)
from permway.track.known import KnownTrack
from permway.track.layout import Section
from permway.track.orders import GeometryJob, Restriction, WorkOrder
from permway.track.reports import GeometryMeasurement, GeometryReport
from permway.track.units import DAY, NEVER

# These keep floating-point error from putting a figure that is exactly on a limit over it.
_SIZE_DECIMALS = 6
_DISTANCE_SLACK_KM = 1e-9


class Verdict(NamedTuple):
    """What the rule packs make of one geometry defect.

    Attributes:
        has_limit: Whether some pack has a limit that is meant for this defect. None has if no pack
            limits its measure, if its track is faster than every class, or if it is narrow gauge
            and only widening is limited. In the last two cases the nearest limits are applied as
            the least that is required, so it may have `days` and a restriction all the same.
        level: The name of the worst level that it has reached, or None if it has reached none.
        days: The time allowed for its correction, or None if it needs no work.
        restriction: The speeds that are allowed until then.
        words: The reason for the verdict.
        same_defect_km: How close another sighting must be to count as the same defect.
    """

    has_limit: bool
    level: str | None = None
    days: float | None = None
    restriction: Restriction | None = None
    words: str = ""
    same_defect_km: float = 0.0


def judge_geometry(packs: Sequence[Pack], section: Section, defect: GeometryMeasurement) -> Verdict:
    """Return the packs' most pressing verdict on a defect, with the lowest of their speeds."""
    limiting_packs = [pack for pack in packs if _has_limit(pack, defect)]
    verdicts = [_judge_by_pack(pack, section, defect) for pack in limiting_packs]
    most_pressing = min(verdicts, key=_urgency, default=Verdict(has_limit=False))
    lowest_speed = slowest(*(verdict.restriction for verdict in verdicts))
    verdict = most_pressing._replace(restriction=lowest_speed)

    # A pack that covers the track but has no limit for this measure has not judged the defect.
    caveat = (
        _uncovered_track_caveat(limiting_packs, section, defect)
        or _uncovered_track_caveat(packs, section, defect)
        or _narrow_gauge_caveat(limiting_packs, defect)
    )
    if caveat:
        return verdict._replace(has_limit=False, words=f"{verdict.words} {caveat}".strip())
    return verdict


def _urgency(verdict: Verdict) -> tuple[float, bool]:
    """Sort the soonest work first, then defects that are only noted, then those within limits."""
    days = NEVER if verdict.days is None else verdict.days
    return days, verdict.level is None


def _uncovered_track_caveat(
    packs: Sequence[Pack],
    section: Section,
    defect: GeometryMeasurement,
) -> str | None:
    """Say why no class covers the defect's track, by its own class and speed or its section's."""
    return uncovered_track_caveat(
        packs,
        defect.track_class,
        defect.speed_kmh,
    ) or uncovered_section_caveat(packs, section)


def _narrow_gauge_caveat(packs: Sequence[Pack], defect: GeometryMeasurement) -> str | None:
    """Return a warning if the gauge is narrow and the packs have limits only for widening."""
    is_narrow = defect.measure == "gauge" and defect.size_mm < 0
    if not is_narrow or not packs:
        return None
    if any(pack.geometry and pack.geometry.narrow_gauge_mm for pack in packs):
        return None
    return (
        "The gauge is narrow, and no rule pack has a limit for that, "
        "so the limits for widening are used."
    )


def _has_limit(pack: Pack, defect: GeometryMeasurement) -> bool:
    rule = pack.geometry
    if rule is None or defect.measure not in rule.limits_mm:
        return False
    return not (defect.on_curve and defect.measure in rule.tangent_only)


def _name_and_limits(rule: GeometryRule, defect: GeometryMeasurement) -> tuple[str, LimitTable]:
    """Return what to call the defect, and the table of limits that applies to it."""
    name = defect.measure.capitalize()
    if defect.measure == "gauge" and rule.narrow_gauge_mm:
        if defect.size_mm < 0:
            return "Gauge narrowing", rule.narrow_gauge_mm
        name = "Gauge widening"
    if defect.on_curve and defect.measure in rule.curve_limits_mm:
        return f"{name} on a curve", rule.curve_limits_mm[defect.measure]
    return name, rule.limits_mm[defect.measure]


def _judge_by_pack(pack: Pack, section: Section, defect: GeometryMeasurement) -> Verdict:
    """Judge a defect by one pack, which must have a limit for it."""
    rule = pack.geometry
    assert rule is not None
    stated_class = pack.stated_class_index(defect.track_class, defect.speed_kmh)
    if stated_class is None:
        stated_class = pack.stated_class_index(section.track_class, section.speed_kmh)
    class_index = pack.class_index(section) if stated_class is None else stated_class

    name, limit_table = _name_and_limits(rule, defect)
    limits_mm = limit_table[class_index]
    size_mm = round(abs(defect.size_mm), _SIZE_DECIMALS)
    levels_reached = [index for index, limit_mm in enumerate(limits_mm) if size_mm > limit_mm]
    if not levels_reached:
        return Verdict(has_limit=True)
    level_index = levels_reached[-1]
    level = rule.levels[level_index]

    restriction = None
    if level.restricts:  # trains slow to the fastest class whose limit the defect is within
        meets_lower_class = [size_mm <= row[level_index] for row in limit_table[:class_index]]
        restriction = pack.highest_speeds_met(meets_lower_class)

    cite = rule.cites.get(defect.measure, rule.cite)
    words = (
        f"{name} is {size_mm:.4g} mm, over the {level.name} limit of "
        f"{limits_mm[level_index]:.4g} mm for {pack.classes[class_index].words} ({cite})."
    )
    if stated_class is None:
        words += " No class or speed is known here, so the strictest limit is used."
    return Verdict(
        has_limit=True,
        level=level.name,
        days=level.days,
        restriction=restriction,
        words=words,
        same_defect_km=rule.same_defect_km,
    )


def geometry_orders(
    known: KnownTrack,
    packs: Sequence[Pack],
    report: GeometryReport,
) -> tuple[WorkOrder, ...]:
    """Return the orders that a report newly calls for, by measure and then along the section.

    A defect that is near a job for the same measure is taken to be that job's defect. Its order is
    issued again only if the work must now be sooner, or the trains slower. The largest defects go
    first, so that a new job is placed at the worst of its sightings.
    """
    section = known.layout.sections[report.section]
    already_open = known.geometry.get(report.section, {})
    jobs = dict(already_open)
    orders: dict[tuple[str, float], WorkOrder] = {}
    for defect in sorted(report.defects, key=lambda defect: -abs(defect.size_mm)):
        verdict = judge_geometry(packs, section, defect)
        if verdict.days is None:
            continue
        job = GeometryJob(
            measure=defect.measure,
            distance_km=_job_distance_km(defect, jobs.values(), verdict.same_defect_km),
            size_mm=abs(defect.size_mm),
            due=report.time + round(verdict.days * DAY),
            restriction=verdict.restriction,
        )
        key = (job.measure, job.distance_km)
        if earlier_job := jobs.get(key):
            job = job._replace(
                due=min(job.due, earlier_job.due),
                restriction=slowest(job.restriction, earlier_job.restriction),
            )
            if job.due == earlier_job.due and job.restriction == earlier_job.restriction:
                continue
        jobs[key] = job
        orders[key] = _order(section, job, verdict, report.time, replaces=key in already_open)
    return tuple(orders[key] for key in sorted(orders))


def _job_distance_km(
    defect: GeometryMeasurement,
    jobs: Iterable[GeometryJob],
    same_defect_km: float,
) -> float:
    """Return where a defect's work is: at the nearest job if it is close, or at the defect."""
    gaps_and_distances = [
        (abs(job.distance_km - defect.distance_km), job.distance_km)
        for job in jobs
        if job.measure == defect.measure
    ]
    if gaps_and_distances:
        gap_km, nearest_km = min(gaps_and_distances)
        if gap_km <= same_defect_km + _DISTANCE_SLACK_KM:
            return nearest_km
    return defect.distance_km


def _order(
    section: Section,
    job: GeometryJob,
    verdict: Verdict,
    now: int,
    *,
    replaces: bool,
) -> WorkOrder:
    """Put a job into words, saying so if it *replaces* an order that is already open."""
    reason = verdict.words
    if replaces:
        reason += " This takes the place of the order already open here."
    return WorkOrder(
        section=section.name,
        kind="correct-geometry",
        urgency="deferred" if job.due > now else "immediate",
        issued=now,
        due=job.due,
        reason=reason,
        geometry=job,
        restriction=job.restriction,
        priority=verdict.level,
        deadline=job.due,
    )
