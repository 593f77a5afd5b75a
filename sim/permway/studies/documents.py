"""The fields that start every result document, and how its numbers are written for people.

A document is a study's result as a dictionary, ready for JSON. An estimate is a part of one, with a
`mean` and the `low` and `high` ends of its interval. The ends are None if they are unknown.
"""

import math
from typing import Any, TypeAlias

from permway.version import RESULTS_VERSION, __version__

Document: TypeAlias = dict[str, Any]

_EXACT_DIGITS = 7  # significant figures, for a mean that has no interval to round it by
_MAX_DECIMAL_PLACES = 12
_NEGLIGIBLE_WIDTH = 1e-9  # as a share of the interval's high end


def document_header(kind: str) -> Document:
    """Return the fields that say which kind of document this is, and which release wrote it."""
    return {
        "format": f"permway.{kind}",
        "format_version": RESULTS_VERSION,
        "permway_version": __version__,
    }


def format_number(value: float, digits: int = 3) -> str:
    """Write a number to so many significant figures, with thousands marks and no exponent."""
    if value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    text = _format_to_places(value, digits - 1 - magnitude)
    return text.rstrip("0").rstrip(".") if "." in text else text


def format_mean(estimate: Document) -> str:
    """Write an estimate's mean, only as precisely as its interval warrants."""
    places = _warranted_places(estimate)
    if places is None:
        return format_number(estimate["mean"], _EXACT_DIGITS)
    return _format_to_places(estimate["mean"], places)


def format_interval(estimate: Document) -> str:
    """Write an estimate's interval as "low to high". The text is empty if it has no width."""
    places = _warranted_places(estimate)
    if places is None:
        return ""
    low = _format_to_places(estimate["low"], places)
    high = _format_to_places(estimate["high"], places)
    return f"{low} to {high}"


def format_bracketed_interval(estimate: Document) -> str:
    """Write an estimate's interval in brackets, to follow its mean. Leave out one of no width."""
    text = format_interval(estimate)
    return f" ({text})" if text else ""


def _warranted_places(estimate: Document) -> int | None:
    """Return the decimal places that show the interval's width to two figures, if it has one."""
    low = estimate["low"]
    high = estimate["high"]
    if low is None or high - low <= _NEGLIGIBLE_WIDTH * abs(high):
        return None
    return 1 - math.floor(math.log10(high - low))


def _format_to_places(value: float, places: int) -> str:
    """Write a number to so many decimal places. Negative places round to tens, hundreds and up."""
    if not value:
        return "0"
    rounded = round(value, places) + 0.0  # adding zero turns -0.0 into 0.0
    shown_places = min(max(places, 0), _MAX_DECIMAL_PLACES)
    return f"{rounded:,.{shown_places}f}"
