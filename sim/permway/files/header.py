"""A row that is taken as a table's header, and what its headings were found to mean."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

from permway.files.grid import Grid
from permway.files.kinds import TableKind
from permway.files.units import Unit, lookup_key

_LONGEST_HEADING_COMPARED = 100
_LEAST_RESEMBLANCE = 0.8  # on difflib's scale, from 0 to 1


class ColumnPlace(NamedTuple):
    """Where one of our columns is in the user's file.

    Attributes:
        position: The index of its cell in each row.
        heading: Its heading, as the file has it.
        unit: Its unit, or None if the heading leaves that to the cells or to the user.
    """

    position: int
    heading: str
    unit: Unit | None


@dataclass
class Header:
    """One row of a grid, read as the header of one kind of table.

    Attributes:
        grid: The grid that the row is in.
        kind: The kind of table that it is read as.
        row: The index of the row in the grid, counted from 0.
        headings: The text of each of its cells.
        places: Where each of the kind's columns is, by our name for the column. A column has two
            places if its miles are in one and its chains or yards in the other.
        problems: What is unclear about the headings, worded for the user.
        missing: The columns that the kind needs but the header lacks. Each entry is a group of
            names, any one of which would do.
        height: How many rows the header takes up: 2 if it has a row of units, and otherwise 1.
    """

    grid: Grid
    kind: TableKind
    row: int
    headings: list[str]
    places: dict[str, list[ColumnPlace]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    missing: list[tuple[str, ...]] = field(default_factory=list)
    height: int = 1

    def unused(self) -> Iterator[tuple[str, str | None]]:
        """Yield each heading that means nothing here, with any absent column that it resembles."""
        used_positions = {place.position for places in self.places.values() for place in places}
        absent = [column.name for column in self.kind.columns if column.name not in self.places]
        for position, heading in enumerate(self.headings):
            if heading and position not in used_positions:
                yield heading, _most_similar_column(heading, absent)


def _most_similar_column(heading: str, column_names: list[str]) -> str | None:
    """Return the column name of which a heading may be a misspelling, if there is one."""
    as_name = lookup_key(heading).replace(" ", "_")[:_LONGEST_HEADING_COMPARED]
    similar = get_close_matches(as_name, column_names, n=1, cutoff=_LEAST_RESEMBLANCE)
    return similar[0] if similar else None
