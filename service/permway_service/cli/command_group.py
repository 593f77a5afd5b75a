"""Groups of commands, and how their help lists them.

Typer's plain-text help puts every command in one list, and cuts each summary to fit one line.
Here the commands go under headings, and a long summary wraps.
"""

from typing import Any

import typer
from typer.core import TyperGroup

_DEFAULT_HEADING = "Commands"


class CommandGroup(TyperGroup):
    """A group whose help lists its commands under headings, each with its whole summary.

    A command's heading is its `rich_help_panel`, which Typer itself reads only for Rich help.
    """

    # The arguments are Click's Context and HelpFormatter. Old versions of Typer import Click and
    # new ones have a private copy, so no annotation would be right for both.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        name_width = max(len(name) for name in self.commands)
        rows_by_heading: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", None) or _DEFAULT_HEADING
            padded_name = name.ljust(name_width)  # so that summaries line up under every heading
            row = (padded_name, _first_paragraph(command.help or ""))
            rows_by_heading.setdefault(heading, []).append(row)

        for heading, rows in rows_by_heading.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


def make_group(summary: str) -> typer.Typer:
    """Return an empty group of subcommands, such as `permway rails`."""
    return typer.Typer(cls=CommandGroup, no_args_is_help=True, help=summary)


def _first_paragraph(text: str) -> str:
    paragraph = text.partition("\n\n")[0]
    return " ".join(paragraph.split())
