"""The one table reader: from a file in any usual form to a Table."""

from collections.abc import Iterable

import numpy as np

from permway.arrays import no_indices
from permway.errors import InputError, quoted
from permway.files.decoding import decode, read_bytes
from permway.files.delimited import delimited_grids
from permway.files.gathering import gather
from permway.files.grid import Grid
from permway.files.header import find_header
from permway.files.json_lines import json_grid
from permway.files.kinds import TableKind
from permway.files.reading import TableFile
from permway.files.table import Cells, Table
from permway.files.units import QUANTITIES
from permway.files.values import NumberColumn, read_labels, read_times
from permway.files.workbook import workbook_grids

MOST_BYTES = 512 * 2**20


def read_table(file: TableFile, *kinds: TableKind) -> Table:
    """Read `file` as whichever of `kinds` it fits best. Bad cells are noted in the table, not yet refused."""
    header = find_header(_grids(file), kinds, file.reading, str(file.path))
    table = Table(
        header,
        file.reading,
        file.path.name + header.grid.source[len(str(file.path)) :],
        no_indices(),
    )
    encoding = header.grid.form.get("encoding", "")
    if encoding.startswith("cp") and not file.reading.encoding:
        table.notes.append(
            f"It is not UTF-8 and was read as {encoding}; if names look wrong, pass --encoding.",
        )
    by_place = gather(table)
    if not len(table):
        table.settle()
    _interpret(table, by_place)
    units = {
        name: place.unit.name
        for name, places in header.places.items()
        for place in places
        if place.unit
    }
    if "miles" in units.values() and any(
        unit == "MGT" and name not in file.reading.map for name, unit in units.items()
    ):
        table.notes.append(
            "MGT is taken as metric. If it is short tons, map each such column to [million short tons].",
        )
    unused = list(header.unused())
    table.notes += [
        f'{quoted(h)} is not used; if it is {near}, pass --map "{near}={h}".'
        for h, near in unused
        if near
    ]
    if others := [quoted(heading) for heading, near in unused if not near]:
        table.notes.append(
            f"Columns not used: {', '.join(others[:12])}{', ...' if len(others) > 12 else ''}.",
        )
    return table


def _grids(file: TableFile) -> Iterable[Grid]:
    source, reading = str(file.path), file.reading
    content = read_bytes(file.path, MOST_BYTES) if file.content is None else file.content
    if content.startswith(b"PK\x03\x04"):
        return workbook_grids(content, source, reading.sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{source}: this is an old or password-protected workbook; save it as plain xlsx or CSV",
        )
    text, encoding = decode(content, source, reading.encoding)
    if "".join(text[:1000].split()).startswith(("{", "[{")):
        return [json_grid(text, source, encoding)]
    return delimited_grids(text, source, encoding)


def _interpret(table: Table, by_place: dict[int, Cells]) -> None:
    header = table.header
    numeric: list[tuple[str, Cells, NumberColumn]] = []
    for column in header.kind.columns:
        parts = [(by_place[place.at], place.unit) for place in header.places.get(column.name, [])]
        if column.name in table.reading.set:
            own_unit = next(iter(QUANTITIES.get(column.quantity or "", {}).values()), None)
            parts = [
                (
                    Cells(
                        f"--set {column.name}",
                        [table.reading.set[column.name]],
                        np.zeros(len(table), np.int64),
                    ),
                    own_unit,
                ),
            ]
        for cells, unit in parts:
            table.cells[column.name] = cells
            if column.type == "text":
                table.labels[column.name] = read_labels(cells, any_case=column.name != "section")
            elif column.type in ("number", "whole"):
                numeric.append((column.name, cells, NumberColumn(column, cells, unit)))
            else:
                table.numbers[column.name] = read_times(table, column, cells)
    in_file = {mark for _, _, numbers in numeric for mark in numbers.texts.proven}
    for name, cells, numbers in numeric:
        table.cells[name] = cells
        values = numbers.read(table, in_file)
        table.numbers[name] = table.numbers[name] + values if name in table.numbers else values
