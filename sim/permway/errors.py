"""The errors that users see, and functions that help to word them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

MOST_PROBLEMS_SHOWN = 20

_LONGEST_QUOTATION = 60
_LONGEST_WORD_COMPARED = 100
_ELLIPSIS = "..."


class InputError(ValueError):
    """Permway refuses the input. The message says where the fault is, and how to mend it."""


class NoAnswerError(RuntimeError):
    """The input is good, but there is no answer that can be trusted.

    Either a solve did not converge, or a worker or a cluster was lost.
    """


def refusal(source: str, problems: Sequence[str], count: int | None = None) -> InputError:
    """Return one error that lists the problems found in *source*, which is usually a file name.

    If *problems* are only the first of them, *count* says how many there are.
    """
    count = count or len(problems)
    if count == 1:
        return InputError(f"{source}: {problems[0]}")
    lines = [f"{source} has {count:,} problems:"]
    lines += [f"  {problem}" for problem in problems[:MOST_PROBLEMS_SHOWN]]
    if count > MOST_PROBLEMS_SHOWN:
        lines.append(f"  and {count - MOST_PROBLEMS_SHOWN:,} more")
    return InputError("\n".join(lines))


def quoted(value: object) -> str:
    """Return a user's value as text for a message: safe to print, and short enough to read."""
    text = repr(value)
    if len(text) <= _LONGEST_QUOTATION:
        return text
    return text[: _LONGEST_QUOTATION - len(_ELLIPSIS)] + _ELLIPSIS


def count_of(count: int, noun: str) -> str:
    """Return a number of things in words, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return advice for a *word* that is not one of *choices*.

    The advice is "did you mean ...?" if one choice is close, and otherwise lists them all.
    """
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower()[:_LONGEST_WORD_COMPARED], by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return f"use one of: {', '.join(by_lower_case.values())}"
