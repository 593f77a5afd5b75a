"""Webhooks, and the messages that wait for them. A message commits with whatever it tells of."""

import base64
import json
import secrets
import uuid
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Literal, TypeAlias

from sqlalchemy import Connection, Row, insert, select, update

from permway.track.events import cloud_event
from permway_service.store.access import Actor, MissingError, now, record
from permway_service.store.database import as_json
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import outbox, webhooks

Notice: TypeAlias = Literal[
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
ISSUED: Notice = "permway.work-order.issued"
CHANGED: Notice = "permway.work-order.changed"
USUAL: list[Notice] = [
    ISSUED,
    "permway.best-policy.changed",
    "permway.risk-limit.forecast",
    "permway.run.failed",
    "permway.restriction.imposed",
    "permway.restriction.changed",
]
SOURCE = "permway/service"
_ACTIVE = PreparedStatement(select(webhooks.c.number, webhooks.c.types).where(webhooks.c.active))


class Announcer:
    """Queues messages in one transaction, for the webhooks that want them."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @cached_property
    def _targets(self) -> list[tuple[int, list[str]]]:
        return [(number, json.loads(types)) for number, types in _ACTIVE.rows(self._connection)]

    def tell(self, notice: Notice, things: Callable[[], Iterable[dict[str, Any]]]) -> None:
        """Queue a message about each of some things, which are fetched only if they are wanted."""
        wanting = [number for number, types in self._targets if notice in types]
        for thing in things() if wanting else ():
            name = str(uuid.uuid4())
            kind = notice.removeprefix("permway.")
            body = as_json(cloud_event(SOURCE, name, kind, thing.get("section"), now(), thing))
            row = {
                "id": name,
                "status": "waiting",
                "attempts": 0,
                "next_try": 0.0,
                "result": "",
                "body": body,
            }
            self._connection.execute(
                insert(outbox),
                [row | {"webhook": number} for number in wanting],
            )


def announce(
    connection: Connection,
    notices: dict[Notice, Callable[[], Iterable[dict[str, Any]]]],
) -> None:
    """Queue a message about each thing for each webhook that wants its type."""
    announcer = Announcer(connection)
    for notice, things in notices.items():
        announcer.tell(notice, things)


def add_webhook(
    connection: Connection,
    actor: Actor,
    url: str,
    types: list[Notice],
) -> dict[str, Any]:
    """The secret is shown this once."""
    secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
    row = {"url": url, "types": as_json(types), "secret": secret, "created": now()}
    added = (
        insert(webhooks)
        .values(row | {"active": True, "failures": 0, "next_try": 0.0})
        .returning(webhooks)
    )
    entry = webhook_entry(connection.execute(added).one())
    record(connection, actor, "webhook.added", {"id": entry["id"], "url": url, "types": types})
    return entry | {"secret": secret}


def remove_webhook(connection: Connection, actor: Actor, number: int) -> None:
    _change_webhook(connection, number, active=False, secret="")
    waiting = update(outbox).where(outbox.c.webhook == number, outbox.c.status == "waiting")
    connection.execute(waiting.values(status="failed", result="the webhook was removed"))
    record(connection, actor, "webhook.removed", {"id": number})


def retry_webhook(connection: Connection, actor: Actor, number: int) -> int:
    """Send at once all that waits or has failed, and say how many that is."""
    _change_webhook(connection, number, failures=0, next_try=0.0)
    unsent = update(outbox).where(outbox.c.webhook == number, outbox.c.status != "delivered")
    count = connection.execute(unsent.values(status="waiting", attempts=0, next_try=0.0)).rowcount
    record(connection, actor, "webhook.retried", {"id": number, "messages": count})
    return count


def _change_webhook(connection: Connection, number: int, **values: object) -> None:
    change = update(webhooks).where(webhooks.c.number == number, webhooks.c.active).values(values)
    if not connection.execute(change).rowcount:
        raise MissingError(f"there is no webhook {number}; list them to see their ids")


def webhook_entry(row: Row[Any]) -> dict[str, Any]:
    entry = {
        "id": row.number,
        "url": row.url,
        "types": json.loads(row.types),
        "created": row.created,
    }
    return entry | {"failures_in_a_row": row.failures}


def delivery_entry(row: Row[Any]) -> dict[str, Any]:
    entry = {key: getattr(row, key) for key in ("id", "webhook", "status", "attempts", "result")}
    return entry | {"message": json.loads(row.body)}
