"""`permway send`."""

import textwrap
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from permway.errors import InputError, refusal
from permway_service.cli import options, remote
from permway_service.cli.tables import On, TableOptions, reads_tables
from permway_service.cli.terminal import progress_bar, say, say_table, show

if TYPE_CHECKING:
    from permway.files.reading import TableFile

_SHOWN = 15


@reads_tables
def send(
    table: TableOptions,
    file: Annotated[
        str | None,
        typer.Argument(metavar="FILE", help="CloudEvents, or a table.", show_default=False),
    ] = None,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    kind: Annotated[
        str | None,
        typer.Option("--as", metavar="KIND", help="What a table is, if it is in doubt."),
    ] = None,
    on: On = None,
    preview: Annotated[
        bool,
        typer.Option("--preview", help="Say what a table would do, and change nothing."),
    ] = False,
    accept_conflicts: Annotated[
        bool,
        typer.Option(
            "--accept-conflicts",
            help="Enter a register even if it overlaps, or overwrites newer figures.",
        ),
    ] = False,
    withdraw: Annotated[
        int | None,
        typer.Option(
            metavar="ID",
            min=1,
            max=2**62,
            help="Take back this upload, in place of sending a file.",
        ),
    ] = None,
    reason: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Why the upload is withdrawn."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Send events or a table to a running service. Sending the same again is harmless."""
    from permway.files.decoding import read_bytes
    from permway.files.reader import MOST_BYTES
    from permway_service.intake.event_files import holds_events

    if (file is None) == (withdraw is None):
        raise InputError("give either a FILE to send, or --withdraw and an upload's id")
    if file is None:
        if not reason:
            raise InputError("--withdraw needs a reason; add --reason TEXT")
        request = {"params": {"preview": preview}, "json": {"reason": reason}}
        result = remote.Remote(url, token).ask(
            "POST",
            f"/v1/uploads/{withdraw}/withdraw",
            **request,
        )
        show(result, as_json, _withdrawal_in_words)
        return
    found = table.file(file)
    content, service = read_bytes(found.path, MOST_BYTES), remote.Remote(url, token)
    if not holds_events(content):
        asked = {"kind": kind, "time": on and f"{on.isoformat()}Z", "preview": preview}
        asked["accept_conflicts"] = accept_conflicts
        with table.outputs([]):
            result = service.ask(
                "POST",
                "/v1/uploads",
                params=_query(found, asked),
                content=content,
            )
        show(result, as_json, _upload_in_words)
        return
    if preview:
        raise InputError(
            f"{found.path}: --preview is for tables, and this file holds events; leave it out",
        )
    result = _send_events(service, found, content)
    show(result, as_json, _events_in_words)
    if result["refused"]:
        raise refusal(
            str(found.path),
            [f"{entry['place']}: {entry['detail']}" for entry in result["refused"]],
        )


def _query(file: "TableFile", asked: dict[str, Any]) -> dict[str, Any]:
    keys = file.reading.given()
    keys |= {
        option: [f"{column}={value}" for column, value in keys.get(option, {}).items()]
        for option in ("map", "set")
    }
    name = "".join(c if c.isprintable() else "?" for c in file.path.name)
    return {key: value for key, value in (keys | asked | {"name": name}).items() if value}


def _send_events(service: remote.Remote, file: "TableFile", content: bytes) -> dict[str, Any]:
    from permway_service.intake.event_files import in_batches, read_events

    events = read_events(content, str(file.path), file.reading.encoding)
    statuses, refused, orders = Counter[int](), [], list[object]()
    with progress_bar("Sending") as progress:
        for batch in in_batches(events):
            body = f"[{','.join(text for _, text in batch)}]"
            try:
                answer = service.ask(
                    "POST",
                    "/v1/events",
                    content=body,
                    headers={"Content-Type": "application/json"},
                )
            except InputError as error:
                kept = f" The events before {batch[0][0]} were answered; it is safe to send them again."
                raise InputError(f"{error}.{kept * bool(statuses)}") from None
            for (place, _), item in zip(batch, answer["items"], strict=True):
                statuses[item["status"]] += 1
                orders += item["work_orders"] if item["status"] == 201 else []
                if "problem" in item:
                    refused.append(
                        {
                            "place": place,
                            "status": item["status"],
                            "detail": item["problem"]["detail"],
                        },
                    )
            progress(statuses.total(), len(events))
    counts = {"events": {"new": statuses[201], "repeated": statuses[200]}, "refused": refused}
    return counts | {"work_orders_issued": len(orders), "work_orders": orders}


def _events_in_words(result: dict[str, Any]) -> None:
    events = result["events"]
    say(
        f"Events: {events['new']:,} new, {events['repeated']:,} sent before, {len(result['refused']):,} refused.",
    )
    _orders_in_words(result)


def _upload_in_words(result: dict[str, Any]) -> None:
    import numpy as np

    from permway.files.table import spans

    events, strays = result["events"], [stray["row"] for stray in result["rows_on_no_section"]]
    say(f"{result['name']} is {result['title']}, in {result['rows']:,} rows.")
    say(f"Events: {events['new']:,} new, {events['repeated']:,} sent before.")
    if strays:
        more = ", and others that --json lists" * (len(strays) > 100)
        say(f"Rows on no section, {len(strays):,} in all: {spans(np.array(strays[:100]))}{more}.")
    _orders_in_words(result)
    for conflict in result.get("conflicts", [])[:_SHOWN]:
        say(f"Conflict: {conflict}.")
    if len(result.get("conflicts", [])) > _SHOWN:
        say(f"There are {len(result['conflicts']):,} conflicts in all, which --json lists.")
    if result["preview"]:
        say("This was a preview. Nothing has been changed.")
    elif result.get("id"):
        say(
            f"This is upload {result['id']}. To take it back: permway send --withdraw {result['id']} --reason TEXT",
        )


def _withdrawal_in_words(result: dict[str, Any]) -> None:
    say(
        f"Upload {result['id']}, {result['name']}, {'would be' if result['preview'] else 'is'} withdrawn.",
    )
    say(
        f"Taken back: {result['events_withdrawn']:,} events, {result['defects_withdrawn']:,} defects, "
        f"{result['restrictions_ended']:,} restrictions and {result['work_orders_voided']:,} work orders.",
    )
    if result["events_kept"]:
        say(f"{result['events_kept']:,} events stay, as another upload reports them too.")


def _orders_in_words(result: dict[str, Any]) -> None:
    from permway_service.reports.order_sheet import what

    count, orders = result["work_orders_issued"], result["work_orders"][:_SHOWN]
    say(
        f"Work orders: {count:,}"
        + (f", of which the first {len(orders)} are:" if count > len(orders) else "."),
    )
    rows = []
    for order in orders:
        due = (order["due"] or "no date")[:10]
        speed = (order["speed_restriction"] or {}).get("words", "")
        if order.get("closed"):  # as when a late report is answered by work already done
            due, speed = order["status"], ""
        rows.append(
            [
                order["section"],
                due,
                what(order)[:50],
                textwrap.shorten(speed, 40, placeholder="..."),
            ],
        )
    if rows:
        say_table(["Section", "Due", "Work", "Speed"], rows, "llll")
