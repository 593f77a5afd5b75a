"""Reading CSV, and text that is separated by semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from permway.errors import InputError
from permway.files.grid import HEADER_WITHIN_ROWS, Grid, Row, chunked

if TYPE_CHECKING:
    from _csv import Reader

_SEPARATOR_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}

# Excel's way of naming the separator on the first line: sep=;
_SEPARATOR_LINE = re.compile(r'"?sep=(?P<separator>[^"\r\n])', re.IGNORECASE)

_HEADER_WITHIN_CHARACTERS = 2**20


def delimited_grids(text: str, source: str, encoding: str) -> list[Grid]:
    """Return a grid for each separator that the text might use.

    The search for a header will show which is right. Only the top of each is split until then.
    *source* is the file's name and *encoding* is what it was read as. Both are only for reporting.
    """
    declared = _SEPARATOR_LINE.match(text)
    separators = [declared["separator"]] if declared else list(_SEPARATOR_NAMES)
    grids = []
    for separator in separators:
        form = {
            "format": "text",
            "encoding": encoding,
            "separator": _SEPARATOR_NAMES.get(separator, separator),
        }
        chunks = partial(_read_chunks, text, separator, source)
        grids.append(Grid(source, form, _read_top_rows(text, separator), chunks))
    return grids


def _split_rows(text: str, separator: str, *, strict: bool) -> "Reader":
    """Return a reader of the rows. If *strict*, it raises csv.Error for a misplaced quote."""
    # io.StringIO would hold four bytes for each character, where UTF-8 mostly needs one.
    content = io.BytesIO(text.encode(errors="replace"))
    lines = io.TextIOWrapper(content, encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _read_top_rows(text: str, separator: str) -> list[Row]:
    """Return as many of the first rows as can be read. The separator may be the wrong one."""
    rows = _split_rows(text[:_HEADER_WITHIN_CHARACTERS], separator, strict=False)
    top_rows: list[Row] = []
    with suppress(csv.Error):
        # Twice as many, since a header is also judged by the rows beneath it.
        top_rows.extend(islice(rows, 2 * HEADER_WITHIN_ROWS))
    return top_rows


def _read_chunks(text: str, separator: str, source: str) -> Iterator[list[Row]]:
    """Yield all the rows, in chunks.

    Quotes are read strictly, since one that is left open would swallow the rows after it.
    """
    text = _strip_spaces_after_quotes(text, separator)
    try:
        rows = _split_rows(text, separator, strict=True)
        rows_read = 0
        lines_read = 0
        for chunk in chunked(rows):
            if rows.line_num - lines_read > len(chunk):  # some cell has several lines
                _refuse_swallowed_rows(chunk, separator, rows_read + 1, source)
            rows_read += len(chunk)
            lines_read = rows.line_num
            yield chunk
    except csv.Error:
        row_number = _first_unreadable_row(text, separator)
        raise InputError(
            f'{source}: row {row_number} has a quote (") left open, '
            f"or a cell over {csv.field_size_limit():,} characters; correct it",
        ) from None


def _refuse_swallowed_rows(chunk: list[Row], separator: str, first_row: int, source: str) -> None:
    """Refuse a cell whose lines are rows of the table, as when ditto marks are taken for quotes."""
    for row_number, cells in enumerate(chunk, start=first_row):
        for position, cell in enumerate(cells):
            counts = [line.count(separator) for line in str(cell).split("\n")]
            whole_rows = [len(cells) - 1] * (len(counts) - 2)
            if len(cells) > 2 and counts == [len(cells) - 1 - position, *whole_rows, position]:
                raise InputError(
                    f'{source}: row {row_number} has a quote (") that joins it to the rows below; '
                    "if it is a ditto mark, write the value in its place",
                )


def _strip_spaces_after_quotes(text: str, separator: str) -> str:
    """Remove the padding between a closing quote and its cell's end, which strict CSV refuses."""
    if '"' not in text or '" ' not in text:  # the search for one character is much the faster
        return text
    end_of_cell = rf"[{re.escape(separator)}\r\n]|\Z"
    return re.sub(rf'" +(?={end_of_cell})', '"', text)


def _first_unreadable_row(text: str, separator: str) -> int:
    """Return the number, counted from 1, of the row at which strict reading fails."""
    row_number = 1
    with suppress(csv.Error):
        for _ in _split_rows(text, separator, strict=True):
            row_number += 1
    return row_number
