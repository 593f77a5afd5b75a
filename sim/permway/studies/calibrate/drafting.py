"""Drafting the mapping for a table that cannot be read unaided.

The table is read again with each round of guesses, since one answer often brings the next question
to light. A guess is made only where the table gives a reason. The rest is left for the user.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from permway.errors import InputError
from permway.files.column_matching import match_columns
from permway.files.draft_text import draft_text
from permway.files.guessing import guess_columns
from permway.files.header import Header
from permway.files.header_search import is_good_guess
from permway.files.kinds import SURVEY, TableKind
from permway.files.plausibility import length_ratios
from permway.files.questions import ANY_UNIT, Answer, Question
from permway.files.reader import read_header, read_rows
from permway.files.reading import ReadingOptions, TableFile, load_reading_options
from permway.files.table import Table
from permway.files.units import units_of

_MOST_ROUNDS = 3
_SAME_LENGTH = 0.05  # the share by which a usual row's length may differ from its chainages


def draft_mapping(
    file: TableFile,
    kinds: tuple[TableKind, ...],
    interpret: Callable[[Table], object],
) -> str:
    """Return the text of a draft mapping for a file that holds one of *kinds* of table.

    *interpret* checks a table as the commands would. Raise InputError if the file has no header.
    """
    first_header = read_header(file, *kinds)
    header = first_header
    if header.missing and len(kinds) > 1:
        header = _likeliest_with_guesses(header, kinds, file.reading)
    guesses = list(guess_columns(header, file.reading.named_columns))
    for round_number in range(1, _MOST_ROUNDS + 1):
        reading = _with_guesses(file.reading, guesses)
        header = _matched(header, header.kind, reading)
        questions = _questions_about(replace(file, reading=reading), header, interpret)
        new_guesses = [
            answer for question in questions for answer in question.answers if answer.is_guess
        ]
        if not new_guesses or round_number == _MOST_ROUNDS:
            break
        guesses += new_guesses

    if (
        len(kinds) > 1
        and (header.missing or _lacks_states(header, reading))
        and not is_good_guess(first_header)
    ):
        names = ", ".join(kind.name for kind in kinds)
        question = Question(f"No kind of table fits. Check it again with --as and one of: {names}.")
        unread = Header(header.grid, header.kind, header.row, header.headings, height=header.height)
        return draft_text(unread, file.reading, [], [question])
    return draft_text(header, file.reading, guesses, questions)


def _lacks_states(header: Header, reading: ReadingOptions) -> bool:
    """Return whether a header is a survey's with nothing to say which sleepers have failed."""
    has_states = reading.failed_only or not header.places.keys().isdisjoint({"state", "failed"})
    return header.kind is SURVEY and not has_states


def _matched(header: Header, kind: TableKind, reading: ReadingOptions) -> Header:
    """Return the same headings, matched afresh to a kind's columns with some options."""
    fresh = Header(header.grid, kind, header.row, header.headings, height=header.height)
    match_columns(fresh, reading)
    return fresh


def _with_guesses(reading: ReadingOptions, guesses: list[Answer]) -> ReadingOptions:
    for guess in guesses:
        reading = reading.overridden_by(load_reading_options(guess.options))
    return reading


def _likeliest_with_guesses(
    header: Header,
    kinds: tuple[TableKind, ...],
    reading: ReadingOptions,
) -> Header:
    """Return the header as the kind of table that it fits best, once guesses are counted too."""

    def fit(candidate: Header) -> tuple[bool, int]:
        guesses = list(guess_columns(candidate, reading.named_columns))
        guessed = _matched(candidate, candidate.kind, _with_guesses(reading, guesses))
        return not (guessed.missing or _lacks_states(guessed, reading)), len(guessed.places)

    others = [
        _matched(header, kind, reading)
        for kind in kinds
        if reading.named_columns <= {column.name for column in kind.columns}
    ]
    return max([header, *others], key=fit)


def _questions_about(
    file: TableFile,
    header: Header,
    interpret: Callable[[Table], object],
) -> list[Question]:
    """Return what stands in the way of using a table."""
    lacking = [
        Question(f"No heading was found for {group[0]}.", (Answer({"map": {group[0]: "HEADING"}}),))
        for group in header.missing
    ]
    if header.questions or lacking:
        return header.questions + lacking
    table = None
    try:
        table = read_rows(file, header)
        interpret(table)
    except InputError as error:
        if table is None or not (table.questions or len(table.complaints)):
            return [Question(str(error).removeprefix(f"{header.grid.source}: "))]
        questions = [_with_unit_of_length(table, question) for question in table.questions]
        # Rows may seem bad only because a doubt is not yet settled.
        if len(table.complaints) and not (file.reading.skip_bad_rows or table.has_doubts):
            questions.append(_about_bad_rows(table))
        return questions
    return []


def _about_bad_rows(table: Table) -> Question:
    (first,) = table.complaints.first_problems(1)
    return Question(
        f"Bad rows: {len(table.bad_row_numbers()):,}. The first is {first.reason}.",
        (Answer({"skip_bad_rows": True}, "to leave out those that cannot be mended"),),
    )


def _with_unit_of_length(table: Table, question: Question) -> Question:
    """Return a question, with a guess if it is of the lengths' unit and the chainages show that."""
    places = table.header.places.get("length_km", [])
    ratios = length_ratios(table)
    if len(places) != 1 or places[0].unit or np.isnan(ratios).all():
        return question
    if [answer.options for answer in question.answers] != [
        table.header.unit_answer("length_km", ANY_UNIT).options,
    ]:
        return question
    for unit in units_of("length").values():
        if abs(np.nanmedian(ratios) * unit.factor - 1) < _SAME_LENGTH:
            reason = "as in this unit it agrees with the chainages"
            guess = table.header.unit_answer("length_km", unit.name, reason)
            return question._replace(answers=(guess._replace(is_guess=True),))
    return question
