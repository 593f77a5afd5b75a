"""Printing. Users' text never reaches the terminal as markup or as control codes."""

import json
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from permway_service.cli import interrupts

_DIRECTION_CODES = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def harmless(text: str) -> str:
    """`text` with its control characters spelt out, line ends apart."""
    return "".join(
        ascii(c)[1:-1]
        if c != "\n" and (unicodedata.category(c) == "Cc" or c in _DIRECTION_CODES)
        else c
        for c in text
    )


def say(text: str = "") -> None:
    sys.stdout.write(harmless(text) + "\n")


def say_wrapped(text: str, bullet: str = "") -> None:
    width = max(min(shutil.get_terminal_size((100, 24)).columns, 110), 40)
    wrapper = textwrap.TextWrapper(
        width,
        bullet,
        " " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )
    say(wrapper.fill(text))


def complain(text: str) -> None:
    sys.stdout.flush()
    sys.stderr.write(harmless(text) + "\n")


def say_table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> None:
    """Columns aligned left or right by the letters of `align`. No figure is ever cut short to fit."""
    from rich.cells import cell_len

    lines = [[harmless(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = (
            cell + gap if side == "l" else gap + cell
            for cell, gap, side in zip(line, gaps, align, strict=True)
        )
        say("  ".join(cells).rstrip())


def show(
    document: dict[str, Any],
    as_json: bool,
    in_words: Callable[[dict[str, Any]], None],
) -> None:
    """Print a command's result on stdout, and its notes on stderr."""
    if as_json:
        sys.stdout.write(json.dumps(document, indent=2, allow_nan=False) + "\n")
    else:
        in_words(document)
    for note in document.get("notes", ()):
        complain(f"Note: {note}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on stderr, if that is a terminal."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(label, total=None)

        def update(done: int, total: int) -> None:
            interrupts.check()
            bar.update(task, completed=done, total=total)

        yield update
