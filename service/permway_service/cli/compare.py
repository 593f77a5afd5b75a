"""`permway compare`, which simulates each of a scenario's maintenance policies and compares them.

A replication is one simulated future. Within it, every policy is given the same random track, which
makes the differences between them less noisy.
"""

from pathlib import Path
from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.terminal import (
    Document,
    print_beside_result,
    print_line,
    print_result,
    print_table,
    print_wrapped,
    progress_bar,
)


def compare(
    scenario_name: options.Scenario,
    seed: options.Seed = None,
    replications: options.Replications = None,
    precision: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Keep simulating until --metric is known to within this share, such as 0.01.",
        ),
    ] = None,
    metric: Annotated[
        str,
        typer.Option(metavar="NAME", help="The measure that --precision applies to."),
    ] = "cost",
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
    from permway.files.writing import write_atomically
    from permway.scenario.load import load_scenario
    from permway.studies.compare import comparison
    from permway.studies.compare.precision import requested_precision
    from permway_service.reports.comparison_folder import (
        FILE_NAMES,
        REPORT_NAME,
        write_comparison_files,
    )

    scenario = load_scenario(scenario_name).overridden(seed, replications)
    target_precision = requested_precision(precision, metric, replications)
    if out is None and not as_json:
        out = Path("results", scenario.files[0].stem)
    paths = [out / name for name in FILE_NAMES] if out else []

    with write_atomically(paths, scenario.files) as files:
        with options.open_workers(workers, cluster) as pool, progress_bar("Simulating") as progress:
            result = comparison.compare(scenario, pool, progress, target_precision)
        if out:
            write_comparison_files(result, files)

    print_result(result.document, as_json, _print_comparison)
    if out:
        print_beside_result(f"\nReport: {out / REPORT_NAME}", as_json)


def _print_comparison(document: Document) -> None:
    from permway.studies.documents import format_number

    conclusion = document["conclusion"]
    print_wrapped(conclusion["sentence"])
    print_line()
    _print_policy_table(document)
    print_line()
    for point in conclusion["points"]:
        print_wrapped(point, bullet="- ")

    years = format_number(document["scenario"]["years"])
    discount_percent = format_number(100 * document["scenario"]["discount_rate"])
    print_wrapped(
        f"Totals over {years} years, discounted at {discount_percent}%: "
        f"means of {document['replications']} replications with 95% intervals, "
        f"seed {document['seed']}.",
    )


def _print_policy_table(document: Document) -> None:
    """Print each policy's cost, and its risk for each asset that the scenario models."""
    from permway.studies.documents import format_bracketed_interval, format_mean

    scenario = document["scenario"]
    labels = {"cost": f"Cost {scenario.get('currency', '')}".strip()}
    if "rails" in scenario:
        labels["broken_rails"] = "Broken rails"
    if "sleepers" in scenario:
        labels["clusters_3"] = "Clusters of three"

    rows = []
    for name, policy in document["policies"].items():
        estimates = [policy["metrics"][metric] for metric in labels]
        cells = [
            format_mean(estimate) + format_bracketed_interval(estimate) for estimate in estimates
        ]
        rows.append([name, *cells])
    header = ["Policy", *labels.values()]
    print_table(header, rows, align="l" * len(header))
