"""The JSON form of events (CloudEvents 1.0) and of work orders.

The simulator's log and the service both write through these functions, so that the same order reads
the same, and has the same id, in either.
"""

import hashlib
from datetime import UTC, date, datetime, timedelta
from typing import Any

from permway.track.layout import Section
from permway.track.orders import SUBSTRUCTURE_LEVELS, Restriction, WorkOrder

FORMAT_VERSION = 1


def timestamp(start: date, seconds: int | None) -> str | None:
    """Return a time as RFC 3339 text. The clock reads 0 at midnight UTC on the *start* date."""
    if seconds is None:
        return None
    clock_zero = datetime(start.year, start.month, start.day, tzinfo=UTC)
    moment = clock_zero + timedelta(seconds=seconds)
    return moment.isoformat().replace("+00:00", "Z")


def cloud_event(
    source: str,
    event_id: str,
    kind: str,
    section: str | None,
    time: str | None,
    data: dict[str, Any],
) -> dict[str, Any]:
    """Return a CloudEvent about a section, or about the whole railway if *section* is None.

    *source* names the sender, and *kind* is the event's type without the prefix "permway.".
    """
    subject = {} if section is None else {"subject": section}
    return {
        "specversion": "1.0",
        "id": event_id,
        "source": source,
        "type": f"permway.{kind}",
        **subject,
        "time": time,
        "datacontenttype": "application/json",
        "permwayformat": FORMAT_VERSION,
        "data": data,
    }


def order_record(order: WorkOrder, start: date, section: Section) -> dict[str, Any]:
    """Return a work order as it is stored and shown. The clock reads 0 on the *start* date.

    Its id is a digest of what is to be done, where and when. The same order therefore has the same
    id, wherever and however often the decision is repeated.
    """
    heading = {
        "section": order.section,
        "kind": order.kind,
        "urgency": order.urgency,
        "issued": timestamp(start, order.issued),
        "due": timestamp(start, order.due),
    }
    assets = _asset_fields(order)
    identity = ascii([*heading.values(), *assets.values()])
    return {
        "format_version": FORMAT_VERSION,
        "id": hashlib.blake2b(identity.encode(), digest_size=8).hexdigest(),
        **heading,
        "reason": order.reason,
        **assets,
        "where": place_record(section, *_work_ends_km(order, section)),
        "speed_restriction": restriction_record(order.restriction),
        "risk": order.risk._asdict() if order.risk else None,
        "priority": order.priority,
        "deadline": timestamp(start, order.deadline),
    }


def restriction_record(restriction: Restriction | None) -> dict[str, Any] | None:
    return restriction._asdict() if restriction else None


def place_record(section: Section, start_km: float, end_km: float) -> dict[str, Any]:
    """Return where a stretch of a section is, given its distances from the section's start.

    The record has those distances in metres, and the chainages too if the section has any.
    """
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


def _asset_fields(order: WorkOrder) -> dict[str, Any]:
    """Return the fields that say what is to be worked on. A renewal needs none."""
    if order.sleepers:
        return {"sleepers": list(order.sleepers)}
    if order.element is not None:
        return {"rail": order.rail, "element": order.element}
    if order.geometry:
        return {
            "measure": order.geometry.measure,
            "distance_km": order.geometry.distance_km,
            "size_mm": order.geometry.size_mm,
        }
    if order.substructure:
        return {
            "level": SUBSTRUCTURE_LEVELS[order.substructure.level],
            "work": order.substructure.work,
        }
    return {}


def _work_ends_km(order: WorkOrder, section: Section) -> tuple[float, float]:
    """Return the distances along its section at which an order's work begins and ends."""
    if order.sleepers:
        return section.sleeper_km(min(order.sleepers)), section.sleeper_km(max(order.sleepers))
    if order.element is not None:
        return section.element_ends_km(order.element)
    if order.geometry:
        return order.geometry.distance_km, order.geometry.distance_km
    return 0.0, section.length_km
