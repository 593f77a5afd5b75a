"""Collecting the rows under a header into columns, leaving out what is not data."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from operator import itemgetter

import numpy as np

from permway.arrays import Ints, no_indices
from permway.errors import InputError
from permway.files.grid import MOST_ROWS, Cell, Row, as_text
from permway.files.table import Cells, Table, spans

_TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt"}
_MOST_WORTH_SHARING = 50_000


class _Collector:
    """Keeps each distinct cell once, until a column of numbers turns out to repeat too little for that to pay."""

    def __init__(self, *, numeric: bool) -> None:
        self._numeric = numeric
        self._known: defaultdict[Cell, int] = defaultdict(count().__next__)
        self._codes: list[Ints] = [no_indices()]
        self._unshared: list[Cell] = []

    def add(self, cells: Sequence[Cell]) -> None:
        if self._numeric and len(self._known) > _MOST_WORTH_SHARING:
            self._unshared += cells
        else:  # one itemgetter looks them all up twice as fast as a map; the repeated first keeps it a tuple
            self._codes.append(
                np.fromiter(itemgetter(*cells, cells[0])(self._known), np.int64, len(cells)),
            )

    def cells(self, heading: str) -> Cells:
        later = len(self._known) + np.arange(len(self._unshared))
        return Cells(
            heading,
            [*self._known, *self._unshared],
            np.concatenate([*self._codes, later]),
        )


def gather(table: Table) -> dict[int, Cells]:
    """The cells at each place in use. Chunks of regular rows are turned into columns without a Python loop."""
    header = table.header
    width, top = len(header.headings), header.row + header.height
    collectors = {
        place.at: _Collector(numeric=header.kind.column(name).type in ("number", "whole"))
        for name, places in header.places.items()
        for place in places
    }
    rows, row, remarks = [no_indices()], top + header.grid.first_row, list[int]()
    for number, chunk in enumerate(header.grid.chunks()):
        chunk = chunk if number else chunk[top:]
        numbers, row = np.arange(row, row + len(chunk)), row + len(chunk)
        if row > MOST_ROWS + top + 1:
            raise InputError(
                f"{table.source}: there are more than {MOST_ROWS:,} rows; split the file",
            )
        columns = _regular_columns(chunk, width)
        if columns is None:
            kept = dict(_tidied(table, zip(numbers.tolist(), chunk, strict=True), width, remarks))
            numbers, columns = (
                np.array(list(kept), np.int64),
                list(zip(*kept.values(), strict=True)),
            )
        if len(numbers):
            rows.append(numbers)
            for at, collector in collectors.items():
                collector.add(columns[at])
    table.rows = np.concatenate(rows)
    if remarks:
        table.notes.append(f"Left out as remarks: row {spans(np.array(remarks))}.")
    by_place = {at: collector.cells(header.headings[at]) for at, collector in collectors.items()}
    _leave_out_furniture(table, by_place)
    return by_place


def _regular_columns(chunk: list[Row], width: int) -> list[tuple[Cell, ...]] | None:
    """The chunk's columns, if its rows are equally long, fit the header, and none can be blank or a remark."""
    try:
        columns = list(zip(*chunk, strict=True))
    except ValueError:
        return None
    fits = len(columns) >= width and not any(map(any, columns[width:]))
    return columns if fits and any(map(all, columns[1:])) else None


def _tidied(
    table: Table,
    rows: Iterable[tuple[int, Row]],
    width: int,
    remarks: list[int],
) -> Iterator[tuple[int, Row]]:
    """The rows that hold data, each as wide as the header."""
    for number, cells in rows:
        filled = [at for at, cell in enumerate(cells) if cell != "" and as_text(cell)]
        if not filled:
            continue
        if filled == [0] and width > 1 and _is_remark(as_text(cells[0])):
            remarks.append(number)
        elif filled[-1] >= width:
            mend = "put quotes round any cell that holds the separator, or add a heading"
            table.reject(
                np.array([number]),
                [f"row {number} has more cells than the header; {mend}"],
            )
        else:
            yield number, [*cells[:width], *[""] * (width - len(cells))]


def _is_remark(text: str) -> bool:
    """Whether a lone first cell is a comment or a footer. One that may be a name is kept, and so checked."""
    return (
        text.startswith(("#", "//", "*"))
        or ":" in text
        or len(text.split()) >= 4
        or text.endswith((" rows", " rows)"))
    )


def _leave_out_furniture(table: Table, by_place: dict[int, Cells]) -> None:
    """Drop repeats of the header, and rows of totals, and say so."""
    if not by_place:
        return
    first = by_place[min(by_place)]
    words = {
        at: cell.strip()
        for at, cell in enumerate(first.distinct)
        if type(cell) is str and cell > "A"
    }
    for what, places in {
        "repeats of the header": [at for at, word in words.items() if word == first.heading],
        "totals": [at for at, word in words.items() if word.lower().rstrip(":") in _TOTALS],
    }.items():
        if places:
            unwanted = np.isin(by_place[min(by_place)].codes, places)
            table.notes.append(f"Left out as {what}: row {spans(table.rows[unwanted])}.")
            table.rows = table.rows[~unwanted]
            by_place |= {
                index: cells._replace(codes=cells.codes[~unwanted])
                for index, cells in by_place.items()
            }
    if len(first.codes) > len(table.rows):
        for index, cells in by_place.items():
            used, codes = np.unique(cells.codes, return_inverse=True)
            by_place[index] = Cells(
                cells.heading,
                [cells.distinct[at] for at in used.tolist()],
                codes,
            )
