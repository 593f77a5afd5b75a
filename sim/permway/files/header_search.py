"""Finding a table's header, and with it the table's kind, its separator and its sheet.

A file gives several grids of cells: one for each sheet, or for each separator that it might use.
Each of the top rows of each grid is tried as the header of each kind of table, and the best fit is
taken.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from permway.errors import InputError, quoted, refusal, suggestion
from permway.files.column_matching import match_columns
from permway.files.defect_kinds import defect_group
from permway.files.geometry import is_measure
from permway.files.grid import HEADER_WITHIN_ROWS, MOST_COLUMNS, Grid, Row, cell_text
from permway.files.header import Header
from permway.files.headings import words_in
from permway.files.kinds import GEOMETRY, KINDS, LIFETIMES, RAILS, SURVEY, TRAFFIC, TableKind
from permway.files.reading import ReadingOptions
from permway.files.stacked_headings import (
    is_value,
    with_qualifiers_above,
    with_row_of_units,
    with_subheadings,
)
from permway.files.units import lookup_key

_TRUE_OF_SLEEPERS_TOO = {"broken", "none", "ok", "sound"}
_CONVINCING_COLUMNS = 3  # fewer headings than this may match by chance
_IN_ANY_TABLE = {"section", "line", "track", "prefix", "chainage_km", "distance_km", "date"}
_MOST_CHOICES_SHOWN = 3
_MOST_HEADINGS_SHOWN = 15


class _Fit(NamedTuple):
    """How well a header fits its kind of table. The greater tuple is the better fit.

    Attributes:
        is_complete: Whether it has all the columns that the kind needs.
        evidence: How many of the kind's columns it has, and more if the cells bear the kind out.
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

    If no row names many, return the one that looks most like a header. Either may be unusable.
    """
    possible_kinds = _kinds_with_named_columns(kinds, reading, source)
    candidates = []
    for grid in grids:
        if header := _best_header_in(grid, possible_kinds, reading):
            candidates.append(header)
            if "separator" in grid.form and _is_convincing(header):
                break  # no other separator can do as well
    if not candidates:
        raise InputError(f"{source}: the file is empty; it needs a header and rows")
    complete_sheets = [
        header for header in candidates if "sheet" in header.grid.form and not header.missing
    ]
    if len(complete_sheets) > 1:
        return _choose_sheet(complete_sheets, kinds, source)
    best = max(candidates, key=_score)
    if len(kinds) > 1 and _is_a_survey_only_by_its_places(best, reading):
        best.missing = [("state", "failed")]
    elif best.missing and len(best.places) < _CONVINCING_COLUMNS:
        return _widest_header([header.grid for header in candidates], possible_kinds, reading)
    return best


def is_good_guess(header: Header) -> bool:
    """Return whether enough of a header is understood to say what kind of table it heads."""
    if not header.missing:
        return True
    is_telling = len(header.places) >= _CONVINCING_COLUMNS and header.places.keys() - _IN_ANY_TABLE
    return bool(is_telling) or len(header.places) >= len(header.unclaimed())


def _is_a_survey_only_by_its_places(header: Header, reading: ReadingOptions) -> bool:
    """Return whether a header is taken for a survey's just because any table with places fits."""
    columns = {*header.places, *reading.set}
    has_only_places = header.kind is SURVEY and columns <= _IN_ANY_TABLE
    return has_only_places and not reading.failed_only and len(header.unclaimed()) > len(columns)


def _widest_header(
    grids: list[Grid],
    kinds: Sequence[TableKind],
    reading: ReadingOptions,
) -> Header:
    """Return the first of the rows that have most words, as the header of its likeliest kind."""

    def word_count(grid_and_row: tuple[Grid, int]) -> int:
        grid, row = grid_and_row
        return sum(not is_value(text) for text in map(cell_text, grid.top_rows[row]) if text)

    rows = [
        (grid, row)
        for row in range(HEADER_WITHIN_ROWS)
        for grid in grids
        if row < len(grid.top_rows)
    ]
    grid, row = max(rows, key=word_count)
    return max(_headers_at(grid, row, kinds, reading), key=_score)


def _kinds_with_named_columns(
    kinds: Sequence[TableKind],
    reading: ReadingOptions,
    source: str,
) -> list[TableKind]:
    """Return the kinds that have every column which the user names in --map and --set."""
    named = reading.named_columns
    fitting = [kind for kind in kinds if named <= {column.name for column in kind.columns}]
    if fitting:
        return fitting
    known = dict.fromkeys(column.name for kind in kinds for column in kind.columns)
    unknown = min(named.difference(known), default=None)
    reason = "they are of two kinds"
    if unknown:
        reason = f"there is no column {quoted(unknown)}; {suggestion(unknown, known)}"
    raise InputError(f"{source}: cannot follow the options: {reason}")


def _fit(header: Header) -> _Fit:
    evidence = sum(map(len, header.places.values()))
    is_borne_out = _cells_bear_out(header)
    if is_borne_out:
        evidence += 2
    elif header.kind is RAILS:  # other tables have such headings too
        evidence -= len(header.places.keys() & {"kind", "size"})
    if header.kind is LIFETIMES:  # it may number its sleepers, as a survey does
        evidence += any(words_in(text) & {"event", "censored"} for text in header.headings)
    if header.kind is TRAFFIC and header.places.keys().isdisjoint(
        {"month", "from_date", "to_date"},
    ):
        # A register may have a column of years too.
        evidence -= 1 + any(lookup_key(text) == "tonnage mgt" for text in header.headings)

    # A column of months marks a ledger, and the names of defects mark a list of them, even if we
    # cannot guess all that those need. The refusal can then ask for the right column.
    lacks_only_tonnage = header.missing == [("mgt",)]
    is_ledger = lacks_only_tonnage and any("month" in text.lower() for text in header.headings)
    return _Fit(is_complete=not header.missing or is_ledger or is_borne_out, evidence=evidence)


def _cells_bear_out(header: Header) -> bool:
    """Return whether the first cells name defects of the kind that the table is taken to list."""
    if header.kind is GEOMETRY:
        return any(map(is_measure, header.first_cells_of("measure")))
    if header.kind is RAILS:
        states = {text.lower() for text in header.first_cells_of("state")}
        names = {text.lower() for text in header.first_cells_of("kind")}
        if _speaks_only_of_sleepers(header):
            names -= _TRUE_OF_SLEEPERS_TOO
        return bool(states & {"x1", "x2"}) or any(map(defect_group, names))
    return False


def _speaks_only_of_sleepers(header: Header) -> bool:
    words = words_in(header.title()).union(*map(words_in, header.headings))
    return "sleeper" in words and "rail" not in words


def _score(header: Header) -> tuple[_Fit, int, int]:
    """Return a key that ranks headers: the best fit, then the earliest row, then the widest."""
    return _fit(header), -header.row, len(header.headings)


def _best_header_in(
    grid: Grid,
    kinds: Sequence[TableKind],
    reading: ReadingOptions,
) -> Header | None:
    """Return the best header among a grid's top rows, or None if those are all blank."""
    best = None
    for row, cells in enumerate(grid.top_rows[:HEADER_WITHIN_ROWS]):
        texts = list(filter(None, _read_headings(cells, grid.source)))
        value_count = sum(map(is_value, texts))
        has_rival = best is not None and len(best.places) >= _CONVINCING_COLUMNS
        is_data = 2 * value_count > len(texts) or (has_rival and value_count > 1)
        is_lone_cell = len(texts) == 1 and best is not None and bool(best.places)
        if not texts or is_lone_cell or (best and is_data):
            continue
        if best and _is_convincing(best):
            break  # the rest is data
        header = max(_headers_at(grid, row, kinds, reading), key=_score)
        if best is None or _score(header) > _score(best):
            best = header
    return best


def _headers_at(
    grid: Grid,
    row: int,
    kinds: Sequence[TableKind],
    reading: ReadingOptions,
) -> Iterator[Header]:
    """Yield each way to read a row as a header: for each kind, alone and with subheadings."""

    def matched(kind: TableKind, headings: list[str], height: int) -> Header:
        if with_units := with_row_of_units(grid, row + height, headings):
            header = Header(grid, kind, row, with_units, height=height + 1)
        else:
            header = Header(grid, kind, row, headings, height=height)
        match_columns(header, reading)
        return header

    headings = with_qualifiers_above(grid, row, _read_headings(grid.top_rows[row], grid.source))
    for kind in kinds:
        alone = matched(kind, headings, height=1)
        if stacked_headings := with_subheadings(grid, row, kind):
            stacked = matched(kind, stacked_headings, height=2)
            # A first row of data has a heading over each of its cells.
            is_wider = len(stacked_headings) > len(headings) and _is_convincing(alone)
            has_gaps = "" in headings or len(stacked_headings) > len(headings)
            if (
                is_wider
                or _fit(stacked) > _fit(alone)
                or (has_gaps and _fit(stacked) == _fit(alone))
            ):
                yield stacked
                continue
        yield alone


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
    best = _best_header_in(header.grid, tuple(KINDS.values()), ReadingOptions())
    return best is not None and best.kind not in kinds and _fit(best) > _fit(header)


def refuse_if_unusable(header: Header, kinds: Sequence[TableKind]) -> None:
    """Raise InputError if a header lacks a column that is needed, or leaves one unclear."""
    problems = [question.text for question in header.questions]
    if not header.missing:
        if problems:
            raise refusal(header.grid.source, problems)
        return
    kind_was_guessed = len(kinds) > 1
    shown = [quoted(heading) for heading in header.headings if heading]
    if len(shown) > _MOST_HEADINGS_SHOWN:
        shown[_MOST_HEADINGS_SHOWN:] = ["..."]
    row_has = f"row {header.row + header.grid.first_row} has {', '.join(shown)}"
    if kind_was_guessed and not is_good_guess(header):
        names = ", ".join(kind.name for kind in kinds)
        raise InputError(
            f"{header.grid.source}: no kind of table fits its headings ({row_has}); "
            f"say which it is with --as ({names}), "
            'and name its columns with --map "COLUMN=HEADING"',
        )
    needed = " and ".join(" or ".join(group[:_MOST_CHOICES_SHOWN]) for group in header.missing)
    choices = header.missing[0][:_MOST_CHOICES_SHOWN]
    advice = " or ".join(f'--map "{name}=HEADING"' for name in choices)
    problem = f"no column holds {needed} ({row_has}); add it, or name it with {advice}"
    if kind_was_guessed:
        problem = f"this is most like {header.kind.title}, but {problem}"
        problem += ". If it is another kind, say which with --as"
    raise refusal(header.grid.source, [*problems, problem])
