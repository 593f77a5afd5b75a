"""The results of `permway send` as text. Long lists are cut short, and left to `--json`."""

import textwrap

from permway.errors import count_of
from permway_service.cli.terminal import Document, print_line, print_table

_MAX_ORDERS_SHOWN = 15
_MAX_CONFLICTS_SHOWN = 15
_MAX_ROW_NUMBERS_SHOWN = 100
_WORK_COLUMN_WIDTH = 50
_SPEED_COLUMN_WIDTH = 40
_DATE_LENGTH = len("YYYY-MM-DD")


def print_events(result: Document) -> None:
    counts = result["events"]
    print_line(
        f"Events: {counts['new']:,} new, {counts['repeated']:,} sent before, "
        f"{len(result['refused']):,} refused.",
    )
    _print_orders(result)


def print_upload(result: Document) -> None:
    counts = result["events"]
    print_line(f"{result['name']} is {result['title']}, in {count_of(result['rows'], 'row')}.")
    print_line(f"Events: {counts['new']:,} new, {counts['repeated']:,} sent before.")
    if result["rows_on_no_section"]:
        _print_rows_on_no_section(result["rows_on_no_section"])
    _print_orders(result)
    _print_conflicts(result.get("conflicts", []))

    upload_id = result.get("id")
    if result["preview"]:
        print_line("This was a preview. Nothing has been changed.")
    elif upload_id:
        print_line(
            f"This is upload {upload_id}. "
            f"To take it back: permway send --withdraw {upload_id} --reason TEXT",
        )


def print_withdrawal(result: Document) -> None:
    verb = "would be" if result["preview"] else "is"
    print_line(f"Upload {result['id']}, {result['name']}, {verb} withdrawn.")
    print_line(
        f"Taken back: {count_of(result['events_withdrawn'], 'event')}, "
        f"{count_of(result['defects_withdrawn'], 'defect')}, "
        f"{count_of(result['restrictions_ended'], 'restriction')} "
        f"and {count_of(result['work_orders_voided'], 'work order')}.",
    )
    if result["events_kept"]:
        print_line(f"{result['events_kept']:,} events stay, as another upload reports them too.")


def _print_rows_on_no_section(rows: list[Document]) -> None:
    """Print the numbers of the table's rows whose place lies on no registered section."""
    import numpy as np

    from permway.files.complaints import format_number_ranges

    row_numbers = [row["row"] for row in rows[:_MAX_ROW_NUMBERS_SHOWN]]
    listing = format_number_ranges(np.array(row_numbers))
    if len(rows) > _MAX_ROW_NUMBERS_SHOWN:
        listing += ", and others that --json lists"
    print_line(f"Rows on no section, {len(rows):,} in all: {listing}.")


def _print_conflicts(conflicts: list[str]) -> None:
    for conflict in conflicts[:_MAX_CONFLICTS_SHOWN]:
        print_line(f"Conflict: {conflict}.")
    if len(conflicts) > _MAX_CONFLICTS_SHOWN:
        print_line(f"There are {len(conflicts):,} conflicts in all, which --json lists.")


def _print_orders(result: Document) -> None:
    issued_count = result["work_orders_issued"]
    orders = result["work_orders"][:_MAX_ORDERS_SHOWN]
    if issued_count > len(orders):
        print_line(f"Work orders: {issued_count:,}, of which the first {len(orders)} are:")
    else:
        print_line(f"Work orders: {issued_count:,}.")
    if orders:
        print_table(["Section", "Due", "Work", "Speed"], map(_order_row, orders), align="llll")


def _order_row(order: Document) -> list[str]:
    from permway_service.reports.order_sheet import describe_work

    # A new order may be closed already, if its report came in after the work had been done.
    if order.get("closed"):
        due = order["status"]
        speed = ""
    else:
        due = order["due"][:_DATE_LENGTH] if order["due"] else "no date"
        restriction = order["speed_restriction"] or {}
        speed = restriction.get("words", "")
    return [
        order["section"],
        due,
        describe_work(order)[:_WORK_COLUMN_WIDTH],
        textwrap.shorten(speed, _SPEED_COLUMN_WIDTH, placeholder="..."),
    ]
