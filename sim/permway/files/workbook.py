"""Excel workbooks. Calamine reads the values; this module first checks that it is safe to."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date
from functools import partial, reduce
from xml.etree import ElementTree

from permway.errors import InputError, quoted, suggestion
from permway.files.grid import HEADER_WITHIN, Cell, Grid, chunked

MOST_UNPACKED_BYTES = 512 * 2**20
MOST_CELLS = 20_000_000

_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\s[^<>]*?\br=[\"']([A-Za-z]+)(\d+)[\"']([^<>]*)(?<!/)>")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
)


def workbook_grids(content: bytes, source: str, wanted: str | None) -> Iterator[Grid]:
    """The sheet named `wanted`, or else each visible one."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(
                f"{source}: it unpacks to over {MOST_UNPACKED_BYTES // 2**20} MB; save the sheet as CSV",
            )
        for member in archive.infolist():
            _check_true_size(archive, member)
        parts, paddings = _sheet_parts(archive), _zero_paddings(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in _chosen(parts, wanted, source):
            place = f"{source}#{name}"
            special = _scan(archive.read(parts[name][0]), paddings, place)
            sheet = book.get_sheet_by_name(name)
            rows = [
                [_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)
            ]
            _restore(rows, special, sheet.merged_cell_ranges or [])
            yield Grid(
                place,
                {"format": "workbook", "sheet": name},
                rows[: 2 * HEADER_WITHIN],
                partial(chunked, rows),
            )
    except InputError:
        raise
    except (CalamineError, *_DAMAGE):
        raise InputError(
            f"{source}: this is damaged, or is not an Excel workbook; save it as xlsx or CSV",
        ) from None


def _check_true_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Unpacking stops at the size that a member claims, so one that understates it fails its checksum."""
    with archive.open(member) as stream:
        while stream.read(2**20):
            pass


def _chosen(parts: dict[str, tuple[str, bool]], wanted: str | None, source: str) -> list[str]:
    if wanted is None:
        return [name for name, (_, visible) in parts.items() if visible]
    names = [name for name in parts if name.strip().casefold() == wanted.strip().casefold()]
    if not names:
        raise InputError(
            f"{source}: there is no sheet {quoted(wanted)}; {suggestion(wanted, parts)}",
        )
    return names[:1]


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, tuple[str, bool]]:
    """Each worksheet's file in the archive, and whether it is visible."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {
        link.get("Id"): link.get("Target", "")
        for link in links
        if link.get("Type", "").endswith("/worksheet")
    }
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
        "{*}sheets/{*}sheet",
    ):
        target = targets.get(
            next((value for key, value in sheet.items() if key.endswith("}id")), None),
        )
        if target:
            path = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
            parts[sheet.get("name", "")] = path, sheet.get("state", "visible") == "visible"
    return parts


def _zero_paddings(archive: zipfile.ZipFile) -> dict[bytes, int]:
    """The styles that show a number with leading zeros, and to how many digits."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {
        form.get("numFmtId"): form.get("formatCode", "")
        for form in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    shown = [codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]
    return {
        b"%d" % number: len(code)
        for number, code in enumerate(shown)
        if re.fullmatch("0{2,30}", code)
    }


def _scan(xml: bytes, paddings: dict[bytes, int], place: str) -> dict[tuple[int, int], int]:
    """Refuse a sheet whose used area is too large to hold, and find what Calamine would lose.

    That is each padded cell, with its digits, and each error cell, with 0.
    """
    special, last_row, letters = {}, 0, {b"A"}
    for cell in _FILLED_CELL.finditer(xml):
        row = int(cell[2])
        last_row = max(last_row, row)
        letters.add(cell[1])
        if b't="e"' in cell[0]:
            special[row - 1, _column(cell[1])] = 0
        elif paddings and (style := re.search(rb'\bs="(\d+)"', cell[0])) and style[1] in paddings:
            special[row - 1, _column(cell[1])] = paddings[style[1]]
    widest = max(letters, key=_column)
    if last_row * (_column(widest) + 1) > MOST_CELLS:
        reach = f"{widest.decode()[:9]}{last_row}"
        raise InputError(
            f"{place}: it reaches {reach}, over {MOST_CELLS:,} cells; clear stray cells, or save as CSV",
        )
    return special


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - 64, letters.upper()[:9], 0) - 1


def _cell(value: object) -> Cell:
    if isinstance(value, str | float | date):
        return value
    return str(value).lower()


def _restore(
    rows: list[list[Cell]],
    special: dict[tuple[int, int], int],
    merged: list[tuple[tuple[int, int], tuple[int, int]]],
) -> None:
    """Make the cells say what a person sees: errors, leading zeros, and a value merged down several rows."""
    for (row, column), digits in special.items():
        if row < len(rows) and column < len(rows[row]):
            value = rows[row][column]
            if not digits:
                rows[row][column] = "#ERROR"
            elif isinstance(value, float) and value.is_integer():
                rows[row][column] = f"{value:0{digits}.0f}"
    allowance = MOST_CELLS
    for (top, left), (bottom, _) in merged:
        below = rows[top + 1 : bottom + 1]
        allowance -= len(below)
        if allowance < 0:
            raise ValueError("merged cells overlap")
        if below and left < len(rows[top]):
            for cells in below:
                cells[left] = rows[top][left]
