"""Geometry defects: a recording car's reports of them, and their correction."""

from collections import defaultdict
from dataclasses import replace

from permway.decision.geometry import Verdict, judge
from permway.decision.packs import slowest
from permway.errors import quoted
from permway.live import protection
from permway.live.defects import GeometryDefect, report_of
from permway.live.payloads import GeometryFinding, GeometryMeasured, WorkCompleted
from permway.live.places import distance_of
from permway.live.section_update import SectionUpdate
from permway.track.orders import GeometryJob
from permway.track.reports import GeometryMeasurement as Measurement
from permway.track.reports import GeometryReport

_USUAL_REACH_KM = 0.01


def measure_geometry(update: SectionUpdate, data: GeometryMeasured) -> str:
    """Keep every finding as a defect, since one that is within its limit today may not be tomorrow."""
    measurements = [
        Measurement(
            found.measure,
            found.size_mm,
            distance_of(update, found, f"data.defects[{number}]"),
            found.track_class,
            found.speed_kmh,
            found.on_curve,
        )
        for number, found in enumerate(data.defects, start=1)
    ]
    measurements = _under_the_stricter_class(update, measurements)
    verdicts = [
        judge(update.live.policy.packs, update.state.section, each) for each in measurements
    ]
    book = update.state.defects
    rows_of = defaultdict(list)
    grown = set()
    for row in sorted(range(len(measurements)), key=lambda row: -abs(measurements[row].size_mm)):
        old = _same_defect(update, measurements[row], needs_work=verdicts[row].days is not None)
        defect = _with_sighting(update, old, data.defects[row], measurements[row], verdicts[row])
        book.put(defect)
        rows_of[defect.id].append(row)
        if old and defect.is_worse_than(old.worst):
            grown.add(defect.id)
    figures = {}
    for defect in sorted(
        (each for name in rows_of if isinstance(each := book.open[name], GeometryDefect)),
        key=lambda each: (each.measure, each.at_km),
    ):
        rows = rows_of[defect.id]
        if defect.id in grown:
            defect = replace(defect, temporary_repair=None)
        defect = _ordered(update, defect, [measurements[row] for row in rows])
        protection.keep(update, defect)
        speed = (
            None
            if defect.temporary_repair
            else slowest(*(verdicts[row].restriction for row in rows))
        )
        other_km = (
            protection.doubts_about(update, defect, data.defects[rows[0]])
            if defect.needs_work
            else None
        )
        protection.restrict(update, defect, speed, afresh=defect.id in grown, also_km=other_km)
        for row in rows:
            figures[row] = {
                "judged": verdicts[row].has_limit,
                "level": verdicts[row].level,
                "work_order": None if verdicts[row].days is None else defect.order,
                "defect": defect.id,
            }
    update.outcome.figures["defects"] = [figures[row] for row in range(len(measurements))]
    unjudged = {
        each.measure
        for each, verdict in zip(measurements, verdicts, strict=True)
        if not verdict.has_limit
    }
    if unjudged:
        names = ", ".join(sorted(unjudged))
        update.note(
            f"No rule covers some defects, or the class of their track, so they are not judged: {names}.",
        )
    needing = sum(verdict.days is not None for verdict in verdicts)
    ordered = len(update.outcome.issued)
    return f"Defects measured: {len(measurements):,}. Needing work: {needing:,}. New orders: {ordered:,}."


def _under_the_stricter_class(
    update: SectionUpdate,
    measurements: list[Measurement],
) -> list[Measurement]:
    """Drop a finding's own class and speed wherever the register's call for more."""
    section = update.state.section
    if section.track_class is None and section.speed_kmh is None:
        return measurements
    taken = []
    for measured in measurements:
        as_registered = measured._replace(track_class=None, speed_kmh=None)
        is_milder = measured != as_registered and _calls_for_more(update, as_registered, measured)
        taken.append(as_registered if is_milder else measured)
    if taken != measurements:
        update.concern(
            "confirm",
            f"Event {quoted(update.event.id)} gives geometry defects a lower class or speed than their section has. "
            "They are judged by the section's. If the register is wrong, correct it and lift their restrictions.",
        )
    return taken


def _calls_for_more(update: SectionUpdate, one: Measurement, other: Measurement) -> bool:
    """Return whether one reading of a defect needs sooner work or a lower speed than another."""
    first, second = (
        judge(update.live.policy.packs, update.state.section, each) for each in (one, other)
    )
    if first.days is None or second.days is None:
        return first.days is not None
    return (
        first.days < second.days
        or slowest(second.restriction, first.restriction) != second.restriction
    )


def _with_sighting(
    update: SectionUpdate,
    old: GeometryDefect | None,
    found: GeometryFinding,
    measured: Measurement,
    verdict: Verdict,
) -> GeometryDefect:
    """Return a new defect, or *old* at the worst of what has been said of it."""
    km = measured.distance_km
    needs_work = verdict.days is not None
    report = report_of(update.event, found.model_dump(exclude_defaults=True))
    size = {
        "size_mm": measured.size_mm,
        "track_class": measured.track_class,
        "speed_kmh": measured.speed_kmh,
        "on_curve": measured.on_curve,
        "judged": verdict.has_limit,
        "level": verdict.level,
    }
    if old is None:
        return GeometryDefect.first_seen_in(
            update.event,
            report,
            (km, km),
            measure=measured.measure,
            needs_work=needs_work,
            **size,
        )
    changes: dict[str, object] = {}
    if abs(measured.size_mm) > abs(old.size_mm):
        changes |= size | {"level": verdict.level or old.level}
    if needs_work and not old.needs_work:
        changes |= size | {"at_km": km, "needs_work": True}
    if needs_work or not old.needs_work:
        changes |= {"start_km": min(old.start_km, km), "end_km": max(old.end_km, km)}
    return replace(old.seen_again(update.event, report), **changes)  # type: ignore[arg-type]


def _ordered(
    update: SectionUpdate,
    defect: GeometryDefect,
    measurements: list[Measurement],
) -> GeometryDefect:
    """Put a defect's measurements to the decision function, which is told of its own order alone."""
    if not defect.needs_work:
        return defect
    known = update.state.known
    if defect.order and defect.due is not None:
        job = GeometryJob(
            defect.measure,
            defect.at_km,
            abs(defect.size_mm),
            defect.due,
            defect.ordered_speed,
        )
        known.geometry = {0: {(job.measure, job.distance_km): job}}
    together = tuple(each._replace(distance_km=defect.at_km) for each in measurements)
    decision = update.decide(GeometryReport(update.event.time, 0, together))
    known.geometry = {}
    for order in decision.orders:
        defect = protection.with_order(update, defect, update.issue(order), order.due)
        defect = replace(defect, ordered_speed=order.restriction, level=order.priority)
    return defect


def review_geometry(update: SectionUpdate, *, class_changed: bool) -> None:
    """Judge every geometry defect again. A section's new class counts even if the car gave its own."""
    for old in update.state.defects.every(GeometryDefect):
        measured = Measurement(
            old.measure,
            old.size_mm,
            old.at_km,
            old.track_class,
            old.speed_kmh,
            old.on_curve,
        )
        measurements = [measured]
        if class_changed:
            measurements.append(measured._replace(track_class=None, speed_kmh=None))
        verdicts = [
            judge(update.live.policy.packs, update.state.section, each) for each in measurements
        ]
        defect = replace(old, judged=all(verdict.has_limit for verdict in verdicts))
        cancelled = old.needs_work and old.order is None
        if any(verdict.days is not None for verdict in verdicts) and not cancelled:
            defect = _ordered(update, replace(defect, needs_work=True), measurements)
        if defect != old:
            protection.keep(update, defect)
        speed = (
            None
            if defect.temporary_repair
            else slowest(*(verdict.restriction for verdict in verdicts))
        )
        protection.restrict(update, defect, speed)


def correct_geometry(update: SectionUpdate, data: WorkCompleted) -> str:
    """Close the defect that the work was on, and no other."""
    assert data.measure is not None
    km = distance_of(update, data, "data")
    defects = protection.named_defects(update, GeometryDefect, data.work_order)
    if not defects:
        same = _same_defect(update, Measurement(data.measure, 0.0, km), needs_work=True)
        nearest = [same] if same else []
        defects = nearest if defects is None else protection.reported_since(update, nearest)
    status = "not-found" if data.nothing_found else "mended"
    for defect in defects:
        if protection.may_close(update, defect, status):
            protection.close(update, defect, status, data.note)
    return f"The {data.measure} {km * 1000:.0f} m along is corrected."


def _same_defect(
    update: SectionUpdate,
    measured: Measurement,
    *,
    needs_work: bool,
) -> GeometryDefect | None:
    """Return the nearest open defect within reach. What *needs_work* goes first to one that does."""
    packs = update.live.policy.packs
    reach_km = max(
        (pack.geometry.same_defect_km for pack in packs if pack.geometry),
        default=_USUAL_REACH_KM,
    )
    reach_km += 1e-9
    km = measured.distance_km
    nearby = update.state.defects.near(
        GeometryDefect,
        measured.measure,
        km - reach_km,
        km + reach_km,
    )
    if measured.measure == "gauge":  # wide gauge and narrow gauge are two defects
        nearby = [defect for defect in nearby if defect.size_mm * measured.size_mm >= 0]
    return min(
        (defect for defect in nearby if abs(defect.at_km - km) <= reach_km),
        key=lambda defect: (
            needs_work and not defect.needs_work,
            abs(defect.at_km - km),
            defect.at_km,
        ),
        default=None,
    )
