"""Reading JSON that someone has sent."""

import json
import math
from typing import Any

from permway.errors import quoted
from permway.live.event import EventError

MOST_BYTES = 8 * 2**20
MOST_IN_A_BATCH = 1_000
DEEPEST = 32


def parse(content: bytes | str, name: str = "body") -> Any:
    """Repeated keys, NaN and infinity are refused, since readers differ on what they mean."""
    try:
        text = content.decode("utf-8-sig") if isinstance(content, bytes) else content
        document = json.loads(
            text,
            object_pairs_hook=_unrepeated,
            parse_float=_finite,
            parse_constant=_finite,
        )
        too_deep = text.count("{") + text.count("[") > DEEPEST and _is_deeper_than(
            DEEPEST,
            document,
        )
    except UnicodeError:
        raise EventError(f"{name} is not UTF-8 text; send JSON in UTF-8") from None
    except ValueError as error:
        raise EventError(f"{name} is not valid JSON ({str(error)[:200]}); correct it") from None
    except RecursionError:
        too_deep = True
    if too_deep:
        raise EventError(f"{name} is nested over {DEEPEST} deep; flatten it")
    return document


def _unrepeated(pairs: list[tuple[str, object]]) -> dict[str, object]:
    document = dict(pairs)
    if len(document) < len(pairs):
        seen: set[str] = set()
        again = next(key for key, _ in pairs if key in seen or seen.add(key))  # type: ignore[func-returns-value]
        raise ValueError(f"the key {quoted(again)} is given twice")
    return document


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:20]} is not a finite number")
    return number


def _is_deeper_than(depth: int, document: object) -> bool:
    level = [document]
    for _ in range(depth + 1):
        nests = [item for item in level if isinstance(item, dict | list)]
        level = [
            inner for nest in nests for inner in (nest.values() if isinstance(nest, dict) else nest)
        ]
        if not nests:
            return False
    return True
