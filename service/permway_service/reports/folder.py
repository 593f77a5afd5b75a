"""The files of one comparison."""

import json
from collections.abc import Sequence
from typing import TextIO

from permway.files.spreadsheets import write_csv, write_workbook
from permway.studies.compare.comparison import Comparison
from permway_service.reports.page import render
from permway_service.reports.sheets import comparison_sheets
from permway_service.reports.tables import summary_sheet, write_ledgers

FILES = ("report.html", "results.json", "results.xlsx", "summary.csv", "ledger.csv")


def write_folder(comparison: Comparison, files: Sequence[TextIO]) -> None:
    """Fill the open files, which are in the order of FILES."""
    report, results, workbook, summary, ledger = files
    report.write(render(comparison.document))
    results.write(json.dumps(comparison.document, indent=2, allow_nan=False) + "\n")
    write_workbook(workbook.buffer, comparison_sheets(comparison.document))
    write_csv(summary, *summary_sheet(comparison.document)[1:])
    write_ledgers(ledger, comparison.document, comparison.ledgers)
