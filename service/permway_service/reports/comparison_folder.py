"""The folder of files that `permway compare` writes."""

from collections.abc import Sequence
from typing import TextIO

from permway.files.spreadsheets import write_csv, write_workbook
from permway.studies.compare.comparison import Comparison
from permway_service.reports.comparison_csv import summary_sheet, write_ledgers
from permway_service.reports.comparison_page import render_comparison
from permway_service.reports.json_text import format_json
from permway_service.reports.sheets import comparison_sheets

REPORT_NAME = "report.html"
FILE_NAMES = (REPORT_NAME, "results.json", "results.xlsx", "summary.csv", "ledger.csv")


def write_comparison_files(comparison: Comparison, files: Sequence[TextIO]) -> None:
    """Fill the open files, which are in the order of `FILE_NAMES`."""
    page_file, json_file, workbook_file, summary_file, ledger_file = files
    document = comparison.document
    page_file.write(render_comparison(document))
    json_file.write(format_json(document))
    write_workbook(workbook_file.buffer, comparison_sheets(document))
    summary = summary_sheet(document)
    write_csv(summary_file, summary.header, summary.rows)
    write_ledgers(ledger_file, document, comparison.ledgers)
