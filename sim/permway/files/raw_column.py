"""A column of cells, kept as its distinct cells and an array of codes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Ints
from permway.files.grid import Cell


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

    def only(self, rows: Flags) -> "RawColumn":
        """Return this column with a blank in place of the cell of every row that is not flagged."""
        blank_code = len(self.distinct)
        cells = [*self.distinct, ""]
        used, codes = np.unique(np.where(rows, self.codes, blank_code), return_inverse=True)
        return RawColumn(self.heading, [cells[code] for code in used.tolist()], codes)

    def combined(self, other: "RawColumn", combine: Callable[[Cell, Cell], Cell]) -> "RawColumn":
        """Return a column in which each row's cell is made from its cells in this and another."""
        pair_codes = self.codes * len(other.distinct) + other.codes
        used, codes = np.unique(pair_codes, return_inverse=True)
        pairs = (divmod(code, len(other.distinct)) for code in used.tolist())
        cells = [combine(self.distinct[own], other.distinct[others]) for own, others in pairs]
        return RawColumn(self.heading, cells, codes)
