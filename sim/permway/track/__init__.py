"""The vocabulary: sections, traffic, reports, known state and work orders."""
