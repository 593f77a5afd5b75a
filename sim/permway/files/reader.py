"""The one table reader, which turns a file in any usual form into a Table."""

from collections.abc import Iterable

import numpy as np

from permway.arrays import no_indices
from permway.errors import InputError, quoted
from permway.files.date_columns import read_date_column
from permway.files.decoding import MEGABYTE, decode, read_bytes
from permway.files.delimited import delimited_grids
from permway.files.gathering import gather_columns
from permway.files.grid import Grid
from permway.files.header_search import find_header
from permway.files.json_lines import json_grid
from permway.files.kinds import Column, TableKind
from permway.files.number_columns import NumberColumn
from permway.files.reading import TableFile
from permway.files.table import MOST_NAMES_LISTED, RawColumn, Table
from permway.files.text_columns import read_labels
from permway.files.units import Unit, our_unit_of
from permway.files.workbook import workbook_grids

MOST_BYTES = 512 * MEGABYTE

_ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx file is a zip archive
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # an xls file, or an encrypted xlsx file
_JSON_WITHIN_CHARACTERS = 1000


def read_table(file: TableFile, *kinds: TableKind) -> Table:
    """Read a file as whichever of *kinds* it fits best.

    Bad cells are recorded in the table but not yet refused. The caller adds its own checks and
    then calls `Table.settle`, so that the user hears of every fault at once.
    """
    path = str(file.path)
    header = find_header(_open_grids(file), kinds, file.reading, source=path)
    sheet_suffix = header.grid.source.removeprefix(path)
    table = Table(header, file.reading, name=file.path.name + sheet_suffix, rows=no_indices())
    _note_guessed_encoding(table)
    columns_by_position = gather_columns(table)
    if not len(table):
        table.settle()  # which refuses an empty table
    _read_values(table, columns_by_position)
    _note_mgt_among_miles(table)
    _note_unused_headings(table)
    return table


def _open_grids(file: TableFile) -> Iterable[Grid]:
    """Return the grids that might hold the table. The content decides the format, not the name."""
    source = str(file.path)
    content = read_bytes(file.path, MOST_BYTES) if file.content is None else file.content
    if content.startswith(_ZIP_SIGNATURE):
        return workbook_grids(content, source, file.reading.sheet)
    if content.startswith(_OLE_SIGNATURE):
        raise InputError(
            f"{source}: this is an old or password-protected workbook; "
            "save it as plain xlsx or CSV",
        )
    text, encoding = decode(content, source, file.reading.encoding)
    start_without_spaces = "".join(text[:_JSON_WITHIN_CHARACTERS].split())
    if start_without_spaces.startswith(("{", "[{")):
        return [json_grid(text, source, encoding)]
    return delimited_grids(text, source, encoding)


def _read_values(table: Table, columns_by_position: dict[int, RawColumn]) -> None:
    """Fill in the table's `labels` and `numbers` from its cells."""
    number_columns = []
    for column in table.header.kind.columns:
        for raw, unit in _cells_and_units(table, column, columns_by_position):
            table.raw_columns[column.name] = raw
            if column.type == "text":
                table.labels[column.name] = read_labels(raw, ignore_case=column.name != "section")
            elif column.is_numeric:
                number_columns.append(NumberColumn(column, raw, unit))
            else:
                table.numbers[column.name] = read_date_column(table, column, raw)

    # Numbers are read last, because one column may prove the decimal mark for the others.
    proven_in_file = {mark for reader in number_columns for mark in reader.proven_marks}
    for reader in number_columns:
        name = reader.column.name
        table.raw_columns[name] = reader.raw  # so that a complaint quotes the right one of a pair
        values = reader.read(table, proven_in_file)
        if name in table.numbers:  # this is the second of a pair, such as miles and chains
            values = table.numbers[name] + values
        table.numbers[name] = values


def _cells_and_units(
    table: Table,
    column: Column,
    columns_by_position: dict[int, RawColumn],
) -> list[tuple[RawColumn, Unit | None]]:
    """Return the cells at each of a column's places, with the unit of that place.

    A value from --set stands in for the cells, and is in our own unit.
    """
    if column.name in table.reading.set:
        same_in_every_row = RawColumn(
            heading=f"--set {column.name}",
            distinct=[table.reading.set[column.name]],
            codes=np.zeros(len(table), np.int64),
        )
        return [(same_in_every_row, our_unit_of(column.quantity))]
    places = table.header.places.get(column.name, [])
    return [(columns_by_position[place.position], place.unit) for place in places]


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
        unit == "MGT" and name not in table.reading.map for name, unit in unit_by_column.items()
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
