"""Reading JSON that someone has sent, and the limits on how much one message may hold."""

import json
import math
from typing import Any

from permway.errors import quoted
from permway.live.event import EventError

MOST_BYTES = 8 * 2**20
MOST_BATCH_EVENTS = 1_000
_MOST_NESTING = 32

# How much of a parser's message, and of a bad number, a refusal quotes.
_QUOTED_ERROR_CHARACTERS = 200
_QUOTED_NUMBER_CHARACTERS = 20


def parse_json(content: bytes | str, name: str = "body") -> Any:
    """Return the JSON document in *content*, or refuse it with a message that calls it *name*.

    Repeated keys, NaN and infinity are refused, since readers differ on what they mean.
    """
    try:
        text = content.decode("utf-8-sig") if isinstance(content, bytes) else content
        document = json.loads(
            text,
            object_pairs_hook=_read_object,
            parse_float=_read_finite_number,
            parse_constant=_read_finite_number,
        )
        # Counting brackets is quick, and spares most documents the walk through their levels.
        brackets = text.count("{") + text.count("[")
        is_too_deep = brackets > _MOST_NESTING and _is_nested_too_deep(document)
    except UnicodeError:
        raise EventError(f"{name} is not UTF-8 text; send JSON in UTF-8") from None
    except ValueError as error:
        cause = str(error)[:_QUOTED_ERROR_CHARACTERS]
        raise EventError(f"{name} is not valid JSON ({cause}); correct it") from None
    except RecursionError:
        is_too_deep = True
    if is_too_deep:
        raise EventError(f"{name} is nested over {_MOST_NESTING} deep; flatten it")
    return document


def _read_object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Return a JSON object's keys and values as a dictionary, unless a key is repeated."""
    document = dict(pairs)
    if len(document) < len(pairs):
        seen_keys = set()
        for key, _ in pairs:
            if key in seen_keys:
                raise ValueError(f"the key {quoted(key)} is given twice")
            seen_keys.add(key)
    return document


def _read_finite_number(text: str) -> float:
    number = float(text)
    if not math.isfinite(number):
        raise ValueError(f"{text[:_QUOTED_NUMBER_CHARACTERS]} is not a finite number")
    return number


def _is_nested_too_deep(document: object) -> bool:
    """Return whether objects and lists are nested beyond the limit, looking level by level."""
    values = [document]
    for _ in range(_MOST_NESTING + 1):
        containers = [value for value in values if isinstance(value, dict | list)]
        if not containers:
            return False
        values = []
        for container in containers:
            values.extend(container.values() if isinstance(container, dict) else container)
    return True
