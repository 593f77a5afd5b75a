"""Reading Excel workbooks.

The Calamine library reads the values. A workbook is a zip archive of XML files, and this module
also looks into those itself, for two reasons. It checks first that the workbook will fit in
memory, and afterwards it restores what a person would see but Calamine does not report.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

from permway.errors import InputError, quoted, suggestion
from permway.files.decoding import MEGABYTE
from permway.files.grid import HEADER_WITHIN_ROWS, Cell, Grid, chunked

MOST_UNPACKED_BYTES = 512 * MEGABYTE
MOST_CELLS = 20_000_000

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
_STYLE_ATTRIBUTE = re.compile(rb'\bs="(?P<style>\d+)"')
_ERROR_ATTRIBUTE = b't="e"'
_ZERO_PADDED_FORMAT = re.compile("0{2,30}")  # such as 0000, which shows 7 as 0007

# What unzipping and parsing raise for a damaged file.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
)

_RowAndColumn: TypeAlias = tuple[int, int]  # both counted from 0


class _SheetEntry(NamedTuple):
    """Where a worksheet's XML is in the archive, and whether Excel shows its tab."""

    path: str
    is_visible: bool


class _UnreportedCells(NamedTuple):
    """The cells of a sheet that Calamine does not report as a person sees them.

    Attributes:
        errors: The cells that show an error, such as #DIV/0!.
        padded_digits: For each cell that is shown with leading zeros, to how many digits.
    """

    errors: list[_RowAndColumn]
    padded_digits: dict[_RowAndColumn, int]


def workbook_grids(content: bytes, source: str, wanted_sheet: str | None) -> Iterator[Grid]:
    """Yield the grid of the wanted sheet, or if none is named, of each visible sheet."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        _check_unpacked_size(archive, source)
        entries = _list_sheets(archive)
        digits_by_style = _zero_padded_styles(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in _choose_sheets(entries, wanted_sheet, source):
            sheet_source = f"{source}#{name}"
            unreported = _scan_sheet(
                archive.read(entries[name].path),
                digits_by_style,
                sheet_source,
            )
            sheet = book.get_sheet_by_name(name)
            rows = [
                [_to_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)
            ]
            _restore_unreported_cells(rows, unreported)
            _fill_down_merged_cells(rows, sheet.merged_cell_ranges or [])
            yield Grid(
                sheet_source,
                form={"format": "workbook", "sheet": name},
                top_rows=rows[: 2 * HEADER_WITHIN_ROWS],  # a header is also judged by rows under it
                chunks=partial(chunked, rows),
            )
    except InputError:  # which is a ValueError, but not a sign of damage
        raise
    except (CalamineError, *_DAMAGE_ERRORS):
        message = f"{source}: this is damaged, or is not an Excel workbook; save it as xlsx or CSV"
        raise InputError(message) from None


def _check_unpacked_size(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse an archive that claims to unpack to too much, and check that its claims are true."""
    members = archive.infolist()
    if sum(member.file_size for member in members) > MOST_UNPACKED_BYTES:
        limit_mb = MOST_UNPACKED_BYTES // MEGABYTE
        raise InputError(f"{source}: it unpacks to over {limit_mb} MB; save the sheet as CSV")
    # Unpacking stops at the size that a member claims, so one that understates its size fails its
    # checksum when it is read through.
    for member in members:
        with archive.open(member) as stream:
            while stream.read(MEGABYTE):
                pass


def _list_sheets(archive: zipfile.ZipFile) -> dict[str, _SheetEntry]:
    """Return the worksheets by name. Other tabs, such as charts, are left out."""
    relationships = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target_by_id = {
        relationship.get("Id"): relationship.get("Target", "")
        for relationship in relationships
        if relationship.get("Type", "").endswith("/worksheet")
    }
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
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


def _choose_sheets(entries: dict[str, _SheetEntry], wanted: str | None, source: str) -> list[str]:
    """Return the name of the *wanted* sheet, whatever its case, or else of each visible one."""
    if wanted is None:
        return [name for name, entry in entries.items() if entry.is_visible]
    for name in entries:
        if name.strip().casefold() == wanted.strip().casefold():
            return [name]
    raise InputError(f"{source}: there is no sheet {quoted(wanted)}; {suggestion(wanted, entries)}")


def _zero_padded_styles(archive: zipfile.ZipFile) -> dict[bytes, int]:
    """Return the number of digits shown by each style that pads a number with leading zeros.

    The key is the style's index, spelt as it is in a sheet's XML.
    """
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    format_by_id = {
        number_format.get("numFmtId"): number_format.get("formatCode", "")
        for number_format in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    digits_by_style = {}
    for style_index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        format_code = format_by_id.get(style.get("numFmtId"), "")
        if _ZERO_PADDED_FORMAT.fullmatch(format_code):
            digits_by_style[str(style_index).encode()] = len(format_code)
    return digits_by_style


def _scan_sheet(xml: bytes, digits_by_style: dict[bytes, int], source: str) -> _UnreportedCells:
    """Find the cells that Calamine would misreport, and refuse a sheet too large to hold.

    Calamine fills in the whole rectangle up to the furthest cell, however little of it is used.
    """
    unreported = _UnreportedCells(errors=[], padded_digits={})
    last_row_number = 0
    columns_used = {b"A"}
    for match in _FILLED_CELL_TAG.finditer(xml):
        tag = match.group()
        letters, row_digits = match.groups()
        row_number = int(row_digits)
        last_row_number = max(last_row_number, row_number)
        columns_used.add(letters)
        if _ERROR_ATTRIBUTE in tag:
            unreported.errors.append((row_number - 1, _column_index(letters)))
        elif digits_by_style:
            attribute = _STYLE_ATTRIBUTE.search(tag)
            if attribute and attribute["style"] in digits_by_style:
                position = (row_number - 1, _column_index(letters))
                unreported.padded_digits[position] = digits_by_style[attribute["style"]]

    last_column = max(columns_used, key=_column_index)
    if last_row_number * (_column_index(last_column) + 1) > MOST_CELLS:
        furthest_cell = f"{last_column.decode()[:_MOST_COLUMN_LETTERS]}{last_row_number}"
        raise InputError(
            f"{source}: it reaches {furthest_cell}, over {MOST_CELLS:,} cells; "
            "clear stray cells, or save as CSV",
        )
    return unreported


def _column_index(letters: bytes) -> int:
    """Return the index of the column with these letters: 0 for A, and 26 for AA."""
    number = 0
    for letter in letters.upper()[:_MOST_COLUMN_LETTERS]:
        number = 26 * number + (letter - ord("A") + 1)
    return number - 1


def _to_cell(value: object) -> Cell:
    """Return one of Calamine's values as a cell. Any other type, such as bool, becomes text."""
    if isinstance(value, str | float | date):
        return value
    return str(value).lower()


def _restore_unreported_cells(rows: list[list[Cell]], unreported: _UnreportedCells) -> None:
    """Put back the leading zeros and the errors that a person would see."""

    def exists(row: int, column: int) -> bool:
        return row < len(rows) and column < len(rows[row])

    for (row, column), digits in unreported.padded_digits.items():
        if exists(row, column):
            value = rows[row][column]
            if isinstance(value, float) and value.is_integer():
                rows[row][column] = f"{value:0{digits}.0f}"
    for row, column in unreported.errors:
        if exists(row, column):
            rows[row][column] = "#ERROR"


def _fill_down_merged_cells(
    rows: list[list[Cell]],
    merged_ranges: list[tuple[_RowAndColumn, _RowAndColumn]],
) -> None:
    """Copy a value that is merged down several rows into each of them."""
    cells_filled = 0
    for (top, left), (bottom, _right) in merged_ranges:
        rows_below = rows[top + 1 : bottom + 1]
        cells_filled += len(rows_below)
        if cells_filled > MOST_CELLS:  # more than the sheet has, so the file is damaged
            raise ValueError("merged cells overlap")
        if rows_below and left < len(rows[top]):
            for row in rows_below:
                row[left] = rows[top][left]
