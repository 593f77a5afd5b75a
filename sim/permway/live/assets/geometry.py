"""The track's geometry as a live asset. Its defects are places where the track is out of shape."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from permway.live import protection
from permway.live.asset import EventHandler, WorkKind
from permway.live.assets import geometry_defects, geometry_reports
from permway.live.assets.spot_defects import SpotDefectAsset
from permway.live.defects import Defect, GeometryDefect
from permway.live.payloads import WorkCompleted
from permway.live.places import read_distance_km
from permway.live.relocating import Relocation
from permway.live.section_update import SectionUpdate
from permway.track.reports import GeometryMeasurement


def correct_geometry(update: SectionUpdate, data: WorkCompleted) -> str:
    """Close the defect that the work was on, and no other.

    That is the one that the event or its order names. If none is named, it is the one at the place
    of the work. If the one named is no longer open, the one at that place is closed only if its
    report arrived after this event did.
    """
    assert data.measure is not None
    distance_km = read_distance_km(update, data, "data")
    defects = protection.named_defects(update, GeometryDefect, data.work_order)
    if not defects:
        # A size of 0 matches both wide and narrow gauge.
        place = GeometryMeasurement(data.measure, size_mm=0.0, distance_km=distance_km)
        same = geometry_defects.find_same_defect(update, place, needs_work=True)
        gives_only_a_place = defects is None
        defects = [same] if same else []
        if not gives_only_a_place:
            defects = protection.reported_since(update, defects)
        elif _could_be_either_gauge(update, data.measure, distance_km):
            defects = []
    status = "not-found" if data.nothing_found else "mended"
    for defect in defects:
        if protection.may_close(update, defect, status):
            protection.close(update, defect, status, data.note)
    return f"The {data.measure} {distance_km * 1000:.0f} m along is corrected."


def _could_be_either_gauge(update: SectionUpdate, measure: str, distance_km: float) -> bool:
    """Return whether both wide and narrow gauge need work at a place. If so, ask a person.

    Gauge is the distance between the rails, and too much and too little are separate defects.
    """
    if measure != "gauge":
        return False
    defects = []
    for size_mm in (1.0, -1.0):  # only the sign matters: wide, then narrow
        place = GeometryMeasurement(measure, size_mm, distance_km)
        defect = geometry_defects.find_same_defect(update, place, needs_work=True)
        if defect is None or not defect.needs_work:
            return False
        defects.append(defect)
    for defect in defects:
        update.raise_concern(
            "confirm",
            f"Work is recorded at {defect.in_words(update.state.section)}, where the gauge is both "
            "wide and narrow, and does not say which it corrected. Close those that it did.",
            defect.id,
        )
    return True


class LiveGeometry(SpotDefectAsset):
    """The shape of each section's track, as a recording car measures it."""

    name = GeometryDefect.asset
    event_handlers: ClassVar[Mapping[str, EventHandler]] = {
        "geometry.measured": geometry_reports.measure_geometry,
    }
    work_kinds: ClassVar[Mapping[str, WorkKind]] = {
        "correct-geometry": WorkKind(correct_geometry, required_field="measure"),
    }

    def review(self, update: SectionUpdate, *, class_changed: bool) -> None:
        for defect in update.state.defects.of_kind(GeometryDefect):
            _review_defect(update, defect, class_changed=class_changed)

    def carry_defect(self, relocation: Relocation, defect: Defect) -> None:
        moved = relocation.move_defect(defect)
        if moved.order:
            relocation.move_order(moved.order, moved.at_km, moved.at_km, distance_km=moved.at_km)


def _review_defect(update: SectionUpdate, old: GeometryDefect, *, class_changed: bool) -> None:
    """Judge a defect again under today's rules.

    If the section's class or speed has changed, the defect is judged by that too, even if its
    report gave a class or speed of its own.
    """
    measurement = GeometryMeasurement(
        measure=old.measure,
        size_mm=old.size_mm,
        distance_km=old.at_km,
        track_class=old.track_class,
        speed_kmh=old.speed_kmh,
        on_curve=old.on_curve,
    )
    measurements = [measurement]
    if class_changed:
        measurements.append(geometry_defects.in_registered_class(measurement))
    verdicts = geometry_defects.judge_all(update, measurements)

    defect = replace(old, judged=all(verdict.has_limit for verdict in verdicts))
    needs_work = any(verdict.days is not None for verdict in verdicts)
    # A cancelled order comes back only when the defect is seen again.
    was_cancelled = old.needs_work and old.order is None
    if needs_work and not was_cancelled:
        defect = geometry_defects.order_work(update, replace(defect, needs_work=True), measurements)
    if defect != old:
        protection.store_defect(update, defect)
    protection.restrict(update, defect, geometry_defects.speed_limit(defect, verdicts))
