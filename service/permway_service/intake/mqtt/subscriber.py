"""The subscriber, which takes events from an MQTT broker and has them entered in the log.

A message is acknowledged only once its event, or its refusal, is on disk. One thread takes messages
as fast as the broker sends them, so that its queue stays short, and another commits them in groups.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from sqlalchemy import Row

from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.mqtt import topics
from permway_service.intake.mqtt.link import BrokerLink, BrokerSettings, Message
from permway_service.intake.mqtt.losses import LossWatch
from permway_service.intake.mqtt.messages import store_messages
from permway_service.store.database import UNAVAILABLE_ERRORS, cause_of

# A group of messages that are stored together ends at either limit.
_GROUP_MESSAGES = 200
_GROUP_BYTES = 2**20

# Once the inbox holds this much, further messages are left in the broker.
_MOST_WAITING_BYTES = 256 * 2**20
_MESSAGE_OVERHEAD_BYTES = 1_000  # the memory that a message takes beside its payload

_POLL_SECONDS = 0.2
_RETRY_AFTER_OUTAGE_SECONDS = 1
_RETRY_AFTER_FAULT_SECONDS = 5
_SHOWN_BYTES = 65_536  # how much of a refused message the API shows

_log = logging.getLogger("permway.broker")


class Subscriber:
    """Takes events from a broker. Run `listen` and `run` each in a thread of its own.

    Attributes:
        losses: What watches for signs that the broker has lost messages.
    """

    def __init__(self, ingestor: EventIngestor, settings: BrokerSettings) -> None:
        self._ingestor = ingestor
        self._topic_filter = settings.topic
        self._link = BrokerLink(settings)
        self._inbox = _Inbox()
        self.losses = LossWatch(ingestor.database, settings, self._link.session_name)

    @property
    def is_up(self) -> bool:
        """Whether the broker is connected and the topic is subscribed to."""
        return self._link.is_subscribed

    @property
    def waiting(self) -> int:
        """How many messages have arrived and are not yet on disk."""
        return len(self._inbox)

    def listen(self, stop: threading.Event) -> None:
        """Receive messages until told to stop."""
        old_filter = self.losses.topic_filter or topics.DEFAULT_FILTER
        self._link.run(self, old_filter, stop)

    def run(self, stop: threading.Event) -> None:
        """Store and acknowledge messages until told to stop. The broker keeps any that are left."""
        idle_seconds = 0.0
        while _keep_trying(self.losses.save, stop):
            wait_start = time.monotonic()
            group = self._inbox.first_group(timeout_seconds=_POLL_SECONDS)
            waited_seconds = time.monotonic() - wait_start
            idle_seconds = 0.0 if group else idle_seconds + waited_seconds
            self.losses.note_wait(waited_seconds, unbroken_seconds=idle_seconds)
            store = partial(store_messages, self._ingestor, group, self._topic_filter)
            if group and _keep_trying(store, stop):
                for message in group:
                    message.acknowledge()
                self._inbox.remove_first(len(group))
        with suppress(*UNAVAILABLE_ERRORS):  # Each sign of loss is in the service's log already.
            self.losses.save()

    # The methods of `Listener`, which the link calls in its own thread.

    def on_connect(self, *, session_present: bool, is_mqtt5: bool) -> None:
        self.losses.note_connection(session_present=session_present, is_mqtt5=is_mqtt5)

    def on_subscribe(self) -> None:
        self.losses.note_subscription()

    def on_drop_count(self, count: int, *, retained: bool) -> None:
        self.losses.note_drop_count(count, retained=retained)

    def on_message(self, message: Message) -> None:
        self.losses.note_message(message, waiting=self.waiting + 1)
        self._inbox.add(message)

    def wants_redelivery(self) -> bool:
        return self.losses.needs_redelivery and not self.waiting

    def has_room(self) -> bool:
        return self._inbox.size_bytes < _MOST_WAITING_BYTES


class _Inbox:
    """Messages in order of arrival, each of which stays until it is on disk.

    Those of a connection that has gone stay too: a broker that restarted may have no other copy.

    Attributes:
        size_bytes: About how much memory the messages take.
    """

    def __init__(self) -> None:
        self._messages: deque[Message] = deque()
        self._changed = threading.Condition()
        self.size_bytes = 0

    def __len__(self) -> int:
        return len(self._messages)

    def add(self, message: Message) -> None:
        with self._changed:
            self._messages.append(message)
            self.size_bytes += len(message.payload) + _MESSAGE_OVERHEAD_BYTES
            self._changed.notify()

    def first_group(self, timeout_seconds: float) -> list[Message]:
        """Return the oldest messages without removing them, or none if none arrives in time."""
        group = []
        group_bytes = 0
        with self._changed:
            self._changed.wait_for(lambda: self._messages, timeout_seconds)
            for message in self._messages:
                group.append(message)
                group_bytes += len(message.payload)
                if len(group) == _GROUP_MESSAGES or group_bytes >= _GROUP_BYTES:
                    break
        return group

    def remove_first(self, count: int) -> None:
        with self._changed:
            for _ in range(count):
                message = self._messages.popleft()
                self.size_bytes -= len(message.payload) + _MESSAGE_OVERHEAD_BYTES


def _keep_trying(write: Callable[[], None], stop: threading.Event) -> bool:
    """Call *write* until it works, whatever goes wrong. Return False if told to stop first."""
    while not stop.is_set():
        try:
            write()
        except UNAVAILABLE_ERRORS as error:
            fields = {"cause": cause_of(error)}
            _log.warning("the database is unavailable", extra={"fields": fields})
            stop.wait(_RETRY_AFTER_OUTAGE_SECONDS)
        except Exception:
            _log.exception("the broker's messages could not be stored; trying again")
            stop.wait(_RETRY_AFTER_FAULT_SECONDS)
        else:
            return True
    return False


def rejected_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a refused message as the API shows it."""
    return {
        "received": row.received,
        "topic": row.topic,
        "reason": row.reason,
        "size": row.size,
        "message": bytes(row.payload[:_SHOWN_BYTES]).decode(errors="backslashreplace"),
    }
