"""Noticing that the broker may have lost messages, and telling a person.

A broker acknowledges a message to its publisher and may drop it afterwards, and MQTT tells neither
side. So this goes by the signs that there are, each of which is a *cause*:

- "dropped": the broker's own count of dropped messages has risen.
- "backlog": so many messages were waiting that the broker's queue may have been full.
- "session": the broker no longer had our session, in which it keeps messages while we are away.
- "qos-0": a publisher uses quality of service (QoS) 0, at which the broker keeps nothing.
"""

import json
import logging
import threading
import uuid
from collections import Counter
from typing import NamedTuple

from sqlalchemy import Connection, select

from permway.errors import quoted
from permway_service.intake.mqtt.link import RECEIVE_MAXIMUM, BrokerSettings, Message
from permway_service.store import concerns, schema, settings
from permway_service.store.access import BROKER, current_timestamp
from permway_service.store.database import Database, as_json

_CAUSES = ("dropped", "backlog", "session", "qos-0")
_CONCERN_KIND = "possible-loss"
_ADVICE = "Have the publishers send their recent events again; repeats are harmless."
_DATE_CHARACTERS = len("2026-01-31")

# A backlog is a run of messages that come as fast as we take them. It ends when we wait this long
# for one message, or when our waits add up to more than that plus the mean pause for each message.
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

    Attributes:
        counts: How many signs of each cause there have been.
        topic_filter: The filter that the session was last subscribed to, if that is known.
        needs_redelivery: Whether to reconnect, after a long backlog. Mosquitto drops packets that
            a client is slow to read, but keeps their messages as unacknowledged, and sends them
            again on the next connection.
    """

    def __init__(self, database: Database, options: BrokerSettings, session_name: str) -> None:
        self._database = database
        self._options = options
        self._session_name = session_name
        self._setting_name = f"mqtt.session.{session_name}"
        self._lock = threading.Lock()
        self._unsaved_signs: dict[str, _Sign] = {}
        self._last_qos_0_day = ""
        self._is_mqtt5 = True
        self._session_was_resumed = False
        self._has_drop_count = False
        self._backlog_messages = 0
        self._backlog_waited_seconds = 0.0
        self._backlog_is_from_absence = False
        self.needs_redelivery = False
        self.counts = Counter(dict.fromkeys(_CAUSES, 0))
        with database.reading() as connection:
            self._saved_session = settings.get(connection, self._setting_name)
            self._had_session = bool(self._saved_session) or _has_unrecorded_session(connection)
        saved_session = json.loads(self._saved_session or "{}")
        self.topic_filter: str | None = saved_session.get("topic")
        self._drop_count: int | None = saved_session.get("dropped")

    def note_connection(self, *, session_present: bool, is_mqtt5: bool) -> None:
        """Note a new connection, and whether the broker still had our session."""
        with self._lock:
            self._is_mqtt5 = is_mqtt5
            self._session_was_resumed = session_present
            self._has_drop_count = False
            self.needs_redelivery = False
            self._start_backlog(from_absence=session_present)
            if self._had_session and not session_present:
                self._had_session = False
                self._report_sign(
                    "session",
                    "The broker no longer had this service's session, so whatever was published "
                    f"while they were apart is lost. {_ADVICE} In Mosquitto, set "
                    "`persistence true`.",
                )

    def note_subscription(self) -> None:
        """Note that the broker now keeps messages on our topic."""
        with self._lock:
            self._had_session = True
            self.topic_filter = self._options.topic

    def note_drop_count(self, count: int, *, retained: bool) -> None:
        """Compare the broker's count of dropped messages with the last that it gave."""
        with self._lock:
            previous = self._drop_count
            if previous is None and retained and not self._session_was_resumed:
                previous = count  # These were dropped before our session began.
            elif previous is None or count < previous:
                previous = 0  # The count starts again when the broker does.
            self._drop_count = count
            self._has_drop_count = True
            if self._is_mqtt5:  # What waited for us was sent at once, ahead of this count.
                self._backlog_is_from_absence = False
            if count > previous:
                self._check_for_held_back()
                self._report_sign(
                    "dropped",
                    f"The broker has dropped at least {count - previous:,} messages that it had "
                    "accepted. It counts all its clients together, and its own log says whose they "
                    f"were. {_ADVICE} In Mosquitto, raise `max_queued_messages`.",
                )

    def note_message(self, message: Message, waiting: int) -> None:
        """Note a message. *waiting* is how many are now in hand, this one among them."""
        with self._lock:
            if message.qos == 0:
                self._report_qos_0(message.topic)
            if message.is_retained:  # It is sent on every connection, and waited in no queue.
                return
            limit = self._options.queue_limit  # 0 if the broker's queue has no limit
            self._backlog_messages += 1
            # In MQTT 3.1.1 the broker holds a burst back, and its queue fills as if we were away.
            may_overflow_unseen = not self._is_mqtt5 and not self._has_drop_count
            was_in_broker_queue = self._backlog_is_from_absence or may_overflow_unseen
            if self._backlog_messages == limit and was_in_broker_queue:
                self._report_backlog(limit)
            elif limit and waiting == RECEIVE_MAXIMUM and not self._has_drop_count:
                # The broker may send no more until we acknowledge some, so its queue is filling.
                self._report_backlog(waiting)

    def note_wait(self, seconds: float, *, unbroken_seconds: float) -> None:
        """Note time spent with no message in hand, which shows that a backlog has been cleared.

        *seconds* is the latest wait, and *unbroken_seconds* all the waiting since the last message.
        """
        with self._lock:
            self._backlog_waited_seconds += seconds
            allowed_seconds = _PAUSE_SECONDS + self._backlog_messages * _MEAN_PAUSE_SECONDS
            has_paused = self._backlog_messages and unbroken_seconds > _PAUSE_SECONDS
            if has_paused or self._backlog_waited_seconds > allowed_seconds:
                self._check_for_held_back()
                self._start_backlog(from_absence=False)

    def save(self) -> None:
        """Store what has been noticed. If that fails, it is all kept for the next call."""
        with self._lock:
            signs = dict(self._unsaved_signs)
            session = None
            if self.topic_filter is not None:
                session = as_json({"topic": self.topic_filter, "dropped": self._drop_count})
        if not signs and session == self._saved_session:
            return
        with self._database.writing() as connection:
            settings.put(connection, self._setting_name, session)
            for cause, sign in signs.items():
                self._raise_concern(connection, cause, sign)
        self._saved_session = session
        with self._lock:
            for cause in signs:
                del self._unsaved_signs[cause]

    def _start_backlog(self, *, from_absence: bool) -> None:
        self._backlog_messages = 0
        self._backlog_waited_seconds = 0.0
        self._backlog_is_from_absence = from_absence

    def _check_for_held_back(self) -> None:
        """Ask for redelivery if the backlog was long enough for packets to have been dropped."""
        if self._is_mqtt5 and 0 < self._options.queue_limit <= self._backlog_messages:
            self.needs_redelivery = True

    def _report_backlog(self, count: int) -> None:
        self._report_sign(
            "backlog",
            f"At least {count:,} messages were waiting, so the broker's queue may have been full, "
            f"and later ones dropped. {_ADVICE} In Mosquitto, raise `max_queued_messages`, and "
            "give Permway the same number as --mqtt-queue.",
        )

    def _report_qos_0(self, topic: str) -> None:
        """Count every such message, but speak of them once a day."""
        today = current_timestamp()[:_DATE_CHARACTERS]
        if today == self._last_qos_0_day:
            self.counts["qos-0"] += 1
            return
        self._last_qos_0_day = today
        self._report_sign(
            "qos-0",
            f"A message on {quoted(topic)} was published at QoS 0. It arrived, but the broker does "
            "not keep such messages while this service is away. Have its publisher use QoS 1.",
            key=f"qos-0 {self._session_name} {today}",
        )

    def _report_sign(self, cause: str, words: str, key: str | None = None) -> None:
        """Count and log a sign of loss. Keep it for `save`, unless one of its cause waits already.

        With no *key*, it is shown even if a person has acknowledged others like it.
        """
        self.counts[cause] += 1
        self._unsaved_signs.setdefault(cause, _Sign(key or uuid.uuid4().hex, words))
        fields = {"cause": cause, "detail": words}
        _log.error("messages may have been lost", extra={"fields": fields})

    def _raise_concern(self, connection: Connection, cause: str, sign: _Sign) -> None:
        """Raise a concern, unless one with the same cause still waits for a person."""
        detail = {"cause": cause, "session": self._session_name}
        table = schema.concerns
        same_cause = select(table.c.id).where(
            concerns.IS_OPEN,
            table.c.kind == _CONCERN_KIND,
            table.c.detail == as_json(detail),
        )
        if connection.execute(same_cause).first() is None:
            concerns.raise_concern(connection, _CONCERN_KIND, sign.key, sign.words, detail=detail)


def _has_unrecorded_session(connection: Connection) -> bool:
    """Return whether events came from a broker under a release that did not record its session."""
    recorded = select(schema.settings.c.name).where(schema.settings.c.name.like("mqtt.session.%"))
    if connection.execute(recorded.limit(1)).first():
        return False
    from_broker = select(schema.events.c.position).where(schema.events.c.actor == BROKER.name)
    return connection.execute(from_broker.limit(1)).first() is not None
