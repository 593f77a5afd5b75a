"""Turning the cells that were gathered for each column into its labels, numbers or dates."""

from functools import reduce

import numpy as np

from permway.arrays import Floats
from permway.errors import quoted
from permway.files.cell_codes import translate_codes
from permway.files.companions import are_parts
from permway.files.date_columns import read_date_column
from permway.files.grid import BLANKS, Cell, LabelledNumber, cell_text
from permway.files.header import ColumnPlace
from permway.files.kinds import COUNTS, Column
from permway.files.number_columns import NumberColumn
from permway.files.periods import read_period_column, with_calendar_years
from permway.files.plausibility import question_odd_figures
from permway.files.prefixes import add_prefixes_to_lines, take_prefixes
from permway.files.questions import ask, ignoring, mapping
from permway.files.raw_column import RawColumn
from permway.files.table import Table
from permway.files.text_columns import read_labels, without_needless_decimals
from permway.files.units import our_unit_of

# A long kilometre or mile may have more than its share of metres or feet, but not twice as many.
_MOST_UNITS_IN_A_PART = 2
# Two columns hold the same figure if they differ by no more than this share of the larger unit.
_SAME_FIGURE = 0.006
# The columns whose figures are added up over the rows.
_AMOUNTS = {"mgt", "count", *(count.name for count in COUNTS)}


def read_values(table: Table, cells_by_position: dict[int, RawColumn]) -> None:
    """Fill in the table's `labels` and `numbers` from its cells."""
    for position in table.header.unclaimed().keys() & cells_by_position.keys():
        table.keep_cells_at(position, cells_by_position[position])
    readers_by_column: dict[str, list[NumberColumn]] = {}
    prefixes = {}
    for column in table.header.kind.columns:
        parts = _parts_of(table, column, cells_by_position)
        if not parts:
            continue
        if column.is_numeric:
            place, raw = parts[0]
            if column.quantity == "chainage" and (split := take_prefixes(raw, place)):
                prefixes[column.name], raw = split
            if column.name == "year":
                raw = with_calendar_years(table, raw)
            parts[0] = (place, raw)
            readers_by_column[column.name] = [
                NumberColumn(column, raw, place) for place, raw in parts
            ]
        else:
            _read_text_or_dates(table, column, [raw for _, raw in parts])

    # Numbers are read last, because one column may prove the decimal mark for the others.
    for readers in readers_by_column.values():
        table.decimal_marks.update(*(reader.proven_marks for reader in readers))
    for name, readers in readers_by_column.items():
        table.numbers[name] = _read_numbers(table, readers)
        if name in _AMOUNTS:
            _question_merged_amounts(table, name, readers[0].place)
    question_odd_figures(table, [readers[0] for readers in readers_by_column.values()])
    add_prefixes_to_lines(table, prefixes)


def _parts_of(
    table: Table,
    column: Column,
    cells_by_position: dict[int, RawColumn],
) -> list[tuple[ColumnPlace, RawColumn]]:
    """Return each of a column's places with its cells, in which any codes are translated.

    A value from --set stands in for the cells, and is in our own unit.
    """
    if column.name in table.reading.set:
        heading = f"--set {column.name}"
        place = ColumnPlace(-1, heading, our_unit_of(column.quantity), is_unit_named=True)
        codes = np.zeros(len(table), np.int64)
        return [(place, RawColumn(heading, [table.reading.set[column.name]], codes))]
    parts = []
    for place in table.header.places.get(column.name, []):
        raw = translate_codes(table, column, cells_by_position[place.position])
        if place.unit_position is not None:
            raw = raw.combined(cells_by_position[place.unit_position], _with_unit)
        if not column.is_numeric and len(table.header.places[column.name]) > 1:
            table.keep_cells_at(place.position, raw)
        parts.append((place, raw))
    return parts


def _with_unit(cell: Cell, unit: Cell) -> Cell:
    """Return a cell with the unit from another written after it."""
    if cell_text(cell).lower() in BLANKS or not cell_text(unit) or isinstance(cell, LabelledNumber):
        return cell
    text = f"{cell_text(cell)} {cell_text(unit)}"
    return LabelledNumber(text, cell) if isinstance(cell, float) else text


def _read_text_or_dates(table: Table, column: Column, parts: list[RawColumn]) -> None:
    """Read a column that is not of numbers. Several parts, such as a date's, are joined."""

    def joined(first: Cell, second: Cell) -> str:
        texts = [cell_text(first), cell_text(second)]
        if column.type != "text":
            texts = [text.removesuffix(".0") for text in texts]
        return " ".join(filter(None, texts))

    raw = reduce(lambda first, second: first.combined(second, joined), parts)
    table.raw_columns[column.name] = raw
    if column.name in ("line", "track"):
        raw = without_needless_decimals(raw)
        table.raw_columns[column.name] = raw
    if column.type == "text":
        table.labels[column.name] = read_labels(raw, ignore_case=column.name != "section")
    elif column.type == "period":
        read_period_column(table, column, raw)
    else:
        table.numbers[column.name] = read_date_column(table, column, raw)


def _read_numbers(table: Table, readers: list[NumberColumn]) -> Floats:
    """Return a column's numbers, which are the sums of its parts if it has several."""
    main = readers[0]
    parts = []
    for reader in readers:
        table.raw_columns[main.column.name] = reader.raw  # for its complaints to quote
        parts.append(reader.read(table))
    table.raw_columns[main.column.name] = main.raw
    if len(parts) == 1:
        return parts[0]
    if are_parts(main.column, [reader.place for reader in readers]):
        return _add_smaller_part(table, readers, parts)
    is_blank = np.isnan(parts).all(axis=0)
    return np.where(is_blank, np.nan, np.nansum(parts, axis=0))


def _question_merged_amounts(table: Table, name: str, place: ColumnPlace) -> None:
    """Doubt an amount that is merged down several rows, since each would count all of it."""
    is_rate = place.unit is not None and bool(place.unit.period)
    repeated_rows = table.header.grid.merged_rows.get(place.position, [])
    if repeated_rows and not is_rate:
        problem = "is merged with the cell above, so it would count twice; give each row its share"
        table.doubt(np.isin(table.rows, repeated_rows) & (table.numbers[name] > 0), name, problem)


def _add_smaller_part(table: Table, readers: list[NumberColumn], parts: list[Floats]) -> Floats:
    """Return km with their metres added, or the like.

    Unless the user has said to add them, they may instead be the same figure twice.
    """
    main, other = readers
    assert main.unit
    larger, smaller = parts
    name = main.column.name
    # As in -1+200, the minus sign of a chainage is for the whole of it.
    signed_smaller = np.where(np.signbit(larger) & (smaller > 0), -smaller, smaller)
    total: Floats = np.round(larger + np.nan_to_num(signed_smaller), 12)
    has_both = ~np.isnan(larger) & ~np.isnan(smaller)
    in_larger_units = larger / main.unit.factor
    is_long = np.abs(smaller) >= main.unit.factor
    if not other.place.is_named:
        is_same = np.abs(larger - smaller) <= _SAME_FIGURE * main.unit.factor
        if is_same[has_both].all() and (
            is_long.any() or not has_both.any() or (larger % main.unit.factor).any()
        ):
            return np.where(np.isnan(larger), smaller, larger)
        has_fraction = np.abs(in_larger_units - np.round(in_larger_units)) > 1e-9
        is_too_long = np.abs(smaller) >= _MOST_UNITS_IN_A_PART * main.unit.factor
        is_unclear = has_both & (has_fraction | is_too_long)
        if is_unclear.any():
            main_name, other_name = (
                table.header.name_at(reader.place.position) for reader in readers
            )
            if main.place.is_unit_named:
                main_name += f" [{main.unit.name}]"
            question = ask(
                f"may or may not be meant to have {quoted(other.place.heading)} added to it",
                mapping(name, f"{main_name} + {other_name}", "if it is"),
                ignoring(other_name, "if it is not"),
            )
            table.doubt(is_unclear, name, question)
            return larger
    lacks_larger = np.isnan(larger) & ~np.isnan(smaller) & ~table.bad()
    table.complain(lacks_larger, name, f"needs a value, to go with {quoted(other.place.heading)}")
    if main.column.quantity == "chainage":
        note = (
            f"Where {quoted(other.place.heading)} runs past the next post, it is simply added, "
            "so the place shares its chainage with one just beyond that post"
        )
        table.note_rows(is_long, note)
    return total
