"""`permway substructure`."""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.study import Out, Study


def substructure(
    case: Annotated[
        str,
        typer.Argument(metavar="CASE", help="A TOML file, or chambery.", show_default=False),
    ],
    workers: options.Workers = None,
    out: Out = None,
    as_json: options.Json = False,
) -> None:
    """Say whether a section should be raised, treated or drained."""
    from permway.studies.substructure.case_states import load_case
    from permway.studies.substructure.case_study import study_substructure
    from permway_service.reports.substructure_pages import substructure_parts

    loaded = load_case(case)
    study = Study(
        f"{loaded.case.name}: ballast and subgrade",
        "substructure",
        loaded.files,
        substructure_parts,
        "section.toml",
    )
    study.run(
        lambda progress: study_substructure(loaded, options.workers_or_cores(workers), progress),
        out,
        as_json,
    )
