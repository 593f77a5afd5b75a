"""Searching for a better policy, and confirming it on track that the search never saw."""
