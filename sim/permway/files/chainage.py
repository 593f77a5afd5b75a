"""Chainages that carry their own units: 12+345, and miles with chains or yards."""

import math
import re

from permway.files.units import MILE_KM, Unit

_PLUS = re.compile(
    r"(?:km|pk|kp|ch|k|sta)?\.? *(-?)(\d{1,6}) *\+ *(\d{1,3})([.,]\d{1,9})?",
    re.ASCII,
)
_MILES = re.compile(
    r"(\d{1,5}) *(?:m|mi|miles?)\.?,? *(\d{1,4}(?:\.\d{1,9})?) *(c|ch|chs|chains?|y|yds?|yards?)\.?",
    re.ASCII,
)


def is_in_miles(text: str) -> bool:
    return bool(_MILES.fullmatch(text.strip().lower()))


def compound_km(text: str, unit: Unit | None) -> float | None:
    """The chainage in km; NaN if it is of such a form but cannot be right; None if it is of no such form.

    12+345 is km and metres. In a column of feet, 12+34 is a station: hundreds of feet, and feet. In a column
    of miles, 12+345 could be feet or yards, and is refused.
    """
    text = text.lower()
    if plus := _PLUS.fullmatch(text):
        sign, whole, rest = (
            -1 if plus[1] else 1,
            int(plus[2]),
            float(plus[3] + (plus[4] or "").replace(",", ".")),
        )
        name = unit.name if unit else None
        if unit and name == "feet" and len(plus[3]) == 2:
            return sign * (100 * whole + rest) * unit.factor
        if name in ("km", "m", None) and (len(plus[3]) == 3 or name == "km"):
            return sign * (whole + rest / 1000)
        return math.nan
    if miles := _MILES.fullmatch(text):
        parts = 80 if miles[3].startswith("c") else 1760
        return (
            (int(miles[1]) + float(miles[2]) / parts) * MILE_KM
            if float(miles[2]) < parts
            else math.nan
        )
    return None
