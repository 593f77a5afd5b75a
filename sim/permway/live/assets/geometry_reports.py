"""Answering a report of where the track is out of shape, from a car that measures it as it runs.

Each finding is judged by the rule packs, whose limits depend on the track's class (a band of
speed). It then opens a defect or adds to one, which gets any order and restriction that it needs.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from permway.decision.geometry import Verdict
from permway.decision.packs import slowest
from permway.errors import quoted
from permway.live import protection
from permway.live.assets import geometry_defects
from permway.live.defects import GeometryDefect, sighting_record
from permway.live.payloads import GeometryFinding, GeometryMeasured
from permway.live.places import read_distance_km
from permway.live.section_update import SectionUpdate
from permway.track.reports import GeometryMeasurement


class Sighting(NamedTuple):
    """One finding, placed and judged. `row` is its index among the event's findings."""

    row: int
    finding: GeometryFinding
    measurement: GeometryMeasurement
    verdict: Verdict

    @property
    def needs_work(self) -> bool:
        return self.verdict.days is not None


@dataclass
class _SightedDefect:
    """A defect, and all of this event's sightings of it, with the largest first."""

    defect: GeometryDefect
    sightings: list[Sighting] = field(default_factory=list)
    has_grown: bool = False


def measure_geometry(update: SectionUpdate, data: GeometryMeasured) -> str:
    """Keep every finding as a defect: one that is within its limit today may not be tomorrow."""
    sightings = _read_findings(update, data.defects)
    figures_by_row = {}
    for sighted in _record_sightings(update, sightings):
        defect = _order_and_protect(update, sighted)
        for sighting in sighted.sightings:
            figures_by_row[sighting.row] = {
                "judged": sighting.verdict.has_limit,
                "level": sighting.verdict.level,
                "work_order": defect.order if sighting.needs_work else None,
                "defect": defect.id,
            }
    update.outcome.figures["defects"] = [figures_by_row[sighting.row] for sighting in sightings]

    unjudged_measures = {
        sighting.measurement.measure for sighting in sightings if not sighting.verdict.has_limit
    }
    if unjudged_measures:
        update.note(
            "No rule covers some defects, or the class of their track, so they are not judged: "
            f"{', '.join(sorted(unjudged_measures))}.",
        )
    needing_work = sum(sighting.needs_work for sighting in sightings)
    return (
        f"Defects measured: {len(sightings):,}. Needing work: {needing_work:,}. "
        f"New orders: {len(update.outcome.issued):,}."
    )


def _read_findings(update: SectionUpdate, findings: list[GeometryFinding]) -> list[Sighting]:
    """Place and judge each finding."""
    measurements = [
        GeometryMeasurement(
            measure=finding.measure,
            size_mm=finding.size_mm,
            distance_km=read_distance_km(update, finding, f"data.defects[{number}]"),
            track_class=finding.track_class,
            speed_kmh=finding.speed_kmh,
            on_curve=finding.on_curve,
        )
        for number, finding in enumerate(findings, start=1)
    ]
    measurements = _apply_stricter_class(update, measurements)
    verdicts = geometry_defects.judge_all(update, measurements)
    return [
        Sighting(row, finding, measurements[row], verdicts[row])
        for row, finding in enumerate(findings)
    ]


def _apply_stricter_class(
    update: SectionUpdate,
    measurements: list[GeometryMeasurement],
) -> list[GeometryMeasurement]:
    """Drop a finding's own class and speed if its section's would give it a stricter verdict."""
    section = update.state.section
    if section.track_class is None and section.speed_kmh is None:
        return measurements
    stricter = []
    for measurement in measurements:
        as_registered = geometry_defects.in_registered_class(measurement)
        if measurement != as_registered and _calls_for_more(update, as_registered, measurement):
            stricter.append(as_registered)
        else:
            stricter.append(measurement)
    if stricter != measurements:
        update.raise_concern(
            "confirm",
            f"Event {quoted(update.event.id)} gives geometry defects a lower class or speed than "
            "their section has. They are judged by the section's. If the register is wrong, "
            "correct it and lift their restrictions.",
        )
    return stricter


def _calls_for_more(
    update: SectionUpdate,
    reading: GeometryMeasurement,
    other_reading: GeometryMeasurement,
) -> bool:
    """Return whether one reading of a defect needs sooner work or a lower speed than another."""
    verdict, other = geometry_defects.judge_all(update, (reading, other_reading))
    if verdict.days is None or other.days is None:
        return verdict.days is not None
    is_sooner = verdict.days < other.days
    is_slower = slowest(other.restriction, verdict.restriction) != other.restriction
    return is_sooner or is_slower


def _record_sightings(update: SectionUpdate, sightings: list[Sighting]) -> list[_SightedDefect]:
    """Open a defect for each sighting, or add it to one. Return them by measure and place.

    The largest are taken first, so that a new defect is placed where it is worst.
    """
    by_id: dict[str, _SightedDefect] = {}
    for sighting in sorted(sightings, key=lambda sighting: -abs(sighting.measurement.size_mm)):
        old = geometry_defects.find_same_defect(
            update,
            sighting.measurement,
            needs_work=sighting.needs_work,
        )
        defect = _with_sighting(update, old, sighting)
        update.state.defects.put(defect)
        sighted = by_id.setdefault(defect.id, _SightedDefect(defect))
        sighted.defect = defect
        sighted.sightings.append(sighting)
        if old and defect.is_worse_than(old.worst):
            sighted.has_grown = True
    return sorted(
        by_id.values(),
        key=lambda sighted: (sighted.defect.measure, sighted.defect.at_km),
    )


def _with_sighting(
    update: SectionUpdate,
    old: GeometryDefect | None,
    sighting: Sighting,
) -> GeometryDefect:
    """Return a new defect, or *old* at the worst of all that has been said of it."""
    _, finding, measurement, verdict = sighting
    distance_km = measurement.distance_km
    report = sighting_record(update.event, finding.model_dump(exclude_defaults=True))
    as_measured: dict[str, Any] = {
        "size_mm": measurement.size_mm,
        "track_class": measurement.track_class,
        "speed_kmh": measurement.speed_kmh,
        "on_curve": measurement.on_curve,
        "judged": verdict.has_limit,
        "level": verdict.level,
    }
    if old is None:
        return GeometryDefect.first_seen_in(
            update.event,
            report,
            (distance_km, distance_km),
            measure=measurement.measure,
            needs_work=sighting.needs_work,
            **as_measured,
        )
    changes: dict[str, Any] = {}
    if abs(measurement.size_mm) > abs(old.size_mm):
        changes |= as_measured
        changes["level"] = verdict.level or old.level
    if sighting.needs_work and not old.needs_work:
        changes |= as_measured
        changes["at_km"] = distance_km
        changes["needs_work"] = True
    # A finding within its limits does not widen a defect that needs work.
    if sighting.needs_work or not old.needs_work:
        changes["start_km"] = min(old.start_km, distance_km)
        changes["end_km"] = max(old.end_km, distance_km)
    return replace(old.seen_again(update.event, report), **changes)


def _order_and_protect(update: SectionUpdate, sighted: _SightedDefect) -> GeometryDefect:
    """Give a defect its order and its restriction.

    If it has grown, a temporary repair or a planner's lifting no longer raises the speed.
    """
    defect = sighted.defect
    if sighted.has_grown:
        defect = replace(defect, temporary_repair=None)
    measurements = [sighting.measurement for sighting in sighted.sightings]
    defect = geometry_defects.order_work(update, defect, measurements)
    protection.store_defect(update, defect)

    other_place_km = None
    if defect.needs_work:
        largest = sighted.sightings[0]
        other_place_km = protection.question_report(update, defect, largest.finding)
    verdicts = [sighting.verdict for sighting in sighted.sightings]
    protection.restrict(
        update,
        defect,
        geometry_defects.speed_limit(defect, verdicts),
        undo_lifting=sighted.has_grown,
        other_place_km=other_place_km,
    )
    return defect
