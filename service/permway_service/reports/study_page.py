"""A report that is a conclusion followed by parts, each with its charts and its table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from permway.studies.documents import Document
from permway_service.reports.charts import Figure
from permway_service.reports.templating import render_page


class Part(NamedTuple):
    """The first of `rows` is the header."""

    heading: str
    words: str = ""
    charts: Mapping[str, Figure] | None = None
    rows: Sequence[Sequence[str]] = ()
    code: str = ""

    def wordy_columns(self) -> list[bool]:
        """Those that hold sentences, which are wrapped."""
        return [
            any(len(cell) > 40 for cell in column[1:]) for column in zip(*self.rows, strict=True)
        ]


def render_study(document: Document, title: str, parts: Sequence[Part]) -> str:
    return render_page("study.html", document, title=title, parts=parts)
