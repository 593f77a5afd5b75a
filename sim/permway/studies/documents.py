"""What every result document starts with, and how figures are put in words."""

import math
from typing import Any, TypeAlias

from permway.version import __version__

FORMAT_VERSION = 1

Document: TypeAlias = dict[str, Any]


def heading(kind: str) -> Document:
    return {"format": f"permway.{kind}", "format_version": FORMAT_VERSION, "permway_version": __version__}


def figure(value: float, digits: int = 3) -> str:
    """A number to `digits` significant figures, with thousands marks and no exponent."""
    if value == 0:
        return "0"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    text = f"{round(value, places):,.{min(max(places, 0), 12)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def interval(estimate: Document, digits: int = 3) -> str:
    """An estimate's interval, with enough figures to tell its ends apart. Empty if it has no width."""
    low, high = estimate["low"], estimate["high"]
    if low is None or high - low <= 1e-9 * abs(high):
        return ""
    while figure(low, digits) == figure(high, digits):
        digits += 1
    return f"{figure(low, digits)} to {figure(high, digits)}"
