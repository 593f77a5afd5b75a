"""The files of one comparison."""

import json
from collections.abc import Sequence
from typing import TextIO

from permway.studies.comparison import Comparison
from permway_service.reports.page import render
from permway_service.reports.tables import write_ledgers, write_summary

FILES = ("report.html", "results.json", "summary.csv", "ledger.csv")


def write_folder(comparison: Comparison, files: Sequence[TextIO]) -> None:
    """Fill the open files, which are in the order of FILES."""
    report, results, summary, ledger = files
    report.write(render(comparison.document))
    results.write(json.dumps(comparison.document, indent=2, allow_nan=False) + "\n")
    write_summary(summary, comparison.document)
    write_ledgers(ledger, comparison.document, comparison.ledgers)
