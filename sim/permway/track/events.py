"""The stored form of events (CloudEvents 1.0) and of work orders."""

import hashlib
from datetime import UTC, date, datetime, timedelta
from typing import Any

from permway.track.layout import Section
from permway.track.orders import SUBSTRUCTURE_LEVELS, Restriction, WorkOrder

FORMAT_VERSION = 1


def timestamp(start: date, seconds: int | None) -> str | None:
    """RFC 3339 for a time on the clock, which reads 0 at midnight UTC on `start`."""
    if seconds is None:
        return None
    moment = datetime(start.year, start.month, start.day, tzinfo=UTC) + timedelta(seconds=seconds)
    return moment.isoformat().replace("+00:00", "Z")


def cloud_event(
    source: str,
    event_id: str,
    kind: str,
    section: str | None,
    time: str | None,
    data: dict[str, Any],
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
    elif order.substructure:
        assets = {
            "level": SUBSTRUCTURE_LEVELS[order.substructure.level],
            "work": order.substructure.work,
        }
    return {
        "format_version": FORMAT_VERSION,
        "id": hashlib.blake2b(
            ascii([*what.values(), *assets.values()]).encode(),
            digest_size=8,
        ).hexdigest(),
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
    if order.sleepers:
        first, last = min(order.sleepers), max(order.sleepers)
        return place_record(section, section.sleeper_km(first), section.sleeper_km(last))
    if order.element is not None:
        return place_record(section, *section.element_ends_km(order.element))
    if order.geometry:
        return place_record(section, order.geometry.distance_km, order.geometry.distance_km)
    return place_record(section, 0.0, section.length_km)


def place_record(section: Section, start_km: float, end_km: float) -> dict[str, Any]:
    """Return a stretch in metres from its section's start and, if the register allows, as chainage."""
    from_km = section.chainage_at(start_km)
    to_km = section.chainage_at(end_km)
    return {
        "line": section.line or None,
        "track": section.track or None,
        "from_km": None if from_km is None else round(from_km, 4),
        "to_km": None if to_km is None else round(to_km, 4),
        "from_m": round(start_km * 1000, 1),
        "to_m": round(end_km * 1000, 1),
    }
