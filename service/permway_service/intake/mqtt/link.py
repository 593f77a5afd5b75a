"""The connection to an MQTT broker, which is kept up in a thread of its own.

It uses the paho library, which is optional and so is imported only where it is needed.
"""

import logging
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

from permway.errors import InputError, quoted
from permway_service.intake.mqtt import topics
from permway_service.intake.mqtt.address import BrokerAddress, read_address
from permway_service.intake.mqtt.read_ahead_socket import ReadAheadSocket

# How many messages an MQTT 5 broker may send before any is acknowledged. Packet ids stop at
# 65,535, and this leaves some for the messages that wait in the broker's own queue.
RECEIVE_MAXIMUM = 60_000

# The topic on which Mosquitto publishes its drop count: how many messages it has dropped in all.
_DROP_COUNT_TOPIC = "$SYS/broker/publish/messages/dropped"

# Values that MQTT defines.
_SESSION_NEVER_EXPIRES = 2**32 - 1
_REASON_GRANTED_QOS_1 = 1
_REASON_UNSUPPORTED_VERSION = 132

_KEEPALIVE_SECONDS = 30
_POLL_SECONDS = 0.2
_POLL_WHEN_FULL_SECONDS = 0.02
_LONGEST_RETRY_SECONDS = 15
_MOST_FAILURES_COUNTED = 10  # The wait doubles with each, and is at its longest well before this.
_PACKETS_PER_ROUND = 200
_CLIENT_ID_LIMIT = 200  # characters

# After so many hang-ups at the same point, the broker is taken not to support what was asked.
_HANG_UPS_TO_GIVE_UP = 2

_log = logging.getLogger("permway.broker")


@dataclass(frozen=True)
class BrokerSettings:
    """The `--mqtt` options.

    Attributes:
        url: Where the broker is. It may hold a password.
        topic: The topic filter to subscribe to.
        client_id: The name of the session in which the broker keeps messages while we are away.
        ca_file: The certificate authorities to trust, instead of the system's.
        queue_limit: How many messages the broker keeps for a client; 0 means all.
    """

    url: str = field(repr=False)
    topic: str = topics.DEFAULT_FILTER
    client_id: str = "permway"
    ca_file: str | None = None
    queue_limit: int = 1_000


class Message(NamedTuple):
    """A message from the broker.

    Attributes:
        topic: The topic that it was published on.
        payload: Its content.
        qos: Its quality of service. The broker keeps no message at QoS 0 while we are away.
        is_retained: Whether it is a topic's kept last message, which is sent on every connection.
        acknowledge: Tells the broker that the message is safe. It does nothing once the message's
            connection has gone.
    """

    topic: str
    payload: bytes
    qos: int
    is_retained: bool
    acknowledge: Callable[[], object]


class Listener(Protocol):
    """What a link reports to. Its methods are called in the link's thread, and must not block."""

    def on_connect(self, *, session_present: bool, is_mqtt5: bool) -> None:
        """Note a new connection, and whether the broker still had our session."""

    def on_subscribe(self) -> None:
        """Note that the broker has granted the subscription to our topic."""

    def on_message(self, message: Message) -> None:
        """Take a message, and acknowledge it once it is safe."""

    def on_drop_count(self, count: int, *, retained: bool) -> None:
        """Note how many messages the broker says that it has dropped since it started."""

    def has_room(self) -> bool:
        """Return whether more messages can be taken now."""

    def wants_redelivery(self) -> bool:
        """Return whether to reconnect, so that the broker sends anything that it has held back."""


class BrokerLink:
    """Holds a persistent session at QoS 1, in MQTT 5 if the broker has it and otherwise in 3.1.1.

    In such a session the broker keeps each message until we acknowledge it, even while we are away.

    Each connection has a new client, so an acknowledgement cannot reach a later connection, where
    its packet id might mean another message.

    Attributes:
        session_name: The client id and the broker's address, which together identify the session.
    """

    def __init__(self, settings: BrokerSettings) -> None:
        try:
            import paho.mqtt.client  # noqa: F401
        except ImportError:
            raise InputError(
                '--mqtt needs its library; install Permway with pip install ".[mqtt]"',
            ) from None
        topics.check_filter(settings.topic)
        if not (
            0 < len(settings.client_id) < _CLIENT_ID_LIMIT and settings.client_id.isprintable()
        ):
            raise InputError(
                f"--mqtt-client is {quoted(settings.client_id)}; give a short name such as permway",
            )
        self._settings = settings
        self._address = read_address(settings.url, settings.ca_file)
        self._connection: _Connection | None = None
        self.session_name = f"{settings.client_id}@{self._address.host}:{self._address.port}"

    @property
    def is_subscribed(self) -> bool:
        """Whether messages on the topic can arrive now."""
        connection = self._connection
        return connection is not None and connection.is_subscribed

    def run(self, listener: Listener, old_filter: str, stop: threading.Event) -> None:
        """Connect, and reconnect, until told to stop.

        *old_filter* is the topic filter that the session had last. If it is not the present one,
        it is unsubscribed from.
        """
        failures_in_a_row = 0
        hang_ups_on_connect = 0
        hang_ups_on_drop_count = 0
        use_mqtt5 = True
        while not stop.is_set():
            connection = _Connection(self._settings, self._address, listener, old_filter)
            # Some brokers hang up on a client that asks for one of their own topics, under $SYS.
            connection.wants_drop_count = hang_ups_on_drop_count < _HANG_UPS_TO_GIVE_UP
            self._connection = connection
            connection.run(stop, use_mqtt5=use_mqtt5)
            self._connection = None
            if stop.is_set():
                return
            if connection.closed_for_redelivery:
                use_mqtt5 = True
                continue
            if connection.awaits_drop_count:
                hang_ups_on_drop_count += 1

            # An older broker should refuse MQTT 5 in so many words, but some only hang up.
            hang_ups_on_connect = hang_ups_on_connect + 1 if connection.was_unanswered else 0
            keeps_hanging_up = hang_ups_on_connect >= _HANG_UPS_TO_GIVE_UP
            if use_mqtt5 and (connection.refused_mqtt5 or keeps_hanging_up):
                _log.warning("the broker did not take MQTT 5; trying 3.1.1")
                use_mqtt5 = False
                continue

            use_mqtt5 = True
            failures_in_a_row = min(failures_in_a_row + 1, _MOST_FAILURES_COUNTED)
            if connection.was_ever_subscribed:
                failures_in_a_row = 0
            fields = {"cause": connection.failure}
            _log.warning("not connected to the broker; trying again", extra={"fields": fields})
            doublings = max(failures_in_a_row - 1, 0)
            stop.wait(min(2**doublings, _LONGEST_RETRY_SECONDS))


class _Connection:
    """One connection, from opening to closing. Its attributes then say how it went.

    Attributes:
        wants_drop_count: Whether to subscribe to the broker's drop count. Set it before `run`.
        awaits_drop_count: Whether that subscription was asked for, and has not been answered.
        is_subscribed: Whether messages on our topic can arrive now.
        was_ever_subscribed: Whether they could at any time.
        was_unanswered: Whether the socket opened, but the request to connect got no answer.
        refused_mqtt5: Whether the broker said that it does not speak MQTT 5.
        closed_for_redelivery: Whether we hung up, to get the messages that the broker held back.
        failure: Why the connection failed, in words, or "" if it has not.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        address: BrokerAddress,
        listener: Listener,
        old_filter: str,
    ) -> None:
        self._settings = settings
        self._address = address
        self._listener = listener
        self._old_filter = old_filter
        self._is_mqtt5 = True
        self._topic_request_id: int | None = None
        self._stray_topics: set[str] = set()
        self.wants_drop_count = True
        self.awaits_drop_count = False
        self.is_subscribed = False
        self.was_ever_subscribed = False
        self.was_unanswered = False
        self.refused_mqtt5 = False
        self.closed_for_redelivery = False
        self.failure = ""

    def run(self, stop: threading.Event, *, use_mqtt5: bool) -> None:
        """Connect and pass messages on, until the connection fails or *stop* is set."""
        self._is_mqtt5 = use_mqtt5
        client = self._new_client()
        try:
            self._connect(client)
            self.was_unanswered = True
            self._exchange_packets(client, stop)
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
        """Return a client that reports to this connection, and acknowledges nothing by itself."""
        from paho.mqtt import client as mqtt
        from paho.mqtt.enums import CallbackAPIVersion

        class Client(mqtt.Client):
            """A paho client whose socket reads ahead."""

            def _create_socket(self) -> Any:
                plain_socket: Any = super()._create_socket()
                return ReadAheadSocket(plain_socket)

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
        """Open the socket, and ask to resume our session."""
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        session: dict[str, Any] = {}
        if self._is_mqtt5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            properties.SessionExpiryInterval = _SESSION_NEVER_EXPIRES
            session = {"clean_start": False, "properties": properties}
        client.connect(self._address.host, self._address.port, _KEEPALIVE_SECONDS, **session)

    def _exchange_packets(self, client: Any, stop: threading.Event) -> None:
        """Read and write packets. While the listener is full, messages wait in the broker."""
        while not stop.is_set() and not self.failure:
            if self._listener.has_room():
                error = client.loop(timeout=_POLL_SECONDS) or self._read_ahead(client)
            else:
                stop.wait(_POLL_WHEN_FULL_SECONDS)
                error = client.loop_write() or client.loop_misc()
            if error and not self.failure:
                self.failure = "the connection was closed"
            elif self._listener.wants_redelivery() and not client.want_write():
                _log.info("reconnecting, so that the broker sends anything that it has held back")
                self.closed_for_redelivery = True
                return

    def _read_ahead(self, client: Any) -> int:
        """Empty the socket, and handle some of its packets. Return paho's error code, or 0."""
        socket = client.socket()
        if not isinstance(socket, ReadAheadSocket):
            return 0
        socket.fill()
        for _ in range(_PACKETS_PER_ROUND):
            if not (socket.pending() and self._listener.has_room()):
                break
            if error := client.loop_read():
                return int(error)
        return 0

    def _on_connect(self, client: Any, _data: object, flags: Any, reason: Any, _: object) -> None:
        """Handle the broker's answer to the request to connect, and subscribe to our topic."""
        self.was_unanswered = False
        if reason.is_failure:
            self.refused_mqtt5 = self._is_mqtt5 and reason.value == _REASON_UNSUPPORTED_VERSION
            self.failure = f"the broker refused the connection: {reason}"
            if not self.refused_mqtt5:
                fields = {"reason": str(reason)}
                _log.error("the broker refused the connection", extra={"fields": fields})
            return
        self._listener.on_connect(session_present=flags.session_present, is_mqtt5=self._is_mqtt5)
        _, self._topic_request_id = client.subscribe(self._settings.topic, qos=1)
        if flags.session_present and self._old_filter != self._settings.topic:
            client.unsubscribe(self._old_filter)

    def _on_subscribe(
        self,
        client: Any,
        _data: object,
        request_id: int,
        reasons: list[Any],
        _: object,
    ) -> None:
        """Handle the answer to a subscription: first to our topic, and then to the drop count."""
        if request_id != self._topic_request_id:
            self.awaits_drop_count = False
            return
        fields = {"topic": self._settings.topic, "mqtt": "5" if self._is_mqtt5 else "3.1.1"}
        if reasons[0].value != _REASON_GRANTED_QOS_1:
            _log.error("the broker refused the topic at QoS 1", extra={"fields": fields})
            self.failure = f"the broker answered the subscription with: {reasons[0]}"
            return
        self._listener.on_subscribe()
        self.was_ever_subscribed = True
        self.is_subscribed = True
        _log.info("subscribed to the broker", extra={"fields": fields})
        if self.wants_drop_count:
            self.awaits_drop_count = True
            client.subscribe(_DROP_COUNT_TOPIC, qos=0)

    def _on_message(self, client: Any, _data: object, message: Any) -> None:
        """Pass a message, or the broker's drop count, to the listener."""
        topic = message.topic
        if topic == _DROP_COUNT_TOPIC:
            if message.payload.isdigit():
                self._listener.on_drop_count(int(message.payload), retained=message.retain)
            client.ack(message.mid, message.qos)
            return
        if not topics.matches(self._settings.topic, topic):
            self._unsubscribe_from(client, topic)
        acknowledge = partial(client.ack, message.mid, message.qos)
        received = Message(
            topic=topic,
            payload=message.payload,
            qos=message.qos,
            is_retained=message.retain,
            acknowledge=acknowledge,
        )
        self._listener.on_message(received)

    def _unsubscribe_from(self, client: Any, topic: str) -> None:
        """End a subscription that we have no record of, given a topic that it delivered.

        MQTT has no way to list a session's subscriptions, so every filter that matches is ended.
        """
        if topic in self._stray_topics:
            return
        self._stray_topics.add(topic)
        for topic_filter in topics.filters_matching(topic):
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
    if socket := client.socket():
        client.disconnect()
        client.loop_write()
        socket.close()
