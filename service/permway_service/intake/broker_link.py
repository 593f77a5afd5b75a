"""The connection to an MQTT broker, which is kept up in a thread of its own."""

import logging
import os
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol
from urllib.parse import unquote, urlsplit

from permway.errors import InputError, quoted
from permway_service.intake import broker_topics
from permway_service.intake.broker_socket import ReadAheadSocket

# How many messages an MQTT 5 broker may send before any is acknowledged. Packet ids stop at
# 65,535, and this leaves some for the messages that wait in the broker's own queue.
RECEIVE_MAXIMUM = 60_000
DROPPED_TOPIC = "$SYS/broker/publish/messages/dropped"
_NEVER_EXPIRES = 2**32 - 1
_KEEPALIVE_SECONDS = 30
_LONGEST_RETRY_SECONDS = 15
_PACKETS_A_ROUND = 200
_UNSUPPORTED_VERSION = 132
_log = logging.getLogger("permway.broker")


@dataclass(frozen=True)
class BrokerSettings:
    """The `--mqtt` options. `queue_limit` is how many messages the broker keeps; 0 means all."""

    url: str = field(repr=False)
    topic: str = broker_topics.DEFAULT_FILTER
    client_id: str = "permway"
    ca_file: str | None = None
    queue_limit: int = 1_000


class Message(NamedTuple):
    """A message from the broker. Acknowledging it does nothing once its connection has gone."""

    topic: str
    payload: bytes
    qos: int
    is_retained: bool
    acknowledge: Callable[[], object]


class Listener(Protocol):
    """What a link reports to. Its methods are called in the link's thread, and must not block."""

    def connected(self, *, session_present: bool, is_mqtt5: bool) -> None: ...
    def subscribed(self) -> None: ...
    def received(self, message: Message) -> None: ...
    def counted_drops(self, count: int, *, retained: bool) -> None: ...
    def has_room(self) -> bool: ...
    def wants_redelivery(self) -> bool: ...


class BrokerLink:
    """Holds a persistent session at QoS 1, in MQTT 5 if the broker has it and otherwise in 3.1.1.

    Each connection has a new client, so an acknowledgement cannot reach a later connection, where
    its packet id might mean another message.
    """

    def __init__(self, settings: BrokerSettings) -> None:
        try:
            import paho.mqtt.client  # noqa: F401
        except ImportError:
            raise InputError(
                '--mqtt needs its library; install Permway with pip install ".[mqtt]"',
            ) from None
        broker_topics.check_filter(settings.topic)
        if not (0 < len(settings.client_id) < 200 and settings.client_id.isprintable()):
            raise InputError(
                f"--mqtt-client is {quoted(settings.client_id)}; give a short name such as permway",
            )
        self._settings = settings
        self._address = _read_address(settings)
        self._connection: _Connection | None = None
        self.session_name = f"{settings.client_id}@{self._address.host}:{self._address.port}"

    @property
    def is_subscribed(self) -> bool:
        """Whether messages on the topic can arrive now."""
        connection = self._connection
        return connection is not None and connection.is_subscribed

    def run(self, listener: Listener, old_filter: str, stop: threading.Event) -> None:
        """Connect, and reconnect, until told to stop. *old_filter* is unsubscribed from."""
        failures = 0
        hang_ups = 0
        hang_ups_on_counter = 0
        use_mqtt5 = True
        while not stop.is_set():
            connection = _Connection(self._settings, self._address, listener, old_filter)
            # Some brokers hang up on a client that asks for $SYS.
            connection.wants_counter = hang_ups_on_counter < 2
            self._connection = connection
            connection.run(stop, use_mqtt5=use_mqtt5)
            self._connection = None
            if stop.is_set():
                return
            if connection.was_renewed:
                use_mqtt5 = True
                continue
            hang_ups_on_counter += connection.awaits_counter
            # An older broker should refuse MQTT 5 in so many words, but some only hang up.
            hang_ups = hang_ups + 1 if connection.was_ignored else 0
            if use_mqtt5 and (connection.was_too_new or hang_ups >= 2):
                _log.warning("the broker did not take MQTT 5; trying 3.1.1")
                use_mqtt5 = False
                continue
            use_mqtt5 = True
            failures = 0 if connection.was_accepted else min(failures + 1, 10)
            cause = {"cause": connection.failure}
            _log.warning("not connected to the broker; trying again", extra={"fields": cause})
            stop.wait(min(2 ** max(failures - 1, 0), _LONGEST_RETRY_SECONDS))


class _Address(NamedTuple):
    host: str
    port: int
    user: str | None
    password: str | None
    tls: ssl.SSLContext | None


class _Connection:
    """One connection, from opening to closing. Its attributes then say how it went."""

    def __init__(
        self,
        settings: BrokerSettings,
        address: _Address,
        listener: Listener,
        old_filter: str,
    ) -> None:
        self._settings = settings
        self._address = address
        self._listener = listener
        self._old_filter = old_filter
        self._is_mqtt5 = True
        self._topic_request: int | None = None
        self._stray_topics: set[str] = set()
        self.wants_counter = True
        self.awaits_counter = False
        self.is_subscribed = False
        self.was_accepted = False
        self.was_ignored = False
        self.was_too_new = False
        self.was_renewed = False
        self.failure = ""

    def run(self, stop: threading.Event, *, use_mqtt5: bool) -> None:
        """Connect and pass messages on, until the connection fails or *stop* is set."""
        self._is_mqtt5 = use_mqtt5
        client = self._new_client()
        try:
            self._connect(client)
            self.was_ignored = True
            self._exchange(client, stop)
        except ssl.SSLCertVerificationError as error:
            self.failure = (
                f"its certificate was not accepted ({error.verify_message}); check the host name, "
                "or name the authority that signed it with --mqtt-ca"
            )
        except OSError as error:
            self.failure = str(error) or type(error).__name__
        except Exception as error:
            _log.exception("the connection to the broker failed")
            self.failure = type(error).__name__
        finally:
            self.is_subscribed = False
            _close(client)

    def _new_client(self) -> Any:
        from paho.mqtt import client as mqtt
        from paho.mqtt.enums import CallbackAPIVersion

        class Client(mqtt.Client):
            def _create_socket(self) -> Any:
                connection: Any = super()._create_socket()
                return ReadAheadSocket(connection)

        client = Client(
            CallbackAPIVersion.VERSION2,
            self._settings.client_id,
            clean_session=None if self._is_mqtt5 else False,
            protocol=mqtt.MQTTv5 if self._is_mqtt5 else mqtt.MQTTv311,
            manual_ack=True,
        )
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_disconnect = self._on_disconnect
        # With this set, paho leaves all writing to `loop`, so other threads may acknowledge.
        client.on_socket_register_write = lambda *_: None
        if self._address.user:
            client.username_pw_set(self._address.user, self._address.password)
        if self._address.tls:
            client.tls_set_context(self._address.tls)
        return client

    def _connect(self, client: Any) -> None:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        session: dict[str, Any] = {}
        if self._is_mqtt5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            properties.SessionExpiryInterval = _NEVER_EXPIRES
            session = {"clean_start": False, "properties": properties}
        client.connect(self._address.host, self._address.port, _KEEPALIVE_SECONDS, **session)

    def _exchange(self, client: Any, stop: threading.Event) -> None:
        """Read and write packets. While the listener is full, messages wait in the broker."""
        while not stop.is_set() and not self.failure:
            if self._listener.has_room():
                error = client.loop(timeout=0.2) or self._read_ahead(client)
            else:
                stop.wait(0.02)
                error = client.loop_write() or client.loop_misc()
            if error and not self.failure:
                self.failure = "the connection was closed"
            elif self._listener.wants_redelivery() and not client.want_write():
                _log.info("reconnecting, so that the broker sends anything that it has held back")
                self.was_renewed = True
                return

    def _read_ahead(self, client: Any) -> int:
        """Empty the socket, and handle some of its packets. Return paho's error code, or 0."""
        connection = client.socket()
        if not isinstance(connection, ReadAheadSocket):
            return 0
        connection.fill()
        for _ in range(_PACKETS_A_ROUND):
            if not (connection.pending() and self._listener.has_room()):
                break
            if error := client.loop_read():
                return int(error)
        return 0

    def _on_connect(self, client: Any, _data: object, flags: Any, reason: Any, _: object) -> None:
        self.was_ignored = False
        if reason.is_failure:
            self.was_too_new = self._is_mqtt5 and reason.value == _UNSUPPORTED_VERSION
            self.failure = f"the broker refused the connection: {reason}"
            if not self.was_too_new:
                fields = {"reason": str(reason)}
                _log.error("the broker refused the connection", extra={"fields": fields})
            return
        self._listener.connected(session_present=flags.session_present, is_mqtt5=self._is_mqtt5)
        _, self._topic_request = client.subscribe(self._settings.topic, qos=1)
        if flags.session_present and self._old_filter != self._settings.topic:
            client.unsubscribe(self._old_filter)

    def _on_subscribe(
        self,
        client: Any,
        _data: object,
        request: int,
        reasons: list[Any],
        _: object,
    ) -> None:
        if request != self._topic_request:
            self.awaits_counter = False
            return
        fields = {"topic": self._settings.topic, "mqtt": "5" if self._is_mqtt5 else "3.1.1"}
        if reasons[0].value != 1:
            _log.error("the broker refused the topic at QoS 1", extra={"fields": fields})
            self.failure = f"the broker answered the subscription with: {reasons[0]}"
            return
        self._listener.subscribed()
        self.was_accepted = True
        self.is_subscribed = True
        _log.info("subscribed to the broker", extra={"fields": fields})
        if self.wants_counter:
            self.awaits_counter = True
            client.subscribe(DROPPED_TOPIC, qos=0)

    def _on_message(self, client: Any, _data: object, message: Any) -> None:
        topic = message.topic
        if topic == DROPPED_TOPIC:
            if message.payload.isdigit():
                self._listener.counted_drops(int(message.payload), retained=message.retain)
            client.ack(message.mid, message.qos)
            return
        if not broker_topics.matches(self._settings.topic, topic):
            self._unsubscribe_from(client, topic)
        acknowledge = partial(client.ack, message.mid, message.qos)
        received = Message(topic, message.payload, message.qos, message.retain, acknowledge)
        self._listener.received(received)

    def _unsubscribe_from(self, client: Any, topic: str) -> None:
        """End a subscription that we have no record of. MQTT has no way to list them."""
        if topic in self._stray_topics:
            return
        self._stray_topics.add(topic)
        for topic_filter in broker_topics.filters_matching(topic):
            client.unsubscribe(topic_filter)

    def _on_disconnect(
        self,
        _client: object,
        _data: object,
        flags: Any,
        reason: Any,
        _: object,
    ) -> None:
        if not self.failure and flags.is_disconnect_packet_from_server:
            self.failure = f"the broker closed the connection: {reason}"


def _close(client: Any) -> None:
    """Send the acknowledgements that wait, if the socket takes them, and hang up."""
    if connection := client.socket():
        client.disconnect()
        client.loop_write()
        connection.close()


def _read_address(settings: BrokerSettings) -> _Address:
    try:
        parts = urlsplit(settings.url)
        usual_port = {"mqtt": 1883, "mqtts": 8883}[parts.scheme]
        port = parts.port or usual_port
        if not parts.hostname or parts.path.strip("/"):
            raise ValueError
        parts.hostname.encode("idna")
    except (KeyError, ValueError):
        raise InputError(
            "--mqtt must be mqtt://USER@HOST:PORT, or mqtts:// for TLS; correct it",
        ) from None
    if settings.ca_file and parts.scheme != "mqtts":
        raise InputError("--mqtt-ca is for TLS; begin --mqtt with mqtts://")
    password = os.environ.get("PERMWAY_MQTT_PASSWORD")
    return _Address(
        host=parts.hostname,
        port=port,
        user=unquote(parts.username) if parts.username else None,
        password=unquote(parts.password) if parts.password else password,
        tls=_tls_context(settings.ca_file) if parts.scheme == "mqtts" else None,
    )


def _tls_context(ca_file: str | None) -> ssl.SSLContext:
    """Trust the authorities in *ca_file*, or with none, those that the system trusts."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if not ca_file:
        context.load_default_certs()
        return context
    try:
        context.load_verify_locations(ca_file)
    except OSError as error:
        raise InputError(
            f"--mqtt-ca {quoted(ca_file)} cannot be used ({error.strerror or error}); "
            "name a file of certificates in PEM form",
        ) from None
    return context
