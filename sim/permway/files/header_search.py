"""Finding a table's header, and with it the table's kind, its separator and its sheet.

A file gives several grids of cells: one for each sheet, or for each separator that it might use.
Each of the top rows of each grid is tried as the header of each kind of table, and the best fit is
taken.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from permway.errors import InputError, quoted, refusal, suggestion
from permway.files.column_matching import match_columns
from permway.files.grid import HEADER_WITHIN_ROWS, MOST_COLUMNS, Grid, Row, cell_text
from permway.files.header import Header
from permway.files.kinds import KINDS, RAILS, TableKind
from permway.files.reading import ReadingOptions
from permway.files.units import QUANTITIES, lookup_key

_PER_YEAR = re.compile(r"/ ?[ya]")  # where "per year" begins in "mgt/year" or "mt / a"
_MOST_HEADINGS_SHOWN = 15


class _Fit(NamedTuple):
    """How well a header fits its kind of table. The greater tuple is the better fit.

    Attributes:
        is_complete: Whether it has all the columns that the kind needs.
        evidence: How many of the kind's columns it has, and 1 more if the cells bear the kind out.
    """

    is_complete: bool
    evidence: int


def find_header(
    grids: Iterable[Grid],
    kinds: Sequence[TableKind],
    reading: ReadingOptions,
    source: str,
) -> Header:
    """Return the row, in any of the grids, that names most columns of any of *kinds*.

    Raise InputError if even that row lacks a column that is needed, or leaves one unclear.
    """
    possible_kinds = _kinds_with_named_columns(kinds, reading, source)
    best_of_each = [_best_header_in(grid, possible_kinds, reading) for grid in grids]
    candidates = [header for header in best_of_each if header]
    if not candidates:
        raise InputError(f"{source}: the file is empty; it needs a header and rows")
    best = max(candidates, key=_score)
    complete_sheets = [
        header for header in candidates if "sheet" in header.grid.form and not header.missing
    ]
    if len(complete_sheets) > 1:
        best = _choose_sheet(complete_sheets, kinds, source)
    _refuse_if_unusable(best, kind_was_guessed=len(kinds) > 1)
    return best


def _kinds_with_named_columns(
    kinds: Sequence[TableKind],
    reading: ReadingOptions,
    source: str,
) -> list[TableKind]:
    """Return the kinds that have every column which the user names in --map and --set."""
    named = {*reading.map, *reading.set}
    fitting = [kind for kind in kinds if named <= {column.name for column in kind.columns}]
    if fitting:
        return fitting
    known = dict.fromkeys(column.name for kind in kinds for column in kind.columns)
    unknown = min(named.difference(known), default=None)
    reason = "they are of two kinds"
    if unknown:
        reason = f"there is no column {quoted(unknown)}; {suggestion(unknown, known)}"
    raise InputError(f"{source}: cannot follow --map and --set: {reason}")


def _fit(header: Header) -> _Fit:
    evidence = len(header.places)
    if header.kind is RAILS and _mentions_crack_states(header.grid):
        evidence += 1
    # A column of months marks a ledger of monthly tonnage, even if we cannot guess which heading is
    # the tonnage. The refusal can then ask for the right column.
    lacks_only_tonnage = header.missing == [("mgt",)]
    is_ledger = lacks_only_tonnage and any("month" in text.lower() for text in header.headings)
    return _Fit(is_complete=not header.missing or is_ledger, evidence=evidence)


def _mentions_crack_states(grid: Grid) -> bool:
    """Return whether a top row has X1 or X2, which are our names for small and large cracks."""
    return any(cell_text(cell).lower() in ("x1", "x2") for row in grid.top_rows for cell in row)


def _score(header: Header) -> tuple[_Fit, int, int]:
    """Return a key that ranks headers: the best fit, then the earliest row, then the widest."""
    return _fit(header), -header.row, len(header.headings)


def _best_header_in(
    grid: Grid,
    kinds: Iterable[TableKind],
    reading: ReadingOptions,
) -> Header | None:
    """Return the best header among a grid's top rows, or None if those are all blank."""
    best = None
    for row_index, cells in enumerate(grid.top_rows[:HEADER_WITHIN_ROWS]):
        headings = _read_headings(cells, grid.source)
        has_letters = any(char.isalpha() for heading in headings for char in heading)
        if not headings or (best and not has_letters):
            continue
        if best and _is_convincing(best):
            break  # the rest is data
        with_units = _merge_row_of_units(grid, row_index, headings)
        height = 2 if with_units else 1
        for kind in kinds:
            header = Header(grid, kind, row_index, with_units or headings, height=height)
            match_columns(header, reading)
            if best is None or _score(header) > _score(best):
                best = header
    return best


def _read_headings(cells: Row, source: str) -> list[str]:
    """Return the text of a row's cells, up to the last that is not blank."""
    headings = [cell_text(cell) for cell in cells]
    while headings and not headings[-1]:
        headings.pop()
    if len(headings) > MOST_COLUMNS:
        message = f"{source}: there are more than {MOST_COLUMNS:,} columns; remove the unused ones"
        raise InputError(message)
    return headings


def _is_convincing(header: Header) -> bool:
    """Return whether a header lacks nothing, and has several headings, most of them understood."""
    width = len(header.headings)
    return not header.missing and width > 1 and 2 * len(header.places) > width


def _merge_row_of_units(grid: Grid, row_index: int, headings: list[str]) -> list[str] | None:
    """Return the headings as "Length (m)", if the row beneath them holds nothing but units."""
    if row_index + 1 >= len(grid.top_rows):
        return None
    texts = [cell_text(cell) for cell in grid.top_rows[row_index + 1]]
    if not any(texts):
        return None
    units = [text.strip("()[]-") for text in texts]
    if len(units[0]) == 1:  # a lone letter in the first cell is more likely a name than a unit
        return None
    if not all(_is_unit(unit) for unit in units if unit):
        return None
    units += [""] * len(headings)
    return [
        f"{heading} ({unit})" if unit else heading
        for heading, unit in zip(headings, units, strict=False)
    ]


def _is_unit(text: str) -> bool:
    """Return whether *text* is a unit of any quantity, or such a unit per year."""
    key = lookup_key(_PER_YEAR.split(text.lower())[0])
    return any(key in units for units in QUANTITIES.values())


def _choose_sheet(headers: list[Header], kinds: Sequence[TableKind], source: str) -> Header:
    """Return the header of the one sheet that is meant, given several that could hold the table."""
    rivals = [header for header in headers if not _fits_another_kind_better(header, kinds)]
    if len(rivals) != 1:
        names = ", ".join(quoted(header.grid.form["sheet"]) for header in rivals or headers)
        raise InputError(
            f"{source}: the table could be on any of the sheets {names}; choose one with --sheet",
        )
    return rivals[0]


def _fits_another_kind_better(header: Header, kinds: Sequence[TableKind]) -> bool:
    """Return whether a header's sheet looks more like a kind of table that is not wanted."""
    best = _best_header_in(header.grid, KINDS.values(), ReadingOptions())
    return best is not None and best.kind not in kinds and _fit(best) > _fit(header)


def _refuse_if_unusable(header: Header, *, kind_was_guessed: bool) -> None:
    problems = list(header.problems)
    if header.missing:
        row_number = header.row + header.grid.first_row
        headings = ", ".join(map(quoted, header.headings[:_MOST_HEADINGS_SHOWN]))
        needed = " and ".join(" or ".join(group) for group in header.missing)
        first_needed = header.missing[0][0]
        problem = (
            f"no column holds {needed} (row {row_number} has {headings}); "
            f'add it, or name it with --map "{first_needed}=HEADING"'
        )
        if kind_was_guessed:
            problem = f"this is most like {header.kind.title}, but {problem}"
        problems.append(problem)
    if problems:
        raise refusal(header.grid.source, problems)
