"""Searching for a better policy, and confirming it with random draws that the search never saw."""
