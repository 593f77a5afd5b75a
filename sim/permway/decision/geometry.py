"""Judging geometry defects against rule packs, and ordering their correction."""

from collections.abc import Sequence
from typing import NamedTuple

from permway.decision.packs import Pack, slowest
from permway.track.known import KnownTrack
from permway.track.layout import Section
from permway.track.orders import GeometryJob, Restriction, WorkOrder
from permway.track.reports import GeometryDefect, GeometryReport
from permway.track.units import DAY, NEVER


class Verdict(NamedTuple):
    """`level` is None for a defect within its limits or with none. `days` is None if it needs no work."""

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


def judge(packs: Sequence[Pack], section: Section, defect: GeometryDefect) -> Verdict:
    """The most pressing of the packs' verdicts, with the lowest of their speeds."""
    verdicts = [_judge(pack, section, defect) for pack in packs]
    worst = min(
        verdicts, key=lambda v: (NEVER if v.days is None else v.days, not v.level, not v.has_limit), default=None
    )
    return worst._replace(restriction=slowest(*(v.restriction for v in verdicts))) if worst else Verdict(False)


def _judge(pack: Pack, section: Section, defect: GeometryDefect) -> Verdict:
    rule = pack.geometry
    if not rule or defect.measure not in rule.limits_mm or (defect.on_curve and defect.measure in rule.tangent_only):
        return Verdict(False)
    own = pack.stated_class(defect.track_class, defect.speed_kmh)
    guessed = own is None and pack.stated_class(section.track_class, section.speed_kmh) is None
    own = pack.class_of(section) if own is None else own
    size_mm, limits = round(abs(defect.size_mm), 6), rule.limits_mm[defect.measure]
    passed = [n for n, limit in enumerate(limits[own]) if size_mm > limit]
    if not passed:
        return Verdict(True)
    worst = passed[-1]
    level = rule.levels[worst]
    restriction = pack.dropped_to([size_mm <= row[worst] for row in limits[:own]]) if level.restricts else None
    words = (
        f"{defect.measure.capitalize()} is {size_mm:.4g} mm, over the {level.name} limit of "
        f"{limits[own][worst]:.4g} mm for {pack.classes[own].words} ({rule.cite})."
    )
    words += " No class or speed is known here, so the strictest limit is used." * guessed
    return Verdict(True, level.name, level.days, restriction, words, rule.same_defect_km)


def answer_geometry(known: KnownTrack, packs: Sequence[Pack], report: GeometryReport) -> GeometryAnswer:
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
        gaps = [(abs(km - defect.distance_km), km) for measure, km in jobs if measure == defect.measure]
        gap, spot = min(gaps, default=(NEVER, 0.0))
        spots[at] = spot = spot if gap <= verdict.same_defect_km + 1e-9 else defect.distance_km
        key = (defect.measure, spot)
        job = GeometryJob(*key, abs(defect.size_mm), report.time + round(verdict.days * DAY), verdict.restriction)
        if old := jobs.get(key):
            job = job._replace(due=min(job.due, old.due), restriction=slowest(job.restriction, old.restriction))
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
