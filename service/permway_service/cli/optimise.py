"""`permway optimise` and `permway sensitivity`."""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.study import Out, Study


def optimise(
    scenario: options.Scenario,
    seconds: Annotated[
        float | None,
        typer.Option(help="The time budget; by default search.seconds, or 300."),
    ] = None,
    seed: options.Seed = None,
    replications: options.Replications = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: Out = None,
    as_json: options.Json = False,
) -> None:
    """Search for a cheaper policy that is no riskier, and confirm it on fresh track."""
    from permway.scenario.load import load_scenario
    from permway.studies.search import optimisation
    from permway_service.reports.search_pages import optimisation_parts

    loaded = load_scenario(scenario).overridden(seed, replications)
    study = Study(
        f"{loaded.name}: a better policy",
        "optimise",
        loaded.files,
        optimisation_parts,
        "best.toml",
    )
    with options.workforce(workers, cluster) as force:
        study.run(
            lambda progress: optimisation.optimise(loaded, force, progress, seconds).document,
            out,
            as_json,
        )


def sensitivity(
    scenario: options.Scenario,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Weigh these against the baseline."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="Only keys that begin so, such as costs."),
    ] = None,
    swing: Annotated[
        float,
        typer.Option(help="The share by which the tornado moves each assumption."),
    ] = 0.2,
    seed: options.Seed = None,
    replications: options.Replications = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: Out = None,
    as_json: options.Json = False,
) -> None:
    """Say which assumptions matter, and at what value of each the preferred policy changes."""
    from permway.scenario.load import load_scenario
    from permway.studies.compare.sensitivity import study_sensitivity
    from permway_service.reports.search_pages import sensitivity_parts

    loaded = load_scenario(scenario).overridden(seed, replications)
    study = Study(
        f"{loaded.name}: does the answer hold?",
        "sensitivity",
        loaded.files,
        sensitivity_parts,
    )
    with options.workforce(workers, cluster) as force:
        study.run(
            lambda progress: study_sensitivity(
                loaded,
                policy or (),
                vary or (),
                swing,
                force,
                progress,
            ),
            out,
            as_json,
        )
