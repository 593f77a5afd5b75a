"""The stored form of events (CloudEvents 1.0) and of work orders."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

from permway.track.orders import WorkOrder

FORMAT_VERSION = 1


def timestamp(start: date, seconds: int | None) -> str | None:
    """RFC 3339 for a time on the clock, which reads 0 at midnight UTC on `start`."""
    if seconds is None:
        return None
    moment = datetime(start.year, start.month, start.day, tzinfo=UTC) + timedelta(seconds=seconds)
    return moment.isoformat().replace("+00:00", "Z")


def cloud_event(
    source: str, event_id: str, kind: str, section: str, time: str | None, data: dict[str, Any]
) -> dict[str, Any]:
    return {
        "specversion": "1.0",
        "id": event_id,
        "source": source,
        "type": f"permway.{kind}",
        "subject": section,
        "time": time,
        "datacontenttype": "application/json",
        "permwayformat": FORMAT_VERSION,
        "data": data,
    }


def order_record(order: WorkOrder, start: date) -> dict[str, Any]:
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "id": order.id,
        "section": order.section,
        "kind": order.kind,
        "urgency": order.urgency,
        "issued": timestamp(start, order.issued),
        "due": timestamp(start, order.due),
        "reason": order.reason,
    }
    if order.sleepers:
        record["sleepers"] = list(order.sleepers)
    if order.element is not None:
        record |= {"rail": order.rail, "element": order.element}
    return record
