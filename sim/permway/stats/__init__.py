"""Statistics that know no railway."""
