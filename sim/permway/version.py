"""The version of Permway, and the version of the format of its results."""

__version__ = "0.1.0"

# The `format_version` that Permway writes in each result, and the newest that it can read.
RESULTS_VERSION = 1
