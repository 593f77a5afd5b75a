"""Keeping apart the runs of mileposts that a line may have, each with a prefix such as QX.

Milepost 12.4 on one prefix is not the same place as on another. So the prefix becomes part of the
line's name, in a register and in the tables that are placed on it alike.
"""

from permway.errors import quoted
from permway.files.chainage import split_off_prefix
from permway.files.grid import Cell, cell_text
from permway.files.header import ColumnPlace
from permway.files.raw_column import RawColumn
from permway.files.table import MOST_NAMES_LISTED, Table
from permway.files.text_columns import read_labels
from permway.files.units import MILE_KM


def take_prefixes(raw: RawColumn, place: ColumnPlace) -> tuple[RawColumn, RawColumn] | None:
    """Return the prefixes in a column of mileposts, and the column without them, if it has any."""
    if place.unit is None or place.unit.factor != MILE_KM:
        return None
    prefixes: list[Cell] = [""] * len(raw.distinct)
    mileposts = list(raw.distinct)
    for code, cell in enumerate(raw.distinct):
        if isinstance(cell, str) and cell.isupper():  # which a plain number is not
            prefixes[code], mileposts[code] = split_off_prefix(cell_text(cell))
    if not any(prefixes):
        return None
    return raw._replace(distinct=prefixes), raw._replace(distinct=mileposts)


def add_prefixes_to_lines(table: Table, prefixes_by_column: dict[str, RawColumn]) -> None:
    """Add each row's prefix to its `line`. It may be in a column of its own, or in a milepost."""
    if table.reading.map.get("prefix") == "":
        return
    if "from_km" in prefixes_by_column and "to_km" in prefixes_by_column:
        ends = prefixes_by_column["from_km"].combined(
            prefixes_by_column["to_km"],
            lambda start, end: float(bool(end) and start != end),
        )
        differs = read_labels(ends, ignore_case=False)
        problem = "has another prefix than its start; give each prefix a row of its own"
        table.complain(
            differs.rows_where([name == "1" for name in differs.names]),
            "to_km",
            problem,
        )

    sources = list(prefixes_by_column.values())
    if "prefix" in table:
        sources.insert(0, table.raw_columns["prefix"])
    if not sources:
        return
    prefixes = sources[0]
    for other in sources[1:]:
        prefixes = prefixes.combined(other, lambda first, second: cell_text(first) or second)
    lines = table.raw_columns.get("line", prefixes._replace(distinct=[""] * len(prefixes.distinct)))
    lines = lines.combined(prefixes, _line_with_prefix)
    table.raw_columns["line"] = lines
    table.labels["line"] = read_labels(lines, ignore_case=True)
    table.labels.pop("prefix", None)

    names = list(dict.fromkeys(filter(None, map(cell_text, prefixes.distinct))))
    if names:
        table.notes.append(
            "The mileposts' prefixes are taken as part of the line's name: "
            f"{', '.join(map(quoted, names[:MOST_NAMES_LISTED]))}. "
            'If the register has no prefixes, and no milepost repeats, pass --map "prefix=".',
        )


def _line_with_prefix(line: Cell, prefix: Cell) -> str:
    words = dict.fromkeys([cell_text(line), cell_text(prefix)])
    return " ".join(filter(None, words))
