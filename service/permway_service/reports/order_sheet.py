"""Work orders as a spreadsheet, and the few words in which an order or a defect is described."""

from collections.abc import Iterable, Iterator

import numpy as np

from permway.files.complaints import format_number_ranges
from permway.files.spreadsheets import Sheet
from permway.live.order_book import UNFINISHED, Record

_PLACE_COLUMNS = ("line", "track", "from_km", "to_km", "from_m", "to_m")
_HEADER = (
    "id",
    "status",
    "overdue",
    "urgency",
    "due_utc",
    "section",
    *_PLACE_COLUMNS,
    "kind",
    "what",
    "speed_restriction",
    "priority",
    "deadline_utc",
    "reason",
    "risk_of",
    "risk_before",
    "risk_after",
    "issued_utc",
    "scheduled_for_utc",
    "crew",
    "closed_utc",
    "note",
    "decision",
    "defects",
)
_MAX_CELL_LENGTH = 30_000  # a spreadsheet's cell holds 32,767 characters
_MAX_SLEEPERS_IN_TITLE = 200
_TIMESTAMP_LENGTH = len("YYYY-MM-DDThh:mm:ss")


def describe_work(order: Record) -> str:
    """Return an order's work as a short instruction to the crew.

    An unfinished order for sleepers names only those that are still to be replaced.
    """
    if "sleepers" in order:
        return _describe_sleeper_work(order)
    if "rail" in order:
        action = "Mend the break in" if order["kind"] == "mend-broken-rail" else "Repair"
        return f"{action} the {order['rail']} rail, element {order['element']}"
    if order["kind"] == "watch-substructure":
        return "Watch the substructure"
    if order["kind"] == "improve-substructure":
        return f"Improve the substructure: {order['work'] or 'work to be chosen'}"
    if "measure" in order:
        return _describe_geometry_work(order)
    return "Renew the section"


def _describe_sleeper_work(order: Record) -> str:
    is_unfinished = order.get("status") in UNFINISHED
    sleepers = order["remaining"] if is_unfinished else sorted(order["sleepers"])
    noun = "sleepers" if len(sleepers) > 1 else "sleeper"
    return f"Replace {noun} {format_number_ranges(np.array(sleepers))}"


def _describe_geometry_work(order: Record) -> str:
    """Return the work on a fault in the track's shape, such as its gauge (the rails' spacing)."""
    measure = order["measure"]
    # Narrow gauge is a negative size. Only the defect's worst reading keeps that sign, as the
    # order's own `size_mm` is a magnitude.
    worst_reading = order.get("worst", order)
    if measure == "gauge" and worst_reading["size_mm"] < 0:
        measure = "narrow gauge"
    return f"Correct the {measure}, {order['size_mm']:.4g} mm"


def defect_title(defect: Record) -> str:
    """Return what a defect is, in a few words."""
    if defect["asset"] == "sleepers":
        noun = "sleepers" if defect["count"] > 1 else "sleeper"
        if not defect["sleepers"]:
            return f"Failed {noun} that lie on no section"
        sleepers = defect["sleepers"][:_MAX_SLEEPERS_IN_TITLE]
        return f"Failed {noun} {format_number_ranges(np.array(sleepers))}"
    if defect["asset"] == "geometry":
        return f"{defect['measure'].capitalize()}, {defect['size_mm']:.4g} mm"
    if defect["kind"] == "break":
        return f"Break in the {defect['rail']} rail"
    if defect["head_percent"]:  # the crack's share of the cross-section of the rail's top part
        return f"Crack in the {defect['rail']} rail, {defect['head_percent']:g}% of the head"
    return f"Crack in the {defect['rail']} rail, {defect['state'].upper()}"


def order_sheet(orders: Iterable[Record]) -> Sheet:
    """Return the orders as a sheet. Its rows are made one at a time, as it is written."""
    rows = (row for order in orders for row in _order_rows(order))
    return Sheet("Work orders", list(_HEADER), rows)


def _order_rows(order: Record) -> Iterator[tuple[object, ...]]:
    """Yield an order's row, or several rows if its list of sleepers overflows a cell."""
    risk = order["risk"] or {}
    restriction = order["speed_restriction"] or {}
    defect_ids = " ".join(order.get("defects", ()))
    for work in _split_into_cells(describe_work(order)):
        yield (
            order["id"],
            order["status"],
            order["overdue"],
            order["urgency"],
            _format_time(order["due"]),
            order["section"],
            *(order["where"][column] for column in _PLACE_COLUMNS),
            order["kind"],
            work,
            restriction.get("words"),
            order["priority"],
            _format_time(order["deadline"]),
            order["reason"],
            risk.get("of"),
            risk.get("before"),
            risk.get("after"),
            _format_time(order["issued"]),
            _format_time(order["scheduled_for"]),
            order["crew"],
            _format_time(order["closed"]),
            order["note"],
            order["decision"],
            defect_ids[:_MAX_CELL_LENGTH],
        )


def _split_into_cells(text: str) -> Iterator[str]:
    """Yield the text in pieces that each fit a cell, cutting it only at spaces."""
    while len(text) > _MAX_CELL_LENGTH:
        last_space = text.rindex(" ", 0, _MAX_CELL_LENGTH)
        yield text[:last_space]
        text = text[last_space + 1 :]
    yield text


def _format_time(timestamp: str | None) -> str | None:
    """Return an ISO timestamp as a date and a time to the second, with a space between them."""
    if not timestamp:
        return timestamp
    return timestamp[:_TIMESTAMP_LENGTH].replace("T", " ")
