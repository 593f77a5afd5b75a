"""The one table reader, which turns a file in any usual form into a Table."""

from collections.abc import Iterable

from permway.arrays import no_indices
from permway.errors import InputError, quoted
from permway.files.column_values import read_values
from permway.files.decoding import MEGABYTE, decode, read_bytes
from permway.files.delimited import delimited_grids
from permway.files.gathering import gather_columns
from permway.files.grid import Grid
from permway.files.header import Header
from permway.files.header_search import find_header, refuse_if_unusable
from permway.files.json_lines import json_grid
from permway.files.kinds import TableKind
from permway.files.reading import TableFile
from permway.files.table import MOST_NAMES_LISTED, Table
from permway.files.workbooks.opening import is_workbook, workbook_grids

MOST_BYTES = 512 * MEGABYTE

_FORMAT_WITHIN_CHARACTERS = 1000
# Many programs export such text under a name that ends in .xls.
_MARKUP_STARTS = ("<?xml", "<!doctype", "<html", "<table", "<meta")


def read_table(file: TableFile, *kinds: TableKind) -> Table:
    """Read a file as whichever of *kinds* it fits best.

    Bad cells are recorded in the table but not yet refused. The caller adds its own checks and
    then calls `Table.settle`, so that the user hears of every fault at once.
    """
    header = read_header(file, *kinds)
    refuse_if_unusable(header, kinds)
    return read_rows(file, header)


def read_header(file: TableFile, *kinds: TableKind) -> Header:
    """Return a file's likeliest header, even if it lacks a column or leaves one unclear."""
    return find_header(_open_grids(file), kinds, file.reading, source=str(file.path))


def read_rows(file: TableFile, header: Header) -> Table:
    """Return the table under a header that is fit for use."""
    sheet_suffix = header.grid.source.removeprefix(str(file.path))
    table = Table(header, file.reading, name=file.path.name + sheet_suffix, rows=no_indices())
    _note_guessed_encoding(table)
    cells_by_position = gather_columns(table)
    if not len(table):
        table.settle()  # which refuses an empty table
    read_values(table, cells_by_position)
    _note_mgt_among_miles(table)
    _note_unused_headings(table)
    return table


def _open_grids(file: TableFile) -> Iterable[Grid]:
    """Return the grids that might hold the table. The content decides the format, not the name."""
    source = str(file.path)
    content = read_bytes(file.path, MOST_BYTES) if file.content is None else file.content
    if is_workbook(content):
        return workbook_grids(content, source, file.reading.sheet)
    text, encoding = decode(content, source, file.reading.encoding)
    start_without_spaces = "".join(text[:_FORMAT_WITHIN_CHARACTERS].split())
    if start_without_spaces.startswith(("{", "[{")):
        return [json_grid(text, source, encoding)]
    if start_without_spaces.lower().startswith(_MARKUP_STARTS):
        raise InputError(
            f"{source}: this is a web page or XML, whatever its name; "
            "open it in a spreadsheet program, and save it as xlsx or CSV",
        )
    return delimited_grids(text, source, encoding)


def _note_guessed_encoding(table: Table) -> None:
    encoding = table.header.grid.form.get("encoding", "")
    if encoding.startswith("cp") and not table.reading.encoding:
        table.notes.append(
            f"It is not UTF-8 and was read as {encoding}; if names look wrong, pass --encoding.",
        )


def _note_mgt_among_miles(table: Table) -> None:
    """Warn that MGT is metric, since a railway that uses miles may well mean short tons."""
    unit_by_column = {
        name: place.unit.name
        for name, places in table.header.places.items()
        for place in places
        if place.unit
    }
    has_unmapped_mgt = any(
        unit.startswith("MGT") and name not in table.reading.map
        for name, unit in unit_by_column.items()
    )
    if has_unmapped_mgt and "miles" in unit_by_column.values():
        table.notes.append(
            "MGT is taken as metric. "
            "If it is short tons, map each such column to [million short tons].",
        )


def _note_unused_headings(table: Table) -> None:
    """Note each heading that may be a misspelling, and list the other unused ones together."""
    others = []
    for heading, similar_column in table.header.unused():
        if similar_column:
            table.notes.append(
                f"{quoted(heading)} is not used; "
                f'if it is {similar_column}, pass --map "{similar_column}={heading}".',
            )
        else:
            others.append(quoted(heading))
    if len(others) > MOST_NAMES_LISTED:
        others[MOST_NAMES_LISTED:] = ["..."]
    if others:
        table.notes.append(f"Columns not used: {', '.join(others)}.")
