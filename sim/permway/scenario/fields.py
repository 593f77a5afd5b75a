"""The kinds of value that a scenario holds, each with its range and its checks."""

import unicodedata
from typing import Annotated, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from permway.stats import SHAPE_BOUNDS

_UNPRINTABLE = ("Cc", "Cs")  # Unicode's categories for control characters and surrogates


def check_printable(name: str) -> str:
    """Return a name unchanged, unless it is blank or could not be printed on one line."""
    is_unprintable = any(unicodedata.category(character) in _UNPRINTABLE for character in name)
    if not name.strip() or is_unprintable:
        raise ValueError("give a name on one line, with no control characters")
    return name


def normalise_accents(name: str) -> str:
    """Return a name with its accents stored as they are when a table is read.

    Unicode has two ways to store an accent, and names must match whichever was typed.
    """
    return unicodedata.normalize("NFC", name)


def _as_range(value: object) -> object:
    """Return a single figure as a range of no width."""
    return value if isinstance(value, list) else [value, value]


def _check_ascending(pair: list[float]) -> list[float]:
    if pair[0] > pair[1]:
        raise ValueError("put the lower figure first")
    return pair


_PAIR = Field(min_length=2, max_length=2)
Name: TypeAlias = Annotated[
    str,
    Field(max_length=200),
    AfterValidator(check_printable),
    AfterValidator(normalise_accents),
]
Prose: TypeAlias = Annotated[str, Field(max_length=5_000)]
Chance: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Amount: TypeAlias = Annotated[float, Field(ge=0, le=1e15)]
Positive: TypeAlias = Annotated[float, Field(gt=0, le=1e15)]
# The shape of a Weibull law of lifetimes.
Shape: TypeAlias = Annotated[float, Field(ge=SHAPE_BOUNDS[0], le=SHAPE_BOUNDS[1])]
Age: TypeAlias = Annotated[float, Field(ge=0, le=200)]  # in years
Months: TypeAlias = Annotated[float, Field(ge=0.03, le=12_000)]  # about a day to 1,000 years
Days: TypeAlias = Annotated[float, Field(ge=0, le=365_250)]
# One age in years, or the youngest and the oldest.
Ages: TypeAlias = Annotated[
    list[Age],
    _PAIR,
    BeforeValidator(_as_range),
    AfterValidator(_check_ascending),
]
Range: TypeAlias = Annotated[list[Amount], _PAIR, AfterValidator(_check_ascending)]
