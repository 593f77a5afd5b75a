"""Finding a table's header, deciding its kind, and saying which cell of each row holds which column."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

from permway.errors import InputError, quoted, refusal, suggestion
from permway.files.grid import HEADER_WITHIN, MOST_COLUMNS, Grid, as_text
from permway.files.headings import Match, match, unit_in
from permway.files.kinds import KINDS, RAILS, Column, TableKind
from permway.files.reading import Reading
from permway.files.units import QUANTITIES, Unit, unit_key, unit_names


class Place(NamedTuple):
    """Where a column is. `unit` is None when the heading leaves it to the cells, or to the user."""

    at: int
    heading: str
    unit: Unit | None


@dataclass
class Header:
    """A column has two places when miles are in one and chains or yards in the other."""

    grid: Grid
    kind: TableKind
    row: int  # counted from 0 in the grid
    headings: list[str]
    places: dict[str, list[Place]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    missing: list[tuple[str, ...]] = field(default_factory=list)
    height: int = 1

    @property
    def merit(self) -> tuple[bool, int, int, int]:
        rail_states = self.kind is RAILS and any(
            as_text(cell).lower() in ("x1", "x2") for cells in self.grid.head for cell in cells
        )
        # A column of months marks a ledger even when its tonnage has a heading that we cannot guess.
        monthly = self.missing == [("mgt",)] and any(
            "month" in heading.lower() for heading in self.headings
        )
        return (
            not self.missing or monthly,
            len(self.places) + rail_states,
            -self.row,
            len(self.headings),
        )

    def unused(self) -> Iterator[tuple[str, str | None]]:
        """Each heading that means nothing here, with the absent column that it most resembles."""
        used = {place.at for places in self.places.values() for place in places}
        absent = [column.name for column in self.kind.columns if column.name not in self.places]
        for index, heading in enumerate(self.headings):
            if heading and index not in used:
                near = get_close_matches(
                    unit_key(heading).replace(" ", "_")[:100],
                    absent,
                    n=1,
                    cutoff=0.8,
                )
                yield heading, next(iter(near), None)


def find_header(
    grids: Iterable[Grid],
    kinds: Sequence[TableKind],
    reading: Reading,
    source: str,
) -> Header:
    """The row, in any of the grids, that names most columns of any of `kinds`."""
    named = {*reading.map, *reading.set}
    fitting = [kind for kind in kinds if named <= {column.name for column in kind.columns}]
    if not fitting:
        known = dict.fromkeys(column.name for kind in kinds for column in kind.columns)
        stray = next(iter(sorted(named - set(known))), None)
        mend = (
            f"there is no column {quoted(stray)}; {suggestion(stray, known)}"
            if stray
            else "they are of two kinds"
        )
        raise InputError(f"{source}: cannot follow --map and --set: {mend}")
    found = [header for grid in grids if (header := _best_in(grid, fitting, reading))]
    if not found:
        raise InputError(f"{source}: the file is empty; it needs a header and rows")
    header = max(found, key=lambda header: header.merit)
    sheets = [other for other in found if "sheet" in other.grid.form and not other.missing]
    if len(sheets) > 1:
        header = _only_sheet(sheets, kinds, source)
    _refuse_if_wanting(header, guessing=len(kinds) > 1)
    return header


def _best_in(grid: Grid, kinds: Iterable[TableKind], reading: Reading) -> Header | None:
    best = None
    for row, cells in enumerate(grid.head[:HEADER_WITHIN]):
        headings = [as_text(cell) for cell in cells]
        while headings and not headings[-1]:
            headings.pop()
        if len(headings) > MOST_COLUMNS:
            raise InputError(
                f"{grid.source}: there are more than {MOST_COLUMNS:,} columns; remove the unused ones",
            )
        if not headings or (best and not any(c.isalpha() for heading in headings for c in heading)):
            continue
        if best and not best.missing and 2 * len(best.places) > len(best.headings) > 1:
            break  # the rest is data
        units = _units_row(grid, row, headings)
        for kind in kinds:
            header = Header(grid, kind, row, units or headings, height=2 if units else 1)
            _place_columns(header, reading)
            if best is None or header.merit > best.merit:
                best = header
    return best


def _units_row(grid: Grid, row: int, headings: list[str]) -> list[str] | None:
    """The headings with the row beneath them in brackets, if that row holds nothing but units."""
    cells = [as_text(cell) for cell in grid.head[row + 1]] if row + 1 < len(grid.head) else []
    below = [text.strip("()[]-") for text in cells]
    keys = [unit_key(re.split(r"/ ?[ya]", text.lower())[0]) for text in below if text]
    if (
        not any(cells)
        or len(below[0]) == 1
        or not all(any(key in units for units in QUANTITIES.values()) for key in keys)
    ):
        return None  # a lone letter in the first cell is more likely a name than a unit
    below += [""] * len(headings)
    return [
        f"{heading} ({unit})" if unit else heading
        for heading, unit in zip(headings, below, strict=False)
    ]


def _only_sheet(sheets: list[Header], kinds: Sequence[TableKind], source: str) -> Header:
    """A sheet that looks more like another kind of table is not a rival."""
    guesses = [_best_in(header.grid, KINDS.values(), Reading()) for header in sheets]
    rivals = [
        header
        for header, guess in zip(sheets, guesses, strict=True)
        if guess is None or guess.kind in kinds or guess.merit[:2] <= header.merit[:2]
    ]
    if len(rivals) != 1:
        names = ", ".join(quoted(header.grid.form["sheet"]) for header in rivals or sheets)
        raise InputError(
            f"{source}: the table could be on any of the sheets {names}; choose one with --sheet",
        )
    return rivals[0]


def _place_columns(header: Header, reading: Reading) -> None:
    free = {index: heading for index, heading in enumerate(header.headings) if heading}
    wanted = [column for column in header.kind.columns if column.name not in reading.set]
    for column in sorted(wanted, key=lambda column: column.name not in reading.map):
        mapped = reading.map.get(column.name)
        places = (
            _guess(header, column, free)
            if mapped is None
            else _follow(header, column, free, mapped)
        )
        if places:
            header.places[column.name] = places
            for place in places:
                del free[place.at]
    present = {*header.places, *reading.set}
    header.missing = [group for group in header.kind.needs if present.isdisjoint(group)]


def _guess(
    header: Header,
    column: Column,
    free: dict[int, str],
    unit: Unit | None = None,
) -> list[Place]:
    matches: dict[int, Match] = {
        index: found for index, heading in free.items() if (found := match(heading, column))
    }
    if column.quantity == "chainage":  # "From" and "To" may well be the names of stations
        matches = {
            at: found for at, found in matches.items() if found.unit or not _holds_words(header, at)
        }
    top = min((found.rank for found in matches.values()), default=None)
    matches = {index: found for index, found in matches.items() if found.rank == top}
    places = [Place(index, free[index], unit or found.unit) for index, found in matches.items()]
    units = sorted(place.unit.name if place.unit else "" for place in places)
    if len(places) > 1 and units not in (["chains", "miles"], ["miles", "yards"]):
        rivals = " and ".join(quoted(place.heading) for place in places[:3])
        header.problems.append(
            f'{rivals} could each be {column.name}; remove one, or pass --map "{column.name}=HEADING"',
        )
    for index, found in matches.items():
        if found.stated and unit is None:
            header.problems.append(
                f"the unit of {quoted(free[index])} is not clear; {unit_mend(column)}",
            )
    return places


def _holds_words(header: Header, at: int) -> bool:
    below = header.grid.head[header.row + header.height :]
    texts = [text for cells in below if at < len(cells) and (text := as_text(cells[at]))]
    return 2 * sum(not any(c.isdigit() for c in text) for text in texts) > len(texts)


def _follow(header: Header, column: Column, free: dict[int, str], mapped: str) -> list[Place]:
    """`mapped` is a heading, a [unit], both, or empty to leave the column out."""
    keyed = {unit_key(heading): index for index, heading in free.items()}
    heading, unit = mapped.strip(), None
    if column.quantity and (bracket := re.fullmatch(r"(.*)\[([^\[\]]*)\]", heading)):
        unit = QUANTITIES[column.quantity].get(unit_key(bracket[2]))
        if unit is None:
            header.problems.append(
                f"--map gives {column.name} the unit {quoted(bracket[2])}; {unit_mend(column)}",
            )
        heading = heading if unit_key(heading) in keyed and bracket[1] else bracket[1].strip()
        if not heading:
            return _guess(header, column, free, unit)
    if not heading:
        return []
    if unit_key(heading) not in keyed:
        header.problems.append(
            f"--map names the heading {quoted(heading)}, which is not there; {suggestion(heading, free.values())}",
        )
        return []
    index = keyed[unit_key(heading)]
    return [Place(index, free[index], unit or unit_in(free[index], column))]


def unit_mend(column: Column) -> str:
    return f'pass --map "{column.name}=[UNIT]" with one of: {", ".join(unit_names(column.quantity or ""))}'


def _refuse_if_wanting(header: Header, *, guessing: bool) -> None:
    problems = list(header.problems)
    if header.missing:
        found = f"row {header.row + header.grid.first_row} has {', '.join(map(quoted, header.headings[:15]))}"
        needs = " and ".join(" or ".join(group) for group in header.missing)
        what = f"this is most like {header.kind.title}, but " if guessing else ""
        mend = f'add it, or name it with --map "{header.missing[0][0]}=HEADING"'
        problems.append(f"{what}no column holds {needs} ({found}); {mend}")
    if problems:
        raise refusal(header.grid.source, problems)
