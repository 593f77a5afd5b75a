"""The stored form of events (CloudEvents 1.0) and of work orders."""

import hashlib
from datetime import UTC, date, datetime, timedelta
from typing import Any

from permway.track.layout import Section
from permway.track.orders import GROUND_LEVELS, Restriction, WorkOrder

FORMAT_VERSION = 1


def timestamp(start: date, seconds: int | None) -> str | None:
    """RFC 3339 for a time on the clock, which reads 0 at midnight UTC on `start`."""
    if seconds is None:
        return None
    moment = datetime(start.year, start.month, start.day, tzinfo=UTC) + timedelta(seconds=seconds)
    return moment.isoformat().replace("+00:00", "Z")


def cloud_event(
    source: str, event_id: str, kind: str, section: str | None, time: str | None, data: dict[str, Any]
) -> dict[str, Any]:
    return {
        "specversion": "1.0",
        "id": event_id,
        "source": source,
        "type": f"permway.{kind}",
        **({} if section is None else {"subject": section}),
        "time": time,
        "datacontenttype": "application/json",
        "permwayformat": FORMAT_VERSION,
        "data": data,
    }


def order_record(order: WorkOrder, start: date, section: Section) -> dict[str, Any]:
    """Its `id` is the same for the same order, wherever and however often the decision is repeated."""
    when = {"issued": timestamp(start, order.issued), "due": timestamp(start, order.due)}
    what = {"section": order.section, "kind": order.kind, "urgency": order.urgency} | when
    assets: dict[str, Any] = {}
    if order.sleepers:
        assets = {"sleepers": list(order.sleepers)}
    elif order.element is not None:
        assets = {"rail": order.rail, "element": order.element}
    elif job := order.geometry:
        assets = {"measure": job.measure, "distance_km": job.distance_km, "size_mm": job.size_mm}
    elif order.ground:
        assets = {"level": GROUND_LEVELS[order.ground.level], "work": order.ground.work}
    return {
        "format_version": FORMAT_VERSION,
        "id": hashlib.blake2b(ascii([*what.values(), *assets.values()]).encode(), digest_size=8).hexdigest(),
        **what,
        "reason": order.reason,
        **assets,
        "where": _where(order, section),
        "speed_restriction": restriction_record(order.restriction),
        "risk": order.risk._asdict() if order.risk else None,
        "priority": order.priority,
        "deadline": timestamp(start, order.deadline),
    }


def restriction_record(restriction: Restriction | None) -> dict[str, Any] | None:
    return restriction._asdict() if restriction else None


def _where(order: WorkOrder, section: Section) -> dict[str, Any]:
    """From the section's start in metres and, if the register allows, as chainage."""
    ends_km = [0.0, section.length_km]
    if order.sleepers:
        ends_km = [section.sleeper_km(number) for number in (min(order.sleepers), max(order.sleepers))]
    elif order.element is not None:
        ends_km = [section.length_km * n / section.elements_per_rail for n in (order.element - 1, order.element)]
    elif order.geometry:
        ends_km = [order.geometry.distance_km] * 2
    from_km, to_km = (None if section.from_km is None else round(section.from_km + km, 4) for km in ends_km)
    from_m, to_m = (round(km * 1000, 1) for km in ends_km)
    place = {"line": section.line or None, "track": section.track or None, "from_km": from_km, "to_km": to_km}
    return place | {"from_m": from_m, "to_m": to_m}
