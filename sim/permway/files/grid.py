"""A file or a sheet as rows of cells, before anything is known of their meaning."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

Cell: TypeAlias = str | float | date
Row: TypeAlias = Sequence[Cell]

MOST_ROWS = 10_000_000
MOST_COLUMNS = 1_000
HEADER_WITHIN = 50


@dataclass(frozen=True)
class Grid:
    """`head` is the first rows, and `rows()` all of them. `form` says how the file was opened."""

    source: str
    form: dict[str, str]
    head: Sequence[Row]
    rows: Callable[[], Iterator[Row]]
    first_row: int = 1


def as_text(cell: Cell) -> str:
    """A cell as it would be shown, on one line."""
    if isinstance(cell, str):
        return (
            cell.strip() if cell.isprintable() else " ".join(cell.replace("\u200b", "").replace("\ufeff", "").split())
        )
    if isinstance(cell, date):
        return cell.isoformat()
    return f"{cell:.15g}"
