"""Reading which items in a table of lifetimes have failed, and how many each row stands for.

An item that had not failed when it was last seen is a survivor. Reliability engineers call it
censored, or a suspension.
"""

import math
import re

import numpy as np

from permway.arrays import Flags, Floats
from permway.files.grid import BLANKS
from permway.files.headings import words_in
from permway.files.questions import Answer, ask, mapping
from permway.files.table import Table
from permway.files.words import index_by_word, normalise_word

_FAILED, _SURVIVED, _YES, _NO, _UNKNOWN = range(5)
_MEANING_BY_WORD = index_by_word(
    {
        _FAILED: "f, fail, failed, failure, broken, dead, died, event, uncensored, defective",
        _SURVIVED: (
            "s, susp, suspended, suspension, c, cens, censored, right censored, right-censored, "
            "rc, in service, in-service, still in service, running, still running, working, ok, "
            "operating, survived, surviving, survivor, alive, active, sound, not failed, unfailed"
        ),
        _YES: "1, yes, y, true, t, x, oui, ja",
        _NO: "0, no, n, false, non, nein",
    },
)
# Under a heading of these words alone, 1 is a failure. Under any other it may not be:
# some authors mean a failure by 1 under "Censor", and others a survivor.
_WORDS_OF_A_FAILURE_FLAG = {
    *("event", "failed", "fail", "failure", "failures", "state", "status", "condition", "outcome"),
    *(
        "broken",
        "dead",
        "died",
        "death",
        "delta",
        "observed",
        "defective",
        "bad",
        "etat",
        "zustand",
    ),
    *(
        "is",
        "has",
        "indicator",
        "flag",
        "code",
        "f",
        "s",
        "y",
        "n",
        "or",
        "per",
        "yes",
        "no",
        "0",
        "1",
    ),
}
# Such as the "0=failed" of "Status (0=failed)".
_CODE_IN_HEADING = re.compile(r"\b(?P<code>\w)\s*[=:]\s*(?P<meaning>[a-z][a-z -]*[a-z])")
_THOUSANDS_MARK = re.compile(r"(?<=\d)[,. ](?=\d{3}\b)")
_MOST_DIGITS_IN_A_COUNT = 9


def read_outcomes(table: Table) -> None:
    """Add the columns `failures` and `survivors`: how many of each a row stands for."""
    if _counts_both(table) or _counts_failures(table):
        failures = _read_counts(table, "event")
        survivors = _read_counts(table, "censored")
        if "censored" in table:
            survivors = _survivors_counted_once(table, failures, survivors)
        else:
            table.notes.append("It counts only failures, so every item is taken to have failed.")
    else:
        failures = _read_failed(table).astype(np.float64)
        survivors = 1 - failures
    if "count" in table:
        table.require("count")
    counts = np.nan_to_num(table.number("count"), nan=1)
    table.numbers["failures"] = failures * counts
    table.numbers["survivors"] = survivors * counts


def _survivors_counted_once(table: Table, failures: Floats, survivors: Floats) -> Floats:
    """Return the items that were last seen at each age, if *survivors* are those left at each.

    A life table may list at every age all that are still in service. The figures then fall at each
    age by at least its failures.
    """
    order = np.argsort(table.numbers["time"], kind="stable")
    withdrawn = -np.diff(survivors[order]) - failures[order][1:]
    place = table.header.places.get("censored", [None])[0]
    if len(withdrawn) < 2 or (withdrawn < 0).any() or not survivors.any() or place is None:
        return survivors
    if withdrawn.any():
        if words_in(place.heading) & {"survivors", "survived", "service"} and not place.is_named:
            question = ask(
                "may be all that are left at that age; give only those last seen at each age, or",
                mapping("censored", table.header.name_at(place.position), "if it is so already"),
            )
            table.doubt(survivors > 0, "censored", question)
        return survivors
    table.notes.append("The survivors are those left at each age, so only the last are counted.")
    return np.where(np.arange(len(table)) == order[-1], survivors, 0)


def _counts_both(table: Table) -> bool:
    """Return whether there are numbers both of failures and of survivors, as in a life table."""
    return all(name in table and _has_figures(table, name) for name in ("event", "censored"))


def _counts_failures(table: Table) -> bool:
    """Return whether the only column of outcomes is a number of failures, and not a flag."""
    if "event" not in table or "censored" in table:
        return False
    says_number = words_in(table.raw_columns["event"].heading) & {"failures", "number", "no"}
    return bool(says_number) and any(_as_count(name) > 1 for name in table.labels["event"].names)


def _has_figures(table: Table, column: str) -> bool:
    return any(_as_count(name) > 0 for name in table.labels[column].names)


def _as_count(text: str) -> float:
    """Return the whole number in a cell, 0 for a blank, or NaN for anything else."""
    word = normalise_word(_THOUSANDS_MARK.sub("", text))
    if word in BLANKS:
        return 0
    return int(word) if word.isdecimal() and len(word) <= _MOST_DIGITS_IN_A_COUNT else math.nan


def _read_counts(table: Table, column: str) -> Floats:
    labels = table.label(column)
    counts: Floats = np.array([_as_count(name) for name in labels.names], np.float64)[labels.codes]
    table.complain(np.isnan(counts), column, "is not a number of items; write digits, such as 12")
    return np.nan_to_num(counts)


def _read_failed(table: Table) -> Flags:
    """Return which rows are of failures, by `event`, `censored` or both."""
    if "event" not in table:
        return _read_flags(table, "censored")
    failed = _read_flags(table, "event")
    if "censored" in table:
        disagrees = (failed != _read_flags(table, "censored")) & ~table.bad()
        table.complain(disagrees, "censored", "disagrees with the row's event; correct one of them")
    return failed


def _read_flags(table: Table, column: str) -> Flags:
    """Return which rows one column shows to be of failures.

    A word such as "suspended" means what it says. What yes means depends on the column.
    """
    labels = table.labels[column]
    words = [normalise_word(name) for name in labels.names]
    meaning_by_word = dict(_MEANING_BY_WORD)
    if "t" in words:  # true and false
        meaning_by_word["f"] = _NO
    if "s" in words:  # complete, perhaps, and suspended
        del meaning_by_word["c"]
    if "x" in words:  # a form on which some rows get a cross
        meaning_by_word[""] = _NO
    # Beside a code such as 2, which R uses for a failure, 1 may be a survivor.
    translated = table.reading.values.get(column, {})
    has_other_figures = any(
        word.isdecimal() and word not in ("0", "1") for word in (*words, *translated)
    )
    if has_other_figures and "0" not in words:
        del meaning_by_word["1"]
    meaning_by_word |= _codes_in_heading(table.raw_columns[column].heading)
    meanings = labels.per_row([meaning_by_word.get(word, _UNKNOWN) for word in words])

    is_unknown = meanings == _UNKNOWN
    is_blank = table.blank(column)
    table.complain(
        is_unknown & is_blank,
        column,
        f'needs a value; give one, or say what it means with --value "{column}:=MEANING"',
    )
    # Leaving out every item that has some code would bias the fit. One such row may be a slip.
    is_code = is_unknown & ~is_blank
    is_repeated = bool(is_code.any()) and np.bincount(labels.codes[is_code]).max() > 1
    table.complain_of_codes(
        is_code,
        column,
        "does not say whether the item failed",
        ("failed", "censored"),
        may_skip=not is_repeated,
    )
    if column == "event":
        _question_flags(table, np.isin(meanings, (_YES, _NO)), meanings == _YES)
    return np.isin(meanings, (_FAILED, _YES if column == "event" else _NO))


def _codes_in_heading(heading: str) -> dict[str, int]:
    """Return what a heading such as "Status (0=failed)" says that its codes mean."""
    meanings = {}
    for match in _CODE_IN_HEADING.finditer(heading.lower()):
        meaning = _MEANING_BY_WORD.get(match["meaning"])
        if meaning in (_FAILED, _SURVIVED):
            meanings[match["code"]] = meaning
    for code, other_code in ("01", "10"):
        if list(meanings) == [code]:
            meanings[other_code] = _SURVIVED if meanings[code] == _FAILED else _FAILED
    return meanings


def _question_flags(table: Table, is_flag: Flags, is_yes: Flags) -> None:
    """Ask what 1 and 0 mean in `event`, unless its heading is plainly about failure."""
    places = table.header.places.get("event")
    if not places or not is_flag.any():
        return
    if words_in(places[0].heading) <= _WORDS_OF_A_FAILURE_FLAG:
        return
    labels = table.labels["event"]
    as_failures = {labels.names[code]: "failed" for code in np.unique(labels.codes[is_yes])}
    as_survivors = {
        labels.names[code]: "censored" for code in np.unique(labels.codes[is_flag & ~is_yes])
    }
    name = table.header.name_at(places[0].position)
    question = ask(
        "could mean that the item failed, or that it did not",
        mapping("censored", name, "(and do not map event) if 1 or yes is a survivor"),
        Answer({"values": {"event": as_failures | as_survivors}}, "if it is a failure"),
    )
    table.doubt(is_flag, "event", question)
