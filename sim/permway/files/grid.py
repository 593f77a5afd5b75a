"""A file or a sheet as rows of cells, before anything is known of their meaning."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from typing import NamedTuple, TypeAlias


class LabelledNumber(NamedTuple):
    """A number that a workbook shows with words or signs, such as "30%" or "12.5 km".

    Attributes:
        text: What a person sees, but with no rounding.
        number: The number in that text, which does not depend on any decimal mark.
    """

    text: str
    number: float


Cell: TypeAlias = str | float | date | LabelledNumber
Row: TypeAlias = Sequence[Cell]

MOST_ROWS = 10_000_000
MOST_COLUMNS = 1_000
HEADER_WITHIN_ROWS = 50

# What people write, in lower case, in place of a number or a date that they do not have.
BLANKS = frozenset(
    {
        "",
        "-",
        "--",
        "\N{EN DASH}",
        "\N{EM DASH}",
        "n/a",
        "na",
        "n.a.",
        "null",
        "none",
        "unknown",
        "unk",
        "not known",
        "?",
    },
)

# Few enough rows to stay in the processor's cache, and enough for the first chunk to hold the
# header wherever it is.
_ROWS_IN_A_CHUNK = 256

_ZERO_WIDTH_SPACE = "\u200b"
BYTE_ORDER_MARK = "\ufeff"


@dataclass(frozen=True)
class Grid:
    """The cells of one text file or one sheet.

    Attributes:
        source: What to call it in messages: the file's path, and for a sheet `#NAME` after it.
        form: How the file was opened: its "format", and its "encoding", "separator" or "sheet".
        top_rows: The first rows, among which the header is looked for.
        chunks: A function that yields all the rows from the top, a few hundred at a time.
        first_row: The number by which a user knows the top row.
        counts_from_1904: Whether a workbook numbers its days from 1904, and not from 1900.
        merged_rows: For each position in a row, the numbers of the rows whose cell there is merged
            with the one above.
    """

    source: str
    form: dict[str, str]
    top_rows: Sequence[Row]
    chunks: Callable[[], Iterator[list[Row]]]
    first_row: int = 1
    counts_from_1904: bool = False
    merged_rows: dict[int, list[int]] = field(default_factory=dict)


def chunked(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """Yield the rows in lists of a few hundred."""
    remaining = iter(rows)
    while chunk := list(islice(remaining, _ROWS_IN_A_CHUNK)):
        yield chunk


def cell_text(cell: Cell) -> str:
    """Return a cell as it would be shown, on one line and with no padding."""
    if isinstance(cell, str):
        if cell.isprintable():
            return cell.strip()
        visible = cell.replace(_ZERO_WIDTH_SPACE, "").replace(BYTE_ORDER_MARK, "")
        return " ".join(visible.split())
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, LabelledNumber):
        return cell.text
    return f"{cell:.15g}"
