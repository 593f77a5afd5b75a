"""The kinds of value that a scenario holds."""

import unicodedata
from typing import Annotated, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from permway.stats import SHAPES


def printable(name: str) -> str:
    if not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError("give a name on one line, with no control characters")
    return name


def composed(name: str) -> str:
    """An accent can be stored in two ways. Tables are read in this one."""
    return unicodedata.normalize("NFC", name)


def _as_range(value: object) -> object:
    return value if isinstance(value, list) else [value, value]


def _ascending(pair: list[float]) -> list[float]:
    if pair[0] > pair[1]:
        raise ValueError("put the lower figure first")
    return pair


_PAIR = Field(min_length=2, max_length=2)
Name: TypeAlias = Annotated[
    str,
    Field(max_length=200),
    AfterValidator(printable),
    AfterValidator(composed),
]
Prose: TypeAlias = Annotated[str, Field(max_length=5_000)]
Chance: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Amount: TypeAlias = Annotated[float, Field(ge=0, le=1e15)]
Positive: TypeAlias = Annotated[float, Field(gt=0, le=1e15)]
Shape: TypeAlias = Annotated[float, Field(ge=SHAPES[0], le=SHAPES[1])]
Age: TypeAlias = Annotated[float, Field(ge=0, le=200)]
Months: TypeAlias = Annotated[float, Field(ge=0.03, le=12_000)]
Days: TypeAlias = Annotated[float, Field(ge=0, le=365_250)]
Ages: TypeAlias = Annotated[
    list[Age],
    _PAIR,
    BeforeValidator(_as_range),
    AfterValidator(_ascending),
]
Range: TypeAlias = Annotated[list[Amount], _PAIR, AfterValidator(_ascending)]
