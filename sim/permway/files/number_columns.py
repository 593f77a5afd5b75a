"""Turning a column's cells into numbers in our own units. Each distinct cell is worked on once."""

import re
import unicodedata
from functools import cached_property
from typing import cast

import numpy as np

from permway.arrays import Flags, Floats
from permway.files.chainage import (
    is_miles_and_parts,
    read_compound_chainage_km,
    split_off_unit_word,
)
from permway.files.grid import BLANKS, Cell, LabelledNumber, cell_text
from permway.files.header import ColumnPlace
from permway.files.headings import period_in_heading, words_in
from permway.files.kinds import NO_PRACTICAL_LIMIT, Column
from permway.files.numbers import (
    DECIMAL_MARK_BY_NAME,
    DecimalMarkClues,
    NumberTexts,
    has_only,
    read_number,
)
from permway.files.questions import Answer, Question
from permway.files.raw_column import RawColumn
from permway.files.table import Table
from permway.files.units import Unit, lookup_key, per_period, units_of

# Such as "250 m", "12.5miles", "30%" and '1 1/4"'.
_NUMBER_AND_UNIT = re.compile(r"""(?P<number>.*\d) *(?P<unit>(?:[^\W\d_]|[%"'])\D*)""")
_LONGEST_NUMBER_AND_UNIT = 80
_UNIT_BY_SIGN = {'"': "inches", "'": "feet", "\u2033": "inches", "\u2032": "feet"}
# Such as "Class 4", "No. 12" and "#12".
_WORD_AND_NUMBER = re.compile(r"(?P<word>[a-z]+|#)\.? *(?P<number>\d+)", re.IGNORECASE)
# Such as "1 1/4" and "1-1/4", as inches are often written.
_FRACTION = re.compile(
    r"(?P<minus>-?)(?:(?P<whole>\d{1,3})[- ]+)?(?P<top>\d\d?)/(?P<bottom>2|4|8|16|32)",
)
_SPELT_FRACTIONS = str.maketrans(
    {
        sign: " " + unicodedata.normalize("NFKC", sign).replace("\u2044", "/")
        for sign in "\u00bc\u00bd\u00be\u215b\u215c\u215d\u215e"
    },
)
_DASH_AFTER_A_DIGIT = re.compile(r"-(?<=\d-)")  # as in 000-350
_PLAIN_DECIMAL = re.compile(r"-?\d{1,5}[.,]\d+", re.ASCII)

_ROUNDING_ALLOWANCE = 1e-9  # the share by which a converted value may fall below its least
_LARGEST_CONVERTED = 1e100  # far outside every range, and far from overflowing

_WHICH_DECIMAL_MARK = Question(
    "could hold a decimal mark or a thousands mark; pass --decimal point or --decimal comma",
    answers=(Answer({"decimal": "point"}), Answer({"decimal": "comma"})),
)


class NumberColumn:
    """Reads one column of numbers, in two stages.

    The constructor sorts the distinct cells into those whose value is already certain, and texts
    whose value depends on the decimal mark, such as 1,234. `read` then reads those texts, helped by
    any decimal mark that the file's other columns prove. A `code` is an index in `raw.distinct`.

    Attributes:
        column: What the column means.
        raw: Its cells.
        place: Where it is in the file.
        unit: The unit of the cells that do not give their own, if that is known.
        bare_figures: After `read`, the figure in each such cell, by its code. The rest are NaN.
    """

    def __init__(self, column: Column, raw: RawColumn, place: ColumnPlace) -> None:
        self.column = column
        self.raw = raw
        self.place = place
        self._units = units_of(column.quantity)
        self.unit = place.unit or self._units.get(column.unit or "")
        self.bare_figures = np.zeros(0)
        # Cells whose figure is certain, such as those that a workbook or JSON stores as numbers.
        self._stored_numbers: dict[int, float] = {}
        # Cells such as 12+345, which are already converted.
        self._compound_chainages_km: dict[int, float] = {}
        # The units of cells such as "250 m".
        self._cell_units: dict[int, Unit] = {}
        self._texts = self._cells_if_all_plain() or [
            self._extract_text(code, cell) for code, cell in enumerate(raw.distinct)
        ]
        self._number_texts = NumberTexts(self._texts)

    @property
    def proven_marks(self) -> set[str]:
        """The decimal marks that this column proves to be in use."""
        return self._number_texts.proven_marks

    @property
    def compound_codes(self) -> list[int]:
        """The codes of the chainages that are in two parts, such as 12+345."""
        return list(self._compound_chainages_km)

    def read(self, table: Table) -> Floats:
        """Return each row's value in our own unit, and tell the table what is wrong or unclear.

        A cell that is blank or bad gives NaN.
        """
        codes = self.raw.codes
        name = self.column.name
        values, unsettled = self._number_texts.read(self._clues(table))
        is_unsettled = self._flag(unsettled)
        unread = np.flatnonzero(np.isnan(values)).tolist()
        is_bad = self._flag([code for code in unread if self._texts[code]]) & ~is_unsettled
        values[list(self._stored_numbers)] = list(self._stored_numbers.values())

        stated_units = [self.place.unit, *self._cell_units.values()]
        if self.place.position >= 0:  # a value from --set states no unit
            table.units_met.update(unit.name for unit in stated_units if unit)
        self.bare_figures = np.where(self._flag(list(self._cell_units)), np.nan, values)
        column_lacks_unit = bool(self.column.quantity) and self.unit is None
        if column_lacks_unit:
            question = table.header.ask_for_unit(self.column, "has no unit", self.place)
            table.doubt(~np.isnan(self.bare_figures)[codes], name, question)
        converted = self._convert_all(values)
        is_bad |= np.isnan(converted) & ~np.isnan(values)
        for code, chainage_km in self._compound_chainages_km.items():
            converted[code] = chainage_km
            is_bad[code] = np.isnan(chainage_km)

        table.doubt(is_unsettled[codes], name, _WHICH_DECIMAL_MARK)
        table.complain(is_bad[codes], name, f"is not {self._describe_form()}")
        # A range means nothing for values whose unit is unknown.
        if not column_lacks_unit or self._cell_units or self._compound_chainages_km:
            is_out_of_range = self._is_out_of_range(converted)
            problem = f"must be {self._describe_range()}"
            if (
                self.unit
                and not self.place.is_unit_named
                and 2 * is_out_of_range[codes].sum() > max(len(codes), 2)
            ):
                # Leaving out most of the rows would hide a wrong unit, and misread the others.
                question = table.header.ask_for_unit(self.column, f"{problem}, so check the unit")
                table.doubt(is_out_of_range[codes], name, question)
            else:
                table.complain(is_out_of_range[codes], name, problem)
            converted[is_out_of_range] = np.nan
        return converted[codes]

    def _cells_if_all_plain(self) -> list[str] | None:
        """Return the cells themselves, if all are bare numbers written as text.

        That is so in most large files, and it saves looking at the cells one by one.
        """
        texts = cast(list[str], self.raw.distinct)
        try:
            lines = "\n".join(texts)
        except TypeError:  # some cell is not text
            return None
        if not has_only(lines, "0123456789.,-\n"):
            return None
        if self.column.quantity == "chainage" and _DASH_AFTER_A_DIGIT.search(lines):
            return None
        has_line_break_in_a_cell = lines.count("\n") != len(texts) - 1
        has_dash_for_blank = "-\n" in lines or lines.endswith("-")
        return None if has_line_break_in_a_cell or has_dash_for_blank else texts

    def _extract_text(self, code: int, cell: Cell) -> str:
        """Return the text of a cell that is still to be read as a number, or "" if there is none.

        Whatever else the cell says, be it a value or a unit, is recorded under its code.
        """
        if isinstance(cell, float):
            self._stored_numbers[code] = cell
            return ""
        text = cell_text(cell).removeprefix("'")
        if isinstance(cell, LabelledNumber) and not self.column.quantity and "%" not in text:
            self._stored_numbers[code] = cell.number
            return ""
        if text.lower() in BLANKS:
            return ""
        if self.column.quantity == "chainage":
            text = self._extract_chainage(code, text)
        if not text.isascii():
            text = text.translate(_SPELT_FRACTIONS).strip()
        text = self._extract_unit(code, text)
        if isinstance(cell, LabelledNumber) and read_number(text, ".") == cell.number:
            self._stored_numbers[code] = cell.number
            return ""
        if (
            "/" in text
            and self.column.quantity == "length"
            and (parts := _FRACTION.fullmatch(text))
        ):
            size = int(parts["whole"] or 0) + int(parts["top"]) / int(parts["bottom"])
            self._stored_numbers[code] = -size if parts["minus"] else size
            return ""
        return text

    def _extract_chainage(self, code: int, text: str) -> str:
        """Record what a chainage such as "km 12+345" says, and return any text still to be read."""
        own_unit, figures = split_off_unit_word(text, self.unit)
        chainage_km = read_compound_chainage_km(figures, own_unit or self.unit)
        if chainage_km is not None:
            self._compound_chainages_km[code] = chainage_km
            return ""
        if own_unit:
            self._cell_units[code] = own_unit
            if _PLAIN_DECIMAL.fullmatch(figures):  # no one writes "km 37,437" for 37,437 km
                self._stored_numbers[code] = float(figures.replace(",", "."))
                return ""
        return figures

    def _extract_unit(self, code: int, text: str) -> str:
        """Record the unit of a cell such as "250 m", and return its number."""
        if self.column.type == "whole" and (parts := _WORD_AND_NUMBER.fullmatch(text)):
            own_words = (
                words_in(self.place.heading) | words_in(self.column.name) | {"no", "nr", "#"}
            )
            return (
                parts["number"]
                if {parts["word"].lower(), *words_in(parts["word"])} & own_words
                else text
            )
        parts = _NUMBER_AND_UNIT.fullmatch(text[:_LONGEST_NUMBER_AND_UNIT])
        if parts is None:
            return text
        unit = self._units.get(lookup_key(_UNIT_BY_SIGN.get(parts["unit"], parts["unit"])))
        if unit is None or (unit.period and self.column.name == "mgt"):
            return text
        if unit.name == "m" and self._m_means_miles:
            unit = self._units["miles"]
        if self.column.quantity == "traffic":
            heading_period = (
                self.unit.period if self.unit else period_in_heading(self.place.heading)
            )
            unit = per_period(unit, heading_period)
        self._cell_units[code] = unit
        return parts["number"]

    @cached_property
    def _m_means_miles(self) -> bool:
        """Whether 12m is 12 miles in this column, and not 12 metres."""
        if self.column.quantity != "chainage":
            return False
        if self.unit:
            return self.unit.name.startswith("miles")
        return any(is_miles_and_parts(cell) for cell in self.raw.distinct if isinstance(cell, str))

    def _clues(self, table: Table) -> DecimalMarkClues:
        # A file with semicolons may well come from a country that writes a thousand as 1.000.
        has_semicolons = table.header.grid.form.get("separator") == "semicolon"
        return DecimalMarkClues(
            stated=DECIMAL_MARK_BY_NAME.get(table.reading.decimal or ""),
            is_plausible=self._is_plausible,
            proven_in_file=table.decimal_marks,
            usual=None if has_semicolons else ".",
        )

    def _flag(self, codes: list[int]) -> Flags:
        """Return a flag for each distinct cell, which is set for those with these codes."""
        flags = np.zeros(len(self._texts), np.bool_)
        flags[codes] = True
        return flags

    def _convert_all(self, values: Floats) -> Floats:
        """Convert each distinct cell's value from its own unit, or else from the column's."""
        converted = _to_our_unit(values, self.unit)
        for code, unit in self._cell_units.items():
            converted[code] = _to_our_unit(values[code : code + 1], unit)[0]
        return converted

    def _is_out_of_range(self, converted: Floats) -> Flags:
        """Return which values are too low, too high, or not whole where they must be."""
        low = self.column.low - abs(self.column.low) * _ROUNDING_ALLOWANCE
        is_out_of_range: Flags = (converted < low) | (converted > self.column.high)
        if self.column.type == "whole":
            is_out_of_range |= converted % 1 > 0
        return is_out_of_range

    def _is_plausible(self, values: Floats) -> bool:
        """Return whether some values, as the file writes them, would all be within range."""
        unit = next(iter(self._cell_units.values()), self.unit)
        factor = unit.factor if unit else 1
        return not self._is_out_of_range(values * factor).any()

    def _describe_form(self) -> str:
        if self.column.quantity == "chainage" and self.unit and self.unit.name == "miles":
            return (
                "a chainage in decimal miles; if its second part is feet, yards or chains, "
                f'pass --map "{self.column.name}=[UNIT]" '
                "with miles.feet, miles.yards or miles.chains"
            )
        if self.column.quantity == "chainage":
            return "a chainage; write it as 12.345, 12+345 or 12m 34ch"
        return "a number; write digits, such as 12"

    def _describe_range(self) -> str:
        """Return the column's range in the file's own unit, such as "from 0 to 200 years"."""
        factor = self.unit.factor if self.unit else 1
        low = self.column.low / factor
        high = self.column.high / factor
        upper_end = f"to {high:,.10g}" if self.column.high < NO_PRACTICAL_LIMIT else "up"
        ends = f"from {low:,.10g} {upper_end}"
        if self.column.type == "whole":
            return f"a whole number {ends}"
        return f"{ends} {self.unit.name}" if self.unit else ends


def _to_our_unit(values: Floats, unit: Unit | None) -> Floats:
    """Return a new array of the values converted from *unit*.

    A value that is impossible in the unit, such as 12.85 in miles and chains, becomes NaN.
    """
    if unit is None or unit.factor == 1:
        return values.copy()
    if unit.subdivision:
        per_unit, digits = unit.subdivision
        parts = np.round(np.abs(values) % 1 * 10**digits, 6)  # the 40 chains of 12.40
        as_decimal = np.trunc(values) + np.copysign(parts, values) / per_unit
        values = np.where(parts < per_unit, as_decimal, np.nan)
    with np.errstate(over="ignore"):
        bounded = np.clip(values, -_LARGEST_CONVERTED, _LARGEST_CONVERTED)
        return np.round(bounded * unit.factor, 12)  # so that 700 m is 0.7, not 0.7000000000000001
