"""`permway init`."""

from pathlib import Path
from typing import Annotated

import typer

from permway.errors import InputError
from permway_service.cli import options, tables
from permway_service.cli.terminal import say, show


@tables.reads_tables
def init(
    table: tables.TableOptions,
    register: Annotated[str, typer.Argument(metavar="SECTIONS", help="A table of the sections.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The scenario to write.")] = Path(
        "scenario.toml",
    ),
    survey: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Start from this sleeper survey."),
    ] = None,
    survey_map: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A saved mapping for --survey."),
    ] = None,
    rail_defects: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Start with these rail defects."),
    ] = None,
    rail_defects_map: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A saved mapping for them."),
    ] = None,
    fitted: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A fitted.toml from `permway fit`. Repeat for each."),
    ] = None,
    on: tables.On = None,
    as_json: options.Json = False,
) -> None:
    """Write a commented scenario from a register of sections."""
    from permway.studies.calibrate.starter import starter
    from permway.studies.documents import heading
    from permway.studies.inputs import table_file

    if out.exists():
        raise InputError(f"{out} already exists; move it, or choose another name with --out")
    named = {"survey": (survey, survey_map), "rail_defects": (rail_defects, rail_defects_map)}
    initial = {key: table_file(name, mapping) for key, (name, mapping) in named.items() if name}
    source = table.file(register)
    with table.outputs([out]) as (file,):
        text, scenario = starter(source, initial, fitted or [], out, tables.day(on))
        file.write(text)
    document = heading("init") | {
        "file": str(out),
        "sections": len(scenario.spec.sections),
        "notes": list(scenario.notes),
    }
    advice = f"Replace the figures marked ASSUMED, then run: permway compare {out}"
    show(
        document,
        as_json,
        lambda _: say(f"Wrote {out}, with {document['sections']:,} sections. {advice}"),
    )
