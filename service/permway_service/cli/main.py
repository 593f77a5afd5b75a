"""The entry point: it gathers the commands, and turns errors into messages and exit codes."""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from permway import InputError, NoAnswerError, __version__
from permway_service.cli import (
    check,
    compare,
    database,
    decide,
    examples,
    fit,
    init,
    interrupts,
    optimise,
    plan,
    rails,
    rank,
    runs,
    scenarios,
    schedules,
    send,
    sensitivity,
    serve,
    simulate,
    substructure,
    tokens,
    tonnage,
)
from permway_service.cli.command_group import CommandGroup
from permway_service.cli.terminal import print_to_stderr

_EXIT_NO_ANSWER = 1  # the input was valid, but no result could be worked out
_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130  # the shell's convention: 128 plus the number of SIGINT

# `permway --help` follows this order. Typer puts groups after single commands, so they go last.
_COMMANDS_BY_HEADING: dict[str, dict[str, Callable[..., None] | typer.Typer]] = {
    "Compare and choose policies": {
        "compare": compare.compare,
        "simulate": simulate.simulate,
        "optimise": optimise.optimise,
        "sensitivity": sensitivity.sensitivity,
        "rails": rails.app,
    },
    "Assess the track today": {
        "decide": decide.decide,
        "rank": rank.rank,
        "plan": plan.plan,
        "substructure": substructure.substructure,
    },
    "Work with your own files": {
        "check": check.check,
        "tonnage": tonnage.tonnage,
        "fit": fit.fit,
        "init": init.init,
        "examples": examples.examples,
    },
    "Run the service": {
        "serve": serve.serve,
        "send": send.send,
        "scenario": scenarios.app,
        "schedule": schedules.app,
        "run": runs.app,
    },
    "Look after the service": {
        "token": tokens.app,
        "db": database.app,
    },
}


def _make_app() -> typer.Typer:
    root = typer.Typer(
        cls=CommandGroup,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        epilog="The manual is in the docs folder of the source. Start at docs/README.md.",
    )
    for heading, commands in _COMMANDS_BY_HEADING.items():
        for name, command in commands.items():
            if isinstance(command, typer.Typer):
                root.add_typer(command, name=name, rich_help_panel=heading)
            else:
                root.command(name, rich_help_panel=heading)(command)
    return root


app = _make_app()


def _print_version(is_requested: bool) -> None:
    if is_requested:
        typer.echo(f"permway {__version__}")
        raise typer.Exit


@app.callback()
def _permway(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Permway tells a railway what to maintain, when, and why.

    Start with: permway compare regional
    """


def main() -> None:
    """Run the command that the process was started with, and exit with its status."""
    # NumPy reads this when it is first imported, and would otherwise start a thread for each core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _escape_unencodable_output()
    interrupts.install_handlers()
    try:
        app(prog_name="permway")
    except BaseException as error:
        # Typer ends with SystemExit even on success, and a stop may arrive as any exception.
        has_succeeded = isinstance(error, SystemExit) and not error.code
        if interrupts.is_stop_requested() and not has_succeeded:
            print_to_stderr("Stopped. No file is half written.")
            sys.exit(_EXIT_INTERRUPTED)
        if not isinstance(error, InputError | NoAnswerError):
            raise
        print_to_stderr(f"Error: {error}")
        sys.exit(_EXIT_BAD_INPUT if isinstance(error, InputError) else _EXIT_NO_ANSWER)


def _escape_unencodable_output() -> None:
    """Have a character that the terminal's encoding lacks printed as an escape, and not raise."""
    for stream in (sys.stdout, sys.stderr):
        reconfigure = getattr(stream, "reconfigure", None)
        if reconfigure:
            reconfigure(errors="backslashreplace")
