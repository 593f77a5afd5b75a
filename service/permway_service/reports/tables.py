"""Results as CSV. Every row says where it came from, so that it still does once pasted elsewhere."""

from collections.abc import Mapping
from typing import TextIO

from permway.files.spreadsheets import Sheet, write_csv
from permway.simulation.ledger import Ledger
from permway.studies.compare import ledger_views
from permway.studies.documents import Document

_ORIGIN = ("scenario", "seed", "permway_version", "format_version")
_ENDS = ("mean", "low", "high")


def summary_sheet(document: Document) -> Sheet:
    header = [
        "policy",
        "metric",
        *_ENDS,
        *(f"versus_baseline_{end}" for end in _ENDS),
        "verdict",
        "replications",
    ]
    rows = (
        [
            name,
            metric,
            *(estimate[end] for end in _ENDS),
            *(policy["versus_baseline"][metric][key] for key in (*_ENDS, "verdict")),
            document["replications"],
            *_origin(document),
        ]
        for name, policy in document["policies"].items()
        for metric, estimate in policy["metrics"].items()
    )
    return Sheet("Summary", [*header, *_ORIGIN], rows)


def write_ledgers(file: TextIO, document: Document, ledgers: Mapping[str, Ledger]) -> None:
    sections, origin = (
        [section["section"] for section in document["scenario"]["sections"]],
        _origin(document),
    )
    rows = (
        [name, *row, *origin]
        for name, ledger in ledgers.items()
        for row in ledger_views.rows(ledger, sections)
    )
    write_csv(file, ["policy", *ledger_views.COLUMNS, *_ORIGIN], rows)


def _origin(document: Document) -> list[object]:
    return [document["scenario"]["name"], *(document[key] for key in _ORIGIN[1:])]
