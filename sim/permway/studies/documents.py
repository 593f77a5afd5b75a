"""What every result document starts with, and how figures are put in words."""

import math
from typing import Any, TypeAlias

from permway.version import RESULTS_VERSION, __version__

Document: TypeAlias = dict[str, Any]


def heading(kind: str) -> Document:
    return {
        "format": f"permway.{kind}",
        "format_version": RESULTS_VERSION,
        "permway_version": __version__,
    }


def figure(value: float, digits: int = 3) -> str:
    """A number to `digits` significant figures, with thousands marks and no exponent."""
    if value == 0:
        return "0"
    text = _to_places(value, digits - 1 - math.floor(math.log10(abs(value))))
    return text.rstrip("0").rstrip(".") if "." in text else text


def mean(estimate: Document) -> str:
    """An estimate's mean, as precisely as its interval warrants."""
    places = _places(estimate)
    return figure(estimate["mean"], 7) if places is None else _to_places(estimate["mean"], places)


def interval(estimate: Document) -> str:
    """An estimate's interval. Empty if it has no width."""
    places = _places(estimate)
    return (
        ""
        if places is None
        else f"{_to_places(estimate['low'], places)} to {_to_places(estimate['high'], places)}"
    )


def bracketed(estimate: Document) -> str:
    """Its interval, to follow its mean. Empty if it has no width."""
    span = interval(estimate)
    return f" ({span})" if span else ""


def _places(estimate: Document) -> int | None:
    """The decimal places that give the interval's width to two figures."""
    low, high = estimate["low"], estimate["high"]
    if low is None or high - low <= 1e-9 * abs(high):
        return None
    return 1 - math.floor(math.log10(high - low))


def _to_places(value: float, places: int) -> str:
    return f"{round(value, places) + 0.0:,.{min(max(places, 0), 12)}f}" if value else "0"
