"""The entry point. Each command imports the library only once it runs, so that help is instant."""

import os
import sys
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
    send,
    serve,
    simulate,
    studies,
    substructure,
    tokens,
    tonnage,
)
from permway_service.cli.terminal import complain

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    compare.compare,
    simulate.simulate,
    decide.decide,
    rank.rank,
    substructure.substructure,
):
    app.command()(command)
for command in (optimise.optimise, optimise.sensitivity, plan.plan):
    app.command()(command)
for command in (
    check.check,
    tonnage.tonnage,
    fit.fit,
    init.init,
    examples.examples,
    serve.serve,
    send.send,
):
    app.command()(command)
app.add_typer(rails.app, name="rails")
app.add_typer(studies.scenario_app, name="scenario")
app.add_typer(studies.schedule_app, name="schedule")
app.add_typer(studies.run_app, name="run")
app.add_typer(tokens.app, name="token")
app.add_typer(database.app, name="db")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"permway {__version__}")
        raise typer.Exit


@app.callback()
def _permway(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Tells a railway what to maintain, when, and why. Start with: permway compare regional"""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    interrupts.listen()
    try:
        app(prog_name="permway")
    except BaseException as error:
        if interrupts.heard() and not (isinstance(error, SystemExit) and not error.code):
            complain("Stopped. No file is half written.")
            sys.exit(130)
        if not isinstance(error, InputError | NoAnswerError):
            raise
        complain(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
