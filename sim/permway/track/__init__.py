"""The terms that every other package uses: sections, reports, known state and work orders."""
