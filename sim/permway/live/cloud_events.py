"""The several ways in which CloudEvents 1.0 lets one event be written."""

import base64
import json
from contextlib import suppress
from typing import Any

from permway.live.clock import microseconds

# What an event says. Other attributes, such as a trace's id, may differ from one try to the next.
_MEANING = ("type", "subject", "sequence", "time", "data")


def plain_form(sent: dict[str, Any]) -> dict[str, Any]:
    """Return an event without its null attributes, and with `data_base64` decoded into `data`."""
    plain = {name: value for name, value in sent.items() if value is not None}
    if "data_base64" not in plain:
        return plain
    if "data" in plain:
        raise ValueError("data_base64 is given as well as data; send only one of them")
    try:
        text = base64.b64decode(plain.pop("data_base64"), validate=True).decode("utf-8-sig")
        plain["data"] = json.loads(text, object_pairs_hook=_unrepeated)
    except (ValueError, TypeError, RecursionError):
        raise ValueError("data_base64 cannot be read; give a JSON object, in base64") from None
    return plain


def say_the_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Return whether two valid events differ only in how they are written."""
    return one == other or _meaning(one) == _meaning(other)


def _meaning(sent: dict[str, Any]) -> dict[str, Any]:
    plain = plain_form(sent)
    meaning = {name: plain.get(name) for name in _MEANING}
    meaning["time"] = microseconds(plain["time"])
    meaning["data"] = {
        key: _value(key, value) for key, value in plain["data"].items() if value is not None
    }
    return meaning


def _value(key: str, value: object) -> object:
    """Return a value from an event's data, with a time as the moment that it names."""
    if key in ("time", "next_major", "next_inspection", "scheduled_for"):
        with suppress(ValueError):
            return microseconds(value)
    return value


def _unrepeated(pairs: list[tuple[str, object]]) -> dict[str, object]:
    document = dict(pairs)
    if len(document) < len(pairs):
        raise ValueError("a key is given twice")
    return document
