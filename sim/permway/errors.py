"""The errors that users see, and help with wording them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

MOST_PROBLEMS_SHOWN = 20


class InputError(ValueError):
    """Input that Permway refuses. The message names the place and the mend."""


class NoAnswerError(RuntimeError):
    """Good input, but no answer to be trusted: a solve did not converge, or a worker or a cluster was lost."""


def refusal(source: str, problems: Sequence[str]) -> InputError:
    """Gather every problem found in `source` into one error."""
    if len(problems) == 1:
        return InputError(f"{source}: {problems[0]}")
    lines = [f"{source} has {len(problems)} problems:"]
    lines += [f"  {problem}" for problem in problems[:MOST_PROBLEMS_SHOWN]]
    if len(problems) > MOST_PROBLEMS_SHOWN:
        lines.append(f"  and {len(problems) - MOST_PROBLEMS_SHOWN} more")
    return InputError("\n".join(lines))


def quoted(value: object) -> str:
    """A user's value, safe to print and short enough to read."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest of `choices` as a question, or all of them when none is near."""
    names = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower()[:100], names, n=1)
    return (
        f"did you mean {names[nearest[0]]!r}?"
        if nearest
        else f"use one of: {', '.join(names.values())}"
    )
