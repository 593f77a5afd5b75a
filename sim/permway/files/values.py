"""Turning a table's cells into labels, numbers and dates. Each distinct cell is worked on once."""

import re
import unicodedata
from datetime import date
from functools import cached_property
from typing import cast

import numpy as np

from permway.arrays import Flags, Floats
from permway.files.chainage import compound_km, is_in_miles
from permway.files.dates import as_days, month_named, read_dates
from permway.files.grid import Cell, as_text
from permway.files.header import unit_mend
from permway.files.kinds import Column
from permway.files.numbers import MARKS, NumberTexts, only_holds
from permway.files.table import Cells, Labels, Table
from permway.files.units import QUANTITIES, Unit, unit_key

BLANKS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "n/a", "na", "n.a.", "null", "none", "unknown", "?"},
)
_WITH_UNIT = re.compile(r"(.*\d) *([^\W\d_][\D]*)")
_PROTECTED = re.compile(r"""^'(?= *[=+\-@])|^="(.*)"$""")


def read_labels(cells: Cells, *, any_case: bool) -> Labels:
    """Texts that differ only in padding, in how an accent is stored, or perhaps in case, are one label."""
    places: dict[str, tuple[int, str]] = {}
    texts = (
        _PROTECTED.sub(r"\1", unicodedata.normalize("NFC", as_text(cell)))
        for cell in cells.distinct
    )
    codes = [
        places.setdefault(text.casefold() if any_case else text, (len(places), text))[0]
        for text in texts
    ]
    return Labels([text for _, text in places.values()], np.array(codes, np.int64)[cells.codes])


class NumberColumn:
    """A column's cells, sorted into those whose value is already certain and those still to be read."""

    def __init__(self, column: Column, cells: Cells, unit: Unit | None) -> None:
        self._column, self._cells = column, cells
        self._units = QUANTITIES.get(column.quantity or "", {})
        self.unit = unit or self._units.get(column.unit or "")
        self._typed: dict[int, float] = {}  # numbers from a workbook or JSON, in the column's unit
        self._whole_values: dict[int, float] = {}  # already in our own unit
        self._own_units: dict[int, Unit] = {}
        self._words = self._plain_texts() or [
            self._sort(at, cell) for at, cell in enumerate(cells.distinct)
        ]
        self.texts = NumberTexts(self._words)

    def read(self, table: Table, in_file: set[str]) -> Floats:
        column, codes = self._column, self._cells.codes
        usual = None if table.header.grid.form.get("separator") == "semicolon" else "."
        values, unsettled = self.texts.read(
            MARKS.get(table.reading.decimal or ""),
            in_file,
            usual,
            self._plausible,
        )
        unread = np.flatnonzero(np.isnan(values)).tolist()
        bad = self._flags(list({at for at in unread if self._words[at]} - set(unsettled)))
        values[list(self._typed)] = list(self._typed.values())
        if column.quantity and self.unit is None:
            bare = ~np.isnan(values) & ~self._flags(list(self._own_units))
            table.doubt(bare[codes], column.name, f"has no unit; {unit_mend(column)}")
        converted = _converted(values, self.unit)
        for at, unit in self._own_units.items():
            converted[at] = _converted(values[at : at + 1], unit)[0]
        bad |= np.isnan(converted) & ~np.isnan(values)
        for at, value in self._whole_values.items():
            converted[at], bad[at] = value, np.isnan(value)

        either = (
            "could hold a decimal mark or a thousands mark; pass --decimal point or --decimal comma"
        )
        table.doubt(self._flags(unsettled)[codes], column.name, either)
        example = (
            "a chainage; write it as 12.345, 12+345 or 12m 34ch"
            if column.quantity == "chainage"
            else ""
        )
        table.complain(
            bad[codes],
            column.name,
            f"is not {example or 'a number; write digits, such as 12'}",
        )
        if self.unit or not column.quantity or self._own_units or self._whole_values:
            outside = self._outside(converted)
            table.complain(outside[codes], column.name, f"must be {self._range()}")
            converted[outside] = np.nan
        return converted[codes]

    def _plain_texts(self) -> list[str] | None:
        """The cells themselves, if all are bare numbers written as text, as in most large files."""
        texts = cast(list[str], self._cells.distinct)
        try:
            joined = "\n".join(texts)
        except TypeError:
            return None
        bare = only_holds(joined, "0123456789.,-\n") and joined.count("\n") == len(texts) - 1
        return texts if bare and "-\n" not in joined and not joined.endswith("-") else None

    def _sort(self, at: int, cell: Cell) -> str:
        """The text still to be read as a number, or "" if there is none."""
        if isinstance(cell, float):
            self._typed[at] = cell
            return ""
        text = as_text(cell).removeprefix("'")
        if text.lower() in BLANKS:
            return ""
        if self._column.quantity == "chainage" and (km := compound_km(text, self.unit)) is not None:
            self._whole_values[at] = km
            return ""
        if (parts := _WITH_UNIT.fullmatch(text[:80])) and (
            unit := self._units.get(unit_key(parts[2]))
        ):
            self._own_units[at] = (
                self._units["miles"] if unit.name == "m" and self._among_miles else unit
            )
            return parts[1]
        return text

    @cached_property
    def _among_miles(self) -> bool:
        """Whether 12m means 12 miles here."""
        in_miles = (is_in_miles(cell) for cell in self._cells.distinct if isinstance(cell, str))
        return self._column.quantity == "chainage" and (
            self.unit.name.startswith("miles") if self.unit else any(in_miles)
        )

    def _flags(self, places: list[int]) -> Flags:
        flags = np.zeros(len(self._words), np.bool_)
        flags[places] = True
        return flags

    def _outside(self, values: Floats) -> Flags:
        outside: Flags = (values < self._column.low * (1 - 1e-9)) | (values > self._column.high)
        return outside | (values % 1 > 0) if self._column.type == "whole" else outside

    def _plausible(self, values: Floats) -> bool:
        unit = next(iter(self._own_units.values()), self.unit)
        return not self._outside(values * (unit.factor if unit else 1)).any()

    def _range(self) -> str:
        column, factor = self._column, self.unit.factor if self.unit else 1
        ends = f"from {column.low / factor:,.10g}" + (
            f" to {column.high / factor:,.10g}" if column.high < 1e12 else " up"
        )
        return (
            f"a whole number {ends}"
            if column.type == "whole"
            else f"{ends} {self.unit.name if self.unit else ''}".strip()
        )


def _converted(values: Floats, unit: Unit | None) -> Floats:
    if unit is None or unit.factor == 1:
        return values.copy()
    if unit.parts:
        each, digits = unit.parts
        whole, parts = np.trunc(values), np.round(np.abs(values) % 1 * 10**digits, 6)
        values = np.where(parts < each, whole + np.copysign(parts, values) / each, np.nan)
    with np.errstate(over="ignore"):
        return np.round(np.clip(values, -1e100, 1e100) * unit.factor, 12)


def read_times(table: Table, column: Column, cells: Cells) -> Floats:
    """Dates, as days since 1970.

    A `laid` column may give a bare year, taken as its middle, and a `month` column a bare month. Those bare
    figures are kept as the column `bare_laid` or `bare_month`.
    """
    texts = [as_text(cell) for cell in cells.distinct]
    years = [_bare(text, column) for text in texts]
    dated = [cell if year is None else "" for cell, year in zip(cells.distinct, years, strict=True)]
    days, unsettled = read_dates(dated, table.reading.date_order)
    doubtful = np.isin(np.arange(len(texts)), unsettled)
    either = "could have its day or its month first; pass --date-order dmy or --date-order mdy"
    table.doubt(doubtful[cells.codes], column.name, either)
    bare = np.array([np.nan if year is None else year for year in years], np.float64)
    bad = (
        np.isnan(days)
        & np.isnan(bare)
        & ~doubtful
        & np.array([text.lower() not in BLANKS for text in texts])
    )
    forms = {"date": "a date", "laid": "a year or a date", "month": "a month or a date"}[
        column.type
    ]
    table.complain(bad[cells.codes], column.name, f"is not {forms}; write it as 2026-04-03")
    if column.type != "date":
        table.numbers[f"bare_{column.name}"] = bare[cells.codes]
    if column.type == "laid":
        days = np.array(
            [
                as_days(date(year, 7, 2)) if year else day
                for year, day in zip(years, days, strict=True)
            ],
        )
    return days[cells.codes]


def _bare(text: str, column: Column) -> int | None:
    digits = re.fullmatch(r"(\d{1,4})(?:[.,]0{1,2})?", text, re.ASCII)
    number = int(digits[1]) if digits else 0
    if column.type == "laid" and 1800 <= number <= 3000:
        return number
    if column.type == "month":
        return (
            number
            if 1 <= number <= 12
            else month_named(text)
            if text.rstrip(".").isalpha()
            else None
        )
    return None
