"""Events from an MQTT broker. A message is acknowledged only once its event, or its refusal, is on disk."""

import hashlib
import logging
import os
import queue
import threading
from typing import Any
from urllib.parse import unquote, urlsplit

from sqlalchemy import Row, insert, select

from permway.errors import InputError, quoted
from permway_service.intake import parsing
from permway_service.intake.desk import Desk
from permway_service.store.access import BROKER, now
from permway_service.store.database import UNAVAILABLE, cause_of
from permway_service.store.schema import rejected

_log = logging.getLogger("permway.broker")
_SHOWN_BYTES = 65_536


class Subscriber:
    """QoS 1 in a persistent session, so the broker keeps what is sent while the service is away."""

    def __init__(self, desk: Desk, url: str, topic: str, client_id: str) -> None:
        try:
            from paho.mqtt import client as mqtt
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError('--mqtt needs its library; install Permway with pip install ".[mqtt]"') from None
        _check(topic, client_id)
        self.subscribed = False
        self._desk, self._topic, self._connection = desk, topic, 0
        self._inbox: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._client = mqtt.Client(CallbackAPIVersion.VERSION2, client_id, clean_session=False, manual_ack=True)
        self._client.on_connect, self._client.on_subscribe = self._connected, self._granted
        self._client.on_disconnect, self._client.on_connect_fail = self._lost, self._lost
        self._client.on_message = lambda _client, _data, message: self._inbox.put((self._connection, message))
        self._client.reconnect_delay_set(1, 15)
        self._address(url)

    def _address(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            port = parts.port or {"mqtt": 1883, "mqtts": 8883}[parts.scheme]
            if parts.scheme not in ("mqtt", "mqtts") or parts.path.strip("/"):
                raise ValueError
            self._client.connect_async(parts.hostname or "", port, keepalive=30)
        except (KeyError, ValueError):
            raise InputError("--mqtt must be mqtt://USER@HOST:PORT, or mqtts:// for TLS; correct it") from None
        if parts.username:
            password = unquote(parts.password) if parts.password else os.environ.get("PERMWAY_MQTT_PASSWORD")
            self._client.username_pw_set(unquote(parts.username), password)
        if parts.scheme == "mqtts":
            self._client.tls_set()

    def run(self, stop: threading.Event) -> None:
        self._client.loop_start()
        try:
            while not stop.is_set():
                try:
                    connection, message = self._inbox.get(timeout=0.2)
                except queue.Empty:
                    continue
                # The broker sends again whatever an earlier connection left unacknowledged.
                if connection == self._connection and self._settle(message, stop) and connection == self._connection:
                    self._client.ack(message.mid, message.qos)
        finally:
            self._client.on_disconnect = None
            self._client.disconnect()
            self._client.loop_stop()

    def _settle(self, message: Any, stop: threading.Event) -> bool:
        """Keep trying while the database is away. False if told to stop first."""
        while not stop.is_set():
            try:
                if reasons := self._enter(message.payload):
                    self._keep(message.topic, message.payload, "\n".join(reasons))
                return True
            except UNAVAILABLE as error:
                _log.warning("the database is unavailable", extra={"fields": {"cause": cause_of(error)}})
                stop.wait(1)
        return False

    def _enter(self, payload: bytes) -> list[str]:
        """The reasons for whatever part of a message is refused."""
        if len(payload) > parsing.MOST_BYTES:
            return [f"the message is over {parsing.MOST_BYTES // 2**20} MB; split it"]
        try:
            sent = parsing.parse(payload, "the message")
            if isinstance(sent, list) and len(sent) > parsing.MOST_IN_A_BATCH:
                return [f"the message has over {parsing.MOST_IN_A_BATCH:,} events; split it"]
            results = self._desk.accept_each(sent if isinstance(sent, list) else [sent], BROKER)
        except InputError as error:
            return [str(error)]
        except UNAVAILABLE:
            raise
        except Exception:
            _log.exception("a message could not be answered")
            return ["the service failed on this message; its log has the cause"]
        refusals = [(n, result) for n, result in enumerate(results, start=1) if isinstance(result, Exception)]
        return [f"event {n}: " * isinstance(sent, list) + str(refusal) for n, refusal in refusals]

    def _keep(self, topic: str, payload: bytes, reason: str) -> None:
        digest = hashlib.sha256(topic.encode() + b"\0" + payload).hexdigest()
        reason = reason.replace("\0", " ").encode(errors="backslashreplace").decode()
        row = {"digest": digest, "received": now(), "topic": topic, "reason": reason, "size": len(payload)}
        with self._desk.database.writing() as connection:
            if not connection.execute(select(rejected.c.number).where(rejected.c.digest == digest)).first():
                connection.execute(insert(rejected), row | {"payload": payload[: parsing.MOST_BYTES]})
        _log.warning("a message was refused", extra={"fields": {"topic": topic, "reason": reason[:500]}})

    def _connected(self, client: Any, _data: object, _flags: object, reason: Any, _properties: object) -> None:
        if reason.is_failure:
            _log.error("the broker refused the connection", extra={"fields": {"reason": str(reason)}})
        else:
            client.subscribe(self._topic, qos=1)

    def _granted(self, _client: object, _data: object, _mid: int, reasons: list[Any], _properties: object) -> None:
        self.subscribed = reasons[0].value == 1
        said = "subscribed to the broker" if self.subscribed else "the broker refused the topic at QoS 1"
        _log.log(logging.INFO if self.subscribed else logging.ERROR, said, extra={"fields": {"topic": self._topic}})

    def _lost(self, *_: object) -> None:
        self.subscribed = False
        self._connection += 1
        _log.warning("not connected to the broker; trying again")


def _check(topic: str, client_id: str) -> None:
    levels = topic.split("/")
    wildcards_fit = (
        all(level in ("+", "#") or not {"+", "#"} & set(level) for level in levels) and "#" not in levels[:-1]
    )
    if not (0 < len(topic) < 1_000 and topic.isprintable() and wildcards_fit):
        raise InputError(f"--mqtt-topic is {quoted(topic)}; give a filter such as permway/events/#")
    if not (0 < len(client_id) < 200 and client_id.isprintable()):
        raise InputError(f"--mqtt-client is {quoted(client_id)}; give a short name such as permway")


def rejected_entry(row: Row[Any]) -> dict[str, Any]:
    entry = {key: getattr(row, key) for key in ("received", "topic", "reason", "size")}
    return entry | {"message": bytes(row.payload[:_SHOWN_BYTES]).decode(errors="backslashreplace")}
