"""`permway fit`, which estimates a scenario's parameters from a railway's records."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.table_options import Sections, SectionsMap, TableOptions, add_table_options
from permway_service.cli.terminal import (
    Document,
    print_beside_result,
    print_line,
    print_result,
    print_table,
    print_to_stderr,
    print_wrapped,
)
from permway_service.reports.json_text import format_json

_PAGE_NAME = "fit.html"
_FILE_NAMES = (_PAGE_NAME, "fit.json", "fitted.toml")


@add_table_options
def fit(
    table_options: TableOptions,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Tables of lifetimes, sleeper surveys, rail inspections or defect counts.",
        ),
    ],
    kind: Annotated[
        str | None,
        typer.Option(
            "--as",
            help="What they hold: lifetimes, survey, rails or counts; by default it is guessed.",
        ),
    ] = None,
    surveyed: Annotated[
        list[datetime] | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            help="The date of a survey. Repeat for each file, in the same order.",
        ),
    ] = None,
    by_tonnage: Annotated[
        bool,
        typer.Option(
            "--by-tonnage",
            help="Fit the stages of a rail crack in million gross tonnes (MGT), not months.",
        ),
    ] = False,
    detect_x1: Annotated[
        float | None,
        typer.Option(help="The chance that a rail inspection finds a small (X1) crack."),
    ] = None,
    detect_x2: Annotated[
        float | None,
        typer.Option(help="The chance that a rail inspection finds a large (X2) crack."),
    ] = None,
    sections: Sections = None,
    sections_map: SectionsMap = None,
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

    sources = [table_options.find_file(name) for name in files]
    register = table_options.read_register(sections, sections_map, date.today())
    survey_dates = [moment.date() for moment in surveyed or []]  # Typer has no type for a date
    if out is None and not as_json:
        out = Path("results", f"{sources[0].path.stem}-fit")
    paths = [out / name for name in _FILE_NAMES] if out else []

    with table_options.open_outputs(paths) as outputs:
        rail_settings = fitting.rail_options(by_tonnage, detect_x1, detect_x2)
        document = fitting.fit(sources, kind, survey_dates, register, rail_settings)
        if out:
            page_file, json_file, toml_file = outputs
            page_file.write(render_fit(document))
            json_file.write(format_json(document))
            toml_file.write(document["toml"])

    print_result(document, as_json, _print_fit)
    if as_json:  # the text has the warnings already
        for warning in document["warnings"]:
            print_to_stderr(f"Warning: {warning}")
    if out:
        print_beside_result(f"Plot: {out / _PAGE_NAME}", as_json)


def _print_fit(document: Document) -> None:
    from permway_service.reports.fit_page import PARAMETER_HEADER, fit_headline, parameter_rows

    print_wrapped(fit_headline(document))
    for warning in document["warnings"]:
        print_wrapped(warning, bullet="! ")
    print_line()
    print_table(PARAMETER_HEADER, parameter_rows(document), align="lllr")
    print_line(f"\nLog-likelihood {document['log_likelihood']:.3f}. Paste this into a scenario:\n")
    print_line(document["toml"])
