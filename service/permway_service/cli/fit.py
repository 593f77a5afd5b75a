"""`permway fit`."""

import json
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from permway_service.cli import options, tables
from permway_service.cli.terminal import complain, say, say_table, say_wrapped, show

FILES = ("fit.html", "fit.json", "fitted.toml")


@tables.reads_tables
def fit(
    table: tables.TableOptions,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Lifetimes, sleeper surveys, rail inspections or defect counts.",
        ),
    ],
    kind: Annotated[
        str | None,
        typer.Option("--as", help="lifetimes, survey, rails or counts; by default guessed."),
    ] = None,
    surveyed: Annotated[
        list[datetime] | None,
        typer.Option(formats=["%Y-%m-%d"], help="The date of each survey file, in order."),
    ] = None,
    by_tonnage: Annotated[
        bool,
        typer.Option("--by-tonnage", help="Fit the rail stages in MGT, not months."),
    ] = False,
    detect_x1: Annotated[
        float | None,
        typer.Option(help="The chance that a rail inspection finds an X1 crack."),
    ] = None,
    detect_x2: Annotated[float | None, typer.Option(help="The same for an X2 crack.")] = None,
    sections: tables.Sections = None,
    sections_map: tables.SectionsMap = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to write the plot; by default results/NAME-fit, or nowhere with --json.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Learn lifetimes or tonnage curves from a railway's own records."""
    from permway.studies.calibrate import fitting
    from permway_service.reports.fit_page import render_fit

    sources, register = (
        [table.file(name) for name in files],
        table.register(sections, sections_map, date.today()),
    )
    if out is None and not as_json:
        out = Path("results", f"{sources[0].path.stem}-fit")
    with table.outputs([out / name for name in FILES] if out else []) as opened:
        days = [moment.date() for moment in surveyed or []]
        document = fitting.fit(
            sources,
            kind,
            days,
            register,
            fitting.rail_options(by_tonnage, detect_x1, detect_x2),
        )
        if out:
            texts = (
                render_fit(document),
                json.dumps(document, indent=2, allow_nan=False) + "\n",
                document["toml"],
            )
            for file, text in zip(opened, texts, strict=True):
                file.write(text)
    show(document, as_json, _in_words)
    for warning in document["warnings"] if as_json else []:
        complain(f"Warning: {warning}")
    if out:
        (complain if as_json else say)(f"Plot: {out / FILES[0]}")


def _in_words(document: dict[str, Any]) -> None:
    from permway_service.reports.fit_page import HEADER, headline, rows

    say_wrapped(headline(document))
    for warning in document["warnings"]:
        say_wrapped(warning, "! ")
    say()
    say_table(HEADER, rows(document), "lllr")
    say(
        f"\nLog-likelihood {document['log_likelihood']:.3f}. Paste this into a scenario:\n\n{document['toml']}",
    )
