"""`permway simulate`, which follows one simulated future (a replication) in detail."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TextIO

import typer

from permway_service.cli import interrupts, options
from permway_service.cli.terminal import Document, print_line, print_result, print_table

_SIGNIFICANT_FIGURES = 6


def simulate(
    scenario_name: options.Scenario,
    policy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The policy to simulate; by default the baseline."),
    ] = None,
    seed: options.Seed = None,
    replication: Annotated[
        int,
        typer.Option(help="Which of the replications of `permway compare` to run."),
    ] = 1,
    events: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the events here as CloudEvents, one a line."),
    ] = None,
    orders: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the work orders here as JSON, one a line."),
    ] = None,
    ledger: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the ledger of work and costs here, as CSV."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run one replication of one policy, and write its history."""
    from permway.files.writing import write_atomically
    from permway.scenario.load import load_scenario
    from permway.studies.compare import single_run
    from permway_service.reports.comparison_csv import write_ledgers

    scenario = load_scenario(scenario_name).overridden(seed)
    outputs = {"events": events, "orders": orders, "ledger": ledger}
    paths = {name: path for name, path in outputs.items() if path}

    with write_atomically(list(paths.values()), scenario.files) as open_files:
        files = dict(zip(paths, open_files, strict=True))
        on_event = _json_lines_writer(files["events"]) if events else None
        on_order = _json_lines_writer(files["orders"]) if orders else None
        run = single_run.simulate(scenario, policy, replication, on_event, on_order)
        if ledger:
            ledger_by_policy = {run.document["policy"]: run.ledger}
            write_ledgers(files["ledger"], run.document, ledger_by_policy)
        interrupts.raise_if_stop_requested()

    print_result(run.document, as_json, _print_totals)


def _json_lines_writer(file: TextIO) -> Callable[[Document], None]:
    """Return a function that writes a record to the file as one line of JSON."""

    def write(record: Document) -> None:
        file.write(json.dumps(record, separators=(",", ":"), allow_nan=False) + "\n")

    return write


def _print_totals(document: Document) -> None:
    from permway.simulation.metrics import metrics_in
    from permway.studies.documents import format_number

    scenario = document["scenario"]
    years = format_number(scenario["years"])
    print_line(f"{scenario['name']} under {document['policy']}, totals over {years} years.")
    print_line(
        "This is one possible future "
        f"(seed {document['seed']}, replication {document['replication']}).\n",
    )
    rows = [
        [metric.label, format_number(document["metrics"][name], _SIGNIFICANT_FIGURES)]
        for name, metric in metrics_in(scenario).items()
    ]
    print_table(["Measure", "Total"], rows, align="lr")
