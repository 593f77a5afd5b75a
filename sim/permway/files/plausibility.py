"""Questioning figures that can be read, but are absurd in their unit or have a second reading.

A user answers by naming the unit in --map, and a unit that is named there is not questioned.
"""

from collections.abc import Sequence

import numpy as np

from permway.arrays import Floats
from permway.files.chainage import may_be_in_hundreds
from permway.files.grid import cell_text
from permway.files.headings import words_in
from permway.files.kinds import OLDEST_YEARS
from permway.files.number_columns import NumberColumn
from permway.files.questions import ask
from permway.files.table import Table
from permway.files.units import Unit, units_of

# How seldom decimal miles must look like miles and yards, or chains, for us to ask if they do.
_TOO_SELDOM = 0.01
_MOST_LENGTH_RATIO = 1.5  # between lengths and chainages; a mile is 1.6 km
_FEWEST_LENGTHS_COMPARED = 3
_LONGEST_USUAL_SPAN_KM = 1_000
_GROSS_LENGTH_RATIO = 100  # which is questioned however few the rows


def question_odd_figures(table: Table, readers: Sequence[NumberColumn]) -> None:
    """Record a doubt for each column whose figures do not suit its unit. The *readers* have run."""
    for reader in readers:
        if reader.unit and not reader.place.is_unit_named:
            _question_magnitude(table, reader, reader.unit)
            if reader.column.quantity == "share":
                _question_fractions(table, reader)
    chainages = [reader for reader in readers if reader.column.quantity == "chainage"]
    _question_decimal_miles(table, chainages)
    _question_hundreds(table, chainages)
    for reader in chainages:
        if reader.column.name == "to_km" and reader.unit and not reader.place.is_unit_named:
            _question_spans(table, reader)
    for reader in readers:
        if reader.column.name == "length_km" and reader.unit and not reader.place.is_unit_named:
            _question_lengths(table, reader)


def _question_magnitude(table: Table, reader: NumberColumn, unit: Unit) -> None:
    """Ask for the unit of a column whose middle value is far outside what is usual."""
    column = reader.column
    values = reader.bare_figures * unit.factor
    is_possible = (values > 0) & (values <= column.high)  # the others are complained of
    if (
        column.usual is None
        or not is_possible.any()
        or (column.quantity, unit.name) == ("life", "MGT")
    ):
        return
    low, high = column.usual
    middle = np.median(values[is_possible])
    is_odd = np.zeros(len(values), np.bool_)
    if middle > high:
        is_odd = is_possible & (values > high)
    elif middle < low and unit.factor < 1:  # such as MGT under a heading that says tonnes
        is_odd = is_possible & (values < low)
    elif column.quantity == "life":
        is_odd = values > OLDEST_YEARS
    question = table.header.ask_for_unit(column, f"is hard to believe in {unit.name}")
    table.doubt(is_odd[reader.raw.codes], column.name, question)


def _question_fractions(table: Table, reader: NumberColumn) -> None:
    """Ask whether 1 is 1% or the whole, if no figure that lacks a per cent sign is any larger."""
    figures = reader.bare_figures
    if reader.unit and reader.unit.factor == 1 and not (figures > 1).any():
        name = reader.column.name
        question = ask(
            "could be a fraction of the head, and not per cent",
            table.header.unit_answer(name, "fraction", "if 1 is the whole head"),
            table.header.unit_answer(name, "percent", "if 100 is"),
        )
        table.doubt((figures > 0)[reader.raw.codes], name, question)


def _question_decimal_miles(table: Table, chainages: list[NumberColumn]) -> None:
    """Ask whether 14.1700 is decimal miles, if it could be 14 miles and 1,700 yards.

    British railways write it so, and name their lines by an ELR. Elsewhere we ask only if too many
    figures could be read that way for it to be chance.
    """
    unclear = [
        reader
        for reader in chainages
        if reader.unit
        and reader.unit.name == "miles"
        and not reader.place.is_unit_named
        and "decimal" not in words_in(reader.place.heading)
        and len(table.header.places[reader.column.name]) == 1
    ]
    if not unclear:
        return
    figures = np.abs(np.concatenate([reader.bare_figures for reader in unclear]))
    figures = figures[figures % 1 > 0]
    is_british = any("elr" in words_in(heading) for heading in table.header.headings)
    is_british |= any(reader.unit and reader.unit.subdivision for reader in chainages)
    other_readings = _other_readings_of_miles(figures, is_british=is_british)
    if not other_readings:
        return
    for reader in unclear:
        name = reader.column.name
        answers = [table.header.unit_answer(name, unit) for unit in (*other_readings, "miles")]
        question = ask("may not be in decimal miles", *answers)
        table.doubt((reader.bare_figures % 1 > 0)[reader.raw.codes], name, question)


def _other_readings_of_miles(figures: Floats, *, is_british: bool) -> list[str]:
    """Return the units other than decimal miles that some figures with fractions may be in."""
    fractions = np.round(figures % 1, 9)
    # Figures in one mile, or with the same fraction, say no more than one of them does.
    independent_count = min(len(np.unique(fractions)), len(np.unique(figures // 1)))
    readings = []
    for key in ("miles yards", "miles chains"):
        unit = units_of("chainage")[key]
        assert unit.subdivision
        per_unit, digits = unit.subdivision
        parts = np.round(fractions * 10**digits, 5)
        if not len(parts) or (parts >= per_unit).any() or (parts % 1 > 0).any():
            continue
        # Round figures such as 12.1 and 14.15 are no sign of four digits of yards.
        uses_its_digits = (parts % 10 ** (digits // 2) > 0).any()
        chance = (per_unit / 10**digits) ** independent_count
        if is_british or (uses_its_digits and chance < _TOO_SELDOM):
            readings.append(unit.name)
    return readings


def _question_hundreds(table: Table, chainages: list[NumberColumn]) -> None:
    """Ask what 12+34 is under a heading that says km, unless others there are such as 12+345."""
    unclear = [
        reader
        for reader in chainages
        if reader.unit and reader.unit.name == "km" and not reader.place.is_unit_named
    ]
    texts = [reader.raw.distinct[code] for reader in unclear for code in reader.compound_codes]
    if not texts or not all(may_be_in_hundreds(cell_text(text)) for text in texts):
        return
    for reader in unclear:
        name = reader.column.name
        question = ask(
            "has only two digits after its plus",
            table.header.unit_answer(name, "km", "if 12+34 is 12,034 m"),
            table.header.unit_answer(name, "m", "if it is 1,234 m"),
        )
        table.doubt(np.isin(reader.raw.codes, reader.compound_codes), name, question)


def _question_spans(table: Table, reader: NumberColumn) -> None:
    """Ask for the unit of the chainages, if most rows span more than a section ever does."""
    is_too_long = np.abs(table.number("to_km") - table.number("from_km")) > _LONGEST_USUAL_SPAN_KM
    if 2 * is_too_long.sum() >= len(table) and not table.has_doubts:
        trouble = f"is over {_LONGEST_USUAL_SPAN_KM:,} km from its start"
        for name in ("from_km", "to_km"):
            column = table.header.kind.column(name)
            table.doubt(is_too_long, reader.column.name, table.header.ask_for_unit(column, trouble))


def length_ratios(table: Table) -> Floats:
    """Return each row's length over the span of its chainages, or NaN if it lacks either."""
    span_km = np.abs(table.number("to_km") - table.number("from_km"))
    length_km = table.number("length_km")
    has_both = (span_km > 0) & (length_km > 0)
    return np.where(has_both, length_km, np.nan) / np.where(has_both, span_km, 1)


def _question_lengths(table: Table, reader: NumberColumn) -> None:
    """Ask for the unit of the lengths, if most of them are nothing like their chainages' spans."""
    log_ratios = np.log(length_ratios(table))
    is_compared = ~np.isnan(log_ratios)
    if not is_compared.any():
        return
    has_several = is_compared.sum() >= _FEWEST_LENGTHS_COMPARED
    most = np.log(_MOST_LENGTH_RATIO if has_several else _GROSS_LENGTH_RATIO)
    if abs(np.median(log_ratios[is_compared])) > most:
        trouble = "is far from the distance between the row's chainages, so check all three"
        question = table.header.ask_for_unit(reader.column, trouble)
        table.doubt(np.abs(log_ratios) > most, "length_km", question)
