"""Results laid out for people: HTML reports that need no network, workbooks and CSV files.

A report is made from a study's result *document* alone, which is the dictionary that `--json`
prints. An *estimate* in it is a `mean` with the `low` and `high` ends of its interval. Both the
commands and the service use these modules.
"""
