"""Judging geometry defects against rule packs, and ordering their correction."""

from collections.abc import Sequence
from typing import NamedTuple

from permway.decision.packs import (
    GeometryRule,
    LimitTable,
    Pack,
    slowest,
    uncovered,
    uncovered_track,
)
from permway.track.known import KnownTrack
from permway.track.layout import Section
from permway.track.orders import GeometryJob, Restriction, WorkOrder
from permway.track.reports import GeometryMeasurement, GeometryReport
from permway.track.units import DAY, NEVER


class Verdict(NamedTuple):
    """What the rule packs make of one geometry defect.

    `level` is None for a defect within its limits or with none. `days` is None if it needs no work.
    `has_limit` is False if the defect was not judged: no pack limits its measure, or no class
    covers its track. On such track it may still be over the floor, and have days and a restriction.
    """

    has_limit: bool
    level: str | None = None
    days: float | None = None
    restriction: Restriction | None = None
    words: str = ""
    same_defect_km: float = 0.0


class GeometryAnswer(NamedTuple):
    """For each defect, its verdict and the spot of the job that covers it; and the orders newly needed."""

    verdicts: tuple[Verdict, ...]
    spots: tuple[float | None, ...]
    orders: tuple[WorkOrder, ...]


def judge(packs: Sequence[Pack], section: Section, defect: GeometryMeasurement) -> Verdict:
    """Return the most pressing of the packs' verdicts, with the lowest of their speeds."""
    limiting = [pack for pack in packs if _has_limit(pack, defect)]
    verdicts = [_judge(pack, section, defect) for pack in limiting]
    verdict = min(verdicts, key=_urgency, default=Verdict(False))
    verdict = verdict._replace(restriction=slowest(*(each.restriction for each in verdicts)))
    # A pack that covers the track but has no limit for this measure has not judged the defect.
    caveat = _uncovered(limiting, section, defect) or _uncovered(packs, section, defect)
    caveat = caveat or _without_narrow_limit(limiting, defect)
    if caveat:
        return verdict._replace(has_limit=False, words=f"{verdict.words} {caveat}".strip())
    return verdict


def _urgency(verdict: Verdict) -> tuple[float, bool]:
    """Sort the soonest work first, then defects that are only noted, then those within limits."""
    days = NEVER if verdict.days is None else verdict.days
    return days, verdict.level is None


def _uncovered(packs: Sequence[Pack], section: Section, defect: GeometryMeasurement) -> str | None:
    """Say why no class covers the defect's track, by its own class and speed or its section's."""
    return uncovered_track(packs, defect.track_class, defect.speed_kmh) or uncovered(packs, section)


def _without_narrow_limit(packs: Sequence[Pack], defect: GeometryMeasurement) -> str | None:
    """Say so if gauge is narrow and the packs limit only its widening, which is then just a floor."""
    is_narrow = defect.measure == "gauge" and defect.size_mm < 0
    if (
        not is_narrow
        or not packs
        or any(pack.geometry and pack.geometry.narrow_gauge_mm for pack in packs)
    ):
        return None
    return "The gauge is narrow, and no rule pack has a limit for that, so the limits for widening are used."


def _has_limit(pack: Pack, defect: GeometryMeasurement) -> bool:
    rule = pack.geometry
    if rule is None or defect.measure not in rule.limits_mm:
        return False
    return not (defect.on_curve and defect.measure in rule.tangent_only)


def _limits_for(rule: GeometryRule, defect: GeometryMeasurement) -> tuple[str, LimitTable]:
    """Return what to call the defect, and the table of limits that applies to it."""
    name = defect.measure.capitalize()
    if defect.measure == "gauge" and rule.narrow_gauge_mm:
        if defect.size_mm < 0:
            return "Gauge narrowing", rule.narrow_gauge_mm
        name = "Gauge widening"
    if defect.on_curve and defect.measure in rule.curve_limits_mm:
        return f"{name} on a curve", rule.curve_limits_mm[defect.measure]
    return name, rule.limits_mm[defect.measure]


def _judge(pack: Pack, section: Section, defect: GeometryMeasurement) -> Verdict:
    """Judge a defect by one pack, which must have a limit for it."""
    rule = pack.geometry
    assert rule is not None
    own = pack.stated_class(defect.track_class, defect.speed_kmh)
    guessed = own is None and pack.stated_class(section.track_class, section.speed_kmh) is None
    own = pack.class_of(section) if own is None else own
    name, limits = _limits_for(rule, defect)
    size_mm = round(abs(defect.size_mm), 6)
    passed = [n for n, limit in enumerate(limits[own]) if size_mm > limit]
    if not passed:
        return Verdict(True)
    worst = passed[-1]
    level = rule.levels[worst]
    restriction = None
    if level.restricts:
        restriction = pack.dropped_to([size_mm <= row[worst] for row in limits[:own]])
    cite = rule.cites.get(defect.measure, rule.cite)
    words = (
        f"{name} is {size_mm:.4g} mm, over the {level.name} limit of "
        f"{limits[own][worst]:.4g} mm for {pack.classes[own].words} ({cite})."
    )
    if guessed:
        words += " No class or speed is known here, so the strictest limit is used."
    return Verdict(True, level.name, level.days, restriction, words, rule.same_defect_km)


def answer_geometry(
    known: KnownTrack,
    packs: Sequence[Pack],
    report: GeometryReport,
) -> GeometryAnswer:
    """A defect near an open job of its kind is the same defect. Its order is reissued only to be sooner or slower."""
    section = known.layout.sections[report.section]
    jobs = dict(known.geometry.get(report.section, {}))
    verdicts = tuple(judge(packs, section, defect) for defect in report.defects)
    spots: list[float | None] = [None] * len(verdicts)
    orders: dict[tuple[str, float], WorkOrder] = {}
    for at in sorted(range(len(verdicts)), key=lambda at: (-abs(report.defects[at].size_mm), at)):
        defect, verdict = report.defects[at], verdicts[at]
        if verdict.days is None:
            continue
        gaps = [
            (abs(km - defect.distance_km), km) for measure, km in jobs if measure == defect.measure
        ]
        gap, spot = min(gaps, default=(NEVER, 0.0))
        spots[at] = spot = spot if gap <= verdict.same_defect_km + 1e-9 else defect.distance_km
        key = (defect.measure, spot)
        job = GeometryJob(
            *key,
            abs(defect.size_mm),
            report.time + round(verdict.days * DAY),
            verdict.restriction,
        )
        if old := jobs.get(key):
            job = job._replace(
                due=min(job.due, old.due),
                restriction=slowest(job.restriction, old.restriction),
            )
            if (job.due, job.restriction) == (old.due, old.restriction):
                continue
        again = " This takes the place of the order already open here." * (
            key in known.geometry.get(report.section, {})
        )
        jobs[key] = job
        orders[key] = WorkOrder(
            section.name,
            "correct-geometry",
            "deferred" if job.due > report.time else "immediate",
            report.time,
            job.due,
            verdict.words + again,
            geometry=job,
            restriction=job.restriction,
            priority=verdict.level,
            deadline=job.due,
        )
    return GeometryAnswer(verdicts, tuple(spots), tuple(orders[key] for key in sorted(orders)))
