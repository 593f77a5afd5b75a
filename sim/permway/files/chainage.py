"""Reading chainages (places along a line) that are written in two parts.

12+345 is usually 12 km and 345 m. 12m 34ch is 12 miles and 34 chains, with 80 chains to the mile.
"""

import math
import re

from permway.files.units import CHAINS_IN_A_MILE, MILE_KM, YARDS_IN_A_MILE, Unit

# Such as "12+345", "pk 12+345.5" and "-0+250".
_WITH_PLUS = re.compile(
    r"""
    (?:km|pk|kp|ch|k|sta)? \.? [ ]*
    (?P<minus> -? )
    (?P<before_plus> \d{1,6} )
    [ ]* \+ [ ]*
    (?P<after_plus> \d{1,3} )
    (?P<decimals> [.,]\d{1,9} )?
    """,
    re.ASCII | re.VERBOSE,
)
# Such as "12m 40ch" and "12 miles, 880 yds".
_MILES_AND_PARTS = re.compile(
    r"""
    (?P<miles> \d{1,5} ) [ ]* (?:m|mi|miles?) \.? ,? [ ]*
    (?P<parts> \d{1,4} (?:\.\d{1,9})? ) [ ]*
    (?P<part_name> c|ch|chs|chains? | y|yds?|yards? ) \.?
    """,
    re.ASCII | re.VERBOSE,
)


def is_miles_and_parts(text: str) -> bool:
    """Return whether *text* is a chainage in miles and chains, or in miles and yards."""
    return bool(_MILES_AND_PARTS.fullmatch(text.strip().lower()))


def read_compound_chainage_km(text: str, column_unit: Unit | None) -> float | None:
    """Return the value in km of a chainage that is written in two parts.

    Return None if *text* has no such form, and NaN if it has the form but cannot be right.
    """
    text = text.lower()
    if match := _WITH_PLUS.fullmatch(text):
        return _read_with_plus_km(match, column_unit)
    if match := _MILES_AND_PARTS.fullmatch(text):
        return _read_miles_and_parts_km(match)
    return None


def _read_with_plus_km(match: re.Match[str], column_unit: Unit | None) -> float:
    """Return the value of a chainage such as 12+345, which is usually km and metres.

    In a column of feet, 12+34 is 1,234 feet, as surveyors write it. In a column of miles, the 345
    could be feet or yards, so the value is NaN.
    """
    sign = -1 if match["minus"] else 1
    before_plus = int(match["before_plus"])
    decimals = (match["decimals"] or "").replace(",", ".")
    after_plus = float(match["after_plus"] + decimals)
    digits_after_plus = len(match["after_plus"])

    unit_name = column_unit.name if column_unit else None
    if column_unit and unit_name == "feet" and digits_after_plus == 2:
        return sign * (100 * before_plus + after_plus) * column_unit.factor
    if unit_name == "km" or (unit_name in ("m", None) and digits_after_plus == 3):
        return sign * (before_plus + after_plus / 1000)
    return math.nan


def _read_miles_and_parts_km(match: re.Match[str]) -> float:
    """Return the value of a chainage such as 12m 40ch, or NaN if its parts come to a mile."""
    is_chains = match["part_name"].startswith("c")
    parts_in_a_mile = CHAINS_IN_A_MILE if is_chains else YARDS_IN_A_MILE
    parts = float(match["parts"])
    if parts >= parts_in_a_mile:
        return math.nan
    return (int(match["miles"]) + parts / parts_in_a_mile) * MILE_KM
