"""`permway send`, which gives a running service a file of events or a table, or takes one back."""

from collections import Counter
from datetime import datetime
from http import HTTPStatus
from typing import TYPE_CHECKING, Annotated, Any

import typer

from permway.errors import InputError, refusal
from permway_service.cli import options, send_text
from permway_service.cli.service_client import DEFAULT_URL, ServiceClient, Token, Url
from permway_service.cli.table_options import OnDate, TableOptions, add_table_options
from permway_service.cli.terminal import Document, print_result, progress_bar

if TYPE_CHECKING:
    from permway.files.reading import TableFile
    from permway_service.intake.event_files import FileEvent

_MAX_UPLOAD_ID = 2**62  # the same limit as the API's, which keeps it within a 64-bit integer


@add_table_options
def send(
    table_options: TableOptions,
    file_name: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="A table, or a JSON file of events in the CloudEvents format.",
            show_default=False,
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--as",
            metavar="KIND",
            help="What a table holds, such as survey or rails; by default it is guessed.",
        ),
    ] = None,
    on: OnDate = None,
    preview: Annotated[
        bool,
        typer.Option(
            "--preview",
            help="Say what a table or a withdrawal would do, and change nothing.",
        ),
    ] = False,
    accept_conflicts: Annotated[
        bool,
        typer.Option(
            "--accept-conflicts",
            help="Enter a register even if its sections overlap, or it overwrites newer figures.",
        ),
    ] = False,
    withdraw: Annotated[
        int | None,
        typer.Option(
            metavar="ID",
            min=1,
            max=_MAX_UPLOAD_ID,
            help="Take back the upload with this number, in place of sending a file.",
        ),
    ] = None,
    reason: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Why the upload is withdrawn."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Send events or a table to a running service.

    Sending the same file again is harmless.
    """
    from permway.files.decoding import read_bytes
    from permway.files.reader import MOST_BYTES
    from permway_service.intake.event_files import holds_events

    if (file_name is None) == (withdraw is None):
        raise InputError("give either a FILE to send, or --withdraw and an upload's id")

    if file_name is None:
        if not reason:
            raise InputError("--withdraw needs a reason; add --reason TEXT")
        result = ServiceClient(url, token).request(
            "POST",
            f"/v1/uploads/{withdraw}/withdraw",
            params={"preview": preview},
            json={"reason": reason},
        )
        print_result(result, as_json, send_text.print_withdrawal)
        return

    file = table_options.find_file(file_name)
    content = read_bytes(file.path, MOST_BYTES)
    client = ServiceClient(url, token)
    if holds_events(content):
        if preview:
            raise InputError(
                f"{file.path}: --preview is for tables, and this file holds events; leave it out",
            )
        _send_event_file(client, file, content, as_json)
        return

    with table_options.open_outputs():
        query = _upload_query(file, kind, on, preview=preview, accept_conflicts=accept_conflicts)
        result = client.request("POST", "/v1/uploads", params=query, content=content)
    print_result(result, as_json, send_text.print_upload)


def _upload_query(
    file: "TableFile",
    kind: str | None,
    on: datetime | None,
    *,
    preview: bool,
    accept_conflicts: bool,
) -> dict[str, Any]:
    """Return the query parameters that tell the service how to read a table and what to do."""
    from permway.files.toml_text import toml_assignments

    query = file.reading.non_default_options()
    for option in ("map", "set"):
        assignments = query.get(option, {})
        query[option] = [f"{column}={value}" for column, value in assignments.items()]
    # A code may hold any sign, so these go as the text of a mapping.
    codes: dict[str, Any] = {
        option: query.pop(option) for option in ("values", "blanks") if option in query
    }
    query |= {
        "mapping": "\n".join(toml_assignments(codes)),
        "kind": kind,
        "time": f"{on.isoformat()}Z" if on else None,
        "preview": preview,
        "accept_conflicts": accept_conflicts,
        "name": _replace_unprintable(file.path.name),
    }
    return {name: value for name, value in query.items() if value}


def _replace_unprintable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def _send_event_file(
    client: ServiceClient,
    file: "TableFile",
    content: bytes,
    as_json: bool,
) -> None:
    """Send a file's events and print what became of them. Then raise, if any were refused."""
    from permway_service.intake.event_files import read_events

    events = read_events(content, str(file.path), file.reading.encoding)
    result = _send_events(client, events)
    print_result(result, as_json, send_text.print_events)
    if result["refused"]:
        problems = [f"{event['place']}: {event['detail']}" for event in result["refused"]]
        raise refusal(str(file.path), problems)


def _send_events(client: ServiceClient, events: list["FileEvent"]) -> Document:
    """Send events in batches, and sum up the answers. A `place` is a position in the file."""
    from permway_service.intake.event_files import in_batches

    status_counts: Counter[int] = Counter()
    refused: list[Document] = []
    orders: list[Document] = []
    with progress_bar("Sending") as progress:
        for batch in in_batches(events):
            answers = _send_batch(client, batch, is_first=not status_counts)
            for (place, _), answer in zip(batch, answers, strict=True):
                status = answer["status"]
                status_counts[status] += 1
                if status == HTTPStatus.CREATED:
                    orders += answer["work_orders"]
                if "problem" in answer:
                    detail = answer["problem"]["detail"]
                    refused.append({"place": place, "status": status, "detail": detail})
            progress(status_counts.total(), len(events))

    return {
        "events": {
            "new": status_counts[HTTPStatus.CREATED],
            "repeated": status_counts[HTTPStatus.OK],
        },
        "refused": refused,
        "work_orders_issued": len(orders),
        "work_orders": orders,
    }


def _send_batch(
    client: ServiceClient,
    batch: list["FileEvent"],
    *,
    is_first: bool,
) -> list[Document]:
    """Return the service's answer to each event.

    If the request fails and this is not the first batch, the error says how far sending got.
    """
    json_array = "[" + ",".join(event_json for _, event_json in batch) + "]"
    headers = {"Content-Type": "application/json"}
    try:
        response = client.request("POST", "/v1/events", content=json_array, headers=headers)
    except InputError as error:
        message = f"{error}."
        if not is_first:
            place, _ = batch[0]
            message += f" The events before {place} were answered; it is safe to send them again."
        raise InputError(message) from None
    answers: list[Document] = response["items"]
    return answers
