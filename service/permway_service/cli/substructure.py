"""`permway substructure`, which weighs the works that could improve the ground under a section.

That is the ballast, which is the crushed stone, and the subgrade, which is the soil beneath it.
"""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.study import StudyCommand


def substructure(
    case_name: Annotated[
        str,
        typer.Argument(
            metavar="CASE",
            help="A TOML file of the section's layers and possible works, or the example chambery.",
            show_default=False,
        ),
    ],
    workers: options.Workers = None,
    out: options.ReportFolder = None,
    as_json: options.Json = False,
) -> None:
    """Say whether a section should be raised, treated or drained."""
    from permway.studies.substructure.case_states import load_case
    from permway.studies.substructure.case_study import study_substructure
    from permway_service.reports.substructure_pages import substructure_parts

    loaded_case = load_case(case_name)
    worker_count = options.count_workers(workers)
    command = StudyCommand(
        name="substructure",
        title=f"{loaded_case.case.name}: ballast and subgrade",
        inputs=loaded_case.files,
        make_parts=substructure_parts,
        toml_name="section.toml",
    )
    command.run(
        lambda progress: study_substructure(loaded_case, worker_count, progress),
        out,
        as_json,
    )
