"""Reading a table of text: finding its header, and holding each column compactly."""

import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import count, islice
from pathlib import Path

import numpy as np

from permway.arrays import Floats, Ints
from permway.errors import InputError, quoted, refusal
from permway.files.decoding import decode, read_bytes
from permway.files.numbers import Decimal, readings

MOST_BYTES = 512 * 2**20
MOST_COLUMNS = 1_000
HEADER_WITHIN = 50
_SEPARATORS = ",;\t|"
_CHUNK_ROWS = 512


@dataclass(frozen=True)
class Reading:
    """What a user can say about a file that does not say it itself."""

    encoding: str | None = None
    decimal: Decimal | None = None


@dataclass
class Table:
    """The wanted columns of a file. Each is its distinct texts, and an index into them for every row."""

    source: str
    rows: Ints
    columns: dict[str, tuple[list[str], Ints]]
    separator: str
    decimal: Decimal | None
    notes: list[str]
    problems: list[tuple[int, str]] = field(default_factory=list)

    def complain(self, rows: Ints, column: str, what: str) -> None:
        """Note a problem with the cells at these row indices. `what` follows each cell's text."""
        texts, codes = self.columns[column]
        for row in rows[:1000].tolist():
            cell = quoted(texts[codes[row]]) if texts[codes[row]] else "the empty cell"
            self.problems.append((self.rows[row], f"row {self.rows[row]}, column {column}: {cell} {what}"))

    def raise_problems(self) -> None:
        if self.problems:
            raise refusal(self.source, [text for _, text in sorted(self.problems)])

    def texts(self, column: str) -> list[str]:
        texts, codes = self.columns[column]
        return [texts[code] for code in codes.tolist()]

    def blank(self, column: str) -> Ints:
        texts, codes = self.columns[column]
        return np.flatnonzero(np.array([not text for text in texts])[codes])

    def numbers(self, wanted: Sequence[str], whole: Sequence[str] = ()) -> dict[str, Floats]:
        """Those of the wanted columns that are present, with NaN for blank and bad cells."""
        read = {name: [readings(text) for text in self.columns[name][0]] for name in wanted if name in self.columns}
        shown = {name: {r.shows for r in column} - {None} for name, column in read.items()}
        result = {}
        for name, column in read.items():
            evidence = shown[name] or set().union(*shown.values())
            decimal = self.decimal or (next(iter(evidence)) if len(evidence) == 1 else None)
            texts, codes = self.columns[name]
            values, unclear = np.full(len(texts), np.nan), np.zeros(len(texts), np.bool_)
            for code, (text, both) in enumerate(zip(texts, column, strict=True)):
                convention = self.decimal or both.shows or decimal
                if both.ambiguous and convention is None:
                    if name in whole:
                        convention = "point" if "," in text else "comma"
                    elif "." in text and self.separator != ";" and not evidence:
                        convention = "point"
                    else:
                        unclear[code] = True
                        continue
                value = both.comma if convention == "comma" else both.point
                values[code] = np.nan if value is None else value
            bad = np.isnan(values) & ~unclear & np.array([bool(text) for text in texts])
            self.complain(np.flatnonzero(bad[codes]), name, "is not a number; write digits only, such as 12.5")
            self.complain(
                np.flatnonzero(unclear[codes]),
                name,
                "could hold a decimal mark or a thousands mark; pass --decimal point or --decimal comma",
            )
            result[name] = values[codes]
        return result


def read_table(path: Path, wanted: Sequence[str], required: Sequence[str], reading: Reading) -> Table:
    source = str(path)
    content = read_bytes(path, MOST_BYTES)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source}: this is a workbook; save the sheet as CSV")
    text, encoding = decode(content, source, reading.encoding)
    notes = []
    if encoding.startswith("cp") and not reading.encoding:
        notes.append(f"{source} is not UTF-8 and was read as {encoding}; if names look wrong, pass --encoding")
    separator, header_row, header = _find_header(text, source, wanted, required)
    places = _place_columns(header, source, wanted, notes)
    records = islice(_records(text, separator, source), header_row, None)
    table = Table(source, np.empty(0, np.int64), {}, separator, reading.decimal, notes)
    _gather(table, records, header_row, len(header), places)
    if not len(table.rows) and not table.problems:
        raise InputError(f"{source}: there are no rows under the header; add at least one")
    if not len(table.rows):
        table.raise_problems()
    return table


def _records(text: str, separator: str, source: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(f"{source}: line {reader.line_num} cannot be read ({error}); check its quotes") from None


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def _find_header(text: str, source: str, wanted: Sequence[str], required: Sequence[str]) -> tuple[str, int, list[str]]:
    """The separator, row number and cells of the row that names the most wanted columns."""
    keys = {_key(name) for name in wanted}
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    candidates = [
        (len(keys & set(map(_key, cells))), -row, len(cells), separator, cells)
        for separator in (declared[1] if declared and declared[1] not in '"\r' else _SEPARATORS)
        for row, cells in enumerate(islice(_records(text[:100_000], separator, source), HEADER_WITHIN), 1)
    ]
    if not text.strip():
        raise InputError(f"{source}: the file is empty; it needs the columns {', '.join(required)}")
    _, row, _, separator, cells = max(candidates, key=lambda candidate: candidate[:3])
    missing = [name for name in required if _key(name) not in map(_key, cells)]
    if missing:
        found = ", ".join(map(quoted, cells[:12]))
        raise InputError(
            f"{source}: no column is called {', '.join(missing)}; row {-row} has {found}. Add or rename it"
        )
    if len(cells) > MOST_COLUMNS:
        raise InputError(f"{source}: there are more than {MOST_COLUMNS} columns; remove the unused ones")
    return separator, -row, cells


def _place_columns(header: list[str], source: str, wanted: Sequence[str], notes: list[str]) -> dict[str, int]:
    names, places = {_key(name): name for name in wanted}, {}
    for place, heading in enumerate(header):
        name = names.get(_key(heading))
        if name in places:
            raise InputError(f"{source}: two columns are called {name}; remove or rename one")
        if name is not None:
            places[name] = place
        elif heading.strip():
            near = get_close_matches(_key(heading)[:100], names, n=1, cutoff=0.75)
            hint = f"; did you mean {names[near[0]]}?" if near else ""
            notes.append(f"{source}: the column {quoted(heading)} is not used{hint}")
    return places


def _gather(table: Table, records: Iterator[list[str]], row: int, width: int, places: dict[str, int]) -> None:
    seen: dict[str, defaultdict[str, int]] = {name: defaultdict(count().__next__) for name in places}
    codes: dict[str, list[Ints]] = {name: [] for name in places}
    rows: list[Ints] = []
    while chunk := list(islice(records, _CHUNK_ROWS)):
        kept, numbers = [], []
        for number, cells in enumerate(chunk, row + 1):
            if "".join(cells[width:]).strip():
                mend = "put quotes round any cell that holds the separator"
                table.problems.append((number, f"row {number} has more cells than the header; {mend}"))
            elif "".join(cells).strip():
                kept.append(cells + [""] * (width - len(cells)))
                numbers.append(number)
        row += len(chunk)
        rows.append(np.array(numbers, np.int64))
        for name, place in places.items():
            codes[name].append(np.array([seen[name][cells[place].strip()] for cells in kept], np.int64))
    if rows:
        table.rows = np.concatenate(rows)
        table.columns = {name: (list(seen[name]), np.concatenate(codes[name])) for name in places}
