"""`permway init`, which writes a first scenario for a railway's own sections.

A scenario is the TOML file that `permway compare` and the other studies read.
"""

from pathlib import Path
from typing import Annotated

import typer

from permway.errors import InputError
from permway_service.cli import options
from permway_service.cli.table_options import OnDate, TableOptions, add_table_options, date_or_today
from permway_service.cli.terminal import print_short_result

_DEFAULT_PATH = Path("scenario.toml")


@add_table_options
def init(
    table_options: TableOptions,
    register: Annotated[
        str,
        typer.Argument(
            metavar="SECTIONS",
            help="The register: a table with a row for each section.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The scenario file to write."),
    ] = _DEFAULT_PATH,
    survey: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Start the sleepers as this survey found them."),
    ] = None,
    survey_map: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A mapping from --save-map, for the --survey file."),
    ] = None,
    rail_defects: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Start the rails with the defects in this table."),
    ] = None,
    rail_defects_map: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A mapping from --save-map, for the --rail-defects file.",
        ),
    ] = None,
    fitted: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Use a fitted.toml from `permway fit`. Repeat for each."),
    ] = None,
    on: OnDate = None,
    as_json: options.Json = False,
) -> None:
    """Write a commented scenario from a register of sections."""
    from permway.studies.calibrate.starter import build_starter_scenario
    from permway.studies.documents import document_header
    from permway.studies.inputs import locate_table

    if out.exists():
        raise InputError(f"{out} already exists; move it, or choose another name with --out")
    initial_tables = {}
    if survey:
        initial_tables["survey"] = locate_table(survey, survey_map)
    if rail_defects:
        initial_tables["rail_defects"] = locate_table(rail_defects, rail_defects_map)
    register_file = table_options.find_file(register)
    day = date_or_today(on)

    with table_options.open_outputs([out]) as (file,):
        scenario_text, scenario = build_starter_scenario(
            register_file,
            initial_tables,
            fitted or [],
            out,
            day,
        )
        file.write(scenario_text)

    section_count = len(scenario.spec.sections)
    document = document_header("init") | {
        "file": str(out),
        "sections": section_count,
        "notes": list(scenario.notes),
    }
    text = (
        f"Wrote {out}, with {section_count:,} sections. "
        f"Replace the figures marked ASSUMED, then run: permway compare {out}"
    )
    print_short_result(document, as_json, text)
