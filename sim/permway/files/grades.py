"""Words and grades for the condition of a sleeper, and for yes and no."""

import re
import unicodedata

from permway.arrays import Flags
from permway.errors import InputError, quoted
from permway.files.table import Table

_GOOD, _MARGINAL, _POOR, _FAILED = range(4)
_SCALE = {
    word: level
    for level, words in enumerate(
        (
            "sound, good, very good, ok, new, excellent, effective, serviceable, working, pass, bon, bonne, gut",
            "marginal, fair, moderate, average, worn, moyen, moyenne, mittel",
            "poor, bad, mauvais, mauvaise, schlecht",
            "failed, fail, defective, broken, rotten, ineffective, unserviceable, missing, very poor, defekt",
        ),
    )
    for word in words.split(", ")
}
_YES = {"1", "yes", "y", "true", "x", "failed", "failure", "oui", "ja"}
_NO = {"0", "no", "n", "false", "sound", "censored", "in service", "working", "non", "nein"}
_RANGE = re.compile(r"(>=|<=)? *(\d{1,3}) *(\+)?")


def plain(word: str) -> str:
    """A word or grade without its case, full stop or trailing zeros."""
    return re.sub(r"(?<=\d)[.,]0+$|\.$", "", unicodedata.normalize("NFKC", word).casefold().strip())


def yes_or_no(table: Table, column: str, *, blank_is_no: bool = False) -> Flags:
    labels = table.labels[column]
    words = [plain(name) for name in labels.names]
    unknown = [word not in _YES | _NO and not (blank_is_no and not word) for word in words]
    table.complain(labels.spread(unknown) > 0, column, "must be 1 or 0, or yes or no")
    return labels.spread([word in _YES for word in words]) > 0


def failed_by_grade(table: Table) -> Flags:
    """Which rows' `state` is a failing one. Only a scale with nothing between good and bad needs no stating."""
    labels, failing = table.labels["state"], table.reading.failing
    words = [plain(name) for name in labels.names]
    graded = [word.isdecimal() and len(word) < 4 for word in words]
    if failing is None:
        levels = [_SCALE.get(word) for word in words]
        unclear = [grade or level == _MARGINAL for grade, level in zip(graded, levels, strict=True)]
        if _FAILED in levels:
            unclear = [
                doubt or level == _POOR for doubt, level in zip(unclear, levels, strict=True)
            ]
        mend = (
            'is a grade; say which grades have failed with --failing, such as "poor", "2,3" or "2+"'
        )
        table.doubt(labels.spread(unclear) > 0, "state", mend)
        fails, known = [(level or 0) >= _POOR for level in levels], set[str]()
    else:
        known = {plain(word) for word in failing.split(",")}
        fails = [any(_fails(word, stated) for stated in known) for word in words]
        _check_stated(table, known, words, fails)
    own_scale = not known <= _SCALE.keys() and not all(map(_RANGE.fullmatch, known))
    numeric = failing is None or any(map(_RANGE.fullmatch, known))
    strange = [
        bool(word) and not own_scale and not (word in _SCALE or (grade and numeric))
        for word, grade in zip(words, graded, strict=True)
    ]
    mend = "is not a condition; use sound or failed, or list your own failing words with --failing"
    table.complain(labels.spread(strange) > 0, "state", mend)
    return labels.spread(fails) > 0


def _fails(word: str, stated: str) -> bool:
    """A known word stands for itself and worse. A grade does so only as 2+, >=2 or <=1."""
    if word in _SCALE and (stated in _SCALE or _SCALE[word] == _FAILED):
        return _SCALE[word] >= _SCALE.get(stated, _FAILED)
    if (
        (bound := _RANGE.fullmatch(stated))
        and (bound[1] or bound[3])
        and word.isdecimal()
        and len(word) < 4
    ):
        return int(word) <= int(bound[2]) if bound[1] == "<=" else int(word) >= int(bound[2])
    return word == stated


def _check_stated(table: Table, stated: set[str], words: list[str], fails: list[bool]) -> None:
    grades = sorted(int(word) for word in words if word.isdecimal() and len(word) < 4)
    if (
        len(stated) == 1
        and (only := next(iter(stated))).isdecimal()
        and grades
        and grades[0] < int(only[:9]) < grades[-1]
    ):
        raise InputError(
            f"{table.source}: the grades run from {grades[0]} to {grades[-1]}, so --failing {only} leaves it unclear "
            f'which end is worse; pass "{only}+" or "<={only}"',
        )
    failed, sound = (
        sorted({w for w, f in zip(words, fails, strict=True) if w and f == side})
        for side in (True, False)
    )
    if not failed and not all(word in _SCALE or _RANGE.fullmatch(word) for word in stated):
        found = ", ".join(map(quoted, sound[:10]))
        raise InputError(
            f"{table.source}: no sleeper has the --failing grade; the grades are {found}",
        )
    table.notes.append(
        f"Taken as failed: {', '.join(failed[:12]) or 'none'}. Taken as sound: {', '.join(sound[:12]) or 'none'}.",
    )
