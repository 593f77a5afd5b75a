"""What a heading means: its words, in any order and case, and its unit."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

from permway.files.kinds import Column
from permway.files.units import QUANTITIES, Unit, unit_key

_SYNONYMS = {
    "sleeper": "sleepers tie ties crosstie crossties traverse traverses schwelle schwellen",
    "rail": "rails",
    "fastening": "fastenings fastener fasteners",
    "section": "segment abschnitt troncon",
    "line": "ligne strecke",
    "track": "voie gleis",
    "from": "start begin beginning starts debut von",
    "to": "end ends finish fin bis",
    "chainage": "milepost mp mileage pk kp kilometrage station",
    "length": "longueur lange",
    "state": "condition status grade rating etat zustand",
    "failed": "defective bad",
    "age": "alter",
    "laid": "installed install installation renewed",
    "date": "dt datum",
    "month": "mois monat",
    "accumulated": "cumulative cum accum",
    "annual": "yearly",
}
_WORDS = {synonym: word for word, synonyms in _SYNONYMS.items() for synonym in synonyms.split()}
_LABELS = {"no", "nr", "nbr", "num", "number", "id", "code", "name", "ref"}
_FILLERS = _LABELS | {"of", "in", "the", "de", "at"}
# A "mileage" implies nothing: in Britain 12.40 is often 12 miles and 40 chains.
_IMPLIED_UNITS = dict.fromkeys(("milepost", "mp"), "miles") | dict.fromkeys(
    ("pk", "pkd", "pkf", "kp", "kilometrage"),
    "km",
)
_BRACKET = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_YEARLY = re.compile(r"(?:/|\bper\b) *(?:year|yr|annum|a|y)\b|\bp\.?a\b\.?|(?<=mgt)pa\b")
_MONTHLY = re.compile(r"(?:/|\bper\b) *month\b")

EXACT, KNOWN, UNIT_IN_DOUBT, LIKELY = range(4)


class Match(NamedTuple):
    """`rank` is EXACT at best. `stated` is what stood in brackets, if that is no unit that we know."""

    rank: int
    unit: Unit | None = None
    stated: str = ""


class _Heading(NamedTuple):
    words: tuple[str, ...]
    bracket: str


@lru_cache(maxsize=4096)
def _parsed(heading: str) -> _Heading:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200])
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = re.sub(
        r"\bcross tie",
        "tie",
        text.casefold().replace("_", " ").replace("mile post", "milepost"),
    )
    text, yearly = _YEARLY.subn(" ", text)
    text = _MONTHLY.sub(" ", text)
    words = unit_key(_BRACKET.sub(" ", text)).split()
    return _Heading(
        ("annual",) * bool(yearly) + tuple(words),
        " ".join(_BRACKET.findall(text)).strip(),
    )


def _stem(words: tuple[str, ...]) -> frozenset[str]:
    return frozenset(_WORDS.get(word, word) for word in words if word not in _FILLERS)


@cache
def _stems(column: Column) -> dict[frozenset[str], bool]:
    """Each name of a column, and whether it counts only with a unit."""
    return {
        frozenset(name.rstrip("*").split()): name.endswith("*") for name in column.names.split(", ")
    }


def _splits(
    words: tuple[str, ...],
    units: dict[str, Unit],
) -> Iterator[tuple[tuple[str, ...], Unit]]:
    """Every way to take a unit out of the words, the longest first."""
    for size in (3, 2, 1):
        for at in range(len(words) - size, -1, -1):
            if unit := units.get(" ".join(words[at : at + size])):
                yield words[:at] + words[at + size :], unit


def unit_in(heading: str, column: Column) -> Unit | None:
    """The unit that a heading states or implies, whatever its other words."""
    words, bracket = _parsed(heading)
    units = QUANTITIES.get(column.quantity or "", {})
    if bracket:
        return units.get(unit_key(bracket))
    stated = next((unit for _, unit in _splits(tuple(w for w in words if w != "in"), units)), None)
    return stated or _implied(words, column)


def _implied(words: tuple[str, ...], column: Column) -> Unit | None:
    implied = next((_IMPLIED_UNITS[word] for word in words if word in _IMPLIED_UNITS), "")
    return QUANTITIES["chainage"].get(implied) if column.quantity == "chainage" else None


def match(heading: str, column: Column) -> Match | None:
    words, bracket = _parsed(heading)
    stems, units = _stems(column), QUANTITIES.get(column.quantity or "", {})
    if not words:
        return None
    if column.quantity and "".join(words) == column.name.replace("_", "") and not bracket:
        return Match(EXACT, unit_in(column.name, column))
    if not column.quantity:
        if "".join(words) == column.name.replace("_", ""):
            return Match(EXACT)
        if _stem(words) in stems:
            return Match(KNOWN)
        labelled = (
            column.name in ("line", "track") and words[-1] in _LABELS and words[0] == column.name
        )
        return Match(LIKELY) if labelled else None

    unit = units.get(unit_key(bracket))
    if _stem(words) in stems and (unit or not stems[_stem(words)]):
        return (
            Match(KNOWN, unit or _implied(words, column))
            if unit or not bracket
            else Match(UNIT_IN_DOUBT, None, bracket)
        )
    for rest, named in _splits(words, units):
        if (
            _stem(rest) in stems
        ):  # a unit in brackets overrules one in the words: "MGT (short tons)"
            unit = units.get(unit_key(f"{named.name} {bracket}"), unit) if bracket else named
            return Match(KNOWN, unit) if unit else Match(UNIT_IN_DOUBT, None, bracket)
    # In a ledger, a heading with MGT among unknown words is surely the tonnage, but of nobody knows which tons.
    return Match(LIKELY) if column.name == "mgt" and "mgt" in words else None
