"""Numbers as people write them: with a decimal point or comma, thousands marks, and sometimes a unit."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from permway.arrays import Floats

MARKS = {"point": ".", "comma": ","}

_GAPS = " '\u2019\u00a0\u202f\u2009"
_OTHER = {".": ",", ",": "."}
_AMBIGUOUS = {
    mark: re.compile(rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$", re.MULTILINE) for mark in ".,"
}


def _number(mark: str) -> re.Pattern[str]:
    other = f"[{_OTHER[mark]}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_GAPS}]\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )


def _proof(mark: str) -> re.Pattern[str]:
    """Matches a line that is a number only if `mark` is the decimal mark."""
    other = _OTHER[mark]
    forms = (
        rf"\d*[{mark}](?:\d{{1,2}}|\d{{4,}})",
        rf"(?:0\d*|\d{{4,}})?[{mark}]\d{{3}}",
        rf"\d{{1,3}}(?:[{other}{_GAPS}]\d{{3}})+[{mark}]\d+",
        rf"\d{{1,3}}(?:[{other}]\d{{3}}){{2,}}",
    )
    return re.compile(rf"^[+-]?(?:{'|'.join(forms)})(?:[eE][+-]?\d+)?$", re.MULTILINE | re.ASCII)


_NUMBER = {mark: _number(mark) for mark in ".,"}
_PROOF = {mark: _proof(mark) for mark in ".,"}
_GROUPED = {mark: re.compile(rf"[{_OTHER[mark]}]\d{{3}}[{_OTHER[mark]}]") for mark in ".,"}
_TO_PYTHON = {mark: str.maketrans(mark, ".", _OTHER[mark] + _GAPS) for mark in ".,"}


def only_holds(text: str, characters: str) -> bool:
    return text.isascii() and not text.encode().translate(None, characters.encode())


def read_number(text: str, mark: str) -> float:
    """The value of `text` if `mark` is its decimal mark, or NaN."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if len(text) > 64 or not _NUMBER[mark].fullmatch(text):
        return math.nan
    value = float(text.translate(_TO_PYTHON[mark]))
    return value if math.isfinite(value) else math.nan


class NumberTexts:
    """The distinct texts of one column. `proven` are the decimal marks that they prove to be in use."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._texts, self._joined = texts, "\n".join(texts)
        self._marks = [mark for mark in ".," if mark in self._joined]
        # A comma can prove the point only among thousands marks, as in 1,234,567, and the other way about.
        possible = [
            m
            for m in ".,"
            if m in self._marks or (self._marks and _GROUPED[m].search(self._joined))
        ]
        self.proven = {mark for mark in possible if _PROOF[mark].search(self._joined)}

    def read(
        self,
        given: str | None,
        in_file: set[str],
        usual: str | None,
        plausible: Callable[[Floats], bool],
    ) -> tuple[Floats, list[int]]:
        """The values, and the places of those like 1,234 that nothing settles. NaN marks no number.

        Such a text is settled by the first of these that can: the mark `given`, the rest of its column, which
        reading is plausible, the marks proven `in_file`, and the mark that is `usual` for the file's format.
        """
        decided = given or (next(iter(self.proven)) if len(self.proven) == 1 else None)
        marks = {
            seen: decided or self._settle(seen, in_file, usual, plausible) for seen in self._marks
        }
        mark = decided or next((mark for mark in marks.values() if mark), ".")
        if set(marks.values()) <= {mark} and only_holds(self._joined, f"0123456789{mark}-\n"):
            with suppress(ValueError):
                plain = self._texts if mark == "." else self._joined.replace(",", ".").split("\n")
                plain = plain if all(plain) else [text or "nan" for text in plain]
                values = np.fromiter(map(float, plain), np.float64, len(plain))
                return np.where(np.isinf(values), np.nan, values), []
        values, unsettled = np.empty(len(self._texts)), []
        for at, text in enumerate(self._texts):
            seen = next((seen for seen in self._marks if _AMBIGUOUS[seen].fullmatch(text)), None)
            if seen and not marks[seen]:
                unsettled.append(at)
                values[at] = math.nan
                continue
            values[at] = read_number(text, marks[seen] or mark if seen else mark)
            if math.isnan(values[at]) and not given:
                values[at] = read_number(text, _OTHER[mark])
        return values, unsettled

    def _settle(
        self,
        seen: str,
        in_file: set[str],
        usual: str | None,
        plausible: Callable[[Floats], bool],
    ) -> str | None:
        """The decimal mark by which to read the ambiguous texts that hold `seen`."""
        thousands = np.array(
            [float(text.replace(seen, "")) for text in _AMBIGUOUS[seen].findall(self._joined)],
        )
        as_decimal, as_thousands = plausible(thousands / 1000), plausible(thousands)
        if as_decimal != as_thousands:
            return seen if as_decimal else _OTHER[seen]
        if len(in_file) == 1:
            return next(iter(in_file))
        return usual if usual == seen and not self.proven else None
