"""A file or a sheet as rows of cells, before anything is known of their meaning."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import TypeAlias

Cell: TypeAlias = str | float | date
Row: TypeAlias = Sequence[Cell]

MOST_ROWS = 10_000_000
MOST_COLUMNS = 1_000
HEADER_WITHIN = 50


@dataclass(frozen=True)
class Grid:
    """`head` is the first rows, and `chunks()` all of them, a few hundred at a time.

    `form` says how the file was opened.
    """

    source: str
    form: dict[str, str]
    head: Sequence[Row]
    chunks: Callable[[], Iterator[list[Row]]]
    first_row: int = 1


def chunked(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """Small enough to stay in the processor's cache, and large enough to hold any header."""
    each = iter(rows)
    while chunk := list(islice(each, 256)):
        yield chunk


def as_text(cell: Cell) -> str:
    """A cell as it would be shown, on one line."""
    if isinstance(cell, str):
        return (
            cell.strip()
            if cell.isprintable()
            else " ".join(cell.replace("\u200b", "").replace("\ufeff", "").split())
        )
    if isinstance(cell, date):
        return cell.isoformat()
    return f"{cell:.15g}"
