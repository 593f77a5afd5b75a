"""Printing results, notes and progress.

Everything is printed through here, so that users' text never reaches the terminal as markup or as
control codes.
"""

import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from permway_service.cli import interrupts
from permway_service.reports.json_text import format_json

Document: TypeAlias = dict[str, Any]  # a command's result, as --json prints it
ProgressCallback: TypeAlias = Callable[[int, int], None]  # is told how much is done, and the total

# Unicode's codes that change the direction of the text after them.
_DIRECTION_CODES = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_FALLBACK_TERMINAL_SIZE = (100, 24)
_MIN_TEXT_WIDTH = 40
_MAX_TEXT_WIDTH = 110


def escape_control_codes(text: str) -> str:
    """Return the text with its control characters spelt out as escapes. Line ends are kept."""
    return "".join(map(_escape_if_control_code, text))


def _escape_if_control_code(character: str) -> str:
    if character == "\n":
        return character
    if unicodedata.category(character) == "Cc" or character in _DIRECTION_CODES:
        return ascii(character).strip("'")
    return character


def print_line(text: str = "") -> None:
    sys.stdout.write(escape_control_codes(text) + "\n")


def print_wrapped(text: str, bullet: str = "") -> None:
    """Print a paragraph wrapped to the terminal's width, hanging from its bullet if it has one."""
    terminal_width = shutil.get_terminal_size(_FALLBACK_TERMINAL_SIZE).columns
    wrapper = textwrap.TextWrapper(
        width=max(min(terminal_width, _MAX_TEXT_WIDTH), _MIN_TEXT_WIDTH),
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )
    print_line(wrapper.fill(text))


def print_to_stderr(text: str) -> None:
    sys.stdout.flush()  # so that the two streams appear in the order in which they were written
    sys.stderr.write(escape_control_codes(text) + "\n")


def print_beside_result(text: str, as_json: bool) -> None:
    """Print a line that is not part of the result. It goes to stderr if stdout is kept for JSON."""
    if as_json:
        print_to_stderr(text)
    else:
        print_line(text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, align: str) -> None:
    """Print a table at its full width, so that no figure is ever cut short to fit.

    *align* has a letter for each column: "l" for left, or "r" for right.
    """
    from rich.cells import cell_len  # a character can be wider or narrower than one column

    lines = [_escape_cells(row) for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    underline = ["-" * width for width in widths]
    lines.insert(1, underline)
    for cells in lines:
        padded_cells = []
        for cell, width, side in zip(cells, widths, align, strict=True):
            padding = " " * (width - cell_len(cell))
            padded_cells.append(cell + padding if side == "l" else padding + cell)
        print_line("  ".join(padded_cells).rstrip())


def _escape_cells(row: Sequence[str]) -> list[str]:
    return [escape_control_codes(cell).replace("\n", " ") for cell in row]


def print_result(
    document: Document,
    as_json: bool,
    print_text: Callable[[Document], None],
) -> None:
    """Print a command's result on stdout, as JSON or with *print_text*, and its notes on stderr."""
    if as_json:
        sys.stdout.write(format_json(document))
    else:
        print_text(document)
    for note in document.get("notes", ()):
        print_to_stderr(f"Note: {note}")


def print_short_result(document: Document, as_json: bool, text: str) -> None:
    """Print a result whose form for people is just this text."""
    print_result(document, as_json, lambda _: print_line(text))


def print_list(items: list[Document], as_json: bool, *, columns: Sequence[str]) -> None:
    """Print a result that is a list. JSON has every field, and the table only these columns."""

    def print_items(_: Document) -> None:
        if not items:
            print_line("There are none.")
            return
        header = [column.replace("_", " ").capitalize() for column in columns]
        rows = [[_text_or_blank(item[column]) for column in columns] for item in items]
        print_table(header, rows, align="l" * len(columns))

    print_result({"items": items}, as_json, print_items)


def _text_or_blank(value: object) -> str:
    return "" if value is None else str(value)


@contextmanager
def progress_bar(label: str) -> Iterator[ProgressCallback]:
    """Show a bar on stderr, if that is a terminal, and yield the function that moves it.

    That function also stops the work if the user has asked to stop.
    """
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    with bar:
        task = bar.add_task(label, total=None)

        def update(done: int, total: int) -> None:
            interrupts.raise_if_stop_requested()
            bar.update(task, completed=done, total=total)

        yield update
