"""Results laid out for people: HTML reports that need no network, workbooks and CSV files.

A report is made from a study's result document alone. The commands and the service share these.
"""
