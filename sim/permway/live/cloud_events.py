"""Telling whether two CloudEvents are the same event, however each is written.

CloudEvents 1.0 is the standard JSON form in which events are sent to us, and it lets one event be
written in several ways. A sender that tries again may choose another, and that is still a repeat.
"""

import base64
import json
from contextlib import suppress
from typing import Any

from permway.live.clock import parse_timestamp_us

# What an event says. Other attributes, such as a trace's id, may differ from one try to the next.
_MEANINGFUL_ATTRIBUTES = ("type", "subject", "sequence", "time", "data")
_DATA_KEYS_WITH_TIMES = ("time", "next_major", "next_inspection", "scheduled_for")


def plain_form(sent: dict[str, Any]) -> dict[str, Any]:
    """Return an event without its null attributes, and with `data_base64` decoded into `data`."""
    plain = {name: value for name, value in sent.items() if value is not None}
    if "data_base64" not in plain:
        return plain
    if "data" in plain:
        raise ValueError("data_base64 is given as well as data; send only one of them")
    encoded = plain.pop("data_base64")
    try:
        text = base64.b64decode(encoded, validate=True).decode("utf-8-sig")
        plain["data"] = json.loads(text, object_pairs_hook=_refuse_repeated_keys)
    except (ValueError, TypeError, RecursionError):
        raise ValueError("data_base64 cannot be read; give a JSON object, in base64") from None
    return plain


def is_same_event(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Return whether two valid events differ only in how they are written."""
    return one == other or _meaning(one) == _meaning(other)


def _meaning(sent: dict[str, Any]) -> dict[str, Any]:
    """Return what an event says, in a form that does not depend on how it was written."""
    plain = plain_form(sent)
    meaning = {name: plain.get(name) for name in _MEANINGFUL_ATTRIBUTES}
    meaning["time"] = parse_timestamp_us(plain["time"])
    meaning["data"] = {
        key: _comparable_value(key, value)
        for key, value in plain["data"].items()
        if value is not None
    }
    return meaning


def _comparable_value(key: str, value: object) -> object:
    """Return a value from an event's data, with a time as the moment that it names."""
    if key in _DATA_KEYS_WITH_TIMES:
        with suppress(ValueError):
            return parse_timestamp_us(value)
    return value


def _refuse_repeated_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Return the members of a JSON object as a dictionary, unless two of them have one key."""
    document = dict(pairs)
    if len(document) < len(pairs):
        raise ValueError("a key is given twice")
    return document
