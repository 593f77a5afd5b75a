"""Delivering the outbox. Messages are signed as Standard Webhooks has it, and arrive at least once."""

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
from sqlalchemy import Row, exists, select, update

from permway import __version__
from permway_service.running.jobs import attempt
from permway_service.store.database import Database
from permway_service.store.schema import outbox, webhooks

MOST_ATTEMPTS = 80
TIMEOUT_SECONDS = 10
_LEASE_SECONDS = 6 * TIMEOUT_SECONDS
_LONGEST_WAIT_SECONDS = 3_600
_log = logging.getLogger("permway.webhooks")


def checked_target(url: str) -> str:
    try:
        parts = httpx.URL(url)
        usable = parts.scheme in ("http", "https") and parts.host and 0 < (parts.port or 80) < 2**16
    except (httpx.InvalidURL, ValueError):
        usable = False
    if not usable or not url.isprintable() or " " in url:
        raise ValueError("give a whole http:// or https:// address")
    if parts.userinfo:
        raise ValueError(
            "leave the user and password out, and have the receiver check the signature",
        )
    return url


def signature(secret: str, message_id: str, sent: int, body: str) -> str:
    key = base64.b64decode(secret.removeprefix("whsec_"))
    return (
        "v1,"
        + base64.b64encode(
            hmac.digest(key, f"{message_id}.{sent}.{body}".encode(), "sha256"),
        ).decode()
    )


def wait_after(failures: int) -> float:
    """One second, then twice as long each time, up to an hour."""
    return min(2.0 ** min(failures - 1, 30), _LONGEST_WAIT_SECONDS)


class Sender:
    """Each target has a thread of its own while it has messages, so one that hangs delays no other."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def run(self, stop: Event) -> None:
        busy: dict[int, Future[bool]] = {}
        with ThreadPoolExecutor(20) as pool:

            def start_targets() -> None:
                for target in self.ready_targets(time.time()):
                    if target not in busy or busy[target].done():
                        busy[target] = pool.submit(attempt, self._drain, target, stop)

            while not stop.wait(0.25):
                attempt(start_targets) or stop.wait(5)

    def ready_targets(self, now: float) -> list[int]:
        due = exists().where(
            outbox.c.webhook == webhooks.c.number,
            outbox.c.status == "waiting",
            outbox.c.next_try <= now,
        )
        with self._database.reading() as connection:
            return list(
                connection.scalars(
                    select(webhooks.c.number).where(
                        webhooks.c.active,
                        webhooks.c.next_try <= now,
                        due,
                    ),
                ),
            )

    def _drain(self, target: int, stop: Event) -> None:
        with httpx.Client(timeout=TIMEOUT_SECONDS, follow_redirects=False) as client:
            while not stop.is_set() and self.send_next(client, target, time.time()):
                pass

    def send_next(self, client: httpx.Client, target: int, now: float) -> bool:
        """Try a target's next message, and say whether it was delivered."""
        claimed = self._claim(target, now)
        if claimed is None:
            return False
        hook, message = claimed
        failure = _post(client, hook, message)
        attempts, failures = message.attempts + 1, hook.failures + 1 if failure else 0
        status = (
            "delivered" if not failure else "failed" if attempts >= MOST_ATTEMPTS else "waiting"
        )
        result = {
            "status": status,
            "attempts": attempts,
            "next_try": now + wait_after(attempts),
            "result": failure or "ok",
        }
        with self._database.writing() as connection:
            connection.execute(
                update(outbox).where(outbox.c.number == message.number).values(result),
            )
            pause = {
                "failures": failures,
                "next_try": now + wait_after(failures) if failure else 0.0,
            }
            connection.execute(update(webhooks).where(webhooks.c.number == target).values(pause))
        if failure:
            _log.warning(
                "a webhook failed",
                extra={"fields": {"webhook": target, "cause": failure, "attempts": attempts}},
            )
        return not failure

    def _claim(self, target: int, now: float) -> tuple[Row[Any], Row[Any]] | None:
        """Lease a message, so that no other process sends it. If this one dies, the lease runs out."""
        due = select(outbox).where(
            outbox.c.webhook == target,
            outbox.c.status == "waiting",
            outbox.c.next_try <= now,
        )
        with self._database.writing() as connection:
            hook = connection.execute(select(webhooks).where(webhooks.c.number == target)).first()
            message = connection.execute(
                due.order_by(outbox.c.next_try, outbox.c.number).limit(1),
            ).first()
            if hook is None or message is None or not hook.active or hook.next_try > now:
                return None
            connection.execute(
                update(outbox)
                .where(outbox.c.number == message.number)
                .values(next_try=now + _LEASE_SECONDS),
            )
        return hook, message


def _post(client: httpx.Client, hook: Row[Any], message: Row[Any]) -> str:
    """What went wrong, if anything. The answer's body is never read."""
    sent = int(time.time())
    headers = {
        "content-type": "application/cloudevents+json",
        "connection": "close",  # each exchange has a socket of its own, which can be cut
        "user-agent": f"permway/{__version__}",
        "webhook-id": message.id,
        "webhook-timestamp": str(sent),
        "webhook-signature": signature(hook.secret, message.id, sent, message.body),
    }
    return _Exchange(client, hook.url, message.body, headers).finish_within(TIMEOUT_SECONDS)


class _Exchange:
    """One POST, with one time limit from looking up the name to the end of the answer's headers.

    The limits of httpx are for each read and write, so a target that drips its answer never meets
    them. The POST runs in a thread, and its socket is cut when the time is up.
    """

    def __init__(self, client: httpx.Client, url: str, body: str, headers: dict[str, str]) -> None:
        self._thread = Thread(target=self._post, args=[client, url, body, headers], daemon=True)
        self._lock = Lock()
        self._socket: socket.socket | None = None
        self._is_over = False
        self._failure = "the service failed to send it"

    def finish_within(self, seconds: float) -> str:
        """Send the message, and return what went wrong, or "" if it was delivered."""
        self._thread.start()
        self._thread.join(seconds)
        is_late = self._thread.is_alive()
        with self._lock:
            self._is_over = True
            self._cut()
        return f"it did not answer within {seconds:g} s" if is_late else self._failure

    def _post(self, client: httpx.Client, url: str, body: str, headers: dict[str, str]) -> None:
        try:
            with client.stream(
                "POST",
                url,
                content=body,
                headers=headers,
                extensions={"trace": self._trace},
            ) as answer:
                self._failure = _failure_of(answer)
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            self._failure = ascii(error)[:300]

    def _trace(self, step: str, details: dict[str, Any]) -> None:
        """Keep a copy of the socket as it connects, since TLS takes the original over."""
        if step.endswith("connect_tcp.complete"):
            with self._lock:
                self._socket = details["return_value"].get_extra_info("socket").dup()
                if self._is_over:
                    self._cut()

    def _cut(self) -> None:
        if self._socket is not None:
            with self._socket, suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            self._socket = None


def _failure_of(answer: httpx.Response) -> str:
    if answer.is_success:
        return ""
    if 300 <= answer.status_code < 400:
        return f"it answered {answer.status_code}; redirects are not followed"
    return f"it answered {answer.status_code}"
