"""Reading OpenDocument spreadsheets (ods), as LibreOffice saves them.

The Calamine library reads the values. As with xlsx, this module first goes through the XML itself,
to check the size and to find what Calamine does not report. The format stores the text that each
cell shows beside its value, so no format code need be understood.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from xml.etree import ElementTree

from permway.files.grid import Cell, LabelledNumber
from permway.files.workbooks.number_formats import in_hours, is_label, is_magnitude
from permway.files.workbooks.worksheet import (
    ERROR_CELL,
    Position,
    Worksheet,
    check_size,
    choose_sheets,
    to_cell,
)

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"

# A number as any locale shows it, such as "-1 234,5", with any text before and after it.
_ONE_NUMBER = re.compile(
    r"""
    (?P<before> [^\d]*? ) [-(\u2212]?
    (?P<figures> [.,]? \d (?: [\d.,'\s]* \d )? ) (?P<exponent> E[+-]?\d+ )? \)?
    (?P<after> [^\d]* )
    """,
    re.VERBOSE,
)
_DURATION = re.compile(r"PT(\d+)H(\d+)M([\d.]+)S")  # such as PT43830H00M00S
_SCALINGS = (1, 1e-3, 1e-6, 1e-9)  # a format may show a number in thousands, and so on


@dataclass
class _SheetScan:
    """What the XML says of one sheet, beyond its values.

    Attributes:
        shown: The cells that show something other than their value.
        row_count: How many rows there are, down to the last that is used.
        column_count: Likewise for columns.
    """

    shown: dict[Position, Cell] = field(default_factory=dict)
    merged_ranges: list[tuple[Position, Position]] = field(default_factory=list)
    row_count: int = 0
    column_count: int = 0


def read_ods(
    content: bytes,
    archive: zipfile.ZipFile,
    source: str,
    wanted_sheet: str | None,
) -> Iterator[Worksheet]:
    """Yield the wanted sheet, or each visible one. *archive* is the *content*, opened."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    scans, counts_from_1904 = _scan_workbook(archive, source)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    is_visible = {
        sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in book.sheets_metadata
    }
    for name in choose_sheets(is_visible, wanted_sheet, source):
        scan = scans[name]
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        rows = [[to_cell(value) for value in row] for row in values]
        rows += [[] for _ in range(scan.row_count - len(rows))]
        for cells in rows:
            cells.extend([""] * (scan.column_count - len(cells)))
        for (row, column), cell in scan.shown.items():
            rows[row][column] = cell
        yield Worksheet(name, rows, scan.merged_ranges, counts_from_1904)


def _scan_workbook(archive: zipfile.ZipFile, source: str) -> tuple[dict[str, _SheetScan], bool]:
    """Return a scan of each sheet by its name, and whether days are numbered from 1904."""
    scans = {}
    counts_from_1904 = False
    scan = _SheetScan()
    sheet_source = source
    next_row = 0
    with archive.open("content.xml") as xml:
        for event, element in ElementTree.iterparse(xml, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                name = element.get(f"{_TABLE}name", "")
                scan = scans[name] = _SheetScan()
                sheet_source = f"{source}#{name}"
                next_row = 0
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                rows = range(next_row, next_row + _count(element, "number-rows-repeated"))
                _scan_row(element, rows, scan, sheet_source)
                next_row = rows.stop
                element.clear()
            elif element.tag == f"{_TABLE}null-date":
                counts_from_1904 = element.get(f"{_TABLE}date-value", "").startswith("1904")
    # Calamine holds every sheet at once.
    all_rows = sum(scan.row_count for scan in scans.values())
    all_cells = sum(scan.row_count * scan.column_count for scan in scans.values())
    check_size(all_rows, all_cells // max(all_rows, 1), source)
    return scans, counts_from_1904


def _scan_row(row: ElementTree.Element, rows: range, scan: _SheetScan, source: str) -> None:
    """Add a row's cells to a scan. One element stands for all the *rows* that are alike."""
    next_column = 0
    for cell in row:
        columns = range(next_column, next_column + _count(cell, "number-columns-repeated"))
        next_column = columns.stop
        if cell.get(f"{_OFFICE}value-type") is None and cell.find(f"{_TEXT}p") is None:
            continue
        scan.row_count = rows.stop
        scan.column_count = max(scan.column_count, columns.stop)
        check_size(scan.row_count, scan.column_count, source)
        if (shown := _shown_if_different(cell)) is not None:
            scan.shown |= dict.fromkeys(product(rows, columns), shown)
        if (height := _count(cell, "number-rows-spanned")) > 1:
            bottom = rows.start + height - 1
            scan.merged_ranges += [((rows.start, left), (bottom, left)) for left in columns]


def _count(element: ElementTree.Element, attribute: str) -> int:
    return max(int(element.get(f"{_TABLE}{attribute}", "1")), 1)


def _shown_if_different(cell: ElementTree.Element) -> Cell | None:
    """Return what a cell shows, or None if that is just its value."""
    if cell.get(f"{_CALC}value-type") == "error":
        return ERROR_CELL
    value_type = cell.get(f"{_OFFICE}value-type")
    text = "".join(part for line in cell.iterfind(f"{_TEXT}p") for part in line.itertext()).strip()
    if value_type == "date":
        shows_year_or_month = text.isalpha() or (text.isdecimal() and len(text) == 4)
        return text if shows_year_or_month else None
    if duration := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", "")):
        hours, minutes, seconds = map(float, duration.groups())
        return in_hours(hours + minutes / 60 + seconds / 3600)
    if value_type not in ("float", "percentage", "currency"):
        return None
    number = float(cell.get(f"{_OFFICE}value", ""))
    if value_type == "percentage":
        percent = float(f"{100 * number:.15g}")
        return LabelledNumber(f"{percent:.15g}%", percent)
    return _read_shown_text(text, number)


def _read_shown_text(text: str, number: float) -> Cell | None:
    """Return the cell that a number is if it is shown as *text*, or None if it is just itself."""
    if not any(char.isdigit() for char in text):  # such as "Yes", or a dash for zero
        return LabelledNumber(text, number) if any(map(str.isalpha, text)) else None
    parts = _ONE_NUMBER.fullmatch(text)
    if parts is None:  # such as 12+345, or the fraction 1 1/2
        return None if "/" in text else text
    figures = parts["figures"]
    label = (parts["before"] + parts["after"]).strip()
    scaling = 1 if parts["exponent"] else _scaling_of(figures, number)
    if scaling < 1 and is_magnitude(label):
        return None
    scaled = float(f"{number * scaling:.15g}")
    is_padded = figures.startswith("0") and figures.isdigit() and scaled.is_integer()
    digits = figures if is_padded and scaled >= 0 else f"{scaled:.15g}"
    if is_label(label):
        return LabelledNumber(f"{parts['before']}{digits}{parts['after']}", scaled)
    if is_padded:
        return digits
    return None if scaling == 1 else scaled


def _scaling_of(figures: str, number: float) -> float:
    """Return the least scaling by which a number could have been rounded to these figures.

    The locale is not known, so the last point or comma is tried both ways.
    """
    digits = float(re.sub(r"\D", "", figures))
    last_group = re.search(r"[.,](\d+)$", figures)
    decimal_places = [0, len(last_group[1])] if last_group else [0]
    for scaling, places in product(_SCALINGS, decimal_places):
        if abs(abs(number) * scaling * 10.0**places - digits) <= 1:
            return scaling
    return 1
