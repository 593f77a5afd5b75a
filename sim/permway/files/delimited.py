"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

from permway.errors import InputError
from permway.files.grid import HEADER_WITHIN, Grid, Row, chunked

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}


def delimited_grids(text: str, source: str, encoding: str) -> list[Grid]:
    """The text split at each separator that it might use. Its header will show which is right."""
    declared = re.match(r'"?sep=([^"\r\n])', text, re.IGNORECASE)
    grids = []
    for separator in declared[1] if declared else _SEPARATORS:
        head: list[Row] = []
        with suppress(csv.Error):
            head.extend(islice(_reader(text[: 2**20], separator, strict=False), 2 * HEADER_WITHIN))
        form = {
            "format": "text",
            "encoding": encoding,
            "separator": _SEPARATORS.get(separator, separator),
        }
        grids.append(Grid(source, form, head, partial(_chunks, text, separator, source)))
    return grids


def _reader(text: str, separator: str, *, strict: bool) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(
        io.BytesIO(text.encode(errors="replace")),
        encoding="utf-8",
        newline="",
    )
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _chunks(text: str, separator: str, source: str) -> Iterator[list[Row]]:
    """Quotes are read strictly, since one left open would swallow the rows after it."""
    if '"' in text and '" ' in text:
        text = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|\Z)', '"', text)
    try:
        yield from chunked(_reader(text, separator, strict=True))
    except csv.Error:
        row = 1
        with suppress(csv.Error):
            for _ in _reader(text, separator, strict=True):
                row += 1
        limit = f"{csv.field_size_limit():,} characters"
        raise InputError(
            f'{source}: row {row} has a quote (") left open, or a cell over {limit}; correct it',
        ) from None
