"""Telling from its content which format a workbook is in, and opening it."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree import ElementTree

from permway.errors import InputError
from permway.files.decoding import MEGABYTE
from permway.files.grid import Grid
from permway.files.workbooks.ods import read_ods
from permway.files.workbooks.worksheet import Worksheet
from permway.files.workbooks.xls import read_xls
from permway.files.workbooks.xlsx import read_xlsx

MOST_UNPACKED_BYTES = 512 * MEGABYTE

_ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx and ods files are zip archives
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # an xls file, or an encrypted xlsx file

# What unzipping and parsing raise for a damaged file.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    EOFError,
    LookupError,
    ValueError,
    RuntimeError,
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def workbook_grids(content: bytes, source: str, wanted_sheet: str | None) -> Iterator[Grid]:
    """Yield the grid of the wanted sheet, or if none is named, of each visible sheet."""
    from python_calamine import CalamineError

    try:
        for worksheet in _read_worksheets(content, source, wanted_sheet):
            yield worksheet.as_grid(source)
    except InputError:  # which is a ValueError, but not a sign of damage
        raise
    except (CalamineError, *_DAMAGE_ERRORS):
        raise InputError(
            f"{source}: this is damaged or password-protected, or is not a workbook; "
            "save it as plain xlsx or CSV",
        ) from None


def _read_worksheets(content: bytes, source: str, wanted: str | None) -> Iterator[Worksheet]:
    if content.startswith(_OLE_SIGNATURE):
        return read_xls(content, source, wanted)
    archive = zipfile.ZipFile(io.BytesIO(content))
    _check_unpacked_size(archive, source)
    if "content.xml" in archive.namelist():
        return read_ods(content, archive, source, wanted)
    if "xl/workbook.bin" in archive.namelist():
        raise InputError(f"{source}: this is a binary workbook (xlsb); save it as xlsx or CSV")
    return read_xlsx(content, archive, source, wanted)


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
