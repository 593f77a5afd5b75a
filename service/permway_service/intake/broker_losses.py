"""Noticing that the broker may have lost messages, and telling a person.

A broker acknowledges a message to its publisher and may drop it afterwards, and MQTT tells neither
side. So this goes by the signs that there are.
"""

import json
import logging
import threading
import uuid
from collections import Counter
from typing import NamedTuple

from sqlalchemy import Connection, select

from permway.errors import quoted
from permway_service.intake.broker_link import RECEIVE_MAXIMUM, BrokerSettings, Message
from permway_service.store import concerns, schema, settings
from permway_service.store.access import BROKER, now
from permway_service.store.database import Database, as_json

CAUSES = ("dropped", "backlog", "session", "qos-0")
_KIND = "possible-loss"
_RESEND = "Have the publishers send their recent events again; repeats are harmless."
# Messages count as one backlog until we have waited this long for one, or this long on average.
_PAUSE_SECONDS = 1.0
_MEAN_PAUSE_SECONDS = 0.01
_log = logging.getLogger("permway.broker")


class _Sign(NamedTuple):
    """A sign of loss. One whose `key` a person has acknowledged is not shown again."""

    key: str
    words: str


class LossWatch:
    """Logs and counts each sign of loss at once, and keeps it until `save` can store a concern.

    It also remembers, between starts, the session's topic filter and the broker's count of dropped
    messages. Any thread may call it.

    `needs_redelivery` is set after a long backlog. Mosquitto drops packets that a client is slow to
    read, but keeps their messages as unacknowledged, and sends them again on the next connection.
    """

    def __init__(self, database: Database, broker: BrokerSettings, session_name: str) -> None:
        self._database = database
        self._broker = broker
        self._session_name = session_name
        self._setting = f"mqtt.session.{session_name}"
        self._lock = threading.Lock()
        self._unsaved: dict[str, _Sign] = {}
        self._qos_0_day = ""
        self._is_mqtt5 = True
        self._is_resumed = False
        self._sees_counter = False
        self._backlog = 0
        self._backlog_waited_seconds = 0.0
        self._backlog_is_from_absence = False
        self.needs_redelivery = False
        self.counts = Counter(dict.fromkeys(CAUSES, 0))
        with database.reading() as connection:
            self._saved = settings.get(connection, self._setting)
            self._had_session = bool(self._saved) or _has_unrecorded_session(connection)
        remembered = json.loads(self._saved or "{}")
        self.topic_filter: str | None = remembered.get("topic")
        self._dropped: int | None = remembered.get("dropped")

    def connected(self, *, session_present: bool, is_mqtt5: bool) -> None:
        """Note a new connection, and whether the broker still had our session."""
        with self._lock:
            self._is_mqtt5 = is_mqtt5
            self._is_resumed = session_present
            self._sees_counter = False
            self.needs_redelivery = False
            self._start_backlog(from_absence=session_present)
            if self._had_session and not session_present:
                self._had_session = False
                self._notice(
                    "session",
                    "The broker no longer had this service's session, so whatever was published "
                    f"while they were apart is lost. {_RESEND} In Mosquitto, set "
                    "`persistence true`.",
                )

    def subscribed(self) -> None:
        """Note that the broker now keeps messages on our topic."""
        with self._lock:
            self._had_session = True
            self.topic_filter = self._broker.topic

    def counted_drops(self, count: int, *, retained: bool) -> None:
        """Compare the broker's count of dropped messages with the last that it gave."""
        with self._lock:
            before = self._dropped
            if before is None and retained and not self._is_resumed:
                before = count  # these were dropped before our session began
            elif before is None or count < before:
                before = 0  # the count starts again when the broker does
            self._dropped = count
            self._sees_counter = True
            if self._is_mqtt5:  # what waited for us was sent at once, ahead of this count
                self._backlog_is_from_absence = False
            if count > before:
                self._check_for_held_back()
                self._notice(
                    "dropped",
                    f"The broker has dropped at least {count - before:,} messages that it had "
                    "accepted. It counts all its clients together, and its own log says whose they "
                    f"were. {_RESEND} In Mosquitto, raise `max_queued_messages`.",
                )

    def received(self, message: Message, waiting: int) -> None:
        """Note a message. *waiting* is how many are now in hand, this one among them."""
        with self._lock:
            if message.qos == 0:
                self._notice_qos_0(message.topic)
            if message.is_retained:  # it is sent on every connection, and waited in no queue
                return
            limit = self._broker.queue_limit
            self._backlog += 1
            # In MQTT 3.1.1 the broker holds a burst back, and its queue fills as if we were away.
            is_blind = not self._is_mqtt5 and not self._sees_counter
            if self._backlog == limit and (self._backlog_is_from_absence or is_blind):
                self._notice_backlog(limit)
            elif limit and waiting == RECEIVE_MAXIMUM and not self._sees_counter:
                self._notice_backlog(waiting)

    def waited(self, seconds: float, *, unbroken_seconds: float) -> None:
        """Note time spent with no message in hand, which shows that a backlog has been cleared."""
        with self._lock:
            self._backlog_waited_seconds += seconds
            allowed_seconds = _PAUSE_SECONDS + self._backlog * _MEAN_PAUSE_SECONDS
            has_paused = self._backlog and unbroken_seconds > _PAUSE_SECONDS
            if has_paused or self._backlog_waited_seconds > allowed_seconds:
                self._check_for_held_back()
                self._start_backlog(from_absence=False)

    def save(self) -> None:
        """Store what has been noticed. If that fails, it is all kept for the next call."""
        with self._lock:
            signs = dict(self._unsaved)
            memory = None
            if self.topic_filter is not None:
                memory = as_json({"topic": self.topic_filter, "dropped": self._dropped})
        if not signs and memory == self._saved:
            return
        with self._database.writing() as connection:
            settings.put(connection, self._setting, memory)
            for cause, sign in signs.items():
                self._raise_concern(connection, cause, sign)
        self._saved = memory
        with self._lock:
            for cause in signs:
                del self._unsaved[cause]

    def _start_backlog(self, *, from_absence: bool) -> None:
        self._backlog = 0
        self._backlog_waited_seconds = 0.0
        self._backlog_is_from_absence = from_absence

    def _check_for_held_back(self) -> None:
        if self._is_mqtt5 and 0 < self._broker.queue_limit <= self._backlog:
            self.needs_redelivery = True

    def _notice_backlog(self, count: int) -> None:
        self._notice(
            "backlog",
            f"At least {count:,} messages were waiting, so the broker's queue may have been full, "
            f"and later ones dropped. {_RESEND} In Mosquitto, raise `max_queued_messages`, and "
            "give Permway the same number as --mqtt-queue.",
        )

    def _notice_qos_0(self, topic: str) -> None:
        """Count every such message, but speak of them once a day."""
        today = now()[:10]
        if today == self._qos_0_day:
            self.counts["qos-0"] += 1
            return
        self._qos_0_day = today
        self._notice(
            "qos-0",
            f"A message on {quoted(topic)} was published at QoS 0. It arrived, but the broker does "
            "not keep such messages while this service is away. Have its publisher use QoS 1.",
            key=f"qos-0 {self._session_name} {today}",
        )

    def _notice(self, cause: str, words: str, key: str | None = None) -> None:
        self.counts[cause] += 1
        self._unsaved.setdefault(cause, _Sign(key or uuid.uuid4().hex, words))
        fields = {"cause": cause, "detail": words}
        _log.error("messages may have been lost", extra={"fields": fields})

    def _raise_concern(self, connection: Connection, cause: str, sign: _Sign) -> None:
        """Raise a concern, unless one with the same cause still waits for a person."""
        detail = {"cause": cause, "session": self._session_name}
        table = schema.concerns
        same = select(table.c.id).where(
            concerns.IS_OPEN,
            table.c.kind == _KIND,
            table.c.detail == as_json(detail),
        )
        if connection.execute(same).first() is None:
            concerns.raise_concern(connection, _KIND, sign.key, sign.words, detail=detail)


def _has_unrecorded_session(connection: Connection) -> bool:
    """Say whether events came from a broker under a release that kept no record of its session."""
    recorded = select(schema.settings.c.name).where(schema.settings.c.name.like("mqtt.session.%"))
    if connection.execute(recorded.limit(1)).first():
        return False
    from_broker = select(schema.events.c.position).where(schema.events.c.actor == BROKER.name)
    return connection.execute(from_broker.limit(1)).first() is not None
