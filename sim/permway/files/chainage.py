"""Reading chainages (places along a line) that are written as more than a plain number.

12+345 is usually 12 km and 345 m. 12m 34ch is 12 miles and 34 chains, with 80 chains to the mile.
A chainage may follow a word for its unit, as in "PK 15.5". A milepost may follow a prefix, as in
"QX 12.4", which says which run of mileposts it is in.
"""

import math
import re

from permway.files.units import (
    CHAINS_IN_A_MILE,
    FEET_IN_A_MILE,
    MILE_KM,
    YARDS_IN_A_MILE,
    Unit,
    units_of,
)

# These patterns are for text in lower case.
# Such as "pk 15.5" and "mp. 12".
_WITH_UNIT_WORD = re.compile(r"(?P<word>km|pk|p\.k|kp|mp|milepost|mile|mi)\.?:? *(?P<rest>-?\d.*)")
_WORDS_FOR_KM = ("km", "pk", "p.k", "kp")
# Such as "12+345", "k12+345.5", "-0+250", "12,3+45" and "12 + 92,0 m".
_WITH_PLUS = re.compile(
    r"""
    (?:ch|k|sta)? \.? [ ]*
    (?P<minus> -? )
    (?P<before_plus> \d{1,6} ) (?: [.,] (?P<tenths> \d ) )?
    [ ]* \+ [ ]*
    (?P<after_plus> \d{1,4} )
    (?P<decimals> [.,]\d{1,9} )?
    [ ]* (?P<says_metres> m )?
    """,
    re.ASCII | re.VERBOSE,
)
# Such as "12km 345m" and "12k345".
_KM_AND_METRES = re.compile(
    r"(?P<km>\d{1,5}) *km? *(?P<metres>\d{1,4}(?:[.,]\d{1,9})?) *m?",
    re.ASCII,
)
# As the French write 350 m before a line's origin: "000-350". After any other kilometre, some
# railways mean plus by the dash and others minus.
_BEFORE_THE_ORIGIN = re.compile(r"0+-(?P<metres>\d{3})", re.ASCII)
# Such as "12m 40ch" and "12 miles, 880 yds".
_MILES_AND_PARTS = re.compile(
    r"""
    (?P<miles> \d{1,5} ) [ ]* (?:m|mi|miles?) \.? [ ]* [,+]? [ ]*
    (?P<parts> \d{1,4} (?:\.\d{1,9})? ) [ ]*
    (?P<part_name> c|ch|chs|chains? | y|yds?|yards? | ft|feet ) \.?
    """,
    re.ASCII | re.VERBOSE,
)
_PARTS_IN_A_MILE = {"c": CHAINS_IN_A_MILE, "y": YARDS_IN_A_MILE, "f": FEET_IN_A_MILE}
# Such as "12+880" and "12-40", in a column whose unit says what the second part is.
_MILES_AND_UNNAMED_PARTS = re.compile(r"(?P<miles>\d{1,5}) *[-+:/ ] *(?P<parts>\d{1,4})", re.ASCII)

# Such as "QX12.4", "BA 12" and "00K-12.4". A lone O or I is more likely a slip for 0 or 1.
_WITH_PREFIX = re.compile(
    r"(?![OI]\d)(?P<prefix>\d{0,2}[A-Z]{1,3})[ -]?(?P<milepost>\d{1,4}(?:[.,]\d+)?)",
    re.ASCII,
)
_TWO_DIGITS_AFTER_PLUS = re.compile(r"[^.,]*\+ *\d\d(?:[.,]\d+)?")


def is_miles_and_parts(text: str) -> bool:
    """Return whether *text* is a chainage in miles and chains, yards or feet."""
    return bool(_MILES_AND_PARTS.fullmatch(text.strip().lower()))


def may_be_in_hundreds(text: str) -> bool:
    """Return whether *text* is such as 12+34, which surveyors write for 1,234 feet or metres."""
    return bool(_TWO_DIGITS_AFTER_PLUS.fullmatch(text))


def split_off_unit_word(text: str, column_unit: Unit | None) -> tuple[Unit | None, str]:
    """Return the unit that a word such as "PK" gives a chainage, if it has one, and the rest."""
    match = _WITH_UNIT_WORD.fullmatch(text.lower())
    if match is None:
        return None, text
    if match["word"] in _WORDS_FOR_KM:
        return units_of("chainage")["km"], match["rest"]
    is_in_miles = column_unit is not None and column_unit.factor == MILE_KM
    return column_unit if is_in_miles else units_of("chainage")["miles"], match["rest"]


def split_off_prefix(text: str) -> tuple[str, str]:
    """Return a milepost's prefix, which may be empty, and the rest of it."""
    match = _WITH_PREFIX.fullmatch(text)
    if match is None or _WITH_UNIT_WORD.fullmatch(text.lower()):
        return "", text
    return match["prefix"], match["milepost"]


def read_compound_chainage_km(text: str, unit: Unit | None) -> float | None:
    """Return the value in km of a chainage that is written in two parts.

    *unit* is that of its column. Return None if *text* has no such form, and NaN if it has the form
    but cannot be right.
    """
    text = text.lower()
    if unit and unit.subdivision and (match := _MILES_AND_UNNAMED_PARTS.fullmatch(text)):
        return _miles_and_parts_km(match, unit.subdivision.per_unit)
    if match := _WITH_PLUS.fullmatch(text):
        return _read_with_plus_km(match, unit)
    if match := _MILES_AND_PARTS.fullmatch(text):
        return _miles_and_parts_km(match, _PARTS_IN_A_MILE[match["part_name"][0]])
    if match := _KM_AND_METRES.fullmatch(text):
        return int(match["km"]) + float(match["metres"].replace(",", ".")) / 1000
    is_metric = unit is None or unit.factor == 1
    if is_metric and (match := _BEFORE_THE_ORIGIN.fullmatch(text)):
        return -int(match["metres"]) / 1000
    return None


def _read_with_plus_km(match: re.Match[str], unit: Unit | None) -> float:
    """Return the value of a chainage such as 12+345, which is usually km and metres.

    In a column of feet or metres, 12+34 is 1,234 of them, as surveyors write it. In a column of
    miles, the 345 could be feet or yards, so the value is NaN.
    """
    sign = -1 if match["minus"] else 1
    before_plus = int(match["before_plus"])
    decimals = (match["decimals"] or "").replace(",", ".")
    after_plus = float(match["after_plus"] + decimals)
    digits_after_plus = len(match["after_plus"])

    is_in_km = unit is not None and unit.factor == 1
    is_metric = unit is None or is_in_km or unit.name == "m"
    if match["tenths"]:  # as in Germany, where 12,3+45 is 45 m past the post at 12.3 km
        km = before_plus + int(match["tenths"]) / 10 + after_plus / 1000
        return sign * km if is_metric else math.nan
    is_in_hundreds = digits_after_plus == 2 and not match["says_metres"]
    if unit and unit.name in ("feet", "m") and is_in_hundreds:
        return sign * (100 * before_plus + after_plus) * unit.factor
    if is_in_km or (is_metric and (digits_after_plus == 3 or match["says_metres"])):
        return sign * (before_plus + after_plus / 1000)
    return math.nan


def _miles_and_parts_km(match: re.Match[str], parts_in_a_mile: int) -> float:
    """Return the value of a chainage such as 12m 40ch, or NaN if its parts come to a mile."""
    parts = float(match["parts"])
    if parts >= parts_in_a_mile:
        return math.nan
    return (int(match["miles"]) + parts / parts_in_a_mile) * MILE_KM
