"""Putting a railway's own codes into our words, before its cells are read as values."""

import numpy as np

from permway.errors import quoted
from permway.files.grid import Cell, cell_text
from permway.files.kinds import Column
from permway.files.raw_column import RawColumn
from permway.files.reading import ALL_COLUMNS
from permway.files.table import Table
from permway.files.words import normalise_word


def translate_codes(table: Table, column: Column, raw: RawColumn) -> RawColumn:
    """Return a column with the user's `values` and `blanks` applied, and any marker made blank.

    Codes match in any case, and 9999 matches 9999.0.
    """
    reading = table.reading
    blanks = [*reading.blanks.get(ALL_COLUMNS, []), *reading.blanks.get(column.name, [])]
    meanings = dict.fromkeys(blanks, "") | reading.values.get(column.name, {})
    if not meanings and not column.unknown_markers:
        return raw
    meaning_by_key = {normalise_word(code): meaning for code, meaning in meanings.items()}

    cells: list[Cell] = []
    marker_codes = []
    for code, cell in enumerate(raw.distinct):
        key = normalise_word(cell_text(cell))
        if key in meaning_by_key:
            cells.append(meaning_by_key[key])
        elif key in column.unknown_markers:
            cells.append("")
            marker_codes.append(code)
        else:
            cells.append(cell)
    if marker_codes:
        markers = " or ".join(quoted(cell_text(raw.distinct[code])) for code in marker_codes)
        note = f"Under {quoted(raw.heading)}, {markers} is taken to mean unknown"
        table.note_rows(np.isin(raw.codes, marker_codes), note)
    return raw._replace(distinct=cells)
