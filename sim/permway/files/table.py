"""A table as it was understood, and the account of what was wrong with it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import MOST_PROBLEMS_SHOWN, InputError, quoted, refusal
from permway.files.grid import Cell, as_text
from permway.files.header import Header
from permway.files.reading import Reading

_MOST_EXPLAINED = 200


class Labels(NamedTuple):
    """A column of text: its distinct values, and each row's place among them."""

    names: list[str]
    codes: Ints

    def spread(self, by_name: "list[bool] | list[int]") -> Ints:
        """A figure for each distinct value, as one for each row."""
        return np.array(by_name, np.int64)[self.codes]

    def tolist(self) -> list[str]:
        return [self.names[code] for code in self.codes.tolist()]


class Cells(NamedTuple):
    """A column as it stands in the file, under `heading`."""

    heading: str
    distinct: list[Cell]
    codes: Ints


@dataclass
class Table:
    """`numbers` are in our own units, with dates as days since 1970 and NaN for blanks.

    Readers `complain` of bad rows and then `settle`, which refuses the file or, if asked to, drops those rows.
    """

    header: Header
    reading: Reading
    name: str
    rows: Ints  # each row's number in the file
    cells: dict[str, Cells] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    problems: list[tuple[int, str]] = field(default_factory=list)
    _bad: list[Ints] = field(default_factory=list)
    _doubts: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        return self.header.grid.source

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.numbers or column in self.labels

    def number(self, column: str) -> Floats:
        """A column that may be absent, which is then all blank."""
        return self.numbers[column] if column in self.numbers else np.full(len(self), np.nan)

    def label(self, column: str) -> Labels:
        return self.labels.get(column) or Labels([""], np.zeros(len(self), np.int64))

    def blank(self, column: str) -> Flags:
        if column in self.labels:
            return self.labels[column].spread([not name for name in self.labels[column].names]) > 0
        return np.isnan(self.number(column))

    def require(self, *columns: str) -> None:
        """Each row must have a value in one of these, of those that the table has."""
        present = [column for column in columns if column in self]
        blank = np.logical_and.reduce([self.blank(column) for column in present])
        self.complain(blank & ~self.bad(), present[0], "needs a value")

    def labelled_notes(self) -> list[str]:
        """The notes, each under the file's name without its folder."""
        return [f"{self.name}: {note}" for note in self.notes]

    def bad_row_numbers(self) -> list[int]:
        return sorted({number for rows in self._bad for number in rows.tolist()})

    def bad(self) -> Flags:
        """The rows complained of so far."""
        return (
            np.isin(self.rows, np.concatenate(self._bad))
            if self._bad
            else np.zeros(len(self), np.bool_)
        )

    def complain(self, which: Flags | Ints, column: str, what: str) -> None:
        """`what` follows each cell's text, and gives the mend."""
        at = np.flatnonzero(which) if which.dtype == np.bool_ else np.sort(which).astype(np.int64)
        self.reject(
            self.rows[at],
            [f"{self._cell(row, column)} {what}" for row in at[:_MOST_EXPLAINED].tolist()],
        )

    def reject(self, rows: Ints, explanations: list[str]) -> None:
        """Complain of these rows of the file. The first few are explained."""
        if len(rows):
            self._bad.append(rows)
            self.problems += zip(rows.tolist(), explanations, strict=False)

    def doubt(self, which: Flags, column: str, what: str) -> None:
        """Something that only the user can settle. Skipping rows does not get round it."""
        if which.any():
            others = int(which.sum()) - 1
            more = f" (and {others:,} more like it)" if others else ""
            self._doubts.append(f"{self._cell(int(which.argmax()), column)}{more} {what}")

    def settle(self) -> None:
        bad = np.array(self.bad_row_numbers(), np.int64)
        explained = [
            text for _, text in sorted(dict.fromkeys(self.problems), key=lambda problem: problem[0])
        ]
        if self._doubts or (len(bad) and not self.reading.skip_bad_rows):
            error = refusal(
                self.source,
                self._doubts + ([] if self.reading.skip_bad_rows else explained),
            )
            raise InputError("\n".join([str(error), *self._ways_out(len(bad))]))
        if len(bad):
            self.notes += [f"Skipped {text}" for text in explained[:MOST_PROBLEMS_SHOWN]]
            self.notes.append(
                f"{len(bad):,} bad {'row was' if len(bad) == 1 else 'rows were'} skipped: {spans(bad)}.",
            )
            self.skipped += bad.tolist()
            self.keep(~self.bad())
        self._bad, self.problems = [], []
        if not len(self):
            raise InputError(
                f"{self.source}: there are no usable rows under the header; add at least one",
            )

    def _ways_out(self, bad: int) -> list[str]:
        if bad < 2 or self.reading.skip_bad_rows:
            return []
        if bad < len(self):
            return [f"{bad:,} rows are bad in all; --skip-bad-rows leaves them out."]
        return [
            f'All {bad:,} rows are bad. If a column is not what `permway check` takes it for, pass --map "COLUMN=".',
        ]

    def keep(self, wanted: Flags) -> None:
        self.rows = self.rows[wanted]
        self.cells = {
            name: cells._replace(codes=cells.codes[wanted]) for name, cells in self.cells.items()
        }
        self.numbers = {name: values[wanted] for name, values in self.numbers.items()}
        for name, labels in self.labels.items():
            used, codes = np.unique(labels.codes[wanted], return_inverse=True)
            self.labels[name] = Labels([labels.names[code] for code in used.tolist()], codes)

    def _cell(self, at: int, column: str) -> str:
        cells = self.cells[column]
        text = as_text(cells.distinct[cells.codes[at]])
        return f"row {self.rows[at]}, column {cells.heading[:60]}: {quoted(text) if text else 'the empty cell'}"


def spans(rows: Ints) -> str:
    """Ascending row numbers, with runs written as 4-9."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
