"""A row that is taken as a table's header, and what its headings were found to mean."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

from permway.files.grid import Grid, cell_text
from permway.files.kinds import Column, TableKind
from permway.files.questions import ANY_UNIT, Answer, Question, ask, mapping
from permway.files.units import Unit, lookup_key, unit_names

_LONGEST_HEADING_COMPARED = 100
_LONGEST_TITLE = 200  # as much as is read of any heading
_LEAST_RESEMBLANCE = 0.8  # on difflib's scale, from 0 to 1


class ColumnPlace(NamedTuple):
    """Where one of our columns is in the user's file.

    Attributes:
        position: The index of its cell in each row.
        heading: Its heading, as the file has it.
        unit: Its unit, or None if the heading leaves that to the cells or to the user.
        is_named: Whether the user has named its heading, in --map.
        is_unit_named: Whether the user has named its unit there.
        unit_position: The index of another cell that gives each row's unit, if there is one.
    """

    position: int
    heading: str
    unit: Unit | None
    is_named: bool = False
    is_unit_named: bool = False
    unit_position: int | None = None


@dataclass
class Header:
    """One row of a grid, read as the header of one kind of table.

    Attributes:
        grid: The grid that the row is in.
        kind: The kind of table that it is read as.
        row: The index of the row in the grid, counted from 0.
        headings: The text of each of its cells.
        places: Where each of the kind's columns is, by our name for the column. A column has
            several places if it is in parts, such as miles in one and yards in the next.
        questions: What is unclear about the headings.
        missing: The columns that the kind needs but the header lacks. Each entry is a group of
            names, any one of which would do.
        height: How many rows the header takes up, with any subheadings and any row of units.
        ignored: The positions of the headings that the user has said to leave out.
    """

    grid: Grid
    kind: TableKind
    row: int
    headings: list[str]
    places: dict[str, list[ColumnPlace]] = field(default_factory=dict)
    questions: list[Question] = field(default_factory=list)
    missing: list[tuple[str, ...]] = field(default_factory=list)
    height: int = 1
    ignored: set[int] = field(default_factory=set)

    def unclaimed(self) -> dict[int, str]:
        """Return the headings that are neither used nor ignored, by their positions."""
        taken: set[int | None] = {*self.ignored}
        for places in self.places.values():
            for place in places:
                taken |= {place.position, place.unit_position}
        return {
            position: heading
            for position, heading in enumerate(self.headings)
            if heading and position not in taken
        }

    def unused(self) -> Iterator[tuple[str, str | None]]:
        """Yield each heading that means nothing here, with any absent column that it resembles."""
        absent = [column.name for column in self.kind.columns if column.name not in self.places]
        for heading in self.unclaimed().values():
            yield heading, _most_similar_column(heading, absent)

    def title(self) -> str:
        """Return all the text above the header."""
        cells = (cell for row in self.grid.top_rows[: self.row] for cell in row)
        return " ".join(filter(None, map(cell_text, cells)))[:_LONGEST_TITLE]

    def top_cells(self) -> list[str]:
        """Return the text of each cell in the header's top row, as the file has it."""
        return [cell_text(cell) for cell in self.grid.top_rows[self.row]]

    def first_cells(self, position: int) -> list[str]:
        """Return the text of the first few dozen cells under a heading, less the empty ones."""
        rows_below = self.grid.top_rows[self.row + self.height :]
        texts = (cell_text(row[position]) for row in rows_below if position < len(row))
        return [text for text in texts if text]

    def first_cells_of(self, column: str) -> list[str]:
        """Return the `first_cells` of one of our columns. There are none if it is absent."""
        places = self.places.get(column)
        return self.first_cells(places[0].position) if places else []

    def name_at(self, position: int) -> str:
        """Return what the user can call a place in an option: its heading, if no other has that."""
        heading = self.headings[position]
        return heading if self.headings.count(heading) == 1 else f"column {position + 1}"

    def unit_answer(
        self,
        column: str,
        unit_name: str,
        when: str = "",
        part: ColumnPlace | None = None,
    ) -> Answer:
        """Return the answer that a column, or one *part* of it, is in some unit.

        It takes the place of any --map for the column, so it repeats the headings named there.
        """
        places = self.places.get(column, [])
        part = part or (places[0] if places else None)
        named_parts = []
        for place in places:
            if place.is_named:
                own_unit = place.unit.name if place.unit else ANY_UNIT
                unit = unit_name if place == part else own_unit
                named_parts.append(f"{self.name_at(place.position)} [{unit}]")
        return mapping(column, " + ".join(named_parts) or f"[{unit_name}]", when)

    def ask_for_unit(
        self,
        column: Column,
        trouble: str,
        part: ColumnPlace | None = None,
    ) -> Question:
        """Return a question that tells the user how to state the unit of a column, or of a part."""
        choices = f"with one of: {', '.join(unit_names(column.quantity or ''))}"
        if column.quantity == "traffic":
            choices += '. For a rate that the heading does not state, add "per day" or the like'
        return ask(trouble, self.unit_answer(column.name, ANY_UNIT, choices, part))


def _most_similar_column(heading: str, column_names: list[str]) -> str | None:
    """Return the column name of which a heading may be a misspelling, if there is one."""
    as_name = lookup_key(heading).replace(" ", "_")[:_LONGEST_HEADING_COMPARED]
    similar = get_close_matches(as_name, column_names, n=1, cutoff=_LEAST_RESEMBLANCE)
    # Such as "Track type", under which one railroad numbers its tracks.
    similar += [
        name for name in ("line", "track") if name in column_names and as_name == f"{name}_type"
    ]
    return similar[0] if similar else None
