"""Reading the one column of sizes that many rail defect logs have for every kind of defect.

In it, 20 may be 20% of the head for a transverse defect, and 20 inches for a split head.
"""

import numpy as np

from permway.arrays import Flags, Floats
from permway.files.grid import BLANKS, cell_text
from permway.files.header import ColumnPlace
from permway.files.kinds import RAILS
from permway.files.number_columns import NumberColumn
from permway.files.questions import Answer, ask
from permway.files.table import Table
from permway.files.units import Unit, units_of

_MOST_SIZES_ASKED = 10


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
    share_unit, length_unit = _units_named(place.unit)
    if place.unit is None:
        _ask_for_unit(table, is_bare)
        is_sized &= ~is_bare
    elif share_unit and length_unit:
        is_of_unknown_kind = is_bare & ~is_transverse & ~is_lengthwise
        problem = "could be a share of the head or a length; give the row a kind of defect"
        table.complain(is_of_unknown_kind & table.blank("kind") & ~table.bad(), "size", problem)
        # A row whose kind is not known is complained of for that, or else has a state.
        is_sized &= ~is_of_unknown_kind
        is_percent |= is_bare & is_transverse
    elif share_unit:
        is_percent |= is_bare

    is_length = is_sized & ~is_percent
    _read_into(table, "head_percent", is_percent, place, share_unit or units_of("share")["percent"])
    _read_into(table, "length_km", is_length & is_lengthwise, place, length_unit)
    _read_into(table, "crack_km", is_length & ~is_lengthwise, place, length_unit)
    is_sure = place.is_unit_named and not length_unit
    if share_unit and share_unit.name == "percent" and not is_sure:
        _question_fractions(table, is_percent & is_bare, length_unit)


def _units_named(unit: Unit | None) -> tuple[Unit | None, Unit | None]:
    """Return the unit of shares and the unit of lengths in one such as "percent or inches"."""
    names = unit.name.split(" or ") if unit else [""]
    return units_of("share").get(names[0]), units_of("length").get(names[-1])


def _question_fractions(table: Table, rows: Flags, length_unit: Unit | None) -> None:
    """Ask whether 1 is 1% or the whole head, if none of some rows' sizes is any larger."""
    percent = np.where(rows, table.number("head_percent"), np.nan)
    if (percent > 1).any() or not (percent > 0).any():
        return
    raw = table.raw_columns["size"]
    texts = [cell_text(raw.distinct[code]) for code in np.unique(raw.codes[percent > 0])]
    fraction = f"fraction or {length_unit.name}" if length_unit else "fraction"
    question = ask(
        "could be a fraction of the head, and not per cent",
        table.header.unit_answer("size", fraction, "if 1 is the whole head"),
        Answer(
            {"values": {"size": {text: f"{text}%" for text in texts[:_MOST_SIZES_ASKED]}}},
            "if 100 is",
        ),
    )
    table.doubt(percent > 0, "size", question)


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
    reader = NumberColumn(
        RAILS.column(name),
        table.raw_columns[name],
        place._replace(unit=unit, is_unit_named=True),
    )
    sizes: Floats = reader.read(table)
    table.numbers[name] = np.fmax(table.number(name), sizes)
    if own_cells:
        table.raw_columns[name] = own_cells
