"""Working out what a number shows under one of Excel's format codes.

A format can change a number's meaning. Under `0%` the number 0.3 shows as 30%, and under `0"+"000`
12345 shows as the chainage 12+345. Rounding, colours and thousands marks change nothing, so they
are ignored here, and the number keeps all its digits.
"""

import math
import operator
import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from permway.files.grid import Cell, LabelledNumber

_LONGEST_CODE = 255  # Excel's own limit

_TOKEN = re.compile(
    r"""
    " (?P<quoted> [^"]* ) "
    | \\ (?P<escaped> . )
    | \[ (?P<comparison> <> | [<>]=? | = ) [ ]* (?P<bound> -?\d+ (?:\.\d+)? ) \]
    | (?P<ignored> \[ [^\]]* \] | [_*] . )   # a colour or a currency, or padding
    | (?P<general> General )
    | (?P<plain> . )
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
_YEAR_OR_MONTH_ALONE = re.compile(
    r"(?:\[[^\]]*\])?(?:(?P<year>y{2,4})|m{3,4})(?:;@)?",
    re.IGNORECASE,
)
_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_DIGIT_MARKS = "0#?"
# These mark a fraction, an exponent, text, a date or a time, none of which rescales a number.
_LEFT_ALONE = "/eE@ymdhsYMDHS"
_MAGNITUDES = {"k", "m", "mn", "bn"}


class _Section(NamedTuple):
    """One part of a format code. Semicolons part those for positive, negative and zero numbers.

    Attributes:
        digits: The runs of marks for digits, such as ["0", "000"] for 0"+"000.
        texts: The literal text before, between and after those runs.
        factor: What the number is multiplied by: 100 for a per cent sign, and 0.001 for each comma
            that follows the digits.
        condition: A test of whether it applies to a number, if it has its own.
    """

    digits: list[str]
    texts: list[str]
    factor: float
    condition: Callable[[float], bool] | None

    @property
    def changes_meaning(self) -> bool:
        has_label = is_label("".join(self.texts))
        is_padded = bool(self.digits) and self.digits[0].startswith("00")
        return has_label or is_padded or self.factor != 1 or len(self.digits) > 1


def is_label(text: str) -> bool:
    """Return whether the text round a number says what it is, as a unit does."""
    return any(char.isalpha() or char in "%\"'" for char in text)


def is_magnitude(label: str) -> bool:
    """Return whether a label undoes a format's scaling, as the M of 180M does."""
    return label.lower() in _MAGNITUDES


def changes_meaning(format_code: str) -> bool:
    """Return whether a number under this format may show as anything but itself."""
    if _YEAR_OR_MONTH_ALONE.fullmatch(format_code):
        return True
    return any(section.changes_meaning for section in _parse(format_code))


def in_hours(hours: float) -> LabelledNumber:
    """Return the cell for a duration, which a workbook shows in hours."""
    rounded = float(f"{hours:.12g}")
    return LabelledNumber(f"{rounded:.15g} hours", rounded)


def date_as_shown(day: date, format_code: str) -> Cell:
    """Return only a date's year or its month, if that is all that its format shows."""
    match = _YEAR_OR_MONTH_ALONE.fullmatch(format_code)
    if match is None:
        return day
    return str(day.year) if match["year"] else _MONTH_NAMES[day.month - 1]


def as_shown(number: float, format_code: str) -> Cell:
    """Return the cell that a person sees when *number* has this format."""
    if format_code.lower().startswith("[h"):
        return in_hours(24 * number)
    section = _section_for(number, _parse(format_code))
    if not section.changes_meaning or not math.isfinite(number * section.factor):
        return number
    if not section.digits:  # such as "Yes";;"No"
        return LabelledNumber(section.texts[0].strip(), number)

    label = (section.texts[0] + section.texts[-1]).strip()
    if section.factor < 1 and is_magnitude(label):
        return number
    # Rounding takes off the floating-point error, so that 0.07 is 7% and not 7.000000000000001%.
    scaled = float(f"{number * section.factor:.15g}")
    figures = _fill_digits(scaled, section)
    text = f"{section.texts[0]}{figures}{section.texts[-1]}".strip()
    if len(section.digits) > 1:
        return text
    if is_label(label):
        return LabelledNumber(text, scaled)
    return figures if scaled.is_integer() else scaled


def _section_for(number: float, sections: tuple[_Section, ...]) -> _Section:
    if any(section.condition for section in sections):
        for section in sections:
            if section.condition is None or section.condition(number):
                return section
        return _parse("General")[0]
    if number < 0 and len(sections) > 1:
        return sections[1]
    if number == 0 and len(sections) > 2:
        return sections[2]
    return sections[0]


def _fill_digits(number: float, section: _Section) -> str:
    """Return a number's digits, dealt from the right among a section's runs of digit marks."""
    whole, point, fraction = f"{abs(number):.15g}".partition(".")
    runs = [run.partition(".")[0].replace(",", "") for run in section.digits]
    whole = whole.zfill("".join(runs).count("0"))
    shown = point + fraction
    for run, text_before in zip(runs[:0:-1], section.texts[-2:0:-1], strict=True):
        split_at = max(len(whole) - len(run), 0)
        shown = text_before + whole[split_at:] + shown
        whole = whole[:split_at]
    sign = "-" if number < 0 else ""
    return sign + whole + shown


@lru_cache(maxsize=1024)
def _parse(format_code: str) -> tuple[_Section, ...]:
    """Return a code's sections for numbers. A fourth section is for text, and is left out."""
    tokens_by_section: list[list[re.Match[str]]] = [[]]
    for token in _TOKEN.finditer(format_code[:_LONGEST_CODE]):
        if token["plain"] == ";":
            tokens_by_section.append([])
        else:
            tokens_by_section[-1].append(token)
    return tuple(_parse_section(tokens) for tokens in tokens_by_section[:3])


def _parse_section(tokens: list[re.Match[str]]) -> _Section:
    condition = next((_condition(token) for token in tokens if token["comparison"]), None)
    plain = "".join(token["plain"] or "" for token in tokens)
    if any(char in _LEFT_ALONE for char in plain):
        return _Section(digits=["0"], texts=["", ""], factor=1, condition=condition)

    digits: list[str] = []
    texts = [""]
    shown_tokens = [token for token in tokens if not (token["ignored"] or token["comparison"])]
    for is_figure, run in groupby(shown_tokens, key=_is_part_of_figure):
        text = "".join("0" if token["general"] else _literal(token) for token in run)
        if is_figure and any(mark in text for mark in _DIGIT_MARKS):
            digits.append(text)
            texts.append("")
        else:
            texts[-1] += text

    # Some locales group thousands with spaces, as in # ##0. That is still one number.
    if len(digits) > 1 and not "".join(texts[1:-1]).strip():
        digits = ["#" + "".join(digits)]
        texts = [texts[0], texts[-1]]
    scaling_commas = sum(len(commas) for commas in re.findall(r",+(?=\.|$)", "".join(digits)))
    factor = 100 ** plain.count("%") / 1000**scaling_commas
    return _Section(digits, texts, factor, condition)


def _condition(token: re.Match[str]) -> Callable[[float], bool]:
    compare = _COMPARISONS[token["comparison"]]
    bound = float(token["bound"])
    return lambda number: compare(number, bound)


def _is_part_of_figure(token: re.Match[str]) -> bool:
    return bool(token["general"]) or (token["plain"] or " ") in f"{_DIGIT_MARKS}.,"


def _literal(token: re.Match[str]) -> str:
    return token["quoted"] or token["escaped"] or token["plain"] or ""
