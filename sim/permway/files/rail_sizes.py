"""Reading the one column of sizes that many rail defect logs have for every kind of defect.

In it, 20 may be 20% of the head for a transverse defect, and 20 inches for a split head.
"""

import numpy as np

from permway.arrays import Flags, Floats
from permway.files.grid import BLANKS, cell_text
from permway.files.header import ColumnPlace
from permway.files.kinds import RAILS
from permway.files.number_columns import NumberColumn
from permway.files.questions import ask
from permway.files.table import Table
from permway.files.units import EITHER_PERCENT_OR, Unit, units_of


def share_out_sizes(
    table: Table,
    *,
    is_transverse: Flags,
    is_lengthwise: Flags,
    is_broken: Flags,
) -> None:
    """Move each row's `size` into `head_percent`, `crack_km` or `length_km`.

    A cell that has its own unit goes by that. The size of a break is of no account.
    """
    if "size" not in table:
        return
    raw = table.raw_columns["size"]
    place = table.header.places.get("size", [ColumnPlace(-1, raw.heading, unit=None)])[0]
    texts = [cell_text(cell).lower() for cell in raw.distinct]

    def rows_where(flags: list[bool]) -> Flags:
        return np.array(flags, np.bool_)[raw.codes]

    is_sized = rows_where([text not in BLANKS for text in texts]) & ~is_broken
    is_percent = is_sized & rows_where([text.endswith(("%", "percent", "pct")) for text in texts])
    is_bare = is_sized & rows_where([text[-1:].isdigit() for text in texts])
    length_unit = place.unit
    if place.unit is None:
        _ask_for_unit(table, is_bare)
        is_sized &= ~is_bare
    elif place.unit.name == "percent":
        is_percent |= is_bare
        length_unit = None
    elif place.unit.name.startswith(EITHER_PERCENT_OR):
        is_percent |= is_bare & ~is_lengthwise
        length_unit = units_of("length")[place.unit.name.removeprefix(EITHER_PERCENT_OR)]
        problem = "could be per cent or a length; give the row a kind of defect that is known"
        table.complain(
            is_bare & ~is_transverse & ~is_lengthwise & ~table.bad() & table.blank("kind"),
            "size",
            problem,
        )
        # A row of an unknown kind is complained of for that, or else has a state.
        is_sized &= ~is_bare | is_transverse | is_lengthwise
        is_percent &= is_sized

    is_length = is_sized & ~is_percent
    _read_into(
        table,
        "head_percent",
        is_percent,
        place._replace(is_unit_named=True),
        units_of("share")["percent"],
    )
    _read_into(table, "length_km", is_length & is_lengthwise, place, length_unit)
    _read_into(table, "crack_km", is_length & ~is_lengthwise, place, length_unit)


def _ask_for_unit(table: Table, rows: Flags) -> None:
    header = table.header
    answers = [
        header.unit_answer("size", "percent", "if it is the share of the head"),
        header.unit_answer("size", "mm"),
        header.unit_answer("size", "inches"),
    ]
    if "kind" in table:
        is_in_miles = any(
            place.unit and place.unit.name == "miles"
            for place in header.places.get("chainage_km", [])
        )
        when = "if it is per cent of the head for transverse defects, and a length for others"
        american = header.unit_answer("size", "percent or inches", when)
        answers[:0] = [
            american._replace(is_guess=is_in_miles),
            header.unit_answer("size", "percent or mm", "likewise"),
        ]
    table.doubt(rows, "size", ask("has no unit", *answers))


def _read_into(table: Table, name: str, rows: Flags, place: ColumnPlace, unit: Unit | None) -> None:
    """Read some rows of `size` as the column *name*. A row that has both keeps the larger."""
    if not rows.any():
        return
    own_cells = table.raw_columns.get(name)
    table.raw_columns[name] = table.raw_columns["size"].only(rows)
    reader = NumberColumn(RAILS.column(name), table.raw_columns[name], place._replace(unit=unit))
    sizes: Floats = reader.read(table)
    table.numbers[name] = np.fmax(table.number(name), sizes)
    if own_cells:
        table.raw_columns[name] = own_cells
