"""`permway sensitivity`, which tests whether the preferred policy depends on the assumptions."""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.study import StudyCommand
from permway_service.cli.terminal import Document, ProgressCallback


def sensitivity(
    scenario_name: options.Scenario,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="NAME",
            help=(
                "A policy to weigh against the baseline. Repeat for each; "
                "by default those that come close in cost."
            ),
        ),
    ] = None,
    key_prefixes: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="KEY",
            help="Move only the assumptions whose keys begin with this, such as costs.",
        ),
    ] = None,
    swing: Annotated[
        float,
        typer.Option(help="The share by which each assumption is moved down and up."),
    ] = 0.2,
    seed: options.Seed = None,
    replications: options.Replications = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: options.ReportFolder = None,
    as_json: options.Json = False,
) -> None:
    """Say which assumptions matter, and at what value of each the preferred policy changes."""
    from permway.scenario.load import load_scenario
    from permway.studies.compare.sensitivity import study_sensitivity
    from permway_service.reports.sensitivity_pages import sensitivity_parts

    scenario = load_scenario(scenario_name).overridden(seed, replications)
    command = StudyCommand(
        name="sensitivity",
        title=f"{scenario.name}: does the answer hold?",
        inputs=scenario.files,
        make_parts=sensitivity_parts,
    )
    with options.open_workers(workers, cluster) as pool:

        def study(progress: ProgressCallback) -> Document:
            return study_sensitivity(
                scenario,
                policies or (),
                key_prefixes or (),
                swing,
                pool,
                progress,
            )

        command.run(study, out, as_json)
