"""A comparison of policies as flat tables for CSV files: its summary, and its ledgers.

A policy's ledger has what happened and what it cost, by year and section. Every row says which
scenario, seed and version it came from, so that this is not lost when it is pasted elsewhere.
"""

from collections.abc import Iterator, Mapping
from typing import TextIO

from permway.files.spreadsheets import Sheet, write_csv
from permway.simulation.ledger import Ledger
from permway.studies.compare import ledger_views
from permway.studies.documents import Document

_ORIGIN_COLUMNS = ("scenario", "seed", "permway_version", "format_version")
_ESTIMATE_KEYS = ("mean", "low", "high")


def summary_sheet(document: Document) -> Sheet:
    """Return a row for each policy and metric: its estimate, and its change from the baseline."""
    header = [
        "policy",
        "metric",
        *_ESTIMATE_KEYS,
        *(f"versus_baseline_{key}" for key in _ESTIMATE_KEYS),
        "verdict",
        "replications",
        *_ORIGIN_COLUMNS,
    ]
    return Sheet("Summary", header, _summary_rows(document))


def _summary_rows(document: Document) -> Iterator[list[object]]:
    origin = _origin_cells(document)
    for name, policy in document["policies"].items():
        for metric, estimate in policy["metrics"].items():
            difference = policy["versus_baseline"][metric]
            yield [
                name,
                metric,
                *(estimate[key] for key in _ESTIMATE_KEYS),
                *(difference[key] for key in _ESTIMATE_KEYS),
                difference["verdict"],
                document["replications"],
                *origin,
            ]


def write_ledgers(file: TextIO, document: Document, ledgers: Mapping[str, Ledger]) -> None:
    """Write the ledgers, which are keyed by the names of their policies, as one CSV table."""
    section_names = [section["section"] for section in document["scenario"]["sections"]]
    origin = _origin_cells(document)
    rows = (
        [policy_name, *row, *origin]
        for policy_name, ledger in ledgers.items()
        for row in ledger_views.rows(ledger, section_names)
    )
    write_csv(file, ["policy", *ledger_views.COLUMNS, *_ORIGIN_COLUMNS], rows)


def _origin_cells(document: Document) -> list[object]:
    return [
        document["scenario"]["name"],
        document["seed"],
        document["permway_version"],
        document["format_version"],
    ]
