"""The layout that most studies' reports share: a conclusion, followed by parts.

`compare` and `fit` have pages of their own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from permway.studies.documents import Document
from permway_service.reports.chart_style import Chart
from permway_service.reports.templating import render_page

MAX_TABLE_ROWS = 2_000  # a table that grows with the railway is cut here; results.json has it all
_MAX_UNWRAPPED_LENGTH = 40  # characters in a cell


@dataclass(frozen=True)
class Part:
    """One part of a report. Under its heading comes whichever of the rest it has, in this order.

    Attributes:
        text: A paragraph that says how to read the part.
        charts: Its charts, by caption.
        header: The titles of its table's columns. With none, it has no table.
        rows: The table's rows.
        code: A block of TOML to paste into a scenario.
    """

    heading: str
    _: KW_ONLY
    text: str = ""
    charts: Mapping[str, Chart] = field(default_factory=dict)
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    code: str = ""

    def wrapped_columns(self) -> list[bool]:
        """Return whether each column holds sentences, and so must be wrapped."""
        return [
            any(len(cell) > _MAX_UNWRAPPED_LENGTH for cell in cells)
            for _title, *cells in zip(self.header, *self.rows, strict=True)
        ]


def render_study(document: Document, title: str, parts: Sequence[Part]) -> str:
    """Return the report's HTML, which opens with the document's `sentence` and `points`."""
    return render_page("study.html", document, title=title, parts=parts)


def with_currency(label: str, document: Document) -> str:
    """Return the label of a sum of money, with the scenario's currency if it names one."""
    currency = document["scenario"].get("currency")
    return f"{label} ({currency})" if currency else label


def format_change(share: float | None) -> str:
    """Return a relative change as a signed percentage, with a decimal only if it is under 10%."""
    if share is None:
        return ""
    return f"{share:+,.0%}" if abs(share) >= 0.1 else f"{share:+.1%}"
