"""Work orders as a spreadsheet."""

from collections.abc import Iterable, Sequence

import numpy as np

from permway.files.spreadsheets import Sheet
from permway.files.table import spans
from permway.live.order_book import UNFINISHED, Record

_HEADER = (
    "id, status, overdue, urgency, due_utc, section, line, track, from_km, to_km, from_m, to_m, kind, what, "
    "speed_restriction, priority, deadline_utc, reason, risk_of, risk_before, risk_after, issued_utc, "
    "scheduled_for_utc, crew, closed_utc, note, decision, defects"
)
_LONGEST_CELL = 30_000  # a spreadsheet holds 32,767 characters


def what(order: Record) -> str:
    """The work in a gang's words. For an unfinished order, only what is left."""
    if "sleepers" in order:
        numbers = (
            order["remaining"] if order.get("status") in UNFINISHED else sorted(order["sleepers"])
        )
        return f"Replace sleeper{'s' * (len(numbers) > 1)} {spans(np.array(numbers))}"
    if "rail" in order:
        work = "Mend the break in" if order["kind"] == "mend-broken-rail" else "Repair"
        return f"{work} the {order['rail']} rail, element {order['element']}"
    if order["kind"] == "watch-substructure":
        return "Watch the substructure"
    if order["kind"] == "improve-substructure":
        return f"Improve the substructure: {order['work'] or 'work to be chosen'}"
    if "measure" not in order:
        return "Renew the section"
    is_narrow = order["measure"] == "gauge" and order.get("worst", order)["size_mm"] < 0
    return (
        f"Correct the {'narrow ' if is_narrow else ''}{order['measure']}, {order['size_mm']:.4g} mm"
    )


def defect_title(defect: Record) -> str:
    """Return what a defect is, in a few words."""
    if defect["asset"] == "sleepers":
        numbers = (
            spans(np.array(defect["sleepers"][:200]))
            if defect["sleepers"]
            else "that lie on no section"
        )
        return f"Failed sleeper{'s' if defect['count'] > 1 else ''} {numbers}"
    if defect["asset"] == "geometry":
        return f"{defect['measure'].capitalize()}, {defect['size_mm']:.4g} mm"
    if defect["kind"] == "break":
        return f"Break in the {defect['rail']} rail"
    size = (
        f"{defect['head_percent']:g}% of the head"
        if defect["head_percent"]
        else defect["state"].upper()
    )
    return f"Crack in the {defect['rail']} rail, {size}"


def order_sheet(orders: Iterable[Record]) -> Sheet:
    return Sheet(
        "Work orders",
        _HEADER.split(", "),
        (row for order in orders for row in _rows(order)),
    )


def _rows(order: Record) -> Iterable[Sequence[object]]:
    """One row, or more if its sleepers overflow a cell."""
    where, risk, speed = order["where"], order["risk"] or {}, order["speed_restriction"] or {}
    due, deadline, issued, scheduled, closed = (
        order[key] and order[key][:19].replace("T", " ")
        for key in ("due", "deadline", "issued", "scheduled_for", "closed")
    )
    text = what(order)
    while text:
        end = len(text) if len(text) <= _LONGEST_CELL else text.rindex(" ", 0, _LONGEST_CELL)
        yield (
            *(
                order["id"],
                order["status"],
                order["overdue"],
                order["urgency"],
                due,
                order["section"],
            ),
            *(where[key] for key in ("line", "track", "from_km", "to_km", "from_m", "to_m")),
            *(
                order["kind"],
                text[:end],
                speed.get("words"),
                order["priority"],
                deadline,
                order["reason"],
            ),
            *(risk.get(key) for key in ("of", "before", "after")),
            *(issued, scheduled, order["crew"], closed, order["note"], order["decision"]),
            " ".join(order.get("defects", ()))[:_LONGEST_CELL],
        )
        text = text[end + 1 :]
