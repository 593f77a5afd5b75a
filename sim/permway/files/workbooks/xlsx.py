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
    to_cell,
)

_MOST_COLUMN_LETTERS = 9  # far more than any real column has

# The opening tag of a row, or of a cell such as <c r="B7" s="2" t="e">. Either may leave out its
# place, and then follows the one before.
_ROW_OR_CELL_TAG = re.compile(
    rb"""
    < (?:\w+:)? (?P<name> row | c ) \b
    (?: [^<>]*? \s r=["'] (?P<column_letters>[A-Za-z]*) (?P<row_number>\d+) ["'] )?
    [^<>]* >
    """,
    re.VERBOSE,
)
_STYLE_ATTRIBUTE = re.compile(rb"""\ss=["'](?P<style>\d+)""")
_ERROR_ATTRIBUTE = b't="e"'
_TEXT_RESULT_ATTRIBUTE = b't="str"'
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f\b")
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
    unreported = _UnreportedCells(errors={}, formats={})
    has_formulas = bool(_FORMULA_TAG.search(xml))
    row = -1
    column = -1
    last_row = -1
    last_column = -1
    for match in _ROW_OR_CELL_TAG.finditer(xml):
        name, letters, row_digits = match.groups()
        if name == b"row":
            row = int(row_digits) - 1 if row_digits else row + 1
            column = -1
            continue
        if letters:
            row = int(row_digits) - 1
            column = _column_index(letters)
        else:
            column += 1
        tag = match.group()
        if tag.endswith(b"/>"):  # the cell is empty
            continue
        last_row = max(last_row, row)
        last_column = max(last_column, column)

        if _ERROR_ATTRIBUTE in tag:
            unreported.errors[row, column] = ERROR_CELL
        elif has_formulas and _is_uncalculated(match):
            unreported.errors[row, column] = _UNCALCULATED_CELL
        elif format_by_style:
            attribute = _STYLE_ATTRIBUTE.search(tag)
            if format_code := format_by_style.get(attribute["style"] if attribute else b"0"):
                unreported.formats[row, column] = format_code
    check_size(last_row + 1, last_column + 1, source)
    return unreported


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
