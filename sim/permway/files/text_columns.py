"""Turning a column's cells into labels, such as the names of sections."""

import re
import unicodedata

import numpy as np

from permway.files.grid import cell_text
from permway.files.raw_column import RawColumn
from permway.files.table import Labels

# The ways in which a CSV file stops a spreadsheet from taking text for a formula or a number.
_SPREADSHEET_ESCAPE = re.compile(
    r"""
    ^ ' (?= [ ]* [=+\-@] )   # the apostrophe of '=A1
    | ^ ="(?P<text>.*)" $    # ="007"
    """,
    re.VERBOSE,
)
_WHOLE_DECIMAL = re.compile(r"\d+\.0")


def read_labels(raw: RawColumn, *, ignore_case: bool) -> Labels:
    """Return a column of text, in which each label is spelt as it first appears.

    Texts that differ only in their padding, or in how an accent is stored, are one label.
    """
    names: list[str] = []
    code_by_key: dict[str, int] = {}
    label_codes = []  # one for each distinct cell
    for cell in raw.distinct:
        text = unicodedata.normalize("NFC", cell_text(cell))
        text = _SPREADSHEET_ESCAPE.sub(r"\g<text>", text)
        key = text.casefold() if ignore_case else text
        if key not in code_by_key:
            code_by_key[key] = len(names)
            names.append(text)
        label_codes.append(code_by_key[key])
    return Labels(names, np.array(label_codes, np.int64)[raw.codes])


def without_needless_decimals(raw: RawColumn) -> RawColumn:
    """Return a column of codes as 1 and 2, if a program has written them all as 1.0 and 2.0."""
    texts = [cell_text(cell) for cell in raw.distinct]
    if not all(_WHOLE_DECIMAL.fullmatch(text) for text in texts if text):
        return raw
    return raw._replace(distinct=[text.removesuffix(".0") for text in texts])
