"""What only the user can say about a table, and the options by which they can say it.

A refusal prints a question's text. `permway check` also puts its answers into a draft mapping.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

ANY_UNIT = "UNIT"  # stands in an answer for whichever unit the user must fill in


class Answer(NamedTuple):
    """One way to answer a question.

    Attributes:
        options: The reading options that give it, such as {"map": {"time": "[days]"}}.
        when: When it is the right one, such as "if it is a year's traffic".
        is_guess: Whether the table gives good reason to think that it is the right one.
    """

    options: dict[str, Any]
    when: str = ""
    is_guess: bool = False

    def as_advice(self) -> str:
        """Return it as it would be typed after a command, and then when to do so."""
        return " ".join([*_command_line(self.options), self.when]).strip()


class Question(NamedTuple):
    """Something that is unclear, worded for the user together with its mend."""

    text: str
    answers: tuple[Answer, ...] = ()


def ask(trouble: str, *answers: Answer) -> Question:
    """Return a question whose text is the *trouble*, followed by each answer as advice."""
    advice = ", or ".join(answer.as_advice() for answer in answers)
    separator = "" if trouble.endswith((", or", ", and")) else ";"
    return Question(f"{trouble}{separator} pass {advice}", answers)


def mapping(column: str, heading: str, when: str = "") -> Answer:
    """Return the answer that a column is under this heading, which may end in a [unit]."""
    return Answer({"map": {column: heading}}, when)


def ignoring(heading: str, when: str = "if it has no bearing on the other columns") -> Answer:
    """Return the answer that a heading is to be left out."""
    return Answer({"ignore": [heading]}, when)


def _command_line(options: dict[str, Any]) -> Iterator[str]:
    for key, value in options.items():
        flag = "--" + key.replace("_", "-")
        if key == "values":
            for column, meanings in value.items():
                for cell, meaning in meanings.items():
                    yield f"--value {_shell_word(f'{column}:{cell}={meaning}')}"
        elif isinstance(value, dict):
            yield from (f"{flag} {_shell_word(f'{name}={text}')}" for name, text in value.items())
        elif isinstance(value, list):
            yield from (f"{flag} {_shell_word(text)}" for text in value)
        else:
            yield flag if value is True else f"{flag} {value}"


def _shell_word(text: str) -> str:
    """Return a user's text in quotes, such that pasting it into a shell runs none of it."""
    printable = "".join(char if char.isprintable() else " " for char in text)
    if any(char in printable for char in '"$`\\!'):
        return "'" + printable.replace("'", "'\"'\"'") + "'"
    return f'"{printable}"'
