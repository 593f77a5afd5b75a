"""The version of this distribution, and that of the results which it writes and reads."""

__version__ = "0.1.0"
RESULTS_VERSION = 1
