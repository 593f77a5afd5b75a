"""`permway simulate`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from permway_service.cli import interrupts, options
from permway_service.cli.terminal import say, say_table, show


def simulate(
    scenario: options.Scenario,
    policy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="By default the baseline."),
    ] = None,
    seed: options.Seed = None,
    replication: Annotated[int, typer.Option(help="Which of compare's replications to run.")] = 1,
    events: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the CloudEvents here, one a line."),
    ] = None,
    orders: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the work orders here, one a line."),
    ] = None,
    ledger: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the ledger here, as CSV."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run one replication of one policy, and write its history."""
    from permway.files.writing import whole_files
    from permway.scenario.load import load_scenario
    from permway.studies.compare import single_run
    from permway_service.reports.tables import write_ledgers

    loaded = load_scenario(scenario).overridden(seed)
    paths = {
        name: path
        for name, path in {"events": events, "orders": orders, "ledger": ledger}.items()
        if path
    }
    with whole_files(list(paths.values()), loaded.files) as opened:
        files = dict(zip(paths, opened, strict=True))
        run = single_run.simulate(
            loaded,
            policy,
            replication,
            _lines(files.get("events")),
            _lines(files.get("orders")),
        )
        if ledger:
            write_ledgers(files["ledger"], run.document, {run.document["policy"]: run.ledger})
        interrupts.check()
    show(run.document, as_json, _in_words)


def _lines(file: TextIO | None) -> Callable[[dict[str, Any]], object] | None:
    if file is None:
        return None
    return lambda record: file.write(
        json.dumps(record, separators=(",", ":"), allow_nan=False) + "\n",
    )


def _in_words(document: dict[str, Any]) -> None:
    from permway.simulation.metrics import metrics_in
    from permway.studies.documents import figure

    scenario = document["scenario"]
    say(
        f"{scenario['name']} under {document['policy']}, totals over {figure(scenario['years'])} years.",
    )
    say(
        f"This is one possible future (seed {document['seed']}, replication {document['replication']}).\n",
    )
    rows = [
        [metric.label, figure(document["metrics"][name], 6)]
        for name, metric in metrics_in(scenario).items()
    ]
    say_table(["Measure", "Total"], rows, "lr")
