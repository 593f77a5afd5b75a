"""Whether one heading means one of our columns, and in what unit.

A heading is reduced to a set of standard words, so that their case and order do not matter and the
trade's synonyms are understood. "Age of ties" and "sleeper_age" both become {"sleeper", "age"}.
"""

import re
import unicodedata
from collections.abc import Iterator
from enum import IntEnum
from functools import cache, lru_cache
from typing import NamedTuple

from permway.files.kinds import Column
from permway.files.units import PERIODS_IN_A_YEAR, Unit, lookup_key, units_of
from permway.files.words import index_by_word

_STANDARD_WORD_BY_SYNONYM = index_by_word(
    {
        "sleeper": (
            "sleepers, tie, ties, crosstie, crossties, traverse, traverses, schwelle, schwellen"
        ),
        "rail": "rails",
        "fastening": "fastenings, fastener, fasteners",
        "section": "segment, abschnitt, troncon",
        "line": "ligne, strecke",
        "track": "voie, gleis",
        "from": "start, begin, beginning, starts, debut, von",
        "to": "end, ends, finish, fin, bis",
        "chainage": "milepost, mp, mileage, pk, kp, kilometrage, station",
        "length": "longueur, lange",
        "state": "condition, status, grade, rating, etat, zustand",
        "failed": "defective, bad",
        "age": "alter",
        "laid": "installed, install, installation, renewed",
        "date": "dt, datum",
        "month": "mth, mo, mois, monat",
        "side": "cote, seite",
        "defect": "fault, flaw, def, defaut, fehler",
        "accumulated": "cumulative, cum, accum",
        "annual": "annually, yearly, quarterly, monthly, weekly, daily",
    },
)
_SERIAL_NUMBER_WORDS = {"no", "nr", "nbr", "num", "number", "id", "ref"}
_UNITS_OF_RAIL_WEIGHT = {"kg", "lb", "lbs"}
_IDENTIFIER_WORDS = _SERIAL_NUMBER_WORDS | {"code", "cd", "name"}
_IGNORED_WORDS = _IDENTIFIER_WORDS | {"of", "in", "the", "de", "at"}

# A "mileage" implies no unit: in Britain 12.40 is often 12 miles and 40 chains.
_CHAINAGE_UNIT_BY_WORD = index_by_word(
    {"miles": "milepost, mp", "km": "pk, pkd, pkf, kp, kilometrage"},
)

_LONGEST_HEADING = 200
_MOST_WORDS_IN_A_UNIT = 3

_CAMEL_CASE_JOIN = re.compile(r"(?<=[a-z])(?=[A-Z])")  # between the words of "SleeperAge"
_CROSS_TIE = re.compile(r"\bcross tie")
_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")  # "(km)" or "[km]"
_YEAR_AND_MONTH = re.compile(r"year */ *month|month */ *year")
# The ways of saying "per year" and so on, by the one word that each is replaced with.
_RATE_PATTERNS = {
    "annual": re.compile(
        r"""
        (?: / | \bper\b | \ba\b ) [ ]* (?:year|yr|annum|a|y|an|jahr) \b
        | \b annuali[sz]ed \b | \b rolling [ ] 12 [ -] months? \b
        | \b p\.?a \b \.?                # p.a.
        | (?: (?<=mgt) | (?<=\bmt) | (?<=\bt) ) pa \b   # the end of MGTPA, Mtpa or tpa
        """,
        re.VERBOSE,
    ),
    "quarterly": re.compile(r"(?:/|\bper\b|\ba\b) *(?:quarter|qtr)\b"),
    "monthly": re.compile(r"(?:/|\bper\b|\ba\b) *(?:month|mo|mois|monat)\b"),
    "weekly": re.compile(r"(?:/|\bper\b|\ba\b) *(?:week|wk|semaine|woche)\b"),
    "daily": re.compile(r"(?:/|\bper\b|\ba\b) *(?:day|d|jour|j|tag)\b|(?<=\bt)pd\b"),
}
_PERIOD_BY_WORD = index_by_word(
    {
        "year": "annual, annually, yearly",
        "quarter": "quarterly",
        "month": "monthly",
        "week": "weekly",
        "day": "daily",
    },
)
# Such as "Number of ties" and "No. in group".
_HOW_MANY = re.compile(r"(?:number|no|nr|num) (?:of|in) (?P<what>.*)")
_COUNTED_ITEMS = {"units", "items", "sleepers", "ties", "rails", "components", "state", "group"}

# Words that tell what a heading is, whatever else it says. Such a match is only LIKELY.
_TELLING_WORDS = {
    "mgt": {"mgt"},
    "month": {"quarter", "qtr", "week", "wk", "half"},
    "event": {"cens", "censor", "censoring"},
}


class MatchRank(IntEnum):
    """How sure a match is. Where several headings match a column, the lowest rank is taken."""

    EXACT = 0  # our own name for the column
    KNOWN = 1  # one of the column's other names
    UNIT_IN_DOUBT = 2  # one of those, with something in brackets that is not a unit of ours
    LIKELY = 3  # a telling word among unknown ones


class HeadingMatch(NamedTuple):
    """The finding that a heading means a column.

    Attributes:
        rank: How sure that is.
        unit: The unit that the heading states or implies, if any.
        unknown_unit: What stands in its brackets, if that is no unit that we know.
    """

    rank: MatchRank
    unit: Unit | None = None
    unknown_unit: str = ""


class _ParsedHeading(NamedTuple):
    """A heading in lower case and without accents: its words, and apart from them its brackets."""

    words: tuple[str, ...]
    in_brackets: str


@lru_cache(maxsize=16_384)
def match_heading(heading: str, column: Column) -> HeadingMatch | None:
    """Return how well a heading matches a column, or None if it does not."""
    words, in_brackets = _parse_heading(heading)
    if not words:
        return None
    is_our_name = "".join(words) == column.name.replace("_", "")
    if column.name == "count" and says_how_many(heading):
        return HeadingMatch(MatchRank.KNOWN)
    if column.name == "entry" and _SERIAL_NUMBER_WORDS.intersection(words):
        return None  # "Entry no." numbers the rows
    if column.name == "rail" and _UNITS_OF_RAIL_WEIGHT & words_in(heading):
        return None  # "Rail (kg/m)" is not its side
    if not column.quantity:
        return HeadingMatch(MatchRank.EXACT) if is_our_name else _match_without_unit(words, column)
    if is_our_name and not in_brackets:
        return HeadingMatch(MatchRank.EXACT, unit_in_heading(column.name, column))
    return _match_with_unit(words, in_brackets, column)


def unit_in_heading(heading: str, column: Column) -> Unit | None:
    """Return the unit that a heading states or implies for a column, whatever its other words."""
    words, in_brackets = _parse_heading(heading)
    units = units_of(column.quantity)
    if in_brackets:
        return units.get(lookup_key(in_brackets))
    without_in = tuple(word for word in words if word != "in")  # "Length in miles" is not inches
    for _other_words, unit in _split_off_unit(without_in, units):
        return unit
    return _implied_unit(words, column)


@lru_cache(maxsize=4096)
def words_in(heading: str) -> frozenset[str]:
    """Return all of a heading's words, in brackets or not, and our own word for each."""
    words, in_brackets = _parse_heading(heading)
    all_words = (*words, *lookup_key(in_brackets).split())
    return frozenset(all_words) | _standard_words(all_words)


def words_beside_unit(heading: str, unit: Unit, column: Column) -> frozenset[str]:
    """Return the standard words of a heading, less those that name its *unit*."""
    units = units_of(column.quantity)
    words = _parse_heading(heading).words
    return _standard_words(tuple(word for word in words if units.get(word) != unit))


def period_in_heading(heading: str) -> str:
    """Return the period that a heading's figures are per, such as "day", or "" if there is none."""
    periods = (_PERIOD_BY_WORD.get(word) for word in sorted(words_in(heading)))
    # In "Annual average daily tonnage", it is the shorter period that the figures are per.
    return max(filter(None, periods), key=PERIODS_IN_A_YEAR.__getitem__, default="")


def says_how_many(heading: str) -> bool:
    """Return whether a heading counts items, as "No. of ties" does and "Tie no." does not."""
    match = _HOW_MANY.fullmatch(" ".join(_parse_heading(heading).words))
    return match is not None and match["what"] in _COUNTED_ITEMS


def _match_without_unit(words: tuple[str, ...], column: Column) -> HeadingMatch | None:
    """Match a heading's words to the other names of a column that has no unit."""
    if column.name in ("kind", "measure") and not _SERIAL_NUMBER_WORDS.isdisjoint(words):
        return None  # "Defect ID" numbers the defects, though "Defect code" says what they are
    if _standard_words(words) in _unit_needed_by_name(column):
        return HeadingMatch(MatchRank.KNOWN)
    # Such as "Line segment number".
    is_identifier = words[0] == column.name and words[-1] in _IDENTIFIER_WORDS
    if is_identifier and column.name in ("line", "track"):
        return HeadingMatch(MatchRank.LIKELY)
    return _match_by_telling_word(words, column)


def _match_by_telling_word(words: tuple[str, ...], column: Column) -> HeadingMatch | None:
    """Match a heading by one word. The others might change its unit, so it gets none."""
    if _TELLING_WORDS.get(column.name, set()).isdisjoint(words):
        return None
    return HeadingMatch(MatchRank.LIKELY)


def _match_with_unit(
    words: tuple[str, ...],
    in_brackets: str,
    column: Column,
) -> HeadingMatch | None:
    """Match a heading to the other names of a column. Its unit may be in brackets or in words."""
    unit_needed_by_name = _unit_needed_by_name(column)
    units = units_of(column.quantity)
    bracketed_unit = units.get(lookup_key(in_brackets))

    name = _standard_words(words)
    if name in unit_needed_by_name and (bracketed_unit or not unit_needed_by_name[name]):
        if in_brackets and not bracketed_unit:
            return HeadingMatch(MatchRank.UNIT_IN_DOUBT, unknown_unit=in_brackets)
        return HeadingMatch(MatchRank.KNOWN, bracketed_unit or _implied_unit(words, column))

    for other_words, worded_unit in _split_off_unit(words, units):
        if _standard_words(other_words) not in unit_needed_by_name:
            continue
        if not in_brackets:
            return HeadingMatch(MatchRank.KNOWN, worded_unit)
        # The brackets qualify or overrule a unit in the words, as in "MGT (short tons)".
        unit = units.get(lookup_key(f"{worded_unit.name} {in_brackets}"), bracketed_unit)
        if unit:
            return HeadingMatch(MatchRank.KNOWN, unit)
        return HeadingMatch(MatchRank.UNIT_IN_DOUBT, unknown_unit=in_brackets)
    return _match_by_telling_word(words, column)


@lru_cache(maxsize=4096)
def _parse_heading(heading: str) -> _ParsedHeading:
    """Split a heading into words. "Per year" becomes "annual", "per day" "daily", and so on."""
    text = _CAMEL_CASE_JOIN.sub(" ", heading[:_LONGEST_HEADING])
    decomposed = unicodedata.normalize("NFKD", text)
    unaccented = "".join(char for char in decomposed if not unicodedata.combining(char))
    text = unaccented.casefold().replace("_", " ").replace("mile post", "milepost")
    text = _CROSS_TIE.sub("tie", text)
    text = _YEAR_AND_MONTH.sub("year month", text)
    words = []
    for rate_word, pattern in _RATE_PATTERNS.items():
        text, count = pattern.subn(" ", text)
        if count:
            words.append(rate_word)

    words += lookup_key(_IN_BRACKETS.sub(" ", text)).split()
    if any(word in _PERIOD_BY_WORD for word in words):  # any rate is an average
        words = [word for word in words if word not in ("average", "avg", "mean")]
    in_brackets = " ".join(dict.fromkeys(_IN_BRACKETS.findall(text))).strip()
    # A period in brackets, as in "Tonnage (MGT, annual)", is no part of the unit.
    bracketed_words = lookup_key(in_brackets).split()
    if periods := [word for word in bracketed_words if word in _PERIOD_BY_WORD]:
        words = periods + words
        in_brackets = " ".join(word for word in bracketed_words if word not in periods)
    return _ParsedHeading(tuple(words), in_brackets)


def _standard_words(words: tuple[str, ...]) -> frozenset[str]:
    """Return the words that carry meaning, with each synonym replaced by our word for it."""
    return frozenset(
        _STANDARD_WORD_BY_SYNONYM.get(word, word) for word in words if word not in _IGNORED_WORDS
    )


@cache
def _unit_needed_by_name(column: Column) -> dict[frozenset[str], bool]:
    """Return the words of each of a column's names, and whether it counts only with a unit.

    Such a name ends in * in `Column.names`.
    """
    return {
        frozenset(name.rstrip("*").split()): name.endswith("*") for name in column.names.split(", ")
    }


def _split_off_unit(
    words: tuple[str, ...],
    units: dict[str, Unit],
) -> Iterator[tuple[tuple[str, ...], Unit]]:
    """Yield each unit that is spelt out among the words, with the words that are left.

    Units of more words come first. Among those of one length, the one nearest the end is first.
    """
    for length in range(_MOST_WORDS_IN_A_UNIT, 0, -1):
        for start in range(len(words) - length, -1, -1):
            end = start + length
            if unit := units.get(" ".join(words[start:end])):
                yield words[:start] + words[end:], unit


def _implied_unit(words: tuple[str, ...], column: Column) -> Unit | None:
    """Return the unit of chainage that a word such as "milepost" or "PK" implies."""
    if column.quantity == "chainage":
        for word in words:
            if word in _CHAINAGE_UNIT_BY_WORD:
                return units_of("chainage")[_CHAINAGE_UNIT_BY_WORD[word]]
    return None
