"""Open geometry defects: finding them by place, judging them, and ordering their correction.

A geometry defect is a place where the track is out of shape by one measure, such as its gauge.
"""

from collections.abc import Iterable
from dataclasses import replace

from permway.decision.geometry import Verdict, judge_geometry
from permway.decision.packs import slowest
from permway.live import protection
from permway.live.defects import GeometryDefect
from permway.live.section_update import SectionUpdate
from permway.track.orders import GeometryJob, Restriction
from permway.track.reports import GeometryMeasurement, GeometryReport

_DEFAULT_SAME_DEFECT_KM = 0.01  # if no rule pack says how close two reports of one defect are


def find_same_defect(
    update: SectionUpdate,
    measurement: GeometryMeasurement,
    *,
    needs_work: bool,
) -> GeometryDefect | None:
    """Return the nearest open defect that a measurement could be of.

    A measurement that *needs_work* is matched first with a defect that needs work too.
    """
    packs = update.live.policy.packs
    reaches_km = [pack.geometry.same_defect_km for pack in packs if pack.geometry]
    reach_km = max(reaches_km, default=_DEFAULT_SAME_DEFECT_KM) + 1e-9  # for floating-point error
    distance_km = measurement.distance_km
    start_km = distance_km - reach_km
    end_km = distance_km + reach_km
    nearby = update.state.defects.near(GeometryDefect, measurement.measure, start_km, end_km)
    nearby = [defect for defect in nearby if abs(defect.at_km - distance_km) <= reach_km]
    if measurement.measure == "gauge":  # wide (positive) and narrow (negative) are two defects
        nearby = [defect for defect in nearby if defect.size_mm * measurement.size_mm >= 0]

    def preference(defect: GeometryDefect) -> tuple[bool, float, float]:
        is_second_choice = needs_work and not defect.needs_work
        return is_second_choice, abs(defect.at_km - distance_km), defect.at_km

    return min(nearby, key=preference, default=None)


def in_registered_class(measurement: GeometryMeasurement) -> GeometryMeasurement:
    """Return a measurement without its own class and speed, so that its section's apply."""
    return measurement._replace(track_class=None, speed_kmh=None)


def judge_all(update: SectionUpdate, measurements: Iterable[GeometryMeasurement]) -> list[Verdict]:
    """Return what the live policy's rule packs make of each measurement."""
    packs = update.live.policy.packs
    section = update.state.section
    return [judge_geometry(packs, section, measurement) for measurement in measurements]


def speed_limit(defect: GeometryDefect, verdicts: Iterable[Verdict]) -> Restriction | None:
    """Return the lowest speed of any verdict, or None if a temporary repair has set the speed."""
    if defect.temporary_repair:
        return None
    return slowest(*(verdict.restriction for verdict in verdicts))


def order_work(
    update: SectionUpdate,
    defect: GeometryDefect,
    measurements: Iterable[GeometryMeasurement],
) -> GeometryDefect:
    """Put a defect's measurements to the decision function, and return it with any new order.

    The decision function is told of this defect's own order alone, so that it cannot mistake a
    neighbour's for it. It sees this section as the only one, at index 0.
    """
    if not defect.needs_work:
        return defect
    known = update.state.known
    if defect.order and defect.due is not None:
        job = GeometryJob(
            measure=defect.measure,
            distance_km=defect.at_km,
            size_mm=abs(defect.size_mm),
            due=defect.due,
            restriction=defect.ordered_speed,
        )
        known.geometry = {0: {(job.measure, job.distance_km): job}}
    at_defect = [measurement._replace(distance_km=defect.at_km) for measurement in measurements]
    decision = update.decide(GeometryReport(update.event.time, 0, tuple(at_defect)))
    known.geometry = {}
    for order in decision.orders:
        defect = protection.attach_order(update, defect, update.issue_order(order), order.due)
        defect = replace(defect, ordered_speed=order.restriction, level=order.priority)
    return defect
