"""Reading whether a sleeper has failed, and reading columns of yes and no.

A survey gives a sleeper's state as a word, such as "poor", or as a numbered grade. Railways draw
the line in different places, so the option --failing lists the states that count as failed.
"""

import re

from permway.arrays import Flags
from permway.errors import InputError, quoted
from permway.files.table import MOST_NAMES_LISTED, Table
from permway.files.words import index_by_word, normalise_word

# The scale of condition that we know words for, from best to worst.
_GOOD, _MARGINAL, _POOR, _FAILED = range(4)
_LEVEL_BY_WORD = index_by_word(
    {
        _GOOD: (
            "sound, good, very good, ok, new, excellent, effective, serviceable, working, pass, "
            "bon, bonne, gut"
        ),
        _MARGINAL: "marginal, fair, moderate, average, worn, moyen, moyenne, mittel",
        _POOR: "poor, bad, mauvais, mauvaise, schlecht",
        _FAILED: (
            "failed, fail, defective, broken, rotten, ineffective, unserviceable, missing, "
            "very poor, defekt"
        ),
    },
)
_YES = {"1", "yes", "y", "true", "x", "failed", "failure", "broken", "oui", "ja"}
_NO = {"0", "no", "n", "false", "sound", "censored", "in service", "working", "non", "nein"}

# One grade or a range of grades, as given to --failing: "2", "2+", ">=2" or "<=1".
_GRADE_RANGE = re.compile(r"(?P<comparison>>=|<=)? *(?P<grade>\d{1,3}) *(?P<plus>\+)?")
_MOST_DIGITS_IN_A_GRADE = 3
_MOST_GRADES_IN_A_REFUSAL = 10


def means_yes(cell: str) -> bool:
    return normalise_word(cell) in _YES


def means_no(cell: str) -> bool:
    return normalise_word(cell) in _NO


def read_yes_or_no(table: Table, column: str, *, blank_is_no: bool = False) -> Flags:
    """Return which rows say yes in a column, and complain of those that say neither yes nor no."""
    labels = table.labels[column]
    words = [normalise_word(name) for name in labels.names]
    understood = _YES | _NO
    if blank_is_no:
        understood.add("")
    is_unknown = labels.rows_where([word not in understood for word in words])
    table.complain_of_codes(is_unknown, column, "is not a yes or a no", ("1", "0", "yes", "no"))
    return labels.rows_where([word in _YES for word in words])


def read_failed_states(table: Table) -> Flags:
    """Return which rows have a `state` that means failed.

    The user must say which states those are, with --failing, unless the table's scale has nothing
    between good and bad.
    """
    labels = table.labels["state"]
    words = [normalise_word(name) for name in labels.names]
    if table.reading.failing is None:
        _doubt_middling_states(table, words)
        fails = [_LEVEL_BY_WORD.get(word, _GOOD) >= _POOR for word in words]
        _complain_of_unknown_states(table, words, allow_grades=True)
        return labels.rows_where(fails)

    failing = {normalise_word(term) for term in table.reading.failing.split(",")}
    _refuse_lone_middle_grade(table, failing, words)
    fails = [any(_is_covered_by(term, word) for term in failing) for word in words]
    _note_failed_and_sound(table, failing, words, fails)
    # If the user names words of their own, then every other word is sound.
    names_known_words = all(term in _LEVEL_BY_WORD for term in failing)
    names_grades = all(_GRADE_RANGE.fullmatch(term) for term in failing)
    if names_known_words or names_grades:
        _complain_of_unknown_states(table, words, allow_grades=names_grades)
    return labels.rows_where(fails)


def _is_grade(word: str) -> bool:
    """Return whether a state is a number, such as 3."""
    return word.isdecimal() and len(word) <= _MOST_DIGITS_IN_A_GRADE


def _doubt_middling_states(table: Table, words: list[str]) -> None:
    """Ask for --failing if any state could be taken either as sound or as failed.

    "Poor" is such a state only if the table also has a worse one.
    """
    levels = [_LEVEL_BY_WORD.get(word) for word in words]
    middling_levels = (_MARGINAL, _POOR) if _FAILED in levels else (_MARGINAL,)
    is_unclear = [
        _is_grade(word) or level in middling_levels
        for word, level in zip(words, levels, strict=True)
    ]
    table.doubt(
        table.labels["state"].rows_where(is_unclear),
        "state",
        'is a grade; say which grades have failed with --failing, such as "poor", "2,3" or "2+"',
    )


def _complain_of_unknown_states(table: Table, words: list[str], *, allow_grades: bool) -> None:
    """Complain of each state that is not blank, a word that we know, or an allowed grade."""

    def is_understood(word: str) -> bool:
        return not word or word in _LEVEL_BY_WORD or (allow_grades and _is_grade(word))

    table.complain(
        table.labels["state"].rows_where([not is_understood(word) for word in words]),
        "state",
        "is not a condition; use sound or failed, or list your own failing words with --failing",
    )


def _is_covered_by(term: str, word: str) -> bool:
    """Return whether one *term* of --failing makes the state *word* a failed one.

    A word that we know covers itself and anything worse, and a word such as "broken" is failed
    whatever the term. A grade covers others only if it is written as 2+, >=2 or <=1.
    """
    level = _LEVEL_BY_WORD.get(word)
    if level == _FAILED:
        return True
    if level is not None and term in _LEVEL_BY_WORD:
        return level >= _LEVEL_BY_WORD[term]
    bound = _GRADE_RANGE.fullmatch(term)
    if bound and (bound["comparison"] or bound["plus"]) and _is_grade(word):
        if bound["comparison"] == "<=":
            return int(word) <= int(bound["grade"])
        return int(word) >= int(bound["grade"])
    return word == term


def _refuse_lone_middle_grade(table: Table, failing: set[str], words: list[str]) -> None:
    """Refuse --failing 2 on a scale such as 0 to 3, where the worse end could be either."""
    grades = [int(word) for word in words if _is_grade(word)]
    if len(failing) != 1 or not grades:
        return
    (term,) = failing
    # Nine digits are past any grade already, and `int` refuses a very long number.
    if term.isdecimal() and min(grades) < int(term[:9]) < max(grades):
        raise InputError(
            f"{table.source}: the grades run from {min(grades)} to {max(grades)}, "
            f"so --failing {term} leaves it unclear which end is worse; "
            f'pass "{term}+" or "<={term}"',
        )


def _note_failed_and_sound(
    table: Table,
    failing: set[str],
    words: list[str],
    fails: list[bool],
) -> None:
    """Note which states were taken as failed and which as sound.

    *failing* has the terms of --failing, and *fails* says whether they cover each of *words*.
    If the user's own words match no state at all they are probably misspelt, so they are refused.
    """
    fails_by_word = {word: is_failed for word, is_failed in zip(words, fails, strict=True) if word}
    failed_words = sorted(word for word, is_failed in fails_by_word.items() if is_failed)
    sound_words = sorted(word for word, is_failed in fails_by_word.items() if not is_failed)
    is_understood = all(term in _LEVEL_BY_WORD or _GRADE_RANGE.fullmatch(term) for term in failing)
    if not failed_words and not is_understood:
        grades = ", ".join(map(quoted, sound_words[:_MOST_GRADES_IN_A_REFUSAL]))
        message = f"{table.source}: no sleeper has the --failing grade; the grades are {grades}"
        raise InputError(message)
    failed = ", ".join(failed_words[:MOST_NAMES_LISTED]) or "none"
    sound = ", ".join(sound_words[:MOST_NAMES_LISTED]) or "none"
    table.notes.append(f"Taken as failed: {failed}. Taken as sound: {sound}.")
