"""Writing a draft mapping: a TOML file of reading options, with comments for a person to act on.

Each option is on a line of its own, with its whole key, so any line can be changed by itself.
"""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from permway.errors import quoted
from permway.files.header import Header
from permway.files.questions import Answer, Question
from permway.files.reading import FORMAT_VERSION, ReadingOptions
from permway.files.toml_text import toml_key, toml_value

_WIDTH = 98
_EXAMPLES_SHOWN = 3
_MOST_HEADINGS_SHOWN = 60


def draft_text(
    header: Header,
    given: ReadingOptions,
    guesses: Sequence[Answer],
    questions: Sequence[Question],
) -> str:
    """Return the draft for a table.

    Args:
        header: The table's header, as it is read with the options and the guesses. If it was
            not matched to columns at all, the kind of table is not known.
        given: The options that the user has already given.
        guesses: The options that we propose.
        questions: What is still to be answered.
    """
    is_kind_known = bool(header.places or header.missing)
    taken_for = f" for {header.kind.title}" if is_kind_known else ""
    lines = [
        *_comment(f"A draft mapping{taken_for}."),
        "# Correct it, and use it with --map THIS_FILE.",
        f"format_version = {FORMAT_VERSION}",
    ]
    # TOML allows a key only once, so one that is asked about is left to its answers.
    asked = {
        key
        for question in questions
        for answer in question.answers
        for key in _keys(answer.options)
    }
    asked -= {"ignore"}
    guessed = {key: guess for guess in guesses for key in _keys(guess.options)}
    if own_lines := list(_assignments(given.non_default_options(), {*asked, *guessed})):
        lines += ["", "# As you gave them:", *own_lines]
    if guessed.keys() - asked:
        lines += [""]
        for key, guess in guessed.items():
            others = set(_keys(guess.options)) - {key}
            for line in _assignments(guess.options, asked | others):
                lines += [*_comment(f"GUESS, {guess.when}:"), line]
    if any(question.answers for question in questions):
        lines += ["", "# Answer each TO DO by taking the # off one of its answers."]
    for question in questions:
        lines += ["", *_question_lines(question)]
    if is_kind_known:
        lines += _column_lines(
            header,
            mapped={*given.map, *(key.removeprefix("map.") for key in guessed)},
        )
    return "\n".join([*lines, *_unused_lines(header)]) + "\n"


def _question_lines(question: Question) -> Iterator[str]:
    trouble = question.text.partition("; pass ")[0] if question.answers else question.text
    yield from _comment(f"TO DO: {trouble}")
    for answer in question.answers:
        if answer.when:
            yield from _comment(f"  {answer.when}:")
        yield from (f"# {line}" for line in _assignments(answer.options))


def _column_lines(header: Header, mapped: set[str]) -> Iterator[str]:
    unaided = [
        f"{name} from {' + '.join(quoted(place.heading) for place in places)}"
        for name, places in header.places.items()
        if name not in mapped
    ]
    if unaided:
        yield ""
        yield from _comment(f"Read with no help: {', '.join(unaided)}.")
    absent = [column.name for column in header.kind.columns if column.name not in header.places]
    if absent and header.unclaimed():
        yield ""
        yield from _comment(
            f'Any of these can be added, as map.COLUMN = "HEADING": {", ".join(absent)}.',
        )


def _unused_lines(header: Header) -> Iterator[str]:
    unused = list(header.unclaimed().items())
    if unused:
        yield ""
        yield "# Headings that are not used, with their first values:"
    for position, heading in unused[:_MOST_HEADINGS_SHOWN]:
        examples = list(dict.fromkeys(header.first_cells(position)))[:_EXAMPLES_SHOWN]
        yield f"#   {quoted(heading)}: {', '.join(map(quoted, examples))}".rstrip()
    if len(unused) > _MOST_HEADINGS_SHOWN:
        yield f"#   and {len(unused) - _MOST_HEADINGS_SHOWN:,} more"


def _comment(text: str) -> list[str]:
    printable = "".join(char if char.isprintable() else " " for char in text)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH, break_on_hyphens=False)]


def _flattened(options: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield each value with its dotted key, such as `values.kind.SD`."""
    for key, value in options.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{toml_key(key)}.")
        else:
            yield prefix + toml_key(key), value


def _keys(options: dict[str, Any]) -> list[str]:
    return [key for key, _ in _flattened(options)]


def _assignments(options: dict[str, Any], without: Iterable[str] = ()) -> Iterator[str]:
    for key, value in _flattened(options):
        if key not in without:
            yield f"{key} = {toml_value(value)}"
