"""A table as it was understood, and the account of what was wrong with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import MOST_PROBLEMS_SHOWN, InputError, quoted, refusal
from permway.files.complaints import Complaints, describe_cell, format_number_ranges
from permway.files.header import Header
from permway.files.kinds import RAILS
from permway.files.questions import Answer, Question
from permway.files.raw_column import RawColumn
from permway.files.reading import ReadingOptions
from permway.track.reports import BROKEN

MOST_NAMES_LISTED = 12  # in one note

_MOST_CODES_ASKED = 100  # of one column, in a draft mapping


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
        raw_columns: The columns as they stand in the file, for complaints to quote. Some
            that are not used are here too, and each part of a column that has several.
        numbers: The columns of numbers, in our own units, and of dates, as days since 1970. A
            blank is NaN.
        labels: The columns of text.
        decimal_marks: The decimal marks that its columns of numbers prove to be in use.
        units_met: The names of the units that its headings and cells give for numbers.
        notes: What the user should be told about how the table was read.
        complaints: The bad rows that are not yet settled.
        questions: What the user could answer with an option.
        remarks: The text of the rows that were left out as remarks.
        skipped: The numbers of the bad rows that have been dropped.
        reasons_for_skipping: What was wrong with those.
        skipped_breaks: The numbers of those that report a broken rail, or may do.
    """

    header: Header
    reading: ReadingOptions
    name: str
    rows: Ints
    raw_columns: dict[str, RawColumn] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    decimal_marks: set[str] = field(default_factory=set)
    units_met: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    complaints: Complaints = field(default_factory=Complaints)
    questions: list[Question] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    reasons_for_skipping: Complaints = field(default_factory=Complaints)
    skipped_breaks: list[int] = field(default_factory=list)
    _doubts: list[str] = field(default_factory=list)
    _doubted_columns: set[str] = field(default_factory=set)

    @property
    def source(self) -> str:
        """What to call the table in an error: its whole path, and any sheet."""
        return self.header.grid.source

    @property
    def has_doubts(self) -> bool:
        return bool(self._doubts)

    def is_in_doubt(self, column: str) -> bool:
        return column in self._doubted_columns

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

    def keep_cells_at(self, position: int, cells: RawColumn) -> None:
        """Keep the cells at a position in the file, for `unused_columns` and `parts_of`."""
        self.raw_columns[f"position {position}"] = cells

    def unused_columns(self) -> dict[int, str]:
        """Return the key in `raw_columns` of each unused column that was kept, by its position."""
        keys = {position: f"position {position}" for position in self.header.unclaimed()}
        return {position: key for position, key in keys.items() if key in self.raw_columns}

    def parts_of(self, column: str) -> list[RawColumn]:
        """Return the cells at each place of a column of text, before they were joined."""
        places = self.header.places.get(column, [])
        if len(places) < 2:
            return [self.raw_columns[column]]
        return [self.raw_columns[f"position {place.position}"] for place in places]

    def labelled_notes(self) -> list[str]:
        """Return the notes, each with the table's name before it."""
        notes = list(self.notes)
        if self.skipped_breaks:
            rows = format_number_ranges(np.unique(self.skipped_breaks))
            notes.append(
                f"These skipped rows are or may be broken rails: {rows}. See to them by hand.",
            )
        return [f"{self.name}: {note}" for note in notes]

    def bad(self) -> Flags:
        """Return which rows have been complained of, and not yet settled."""
        row_numbers = self.complaints.row_numbers()
        if not len(row_numbers):
            return np.zeros(len(self), np.bool_)
        return np.isin(self.rows, row_numbers)

    def bad_row_numbers(self) -> list[int]:
        """Return the numbers in the file of the rows complained of, and not yet settled."""
        row_numbers: list[int] = self.complaints.row_numbers().tolist()
        return row_numbers

    def require(self, *columns: str) -> None:
        """Complain of each row that has a value in none of these columns, unless it is bad already.

        The table must have at least one of the columns.
        """
        present = [column for column in columns if column in self]
        if any(map(self.is_in_doubt, present)):  # its cells may yet be read
            return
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
        if len(indices):
            raw = self.raw_columns[column]
            self.complaints.add(self.rows[indices], problem, raw._replace(codes=raw.codes[indices]))

    def complain_of_codes(
        self,
        rows: Flags,
        column: str,
        problem: str,
        meanings: Sequence[str],
        *,
        may_skip: bool = True,
    ) -> None:
        """Complain of rows whose word in a column of text is not known, as it may be a code.

        The user can translate it into one of our *meanings*. Unless *may_skip*, they must.
        """
        labels = self.label(column)
        in_words = " or ".join([", ".join(meanings[:-1]), meanings[-1]])
        problem += f'; use {in_words}, or translate it with --value "{column}:CODE=MEANING"'
        if may_skip:
            self.complain(rows, column, problem)
        elif rows.any():
            self._doubts.append(f"{self._describe_first(rows, column)} {problem}")
        for code in np.unique(labels.codes[rows])[:_MOST_CODES_ASKED].tolist():
            name = labels.names[code]
            answers = (Answer({"values": {column: {name: meaning}}}) for meaning in meanings)
            self.questions.append(Question(f"What does {quoted(name)} mean?", tuple(answers)))

    def doubt(self, rows: Flags, column: str, question: Question | str) -> None:
        """Record something that only the user can decide, such as an ambiguous date.

        Only the first of the flagged rows is quoted, and the question's text follows it. Skipping
        bad rows does not get round a doubt.
        """
        if not rows.any():
            return
        if isinstance(question, str):
            question = Question(question)
        text = f"{self._describe_first(rows, column)} {question.text}"
        self._doubts.append(text)
        self._doubted_columns.add(column)
        self.questions.append(question._replace(text=text))

    def note_rows(self, rows: Flags, text: str) -> None:
        """Note something about the flagged rows, if there are any, and say which they are."""
        numbers = self.rows[rows]
        if len(numbers):
            listed = format_number_ranges(numbers[:MOST_NAMES_LISTED])
            more = (
                f" and {len(numbers) - MOST_NAMES_LISTED:,} more"
                if len(numbers) > MOST_NAMES_LISTED
                else ""
            )
            rows_word = "row" if len(numbers) == 1 else "rows"
            self.notes.append(f"{text}: {rows_word} {listed}{more}.")

    def _describe_first(self, rows: Flags, column: str) -> str:
        """Return the first flagged row's cell in a column, and how many more rows are flagged."""
        first = int(rows.argmax())
        description = describe_cell(self.rows[first], self.raw_columns[column], first)
        other_count = int(rows.sum()) - 1
        if other_count:
            description += f" (and {other_count:,} more like it)"
        return description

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
        self.complaints = Complaints()
        if not len(self):
            raise InputError(
                f"{self.source}: there are no usable rows under the header; add at least one",
            )

    def keep(self, wanted: Flags | Ints) -> None:
        """Drop every row that is not *wanted*, and every label that is then unused.

        *wanted* is a flag for each row, or ascending indices, which may repeat a row.
        """
        self.rows = self.rows[wanted]
        self.raw_columns = {
            name: raw._replace(codes=raw.codes[wanted]) for name, raw in self.raw_columns.items()
        }
        self.numbers = {name: values[wanted] for name, values in self.numbers.items()}
        for name, labels in self.labels.items():
            used_codes, new_codes = np.unique(labels.codes[wanted], return_inverse=True)
            used_names = [labels.names[code] for code in used_codes.tolist()]
            self.labels[name] = Labels(used_names, new_codes)

    def _refusal(self, bad_count: int) -> InputError:
        """Return the error that lists the table's faults, with advice if several rows are bad."""
        if self.reading.skip_bad_rows:
            return refusal(self.source, self._doubts)
        shown = [problem.reason for problem in self.complaints.first_problems(MOST_PROBLEMS_SHOWN)]
        count = len(self._doubts) + len(self.complaints)
        error = refusal(self.source, self._doubts + shown, count)
        if bad_count < 2:
            return error
        if bad_count < len(self):
            way_out = (
                f"{bad_count:,} rows are bad in all. "
                "--skip-bad-rows leaves them out, and the answer is then only for the others."
            )
        else:
            way_out = (
                f"All {bad_count:,} rows are bad. "
                'If a column is not what `permway check` takes it for, pass --map "COLUMN=".'
            )
        return InputError(f"{error}\n{way_out}")

    def _skip_bad_rows(self, row_numbers: list[int]) -> None:
        self.notes += [f"Skipped {summary}." for summary in self.complaints.summaries()]
        rows_were = "row was" if len(row_numbers) == 1 else "rows were"
        listed = format_number_ranges(np.array(row_numbers, np.int64))
        self.notes.append(f"{len(row_numbers):,} bad {rows_were} skipped: {listed}.")
        self.skipped += row_numbers
        self.reasons_for_skipping.extend(self.complaints)
        is_bad = self.bad()
        if "rail_state" in self.numbers:
            is_milder = self.numbers["rail_state"] < BROKEN  # which an unknown state is not
            self.skipped_breaks += self.rows[is_bad & ~is_milder].tolist()
        if self.header.kind is RAILS:  # a row that could not be split into cells may be one too
            self.skipped_breaks += np.setdiff1d(row_numbers, self.rows).tolist()
        self.keep(~is_bad)
