"""Webhooks, and the outbox of messages that wait to be sent to them.

A webhook is the URL of another system that has asked to be told of changes. A message is queued in
the same transaction as the change that it tells of, so there is never one without the other.
`running/webhooks.py` sends it later. A `next_try` is in seconds since 1970, and 0 means at once.
"""

import base64
import json
import secrets
import uuid
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Literal, TypeAlias

from sqlalchemy import Connection, Row, insert, select, update

from permway.track.events import cloud_event
from permway_service.store import access
from permway_service.store.access import Actor, NotFoundError
from permway_service.store.database import as_json
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import outbox, webhooks

# The types of message that a webhook can ask for.
MessageType: TypeAlias = Literal[
    "permway.work-order.issued",
    "permway.work-order.changed",
    "permway.work-order.overdue",
    "permway.inspection.overdue",
    "permway.defect.opened",
    "permway.defect.changed",
    "permway.restriction.imposed",
    "permway.restriction.changed",
    "permway.concern.raised",
    "permway.best-policy.changed",
    "permway.risk-limit.forecast",
    "permway.run.failed",
]
ORDER_ISSUED: MessageType = "permway.work-order.issued"
ORDER_CHANGED: MessageType = "permway.work-order.changed"

# What a webhook is sent if it does not say.
DEFAULT_MESSAGE_TYPES: list[MessageType] = [
    ORDER_ISSUED,
    "permway.best-policy.changed",
    "permway.risk-limit.forecast",
    "permway.run.failed",
    "permway.restriction.imposed",
    "permway.restriction.changed",
]
SOURCE = "permway/service"  # the CloudEvents source of all that the service itself says

# Gives the data of some messages, one document for each. It is called only if they are wanted.
PayloadSource: TypeAlias = Callable[[], Iterable[dict[str, Any]]]

_SELECT_ACTIVE_WEBHOOKS = PreparedStatement(
    select(webhooks.c.number, webhooks.c.types).where(webhooks.c.active),
)


# ---- Queueing messages ----


class Announcer:
    """Queues messages for the webhooks that want them. Make one for each transaction."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @cached_property
    def _types_by_webhook(self) -> dict[int, list[str]]:
        """The types of message that each active webhook wants, by its number."""
        rows = _SELECT_ACTIVE_WEBHOOKS.execute(self._connection)
        return {number: json.loads(types) for number, types in rows}

    def queue(self, message_type: MessageType, get_payloads: PayloadSource) -> None:
        """Queue a message for each payload, to every webhook that wants this type."""
        recipients = [
            number for number, types in self._types_by_webhook.items() if message_type in types
        ]
        if not recipients:
            return
        kind = message_type.removeprefix("permway.")
        for payload in get_payloads():
            message_id = str(uuid.uuid4())
            section = payload.get("section")
            message = cloud_event(
                SOURCE,
                message_id,
                kind,
                section,
                access.current_timestamp(),
                payload,
            )
            row = {
                "id": message_id,
                "status": "waiting",
                "attempts": 0,
                "next_try": 0.0,
                "result": "",
                "body": as_json(message),
            }
            rows = [row | {"webhook": number} for number in recipients]
            self._connection.execute(insert(outbox), rows)


def announce(connection: Connection, payloads_by_type: dict[MessageType, PayloadSource]) -> None:
    """Queue messages of several types, each for the webhooks that want it."""
    announcer = Announcer(connection)
    for message_type, get_payloads in payloads_by_type.items():
        announcer.queue(message_type, get_payloads)


def delivery_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a row of the outbox as the API lists it."""
    return {
        "id": row.id,
        "webhook": row.webhook,
        "status": row.status,
        "attempts": row.attempts,
        "result": row.result,
        "message": json.loads(row.body),
    }


# ---- Managing webhooks ----


def add_webhook(
    connection: Connection,
    actor: Actor,
    url: str,
    types: list[MessageType],
) -> dict[str, Any]:
    """Add a webhook, and return its entry with its signing secret, which is shown this once."""
    secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
    values = {
        "url": url,
        "types": as_json(types),
        "secret": secret,
        "created": access.current_timestamp(),
        "active": True,
        "failures": 0,
        "next_try": 0.0,
    }
    row = connection.execute(insert(webhooks).values(values).returning(webhooks)).one()
    detail = {"id": row.number, "url": url, "types": types}
    access.record_in_audit_trail(connection, actor, "webhook.added", detail)
    return webhook_entry(row) | {"secret": secret}


def remove_webhook(connection: Connection, actor: Actor, number: int) -> None:
    """Stop sending to a webhook, forget its secret, and give up the messages that wait for it."""
    _update_webhook(connection, number, active=False, secret="")
    waiting = update(outbox).where(outbox.c.webhook == number, outbox.c.status == "waiting")
    connection.execute(waiting.values(status="failed", result="the webhook was removed"))
    access.record_in_audit_trail(connection, actor, "webhook.removed", {"id": number})


def retry_webhook(connection: Connection, actor: Actor, number: int) -> int:
    """Make all of a webhook's waiting and failed messages due at once, and return how many."""
    _update_webhook(connection, number, failures=0, next_try=0.0)
    unsent = update(outbox).where(outbox.c.webhook == number, outbox.c.status != "delivered")
    count = connection.execute(unsent.values(status="waiting", attempts=0, next_try=0.0)).rowcount
    access.record_in_audit_trail(
        connection,
        actor,
        "webhook.retried",
        {"id": number, "messages": count},
    )
    return count


def _update_webhook(connection: Connection, number: int, **values: object) -> None:
    """Change some columns of an active webhook, or raise NotFoundError."""
    change = update(webhooks).where(webhooks.c.number == number, webhooks.c.active).values(values)
    if not connection.execute(change).rowcount:
        raise NotFoundError(f"there is no webhook {number}; list them to see their ids")


def webhook_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a webhook as the API lists it, without its secret."""
    return {
        "id": row.number,
        "url": row.url,
        "types": json.loads(row.types),
        "created": row.created,
        "failures_in_a_row": row.failures,
    }
