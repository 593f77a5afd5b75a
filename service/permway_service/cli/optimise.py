"""`permway optimise`, which searches for a better policy than a scenario's baseline.

The baseline is the scenario's reference policy, which is usually what the railway does today.
"""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.study import StudyCommand
from permway_service.cli.terminal import Document, ProgressCallback


def optimise(
    scenario_name: options.Scenario,
    seconds: Annotated[
        float | None,
        typer.Option(
            help="How long it may take; by default the scenario's search.seconds, or 300.",
        ),
    ] = None,
    seed: options.Seed = None,
    replications: options.Replications = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: options.ReportFolder = None,
    as_json: options.Json = False,
) -> None:
    """Search for a cheaper policy that is no riskier, and confirm it on fresh track."""
    from permway.scenario.load import load_scenario
    from permway.studies.search import optimisation
    from permway_service.reports.optimisation_pages import optimisation_parts

    scenario = load_scenario(scenario_name).overridden(seed, replications)
    command = StudyCommand(
        name="optimise",
        title=f"{scenario.name}: a better policy",
        inputs=scenario.files,
        make_parts=optimisation_parts,
        toml_name="best.toml",
    )
    with options.open_workers(workers, cluster) as pool:

        def study(progress: ProgressCallback) -> Document:
            return optimisation.optimise(scenario, pool, progress, seconds).document

        command.run(study, out, as_json)
