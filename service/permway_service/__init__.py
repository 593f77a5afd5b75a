"""The parts of Permway that face outward: the command line, the service, its pages and reports.

This package is not a public Python API. Programs should import `permway`.
"""
