"""Reading numbers as people write them, with a decimal point or comma and with thousands marks.

The difficulty is a text such as 1,234, which is ambiguous: its comma could be either kind of mark.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats

DECIMAL_MARK_BY_NAME = {"point": ".", "comma": ","}

_MARKS = (".", ",")
_OTHER_MARK = {".": ",", ",": "."}
# Spaces and apostrophes of several kinds, which can only be thousands marks.
_GAPS = " '\u2019\u00a0\u202f\u2009"
_LONGEST_NUMBER = 64


def _number_pattern(decimal_mark: str) -> re.Pattern[str]:
    """Return a pattern for any number with this decimal mark. The examples are for the point."""
    other_mark = _OTHER_MARK[decimal_mark]
    return re.compile(
        rf"""
        [+-]?
        (?:
            (?:
                \d+                                                         # 1234567
                | [1-9]\d{{0,2}} (?: [{other_mark}{_GAPS}] \d{{3}} )+       # 1,234,567
                | [1-9]\d? (?: [{other_mark}]\d\d )+ [{other_mark}]\d{{3}}  # 12,34,567, as in India
            )
            (?: [{decimal_mark}] \d* )?
            | [{decimal_mark}] \d+                                          # .5
        )
        (?: [eE] [+-]? \d+ )?
        """,
        re.ASCII | re.VERBOSE,
    )


def _proof_pattern(decimal_mark: str) -> re.Pattern[str]:
    """Return a pattern for a line that is a number only if this is the decimal mark.

    The examples are for the point.
    """
    other_mark = _OTHER_MARK[decimal_mark]
    return re.compile(
        rf"""
        ^ [+-]?
        (?:
            \d* [{decimal_mark}] (?: \d{{1,2}} | \d{{4,}} )                        # 1.5, 1.2345
            | (?: 0\d* | \d{{4,}} )? [{decimal_mark}] \d{{3}}                      # 0.123, 1234.567
            | \d{{1,3}} (?: [{other_mark}{_GAPS}] \d{{3}} )+ [{decimal_mark}] \d+  # 1,234.567
            | \d{{1,3}} (?: [{other_mark}] \d{{3}} ){{2,}}                         # 1,234,567
        )
        (?: [eE] [+-]? \d+ )? $
        """,
        re.ASCII | re.MULTILINE | re.VERBOSE,
    )


def _ambiguous_pattern(mark: str) -> re.Pattern[str]:
    """Return a pattern for a line such as 1,234, in which *mark* could be of either kind."""
    return re.compile(rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$", re.MULTILINE)


def _thousands_pattern(decimal_mark: str) -> re.Pattern[str]:
    """Return a pattern for digits between two thousands marks, such as the ,234, of 1,234,567."""
    other_mark = _OTHER_MARK[decimal_mark]
    return re.compile(rf"[{other_mark}]\d{{3}}[{other_mark}]")


_NUMBER = {mark: _number_pattern(mark) for mark in _MARKS}
_PROOF = {mark: _proof_pattern(mark) for mark in _MARKS}
_AMBIGUOUS = {mark: _ambiguous_pattern(mark) for mark in _MARKS}
_BETWEEN_THOUSANDS_MARKS = {mark: _thousands_pattern(mark) for mark in _MARKS}
# Translations that make the decimal mark a point, and delete the thousands marks.
_TO_PYTHON = {mark: str.maketrans(mark, ".", _OTHER_MARK[mark] + _GAPS) for mark in _MARKS}


def has_only(text: str, characters: str) -> bool:
    """Return whether *text* has none but these ASCII characters. It is fast on megabytes."""
    return text.isascii() and not text.encode().translate(None, delete=characters.encode())


def read_number(text: str, decimal_mark: str) -> float:
    """Return the value of *text*, or NaN if it is not a finite number with this decimal mark."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if len(text) > _LONGEST_NUMBER or not _NUMBER[decimal_mark].fullmatch(text):
        return math.nan
    value = float(text.translate(_TO_PYTHON[decimal_mark]))
    return value if math.isfinite(value) else math.nan


class DecimalMarkClues(NamedTuple):
    """What is known of a column's decimal mark from outside its own texts.

    Attributes:
        stated: The mark that the user has stated, if any.
        is_plausible: A function that says whether some values are all within the column's range.
        proven_in_file: The marks that any column of the file proves to be in use.
        usual: The mark that is usual in a file of this format, if there is one.
    """

    stated: str | None
    is_plausible: Callable[[Floats], bool]
    proven_in_file: set[str]
    usual: str | None


class NumberTexts:
    """The distinct texts of one column of numbers.

    They are also kept joined, one to a line, so that one search looks through them all.

    Attributes:
        proven_marks: The decimal marks that the texts prove to be in use.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        self._texts = texts
        self._lines = "\n".join(texts)
        self._marks_present = [mark for mark in _MARKS if mark in self._lines]
        self.proven_marks = {mark for mark in _MARKS if self._proves(mark)}

    def read(self, clues: DecimalMarkClues) -> tuple[Floats, list[int]]:
        """Return the values, and the indices of the ambiguous texts that nothing settles.

        Those texts have the value NaN, as does any that is not a number. An ambiguous text is
        settled by the first of these that can: the mark that the user has stated, the rest of its
        column, which reading is plausible, the rest of the file, and what is usual for the format.
        """
        certain_mark = clues.stated or _only_member(self.proven_marks)
        # For each mark that is present, the decimal mark by which to read its ambiguous texts.
        settled_marks = {
            mark: certain_mark or self._infer_decimal_mark(mark, clues)
            for mark in self._marks_present
        }
        decimal_mark = certain_mark or next(filter(None, settled_marks.values()), ".")
        if all(mark == decimal_mark for mark in settled_marks.values()):
            values = self._read_all_at_once(decimal_mark)
            if values is not None:
                return values, []
        return self._read_one_by_one(decimal_mark, settled_marks, is_stated=bool(clues.stated))

    def _proves(self, decimal_mark: str) -> bool:
        """Return whether some text is a number only if this is the decimal mark."""
        if not self._marks_present:
            return False
        # A mark that is absent can be proven only by the other as a thousands mark: 1,234,567.
        is_absent = decimal_mark not in self._marks_present
        if is_absent and not _BETWEEN_THOUSANDS_MARKS[decimal_mark].search(self._lines):
            return False
        return bool(_PROOF[decimal_mark].search(self._lines))

    def _infer_decimal_mark(self, mark: str, clues: DecimalMarkClues) -> str | None:
        """Return the decimal mark for the ambiguous texts that hold *mark*, or None if unclear."""
        ambiguous_texts = _AMBIGUOUS[mark].findall(self._lines)
        as_thousands = np.array([float(text.replace(mark, "")) for text in ambiguous_texts])
        could_be_decimal = clues.is_plausible(as_thousands / 1000)
        could_be_thousands = clues.is_plausible(as_thousands)
        if could_be_decimal != could_be_thousands:
            return mark if could_be_decimal else _OTHER_MARK[mark]
        if file_mark := _only_member(clues.proven_in_file):
            return file_mark
        if mark == clues.usual and not self.proven_marks:
            return mark
        return None

    def _read_all_at_once(self, decimal_mark: str) -> Floats | None:
        """Return the values, or None unless each text is blank or a plain decimal. This is fast."""
        if not has_only(self._lines, f"0123456789{decimal_mark}-\n"):
            return None
        texts = self._texts
        if decimal_mark == ",":
            texts = self._lines.replace(",", ".").split("\n")
        if not all(texts):
            texts = [text or "nan" for text in texts]
        with suppress(ValueError):
            values = np.fromiter(map(float, texts), np.float64, count=len(texts))
            return np.where(np.isinf(values), np.nan, values)
        return None

    def _read_one_by_one(
        self,
        decimal_mark: str,
        settled_marks: dict[str, str | None],
        *,
        is_stated: bool,
    ) -> tuple[Floats, list[int]]:
        """Return what `read` does, for texts of any form.

        A column may mix the two marks, unless the user has stated which is in use.
        """
        values = np.full(len(self._texts), math.nan)
        unsettled = []
        for index, text in enumerate(self._texts):
            ambiguous_mark = self._ambiguous_mark_in(text)
            mark = settled_marks[ambiguous_mark] if ambiguous_mark else decimal_mark
            if mark is None:
                unsettled.append(index)
                continue
            value = read_number(text, mark)
            if math.isnan(value) and not is_stated:
                value = read_number(text, _OTHER_MARK[decimal_mark])
            values[index] = value
        return values, unsettled

    def _ambiguous_mark_in(self, text: str) -> str | None:
        for mark in self._marks_present:
            if _AMBIGUOUS[mark].fullmatch(text):
                return mark
        return None


def _only_member(marks: set[str]) -> str | None:
    """Return the one mark in a set, or None if it has none or both."""
    return next(iter(marks)) if len(marks) == 1 else None
