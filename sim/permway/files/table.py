"""A table as it was understood, and the account of what was wrong with it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import MOST_PROBLEMS_SHOWN, InputError, quoted, refusal
from permway.files.grid import Cell, cell_text
from permway.files.header import Header
from permway.files.reading import ReadingOptions

MOST_NAMES_LISTED = 12  # in one note

_MOST_ROWS_EXPLAINED = 200  # in one complaint
_LONGEST_HEADING_SHOWN = 60


class Labels(NamedTuple):
    """A column of text, in which each distinct value is kept once.

    Attributes:
        names: The distinct values.
        codes: For each row, the index of its value in `names`.
    """

    names: list[str]
    codes: Ints

    def per_row(self, number_for_each_name: list[int]) -> Ints:
        """Return a number for each row, given one for each of `names`."""
        return np.array(number_for_each_name, np.int64)[self.codes]

    def rows_where(self, flag_for_each_name: list[bool]) -> Flags:
        """Return a flag for each row, given one for each of `names`."""
        return np.array(flag_for_each_name, np.bool_)[self.codes]

    def tolist(self) -> list[str]:
        """Return the text of each row."""
        return [self.names[code] for code in self.codes.tolist()]


class RawColumn(NamedTuple):
    """A column as it stands in the file, before its cells are read as values.

    Attributes:
        heading: Its heading in the file.
        distinct: Its cells, mostly without repeats. A long and varied column may have some.
        codes: For each row, the index of its cell in `distinct`.
    """

    heading: str
    distinct: list[Cell]
    codes: Ints


class _RowProblem(NamedTuple):
    """What is wrong with one row of the file, worded for the user."""

    row_number: int
    explanation: str


@dataclass
class Table:
    """The columns that were read from a user's file, under our own names for them.

    Whoever checks the table calls `complain` for its bad rows, and `doubt` for what only the user
    can decide. Neither raises an error. `settle` then refuses the file with all its faults at
    once, or drops the bad rows if the user has asked for that.

    Attributes:
        header: The header, which also says what kind of table this is.
        reading: The user's options for reading it.
        name: The file's name without its folder, and for a sheet `#NAME` after it.
        rows: The number by which the user knows each row of data.
        raw_columns: The columns as they stand in the file, for complaints to quote.
        numbers: The columns of numbers, in our own units, and of dates, as days since 1970. A
            blank is NaN.
        labels: The columns of text.
        notes: What the user should be told about how the table was read.
        skipped: The numbers of the bad rows that have been dropped.
    """

    header: Header
    reading: ReadingOptions
    name: str
    rows: Ints
    raw_columns: dict[str, RawColumn] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    _problems: list[_RowProblem] = field(default_factory=list)
    _rejected_row_numbers: list[Ints] = field(default_factory=list)  # an array for each complaint
    _doubts: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        """What to call the table in an error: its whole path, and any sheet."""
        return self.header.grid.source

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.numbers or column in self.labels

    def number(self, column: str) -> Floats:
        """Return a column of numbers, which is all NaN if the table does not have it."""
        return self.numbers[column] if column in self.numbers else np.full(len(self), np.nan)

    def label(self, column: str) -> Labels:
        """Return a column of text, which is all blank if the table does not have it."""
        if column in self.labels:
            return self.labels[column]
        return Labels(names=[""], codes=np.zeros(len(self), np.int64))

    def blank(self, column: str) -> Flags:
        """Return which rows have no value in a column."""
        if column in self.labels:
            labels = self.labels[column]
            return labels.rows_where([not name for name in labels.names])
        return np.isnan(self.number(column))

    def labelled_notes(self) -> list[str]:
        """Return the notes, each with the table's name before it."""
        return [f"{self.name}: {note}" for note in self.notes]

    def bad(self) -> Flags:
        """Return which rows have been complained of, and not yet settled."""
        if not self._rejected_row_numbers:
            return np.zeros(len(self), np.bool_)
        return np.isin(self.rows, np.concatenate(self._rejected_row_numbers))

    def bad_row_numbers(self) -> list[int]:
        """Return the numbers in the file of the rows complained of, and not yet settled."""
        return sorted({number for rows in self._rejected_row_numbers for number in rows.tolist()})

    def require(self, *columns: str) -> None:
        """Complain of each row that has a value in none of these columns, unless it is bad already.

        The table must have at least one of the columns.
        """
        present = [column for column in columns if column in self]
        is_blank_in_all = np.logical_and.reduce([self.blank(column) for column in present])
        self.complain(is_blank_in_all & ~self.bad(), present[0], "needs a value")

    def complain(self, rows: Flags | Ints, column: str, problem: str) -> None:
        """Record that some rows are bad because of their cells in one column.

        Args:
            rows: A flag for each row of the table, or the indices of the bad rows.
            column: Our name for the column.
            problem: The words to follow each cell's text, which should say how to mend it. An
                example is "is not a state; use ok, x1, x2 or broken".
        """
        indices = np.flatnonzero(rows) if rows.dtype == np.bool_ else np.sort(rows).astype(np.int64)
        explanations = [
            f"{self._describe_cell(index, column)} {problem}"
            for index in indices[:_MOST_ROWS_EXPLAINED].tolist()
        ]
        self.reject(self.rows[indices], explanations)

    def reject(self, rows: Ints, explanations: list[str]) -> None:
        """Record that the rows with these numbers in the file are bad.

        There may be fewer *explanations* than rows, and they are then for the first rows.
        """
        if len(rows):
            self._rejected_row_numbers.append(rows)
            self._problems += map(_RowProblem, rows.tolist(), explanations)

    def doubt(self, rows: Flags, column: str, problem: str) -> None:
        """Record something that only the user can decide, such as an ambiguous date.

        Only the first of the flagged rows is quoted. Skipping bad rows does not get round a doubt.
        """
        if not rows.any():
            return
        subject = self._describe_cell(int(rows.argmax()), column)
        other_count = int(rows.sum()) - 1
        if other_count:
            subject += f" (and {other_count:,} more like it)"
        self._doubts.append(f"{subject} {problem}")

    def settle(self) -> None:
        """Deal with the complaints and doubts so far.

        Raise InputError if there are any, except that with --skip-bad-rows the bad rows are
        dropped and noted. A table that is left with no rows is refused too.
        """
        bad_row_numbers = self.bad_row_numbers()
        if self._doubts or (bad_row_numbers and not self.reading.skip_bad_rows):
            raise self._refusal(bad_count=len(bad_row_numbers))
        if bad_row_numbers:
            self._skip_bad_rows(bad_row_numbers)
        self._rejected_row_numbers = []
        self._problems = []
        if not len(self):
            raise InputError(
                f"{self.source}: there are no usable rows under the header; add at least one",
            )

    def keep(self, wanted: Flags) -> None:
        """Drop every row that is not *wanted*, and every label that is then unused."""
        self.rows = self.rows[wanted]
        self.raw_columns = {
            name: raw._replace(codes=raw.codes[wanted]) for name, raw in self.raw_columns.items()
        }
        self.numbers = {name: values[wanted] for name, values in self.numbers.items()}
        for name, labels in self.labels.items():
            used_codes, new_codes = np.unique(labels.codes[wanted], return_inverse=True)
            used_names = [labels.names[code] for code in used_codes.tolist()]
            self.labels[name] = Labels(used_names, new_codes)

    def _explanations(self) -> list[str]:
        """Return what is wrong with the bad rows, in the order of the file and with no repeats."""
        distinct_problems = dict.fromkeys(self._problems)
        in_order = sorted(distinct_problems, key=lambda problem: problem.row_number)
        return [problem.explanation for problem in in_order]

    def _refusal(self, bad_count: int) -> InputError:
        """Return the error that lists the table's faults, with advice if several rows are bad."""
        if self.reading.skip_bad_rows:
            return refusal(self.source, self._doubts)
        error = refusal(self.source, self._doubts + self._explanations())
        if bad_count < 2:
            return error
        if bad_count < len(self):
            way_out = f"{bad_count:,} rows are bad in all; --skip-bad-rows leaves them out."
        else:
            way_out = (
                f"All {bad_count:,} rows are bad. "
                'If a column is not what `permway check` takes it for, pass --map "COLUMN=".'
            )
        return InputError(f"{error}\n{way_out}")

    def _skip_bad_rows(self, row_numbers: list[int]) -> None:
        self.notes += [f"Skipped {text}" for text in self._explanations()[:MOST_PROBLEMS_SHOWN]]
        rows_were = "row was" if len(row_numbers) == 1 else "rows were"
        listed = format_number_ranges(np.array(row_numbers, np.int64))
        self.notes.append(f"{len(row_numbers):,} bad {rows_were} skipped: {listed}.")
        self.skipped += row_numbers
        self.keep(~self.bad())

    def _describe_cell(self, index: int, column: str) -> str:
        """Return where a cell is and what it holds, such as "row 4, column Condition: 'faild'"."""
        raw = self.raw_columns[column]
        text = cell_text(raw.distinct[raw.codes[index]])
        content = quoted(text) if text else "the empty cell"
        return f"row {self.rows[index]}, column {raw.heading[:_LONGEST_HEADING_SHOWN]}: {content}"


def format_number_ranges(rows: Ints) -> str:
    """Return ascending numbers as text in which each run is a range, such as "2, 4-9, 12"."""
    run_starts = np.flatnonzero(np.diff(rows) > 1) + 1
    runs = np.split(rows, run_starts)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
