"""`permway compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from permway_service.cli import options
from permway_service.cli.terminal import complain, progress_bar, say, say_table, say_wrapped, show


def compare(
    scenario: options.Scenario,
    seed: options.Seed = None,
    replications: options.Replications = None,
    precision: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Run until --metric is known to this share, such as 0.01.",
        ),
    ] = None,
    metric: Annotated[str, typer.Option(metavar="NAME", help="What --precision is of.")] = "cost",
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to write the report; by default results/NAME, or nowhere with --json.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compare a scenario's policies, and write a report."""
    from permway.files.writing import whole_files
    from permway.scenario.load import load_scenario
    from permway.studies.compare import comparison
    from permway.studies.compare.precision import precision_of
    from permway_service.reports.folder import FILES, write_folder

    loaded = load_scenario(scenario).overridden(seed, replications)
    until = precision_of(precision, metric, replications)
    if out is None and not as_json:
        out = Path("results", loaded.files[0].stem)
    with whole_files([out / name for name in FILES] if out else [], loaded.files) as files:
        with options.workforce(workers, cluster) as force, progress_bar("Simulating") as progress:
            result = comparison.compare(loaded, force, progress, until)
        if out:
            write_folder(result, files)
    show(result.document, as_json, _in_words)
    if out:
        (complain if as_json else say)(f"\nReport: {out / FILES[0]}")


def _in_words(document: dict[str, Any]) -> None:
    from permway.studies.documents import bracketed, figure, mean

    def cell(estimate: dict[str, Any]) -> str:
        return mean(estimate) + bracketed(estimate)

    scenario, policies = document["scenario"], document["policies"]
    say_wrapped(document["conclusion"]["sentence"])
    say()
    columns = [("cost", f"Cost {scenario.get('currency', '')}".strip())]
    columns += [("broken_rails", "Broken rails")] if "rails" in scenario else []
    columns += [("clusters_3", "Clusters of three")] if "sleepers" in scenario else []
    rows = [
        [name, *(cell(p["metrics"][key]) for key, _ in columns)] for name, p in policies.items()
    ]
    say_table(["Policy", *(title for _, title in columns)], rows, "l" * (len(columns) + 1))
    say()
    for point in document["conclusion"]["points"]:
        say_wrapped(point, "- ")
    say_wrapped(
        f"Totals over {figure(scenario['years'])} years, discounted at {figure(100 * scenario['discount_rate'])}%: "
        f"means of {document['replications']} replications with 95% intervals, seed {document['seed']}.",
    )
