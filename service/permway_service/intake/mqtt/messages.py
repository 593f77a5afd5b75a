"""Entering a broker's messages in the log, and keeping those that are refused."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from sqlalchemy import Connection, insert, select

from permway.errors import InputError, quoted
from permway_service.intake import parsing
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.mqtt import topics
from permway_service.intake.mqtt.link import Message
from permway_service.store.access import BROKER, current_timestamp
from permway_service.store.concerns import raise_concern
from permway_service.store.database import UNAVAILABLE_ERRORS
from permway_service.store.schema import rejected

_SHOWN_CHARACTERS = 500  # how much of a reason goes in a concern, or in the service's log
_log = logging.getLogger("permway.broker")


class _Contents(NamedTuple):
    """What was read from one message.

    Attributes:
        events: Its events, which have not been checked.
        is_list: Whether they were sent as a list.
        refusal: Why the message could not be read, or "" if it could.
    """

    events: list[object]
    is_list: bool = False
    refusal: str = ""


def store_messages(ingestor: EventIngestor, messages: Sequence[Message], topic_filter: str) -> None:
    """Put each message's events, or its refusal, on disk. It is safe to call this again."""
    contents = [_read_message(message, topic_filter) for message in messages]
    reasons = _enter_events(ingestor, contents)
    refused = [
        (message, reason) for message, reason in zip(messages, reasons, strict=True) if reason
    ]
    if not refused:
        return
    with ingestor.database.writing() as connection:
        for message, reason in refused:
            _keep_refused(connection, message, reason)
    for message, reason in refused:
        fields = {"topic": message.topic, "reason": reason[:_SHOWN_CHARACTERS]}
        _log.warning("a message was refused", extra={"fields": fields})


def _read_message(message: Message, topic_filter: str) -> _Contents:
    """Return a message's events, or the reason why it cannot be read. Nothing is raised."""
    try:
        if not topics.matches(topic_filter, message.topic):
            raise InputError(
                f"it came by an earlier subscription, and --mqtt-topic is now {topic_filter}; "
                "if it is wanted, publish it there",
            )
        if len(message.payload) > parsing.MOST_BYTES:
            most_megabytes = parsing.MOST_BYTES // 2**20
            raise InputError(f"the message is over {most_megabytes} MB; split it")
        sent = parsing.parse_json(message.payload, "the message")
        if not isinstance(sent, list):
            return _Contents([sent])
        if len(sent) > parsing.MOST_BATCH_EVENTS:
            raise InputError(f"the message has over {parsing.MOST_BATCH_EVENTS:,} events; split it")
        return _Contents(sent, is_list=True)
    except InputError as error:
        return _Contents([], refusal=str(error))
    except Exception:
        return _Contents([], refusal=_report_fault())


def _enter_events(ingestor: EventIngestor, contents: list[_Contents]) -> list[str]:
    """Enter the messages' events together, and return why each message was refused, or ""."""
    events = [event for message in contents for event in message.events]
    try:
        results = iter(ingestor.accept_each(events, BROKER))
    except UNAVAILABLE_ERRORS:
        raise
    except Exception:
        if len(contents) == 1:
            return [_report_fault()]
        # Go one at a time, so that the message which the service fails on takes no other with it.
        return [_enter_events(ingestor, [message])[0] for message in contents]
    return [message.refusal or _take_refusals(message, results) for message in contents]


def _take_refusals(message: _Contents, results: Iterator[object]) -> str:
    """Take this message's share of *results*, and return the refusals among them, one a line."""
    lines = []
    for number, result in enumerate(islice(results, len(message.events)), start=1):
        if isinstance(result, Exception):
            lines.append(f"event {number}: {result}" if message.is_list else str(result))
    return "\n".join(lines)


def _report_fault() -> str:
    """Log the exception in hand, and return the reason to keep with its message."""
    _log.exception("a message could not be answered")
    return "the service failed on this message; its log has the cause"


def _keep_refused(connection: Connection, message: Message, reason: str) -> None:
    """Keep a refused message and raise a concern about it, once however often it is sent."""
    digest = hashlib.sha256(message.topic.encode() + b"\0" + message.payload).hexdigest()
    # Take out the characters that a database would refuse.
    reason = reason.replace("\0", " ").encode(errors="backslashreplace").decode()
    topic = message.topic.replace("\0", " ")
    same_message = select(rejected.c.number).where(rejected.c.digest == digest)
    if connection.execute(same_message).first() is None:
        row = {
            "digest": digest,
            "received": current_timestamp(),
            "topic": topic,
            "reason": reason,
            "size": len(message.payload),
            "payload": message.payload[: parsing.MOST_BYTES],
        }
        connection.execute(insert(rejected), row)
    words = f"A message on {quoted(topic)} was refused, and is kept under /v1/rejected: "
    words += reason[:_SHOWN_CHARACTERS]
    raise_concern(connection, "refused", digest, words, detail={"topic": topic})
