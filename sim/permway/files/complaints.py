"""The account of a table's bad rows, and what is wrong with each.

A table may have millions of bad rows, so they are kept as arrays and worded only when asked for.
"""

from collections.abc import Iterator
from heapq import merge
from itertools import islice
from typing import NamedTuple

import numpy as np

from permway.arrays import Ints, no_indices
from permway.errors import MOST_PROBLEMS_SHOWN, quoted
from permway.files.grid import cell_text
from permway.files.raw_column import RawColumn

MOST_REASONS_LISTED = 10_000

_LONGEST_HEADING_SHOWN = 60


class RowProblem(NamedTuple):
    """What is wrong with one row of the file, worded for the user."""

    row: int
    reason: str


class _Complaint(NamedTuple):
    """Some rows that are bad in the same way.

    Attributes:
        rows: Their numbers in the file, ascending.
        problem: What is wrong, and how to mend it.
        cells: The cell that is at fault in each, unless the whole row is.
    """

    rows: Ints
    problem: str
    cells: RawColumn | None

    def row_problems(self) -> Iterator[RowProblem]:
        for index, row in enumerate(self.rows):
            subject = describe_cell(row, self.cells, index) if self.cells else f"row {row}"
            yield RowProblem(int(row), f"{subject} {self.problem}")


class Complaints:
    """Bad rows, by what is wrong with them. A row may be bad in several ways."""

    def __init__(self) -> None:
        self._by_fault: dict[tuple[str, str], list[_Complaint]] = {}

    def __len__(self) -> int:
        """Return the number of problems."""
        return sum(len(_rows_of(alike)) for alike in self._by_fault.values())

    def add(self, rows: Ints, problem: str, cells: RawColumn | None = None) -> None:
        """Record the numbers of some bad rows, which must not descend, and their faulty cells."""
        if len(rows):
            fault = (cells.heading if cells else "", problem)
            self._by_fault.setdefault(fault, []).append(_Complaint(rows, problem, cells))

    def extend(self, other: "Complaints") -> None:
        for fault, alike in other._by_fault.items():
            self._by_fault.setdefault(fault, []).extend(alike)

    def row_numbers(self) -> Ints:
        """Return the numbers of the bad rows, ascending."""
        return _rows_of(self._all())

    def first_problems(self, count: int = MOST_REASONS_LISTED) -> list[RowProblem]:
        """Return the first so many problems, in the order of the file."""
        each_in_order = [complaint.row_problems() for complaint in self._all()]
        in_order = merge(*each_in_order, key=lambda problem: problem.row)
        problems: dict[RowProblem, None] = {}
        for problem in in_order:
            if len(problems) == count:
                break
            problems[problem] = None
        return list(problems)

    def summaries(self) -> Iterator[str]:
        """Yield a line for each way in which rows are bad: the first such row, and the others."""
        by_first_row = sorted(self._by_fault.values(), key=lambda alike: _rows_of(alike)[0])
        for alike in islice(by_first_row, MOST_PROBLEMS_SHOWN):
            first = min(next(complaint.row_problems()) for complaint in alike)
            others = _rows_of(alike)[1:]
            if len(others):
                yield f"{first.reason}. And {len(others):,} like it: {format_number_ranges(others)}"
            else:
                yield first.reason

    def _all(self) -> list[_Complaint]:
        return [complaint for alike in self._by_fault.values() for complaint in alike]


def _rows_of(complaints: list[_Complaint]) -> Ints:
    return np.unique(np.concatenate([no_indices(), *(complaint.rows for complaint in complaints)]))


def describe_cell(row_number: int, column: RawColumn, index: int) -> str:
    """Return where a cell is and what it holds, such as "row 4, column Condition: 'faild'"."""
    text = cell_text(column.distinct[column.codes[index]])
    content = quoted(text) if text else "the empty cell"
    return f"row {row_number}, column {column.heading[:_LONGEST_HEADING_SHOWN]}: {content}"


def format_number_ranges(rows: Ints) -> str:
    """Return ascending numbers as text in which each run is a range, such as "2, 4-9, 12"."""
    run_starts = np.flatnonzero(np.diff(rows) > 1) + 1
    runs = np.split(rows, run_starts)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
