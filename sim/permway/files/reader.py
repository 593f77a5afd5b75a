"""The one table reader: from a file in any usual form to a Table."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count, islice

import numpy as np

from permway.arrays import Ints, no_indices
from permway.errors import InputError, quoted
from permway.files.decoding import decode, read_bytes
from permway.files.delimited import delimited_grids
from permway.files.grid import MOST_ROWS, Cell, Grid, Row, as_text
from permway.files.header import find_header
from permway.files.json_lines import json_grid
from permway.files.kinds import Kind
from permway.files.reading import TableFile
from permway.files.table import Cells, Table, spans
from permway.files.units import QUANTITIES
from permway.files.values import NumberColumn, read_labels, read_times
from permway.files.workbook import workbook_grids

MOST_BYTES = 512 * 2**20
_CHUNK_ROWS = 256
_TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt"}


def read_table(file: TableFile, *kinds: Kind) -> Table:
    """Read `file` as whichever of `kinds` it fits best. Bad cells are noted in the table, not yet refused."""
    header = find_header(_grids(file), kinds, file.reading, str(file.path))
    table = Table(header, file.reading, file.path.name + header.grid.source[len(str(file.path)) :], no_indices())
    encoding = header.grid.form.get("encoding", "")
    if encoding.startswith("cp") and not file.reading.encoding:
        table.notes.append(f"It is not UTF-8 and was read as {encoding}; if names look wrong, pass --encoding.")
    by_place = _gather(table)
    _leave_out_furniture(table, by_place)
    _interpret(table, by_place)
    units = {name: place.unit.name for name, places in header.places.items() for place in places if place.unit}
    if "miles" in units.values() and any(
        unit == "MGT" and name not in file.reading.map for name, unit in units.items()
    ):
        table.notes.append("MGT is taken as metric. If it is short tons, map each such column to [million short tons].")
    unused = list(header.unused())
    table.notes += [f'{quoted(h)} is not used; if it is {near}, pass --map "{near}={h}".' for h, near in unused if near]
    if others := [quoted(heading) for heading, near in unused if not near]:
        table.notes.append(f"Columns not used: {', '.join(others[:12])}{', ...' if len(others) > 12 else ''}.")
    return table


def _grids(file: TableFile) -> Iterable[Grid]:
    source, reading = str(file.path), file.reading
    content = read_bytes(file.path, MOST_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return workbook_grids(content, source, reading.sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: this is an old or password-protected workbook; save it as plain xlsx or CSV")
    text, encoding = decode(content, source, reading.encoding)
    if "".join(text[:1000].split()).startswith(("{", "[{")):
        return [json_grid(text, source, encoding)]
    return delimited_grids(text, source, encoding)


def _gather(table: Table) -> dict[int, Cells]:
    """The cells at each place in use. Chunks of regular rows are turned into columns without a Python loop."""
    header = table.header
    width, top = len(header.headings), header.row + header.height
    seen: dict[int, defaultdict[Cell, int]] = {
        place.at: defaultdict(count().__next__) for places in header.places.values() for place in places
    }
    codes: dict[int, list[Ints]] = {index: [no_indices()] for index in seen}
    rows, row = [no_indices()], top + header.grid.first_row
    records, remarks = islice(header.grid.rows(), top, None), list[int]()
    while chunk := list(islice(records, _CHUNK_ROWS)):
        numbers, row = np.arange(row, row + len(chunk)), row + len(chunk)
        if row > MOST_ROWS + top + 1:
            raise InputError(f"{table.source}: there are more than {MOST_ROWS:,} rows; split the file")
        columns = list(zip(*chunk, strict=False))
        regular = len(columns) >= width and max(map(len, chunk)) == len(columns) and not any(map(any, columns[width:]))
        if not (regular and sum(map(all, columns)) >= min(width, 2)):
            kept = dict(_tidied(table, zip(numbers.tolist(), chunk, strict=True), width, remarks))
            numbers, columns = np.array(list(kept), np.int64), list(zip(*kept.values(), strict=True))
        if len(numbers):
            rows.append(numbers)
            for index, known in seen.items():
                codes[index].append(np.fromiter(map(known.__getitem__, columns[index]), np.int64, len(numbers)))
    table.rows = np.concatenate(rows)
    if remarks:
        table.notes.append(f"Left out as remarks: row {spans(np.array(remarks))}.")
    return {index: Cells(header.headings[index], list(seen[index]), np.concatenate(codes[index])) for index in seen}


def _tidied(table: Table, rows: Iterable[tuple[int, Row]], width: int, remarks: list[int]) -> Iterator[tuple[int, Row]]:
    """The rows that hold data, each as wide as the header."""
    for number, cells in rows:
        filled = [at for at, cell in enumerate(cells) if cell != "" and as_text(cell)]
        if not filled:
            continue
        if filled == [0] and width > 1 and _is_remark(as_text(cells[0])):
            remarks.append(number)
        elif filled[-1] >= width:
            mend = "put quotes round any cell that holds the separator, or add a heading"
            table.reject(np.array([number]), [f"row {number} has more cells than the header; {mend}"])
        else:
            yield number, [*cells[:width], *[""] * (width - len(cells))]


def _is_remark(text: str) -> bool:
    """Whether a lone first cell is a comment or a footer. One that may be a name is kept, and so checked."""
    return (
        text.startswith(("#", "//", "*")) or ":" in text or len(text.split()) >= 4 or text.endswith((" rows", " rows)"))
    )


def _leave_out_furniture(table: Table, by_place: dict[int, Cells]) -> None:
    """Drop repeats of the header, and rows of totals, and say so."""
    if not by_place:
        return
    first = by_place[min(by_place)]
    words = {at: cell.strip() for at, cell in enumerate(first.distinct) if isinstance(cell, str) and cell > "A"}
    for what, places in {
        "repeats of the header": [at for at, word in words.items() if word == first.heading],
        "totals": [at for at, word in words.items() if word.lower().rstrip(":") in _TOTALS],
    }.items():
        if places:
            unwanted = np.isin(by_place[min(by_place)].codes, places)
            table.notes.append(f"Left out as {what}: row {spans(table.rows[unwanted])}.")
            table.rows = table.rows[~unwanted]
            by_place |= {index: cells._replace(codes=cells.codes[~unwanted]) for index, cells in by_place.items()}
    if len(first.codes) > len(table.rows):
        for index, cells in by_place.items():
            used, codes = np.unique(cells.codes, return_inverse=True)
            by_place[index] = Cells(cells.heading, [cells.distinct[at] for at in used.tolist()], codes)


def _interpret(table: Table, by_place: dict[int, Cells]) -> None:
    header = table.header
    numeric: list[tuple[str, Cells, NumberColumn]] = []
    for column in header.kind.columns:
        parts = [(by_place[place.at], place.unit) for place in header.places.get(column.name, [])]
        if column.name in table.reading.set:
            own_unit = next(iter(QUANTITIES.get(column.quantity or "", {}).values()), None)
            parts = [
                (
                    Cells(f"--set {column.name}", [table.reading.set[column.name]], np.zeros(len(table), np.int64)),
                    own_unit,
                )
            ]
        for cells, unit in parts:
            table.cells[column.name] = cells
            if column.type == "text":
                table.labels[column.name] = read_labels(cells)
            elif column.type in ("number", "whole"):
                numeric.append((column.name, cells, NumberColumn(column, cells, unit)))
            else:
                table.numbers[column.name] = read_times(table, column, cells)
    in_file = {mark for _, _, numbers in numeric for mark in numbers.texts.proven}
    for name, cells, numbers in numeric:
        table.cells[name] = cells
        values = numbers.read(table, in_file)
        table.numbers[name] = table.numbers[name] + values if name in table.numbers else values
