"""The types of the path and query parameters that several routes and pages take."""

from typing import Annotated, TypeAlias

from fastapi import Path, Query
from pydantic import AfterValidator

from permway.scenario.fields import check_printable, normalise_accents

# One line of text. Unicode has several ways to write an accented letter, so the text is normalised
# in the same way as the stored names that it must match.
QueryText: TypeAlias = Annotated[
    str,
    AfterValidator(check_printable),
    AfterValidator(normalise_accents),
    Query(max_length=500),
]

# The upper limits keep these numbers within the database's integers.
RecordNumber: TypeAlias = Annotated[int, Path(ge=1, le=2**62)]
ScenarioVersion: TypeAlias = Annotated[int | None, Query(ge=1, lt=2**31)]
