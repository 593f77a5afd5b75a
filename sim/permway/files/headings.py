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
from permway.files.units import Unit, lookup_key, units_of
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
        "month": "mois, monat",
        "accumulated": "cumulative, cum, accum",
        "annual": "yearly",
    },
)
_IDENTIFIER_WORDS = {"no", "nr", "nbr", "num", "number", "id", "code", "name", "ref"}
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
_PER_YEAR = re.compile(
    r"""
    (?: / | \bper\b ) [ ]* (?:year|yr|annum|a|y) \b
    | \b p\.?a \b \.?     # p.a.
    | (?<=mgt) pa \b      # the end of MGTPA
    """,
    re.VERBOSE,
)
_PER_MONTH = re.compile(r"(?:/|\bper\b) *month\b")  # "/month" or "per month"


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


def match_heading(heading: str, column: Column) -> HeadingMatch | None:
    """Return how well a heading matches a column, or None if it does not."""
    words, in_brackets = _parse_heading(heading)
    if not words:
        return None
    is_our_name = "".join(words) == column.name.replace("_", "")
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


def _match_without_unit(words: tuple[str, ...], column: Column) -> HeadingMatch | None:
    """Match a heading's words to the other names of a column that has no unit."""
    if _standard_words(words) in _unit_needed_by_name(column):
        return HeadingMatch(MatchRank.KNOWN)
    # Such as "Line segment number".
    is_identifier = words[0] == column.name and words[-1] in _IDENTIFIER_WORDS
    if is_identifier and column.name in ("line", "track"):
        return HeadingMatch(MatchRank.LIKELY)
    return None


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

    # In a ledger of monthly traffic, a heading with MGT among unknown words is surely the tonnage.
    # Those words might change which tons are meant, so it gets no unit.
    if column.name == "mgt" and "mgt" in words:
        return HeadingMatch(MatchRank.LIKELY)
    return None


@lru_cache(maxsize=4096)
def _parse_heading(heading: str) -> _ParsedHeading:
    """Split a heading into words. "Per year" becomes the word "annual", and "per month" goes."""
    text = _CAMEL_CASE_JOIN.sub(" ", heading[:_LONGEST_HEADING])
    decomposed = unicodedata.normalize("NFKD", text)
    unaccented = "".join(char for char in decomposed if not unicodedata.combining(char))
    text = unaccented.casefold().replace("_", " ").replace("mile post", "milepost")
    text = _CROSS_TIE.sub("tie", text)
    text, per_year_count = _PER_YEAR.subn(" ", text)
    text = _PER_MONTH.sub(" ", text)

    words = lookup_key(_IN_BRACKETS.sub(" ", text)).split()
    if per_year_count:
        words.insert(0, "annual")
    in_brackets = " ".join(_IN_BRACKETS.findall(text)).strip()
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
