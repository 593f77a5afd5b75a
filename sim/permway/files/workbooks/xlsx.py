"""Reading Excel's xlsx workbooks.

The Calamine library reads the values. A workbook is a zip archive of XML files, and this module
also looks into those itself, for two reasons. It checks first that a sheet will fit in memory, and
afterwards it restores what a person would see but Calamine does not report.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple
from xml.etree import ElementTree

from permway.files.grid import Cell
from permway.files.workbooks.number_formats import as_shown, changes_meaning, date_as_shown
from permway.files.workbooks.worksheet import (
    ERROR_CELL,
    Position,
    Worksheet,
    check_size,
    choose_sheets,
    column_letters,
    to_cell,
)

_BYTES_AT_A_TIME = 2**20
_MOST_COLUMN_LETTERS = 9  # far more than any real column has

# The opening tag of a cell that has content, such as <c r="B7" s="2" t="e">.
_FILLED_CELL_TAG = re.compile(
    rb"""
    < (?:\w+:)? c \s [^<>]*?
    \b r=["'] (?P<column_letters>[A-Za-z]+) (?P<row_number>\d+) ["']
    [^<>]* (?<!/) >   # an empty cell's tag ends in />
    """,
    re.VERBOSE,
)
# A row or a cell may leave out its place, and then follows the one before.
_CELL_TAG_WITH_NO_PLACE = re.compile(rb"<(?:\w+:)?c\b(?![^<>]*\sr=)")
_ROW_OR_CELL_TAG = re.compile(
    rb"""
    < (?:\w+:)? (?P<name> row | c ) \b
    (?: (?= [^<>]*? \s r=["'] (?P<column_letters>[A-Za-z]*) (?P<row_number>\d+) ) )?
    """,
    re.VERBOSE,
)
_STYLE_ATTRIBUTE = re.compile(rb"""\ss=["'](?P<style>\d+)""")
_ERROR_ATTRIBUTE = b't="e"'
_TEXT_RESULT_ATTRIBUTE = b't="str"'
# What follows a cell's tag if a program wrote a formula there, and nothing has worked it out.
_FORMULA_WITH_NO_VALUE = re.compile(
    rb"""
    \s* < (?:\w+:)? f\b [^<>]* (?: /> | > [^<>]* </[\w:]+> )
    \s* (?: < (?:\w+:)? v \s* (?: /> | ></[\w:]+> ) )?
    \s* </
    """,
    re.VERBOSE,
)
_UNCALCULATED_CELL = "#FORMULA NOT CALCULATED"
_BUILT_IN_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}  # by their ids


class _SheetEntry(NamedTuple):
    """Where a worksheet's XML is in the archive, and whether Excel shows its tab."""

    path: str
    is_visible: bool


class _UnreportedCells(NamedTuple):
    """The cells of a sheet that Calamine does not report as a person sees them.

    Attributes:
        errors: What to put in each cell that has no proper value, such as one showing #DIV/0!.
        formats: The format code of each cell whose format may change its meaning.
    """

    errors: dict[Position, str]
    formats: dict[Position, str]


def read_xlsx(
    content: bytes,
    archive: zipfile.ZipFile,
    source: str,
    wanted_sheet: str | None,
) -> Iterator[Worksheet]:
    """Yield the wanted sheet, or each visible one. *archive* is the *content*, opened."""
    from python_calamine import CalamineWorkbook

    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entries = _list_sheets(archive, workbook)
    counts_from_1904 = any(
        properties.get("date1904") in ("1", "true")
        for properties in workbook.iterfind("{*}workbookPr")
    )
    format_by_style = _meaningful_formats(archive)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    is_visible = {name: entry.is_visible for name, entry in entries.items()}
    for name in choose_sheets(is_visible, wanted_sheet, source):
        xml = archive.read(entries[name].path)
        unreported = _scan_sheet(xml, format_by_style, f"{source}#{name}")
        sheet = book.get_sheet_by_name(name)
        rows = [[to_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
        _restore_unreported_cells(rows, unreported)
        yield Worksheet(name, rows, sheet.merged_cell_ranges or [], counts_from_1904)


def _list_sheets(archive: zipfile.ZipFile, workbook: ElementTree.Element) -> dict[str, _SheetEntry]:
    """Return the worksheets by name. Other tabs, such as charts, are left out."""
    relationships = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target_by_id = {
        relationship.get("Id"): relationship.get("Target", "")
        for relationship in relationships
        if relationship.get("Type", "").endswith("/worksheet")
    }
    entries = {}
    for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
        # The attribute is r:id, which ElementTree spells as {namespace}id.
        relationship_id = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        target = target_by_id.get(relationship_id)
        if target:
            path = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
            is_visible = sheet.get("state", "visible") == "visible"
            entries[sheet.get("name", "")] = _SheetEntry(path, is_visible)
    return entries


def _meaningful_formats(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """Return the format code of each style that may change what a number means.

    The key is the style's index, spelt as it is in a sheet's XML.
    """
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    format_by_id = _BUILT_IN_PERCENT_FORMATS | {
        number_format.get("numFmtId", ""): number_format.get("formatCode", "")
        for number_format in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    format_by_style = {}
    for style_index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        format_code = format_by_id.get(style.get("numFmtId", ""), "")
        if changes_meaning(format_code):
            format_by_style[str(style_index).encode()] = format_code
    return format_by_style


def _scan_sheet(xml: bytes, format_by_style: dict[bytes, str], source: str) -> _UnreportedCells:
    """Find the cells that Calamine would misreport, and refuse a sheet too large to hold."""
    if _CELL_TAG_WITH_NO_PLACE.search(xml):
        xml = _with_every_place(xml)
    _check_extent(xml, source)
    unreported = _UnreportedCells(errors={}, formats={})
    has_formulas = b"<f" in xml or b":f" in xml
    if not (format_by_style or has_formulas or _ERROR_ATTRIBUTE in xml):
        return unreported

    for match in _FILLED_CELL_TAG.finditer(xml):
        tag = match.group()
        if _ERROR_ATTRIBUTE in tag:
            unreported.errors[_position(match)] = ERROR_CELL
        elif has_formulas and _is_uncalculated(match):
            unreported.errors[_position(match)] = _UNCALCULATED_CELL
        elif format_by_style:
            attribute = _STYLE_ATTRIBUTE.search(tag)
            if format_code := format_by_style.get(attribute["style"] if attribute else b"0"):
                unreported.formats[_position(match)] = format_code
    return unreported


def _position(cell_tag: re.Match[bytes]) -> Position:
    return int(cell_tag["row_number"]) - 1, _column_index(cell_tag["column_letters"])


def _check_extent(xml: bytes, source: str) -> None:
    """Refuse a sheet whose furthest cells are too far out."""
    row_count = 0
    columns_used: set[bytes] = set()
    # Taking a piece at a time bounds the memory that the lists need.
    start = 0
    while start < len(xml):
        end = xml.find(b"<", start + _BYTES_AT_A_TIME)
        end = len(xml) if end < 0 else end
        places = _FILLED_CELL_TAG.findall(xml, start, end)
        columns_used.update(map(itemgetter(0), places))
        row_count = max([row_count, *map(int, set(map(itemgetter(1), places)))])
        start = end
    check_size(row_count, max(map(_column_index, columns_used), default=0) + 1, source)


def _with_every_place(xml: bytes) -> bytes:
    """Return a sheet's XML with a place, such as r="B7", in each cell that has none."""
    row_number = 0
    column_number = 0

    def with_place(tag: re.Match[bytes]) -> bytes:
        nonlocal row_number, column_number
        if tag["name"] == b"row":
            row_number = int(tag["row_number"] or row_number + 1)
            column_number = 0
        elif tag["column_letters"]:
            column_number = _column_index(tag["column_letters"]) + 1
        else:
            column_number += 1
            return tag.group() + f' r="{column_letters(column_number)}{row_number}"'.encode()
        return tag.group()

    return _ROW_OR_CELL_TAG.sub(with_place, xml)


def _is_uncalculated(cell_tag: re.Match[bytes]) -> bool:
    """Return whether a cell has a formula but no result. Empty text is a result."""
    if _TEXT_RESULT_ATTRIBUTE in cell_tag.group():
        return False
    return bool(_FORMULA_WITH_NO_VALUE.match(cell_tag.string, cell_tag.end()))


@lru_cache(maxsize=1024)
def _column_index(letters: bytes) -> int:
    """Return the index of the column with these letters: 0 for A, and 26 for AA."""
    number = 0
    for letter in letters.upper()[:_MOST_COLUMN_LETTERS]:
        number = 26 * number + (letter - ord("A") + 1)
    return number - 1


def _restore_unreported_cells(rows: list[list[Cell]], unreported: _UnreportedCells) -> None:
    """Put back the formats and the errors that a person would see."""

    def exists(row: int, column: int) -> bool:
        return 0 <= row < len(rows) and column < len(rows[row])

    for (row, column), format_code in unreported.formats.items():
        if exists(row, column):
            value = rows[row][column]
            if isinstance(value, float):
                rows[row][column] = as_shown(value, format_code)
            elif isinstance(value, date):
                rows[row][column] = date_as_shown(value, format_code)
    for (row, column), error in unreported.errors.items():
        if exists(row, column):
            rows[row][column] = error
