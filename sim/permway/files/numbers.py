"""Numbers as people write them: with a decimal point or comma, and with thousands marks."""

import math
import re
from typing import Literal, NamedTuple, TypeAlias

Decimal: TypeAlias = Literal["point", "comma"]

_GAPS = " '\u00a0\u202f\u2009\u2019"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    group = f"[{group}{_GAPS}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", "," + _GAPS), str.maketrans(",", ".", "." + _GAPS)


class Readings(NamedTuple):
    """What a text means under each convention, or None where it is no number."""

    point: float | None
    comma: float | None

    @property
    def shows(self) -> Decimal | None:
        """The convention that this text alone proves."""
        if (self.point is None) == (self.comma is None):
            return None
        return "point" if self.comma is None else "comma"

    @property
    def ambiguous(self) -> bool:
        return self.point is not None and self.comma is not None and self.point != self.comma


def readings(text: str) -> Readings:
    text = text.replace("\u2212", "-")
    return Readings(_read(text, _WITH_POINT, _FROM_POINT), _read(text, _WITH_COMMA, _FROM_COMMA))


def _read(text: str, pattern: re.Pattern[str], table: dict[int, int | None]) -> float | None:
    if len(text) > 64 or not pattern.fullmatch(text):
        return None
    try:
        value = float(text.translate(table))
    except ValueError:  # Indian grouping, read with a decimal comma
        return None
    return value if math.isfinite(value) else None
