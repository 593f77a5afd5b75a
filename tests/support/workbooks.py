"""Writing one sheet as xlsx, xls or ods, with formatted numbers and merged cells."""

import zipfile
from datetime import date
from typing import NamedTuple
from xml.sax.saxutils import escape

import xlsxwriter
import xlwt


class Formatted(NamedTuple):
    """A number with one of Excel's format codes, and the text that it then shows."""

    value: float
    code: str
    shows: str


def write_xlsx(path, rows, merges=(), *, from_1904=False):
    """Write rows of cells. Each of *merges* is (top, left, bottom, right), counted from 0."""
    options = {"default_date_format": "dd/mm/yyyy", "date_1904": from_1904}
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet("Data")
        for merge in merges:
            sheet.merge_range(*merge, "")
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if isinstance(cell, Formatted):
                    sheet.write(row, column, cell.value, book.add_format({"num_format": cell.code}))
                elif cell != "":
                    sheet.write(row, column, cell)
    return path


def write_xls(path, rows, merges=(), *, from_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for top, left, bottom, right in merges:
        sheet.merge(top, bottom, left, right)
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if isinstance(cell, Formatted):
                sheet.write(row, column, cell.value, xlwt.easyxf(num_format_str=cell.code))
            elif isinstance(cell, date):
                sheet.write(row, column, cell, xlwt.easyxf(num_format_str="dd/mm/yyyy"))
            elif cell != "":
                sheet.write(row, column, cell)
    book.save(path)
    return path


def write_ods(path, rows, merges=(), *, from_1904=False):
    heights = {(top, left): bottom - top + 1 for top, left, bottom, _ in merges}
    xml_rows = []
    for row, cells in enumerate(rows):
        xml_cells = [
            _ods_cell(cell, heights.get((row, column), 1)) for column, cell in enumerate(cells)
        ]
        xml_rows.append(f"<table:table-row>{''.join(xml_cells)}</table:table-row>")
    return write_ods_xml(path, "".join(xml_rows), from_1904=from_1904)


def write_ods_xml(path, xml_rows, *, from_1904=False):
    """Write an ods file whose one sheet has these rows, given as XML."""
    namespaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    day_zero = "1904-01-01" if from_1904 else "1899-12-30"
    content = (
        f"<office:document-content {namespaces}><office:body><office:spreadsheet>"
        f'<table:calculation-settings><table:null-date table:date-value="{day_zero}"/>'
        f'</table:calculation-settings><table:table table:name="Data">{xml_rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)
    return path


def _ods_cell(cell, height):
    if cell == "":
        return "<table:table-cell/>"
    shows = cell
    if isinstance(cell, Formatted):
        value_type = "percentage" if cell.code.endswith("0%") else "float"
        value = f'office:value-type="{value_type}" office:value="{cell.value}"'
        shows = cell.shows
    elif isinstance(cell, date):
        value = f'office:value-type="date" office:date-value="{cell}"'
    elif isinstance(cell, str):
        value = 'office:value-type="string"'
    else:
        value = f'office:value-type="float" office:value="{cell}"'
    return (
        f'<table:table-cell {value} table:number-rows-spanned="{height}">'
        f"<text:p>{escape(str(shows))}</text:p></table:table-cell>"
    )


WRITERS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}
