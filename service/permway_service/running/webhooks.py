"""Sending the messages that `store/outbox.py` has queued for webhooks.

Each is signed as the Standard Webhooks specification says. It is tried again until it is delivered,
up to `MAX_ATTEMPTS` times, so a receiver may get it more than once. Here `now` is always seconds
since 1970.
"""

import base64
import hmac
import logging
import socket
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from threading import Event, Lock, Thread
from typing import Any

import httpx
from sqlalchemy import ColumnElement, Row, exists, select, update

from permway import __version__
from permway_service.running.jobs import RETRY_SECONDS, attempt
from permway_service.store.database import Database
from permway_service.store.schema import outbox, webhooks

MAX_ATTEMPTS = 80  # With the waits between them, these take nearly three days.
TIMEOUT_SECONDS = 10

_LEASE_SECONDS = 6 * TIMEOUT_SECONDS
_MAX_BACKOFF_SECONDS = 3_600
_POLL_SECONDS = 0.25
_MAX_THREADS = 20
_MAX_FAILURE_CHARACTERS = 300
_logger = logging.getLogger("permway.webhooks")


def check_webhook_url(url: str) -> str:
    """Return a new webhook's URL, or raise ValueError if it is not a plain web address."""
    advice = "give a whole http:// or https:// address"
    try:
        parts = httpx.URL(url)
        has_valid_port = 0 < (parts.port or 80) < 2**16
        is_web_address = parts.scheme in ("http", "https") and parts.host and has_valid_port
    except (httpx.InvalidURL, ValueError):
        raise ValueError(advice) from None
    if not is_web_address or not url.isprintable() or " " in url:
        raise ValueError(advice)
    if parts.userinfo:
        raise ValueError(
            "leave the user and password out, and have the receiver check the signature",
        )
    return url


# ---- Working through the outbox ----


class WebhookSender:
    """Sends each webhook its messages, one at a time.

    A webhook has a thread of its own while it has messages, so one that hangs delays no other,
    unless all `_MAX_THREADS` are in use.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def run(self, stop: Event) -> None:
        """Send messages as they fall due, until told to stop."""
        tasks_by_webhook: dict[int, Future[bool]] = {}
        with ThreadPoolExecutor(_MAX_THREADS) as pool:

            def start_due_webhooks() -> None:
                for number in self.due_webhooks(time.time()):
                    task = tasks_by_webhook.get(number)
                    if task is None or task.done():
                        new_task = pool.submit(attempt, self._send_all_due, number, stop)
                        tasks_by_webhook[number] = new_task

            while not stop.wait(_POLL_SECONDS):
                if not attempt(start_due_webhooks):
                    stop.wait(RETRY_SECONDS)

    def due_webhooks(self, now: float) -> list[int]:
        """Return the numbers of the webhooks that have a message due, and are not backing off."""
        has_message_due = exists().where(outbox.c.webhook == webhooks.c.number, _is_due(now))
        query = select(webhooks.c.number).where(
            webhooks.c.active,
            webhooks.c.next_try <= now,
            has_message_due,
        )
        with self._database.reading() as connection:
            return list(connection.scalars(query))

    def send_next(self, client: httpx.Client, webhook_number: int, now: float) -> bool:
        """Try a webhook's next message, and return whether one was delivered."""
        claimed = self._claim_next(webhook_number, now)
        if claimed is None:
            return False
        webhook, message = claimed
        failure = _post_signed(client, webhook, message)
        self._record_attempt(webhook, message, failure, now)
        return not failure

    def _send_all_due(self, webhook_number: int, stop: Event) -> None:
        """Send a webhook's messages until one fails, or none is due."""
        with httpx.Client(timeout=TIMEOUT_SECONDS, follow_redirects=False) as client:
            while not stop.is_set():
                if not self.send_next(client, webhook_number, time.time()):
                    return

    def _claim_next(self, webhook_number: int, now: float) -> tuple[Row[Any], Row[Any]] | None:
        """Return the rows of a webhook and of its next message, or None if nothing can be sent.

        The message is leased, so that no other process sends it. If we die, the lease runs out.
        """
        this_webhook = select(webhooks).where(webhooks.c.number == webhook_number)
        next_message = (
            select(outbox)
            .where(outbox.c.webhook == webhook_number, _is_due(now))
            .order_by(outbox.c.next_try, outbox.c.number)
            .limit(1)
        )
        with self._database.writing() as connection:
            webhook = connection.execute(this_webhook).first()
            message = connection.execute(next_message).first()
            if webhook is None or message is None or not webhook.active or webhook.next_try > now:
                return None
            connection.execute(
                update(outbox)
                # It is no longer waiting if its webhook was removed during the attempt.
                .where(outbox.c.number == message.number, outbox.c.status == "waiting")
                .values(next_try=now + _LEASE_SECONDS),
            )
        return webhook, message

    def _record_attempt(
        self,
        webhook: Row[Any],
        message: Row[Any],
        failure: str,
        now: float,
    ) -> None:
        """Store how an attempt went. After a *failure*, both message and webhook back off."""
        attempts = message.attempts + 1
        if failure:
            status = "failed" if attempts >= MAX_ATTEMPTS else "waiting"
            failures_in_a_row = webhook.failures + 1
            webhook_next_try = now + _backoff_seconds(failures_in_a_row)
        else:
            status = "delivered"
            failures_in_a_row = 0
            webhook_next_try = 0.0

        with self._database.writing() as connection:
            connection.execute(
                update(outbox)
                .where(outbox.c.number == message.number)
                .values(
                    status=status,
                    attempts=attempts,
                    next_try=now + _backoff_seconds(attempts),
                    result=failure or "ok",
                ),
            )
            connection.execute(
                update(webhooks)
                .where(webhooks.c.number == webhook.number)
                .values(failures=failures_in_a_row, next_try=webhook_next_try),
            )
        if failure:
            fields = {"webhook": webhook.number, "cause": failure, "attempts": attempts}
            _logger.warning("a webhook failed", extra={"fields": fields})


def _is_due(now: float) -> ColumnElement[bool]:
    """Return a SQL condition for the messages that are waiting, and may be tried now."""
    return (outbox.c.status == "waiting") & (outbox.c.next_try <= now)


def _backoff_seconds(failures: int) -> float:
    """Return the wait after so many failures: a second, then double each time, up to an hour."""
    doublings = min(failures - 1, 30)  # capped, so that the power cannot overflow
    return min(2.0**doublings, _MAX_BACKOFF_SECONDS)


# ---- Sending one message ----


def _post_signed(client: httpx.Client, webhook: Row[Any], message: Row[Any]) -> str:
    """Sign and send a message. Return what went wrong, or "" if it was delivered."""
    sent_seconds = int(time.time())
    headers = {
        "content-type": "application/cloudevents+json",
        "connection": "close",  # each request has a socket of its own, which can be cut
        "user-agent": f"permway/{__version__}",
        "webhook-id": message.id,
        "webhook-timestamp": str(sent_seconds),
        "webhook-signature": _sign(webhook.secret, message.id, sent_seconds, message.body),
    }
    request = _TimeLimitedPost(client, webhook.url, message.body, headers)
    return request.send_within(TIMEOUT_SECONDS)


def _sign(secret: str, message_id: str, sent_seconds: int, body: str) -> str:
    """Return the value of a message's `webhook-signature` header."""
    key = base64.b64decode(secret.removeprefix("whsec_"))
    signed_content = f"{message_id}.{sent_seconds}.{body}".encode()
    digest = hmac.digest(key, signed_content, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


class _TimeLimitedPost:
    """One POST, with one time limit from looking up the name to the end of the response's headers.

    The limits of httpx are for each read and write, so a receiver that drips its response never
    meets them. The POST runs in a thread, and its socket is cut when the time is up. The response's
    body is never read.
    """

    def __init__(self, client: httpx.Client, url: str, body: str, headers: dict[str, str]) -> None:
        self._thread = Thread(target=self._post, args=[client, url, body, headers], daemon=True)
        self._lock = Lock()
        self._socket: socket.socket | None = None
        self._is_over = False
        self._failure = "the service failed to send it"

    def send_within(self, seconds: float) -> str:
        """Send the message, and return what went wrong, or "" if it was delivered."""
        self._thread.start()
        self._thread.join(seconds)
        is_late = self._thread.is_alive()
        with self._lock:
            self._is_over = True
            self._cut_socket()
        return f"it did not answer within {seconds:g} s" if is_late else self._failure

    def _post(self, client: httpx.Client, url: str, body: str, headers: dict[str, str]) -> None:
        try:
            with client.stream(
                "POST",
                url,
                content=body,
                headers=headers,
                extensions={"trace": self._capture_socket},
            ) as response:
                self._failure = _describe_failure(response)
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            self._failure = ascii(error)[:_MAX_FAILURE_CHARACTERS]

    def _capture_socket(self, trace_event: str, details: dict[str, Any]) -> None:
        """Keep a copy of the socket as it connects, since TLS takes the original over."""
        if trace_event.endswith("connect_tcp.complete"):
            with self._lock:
                self._socket = details["return_value"].get_extra_info("socket").dup()
                if self._is_over:
                    self._cut_socket()

    def _cut_socket(self) -> None:
        if self._socket is not None:
            with self._socket, suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            self._socket = None


def _describe_failure(response: httpx.Response) -> str:
    """Return why a response does not count as a delivery, or "" if it does."""
    if response.is_success:
        return ""
    if 300 <= response.status_code < 400:
        return f"it answered {response.status_code}; redirects are not followed"
    return f"it answered {response.status_code}"
