"""The routes that take events in, and that show the log of events and the decisions on them.

An event is one piece of news, such as an inspection's findings, in the CloudEvents format. A
decision records what the service made of an event, and which work orders it issued.
"""

import re
from typing import Annotated, Any
from urllib.parse import unquote_to_bytes

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import select
from starlette.exceptions import HTTPException

from permway.errors import quoted
from permway.live.event import EventError
from permway_service.api.auth import NEEDS_READER, Reporter
from permway_service.api.bodies import long_json_response, read_body
from permway_service.api.context import Context, get_context
from permway_service.api.paging import PagingQuery
from permway_service.api.parameters import QueryText
from permway_service.api.problems import describe_refusal
from permway_service.api.schemas import Responses, describe_answer, describe_page, schema_ref
from permway_service.intake import parsing
from permway_service.intake.ingestor import EventIngestor, Receipt, Refusal
from permway_service.intake.mqtt.subscriber import rejected_entry
from permway_service.store import decisions, layouts, log, schema
from permway_service.store.access import Actor, NotFoundError
from permway_service.store.database import as_json
from permway_service.store.long_text import Pieces, comma_separated, json_pieces

router = APIRouter(tags=["Events"])

_BATCH_MEDIA_TYPE = "application/cloudevents-batch+json"
_HEADER_PREFIX = "ce-"  # of the headers that carry an event's attributes in binary mode
_MOST_VERSION_DIGITS = 9  # int() refuses a number with thousands of digits

_EVENTS_BODY = {
    "requestBody": {
        "content": {
            "application/cloudevents+json": {"schema": schema_ref("Event")},
            _BATCH_MEDIA_TYPE: {"schema": schema_ref("Batch")},
        },
    },
}
_EVENTS_RESPONSES: Responses = {
    201: describe_answer(
        schema_ref("Answer"),
        "The event, its decision and its orders are on disk.",
    ),
    200: describe_answer(
        {"anyOf": [schema_ref("Answer"), schema_ref("BatchAnswer")]},
        "A repeat, or a batch with none refused.",
    ),
    207: describe_answer(schema_ref("BatchAnswer"), "A batch in which some were refused."),
}


@router.post("/v1/events", status_code=201, openapi_extra=_EVENTS_BODY, responses=_EVENTS_RESPONSES)
async def send_events(request: Request, actor: Reporter) -> Response:
    """Send one CloudEvent, or a list of them, and get back the decision and work orders for each.

    Sending an event again with the same `source` and `id` is harmless, and gives the same answer.
    """
    context = await get_context(request)
    body = await read_body(request, parsing.MOST_BYTES)
    return await run_in_threadpool(_enter_events, context.ingestor, request, body, actor)


def _enter_events(ingestor: EventIngestor, request: Request, body: bytes, actor: Actor) -> Response:
    """Enter in the log what was sent in any of CloudEvents' three modes.

    In structured mode the body is one whole event, and in batched mode it is a list of them. In
    binary mode the body is only the event's `data`, and its other attributes are `ce-` headers.
    """
    sent = parsing.parse_json(body)
    content_type = request.headers.get("content-type", "").lower()
    is_binary_mode = "ce-specversion" in request.headers and "cloudevents" not in content_type
    if is_binary_mode:
        sent = _read_header_attributes(request) | {"data": sent}
    if isinstance(sent, list):
        return _enter_batch(ingestor, sent, actor)
    if content_type.startswith(_BATCH_MEDIA_TYPE):
        raise EventError("body is not a list, as a batch must be; put the events in brackets")
    receipt = ingestor.accept(sent, actor)
    return long_json_response(receipt.answer, _status_of(receipt))


def _enter_batch(ingestor: EventIngestor, batch: list[Any], actor: Actor) -> Response:
    """Enter each event of a batch. One that is refused does not stop the others."""
    if len(batch) > parsing.MOST_BATCH_EVENTS:
        detail = f"the batch has over {parsing.MOST_BATCH_EVENTS:,} events; split it up"
        raise HTTPException(413, detail)
    results = ingestor.accept_each(batch, actor)
    items = comma_separated(map(_batch_item, batch, results))
    any_refused = any(isinstance(result, Exception) for result in results)
    return long_json_response(['{"items":[', *items, "]}"], 207 if any_refused else 200)


def _batch_item(sent: object, result: Receipt | Refusal) -> Pieces:
    """Return what became of one event of a batch, as pieces of JSON text."""
    attributes = sent if isinstance(sent, dict) else {}
    item = {"source": attributes.get("source"), "id": attributes.get("id")}
    if not isinstance(result, Receipt):
        problem = describe_refusal(result)
        return [as_json(item | {"status": problem["status"], "problem": problem})]
    # The answer is JSON already and may be very long, so the two objects are joined as text.
    opening = as_json(item | {"status": _status_of(result)})
    first_piece, *other_pieces = result.answer
    return [opening.removesuffix("}"), ",", first_piece.removeprefix("{"), *other_pieces]


def _status_of(receipt: Receipt) -> int:
    return 201 if receipt.is_new else 200


def _read_header_attributes(request: Request) -> dict[str, Any]:
    """Return the attributes of an event that was sent in binary mode, where they are headers."""
    attributes: dict[str, Any] = {
        header.removeprefix(_HEADER_PREFIX): _decode_header(header, text)
        for header, text in request.headers.items()
        if header.startswith(_HEADER_PREFIX)
    }
    # Every header is text, but this attribute, the version of our event format, is a number.
    version = attributes.get("permwayformat", "")[:_MOST_VERSION_DIGITS]
    if version.isdecimal():
        attributes["permwayformat"] = int(version)
    return attributes


def _decode_header(header: str, text: str) -> str:
    """Return an attribute from its header: without any quotes, then percent-decoded as UTF-8."""
    is_quoted = len(text) > 1 and text[0] == text[-1] == '"'
    if is_quoted:
        text = re.sub(r"\\(.)", r"\1", text[1:-1])
    try:
        return unquote_to_bytes(text.encode("latin-1")).decode()
    except UnicodeError:
        attribute = header.removeprefix(_HEADER_PREFIX)
        raise EventError(
            f"{attribute} is not UTF-8 in the header {header}; percent-encode its UTF-8 bytes",
        ) from None


@router.get("/v1/events", dependencies=[NEEDS_READER], responses=describe_page("Event"))
def list_events(
    context: Context,
    paging: PagingQuery,
    section: QueryText | None = None,
    kind: Annotated[QueryText | None, Query(alias="type")] = None,
) -> Response:
    """List the events in the log, in order of arrival and each as it was sent.

    Asking for a `section` also gives the events of the sections that it was split, merged or
    renamed from.
    """
    table = schema.events
    query = select(table.c.body)
    if section:
        with context.database.reading() as connection:
            in_history = layouts.in_section_history(
                connection,
                section,
                table.c.section,
                table.c.position,
            )
        query = query.where(in_history)
    if kind:
        query = query.where(table.c.kind == kind.removeprefix("permway."))
    return paging.respond(context.database, query, [table.c.position], lambda row: [row.body])


@router.get("/v1/decisions", dependencies=[NEEDS_READER], responses=describe_page("Decision"))
def list_decisions(
    context: Context,
    paging: PagingQuery,
    section: QueryText | None = None,
    source: QueryText | None = None,
    event: QueryText | None = None,
) -> Response:
    """List the decisions in the order in which they were made, including superseded ones.

    To get those on one event, give its `source`, and its id as `event`.
    """
    table = schema.decisions
    query = select(table)
    if section:
        with context.database.reading() as connection:
            in_history = layouts.in_section_history(
                connection,
                section,
                table.c.section,
                table.c.event,
            )
        query = query.where(in_history)
    if (source is None) != (event is None):
        raise EventError("source and event go together; give both")
    if source and event:
        with context.database.reading() as connection:
            entry = log.find(connection, source, event)
        if entry is None:
            raise NotFoundError(
                f"there is no event {quoted(event)} from {quoted(source)}; check both",
            )
        query = query.where(table.c.section == entry.section, table.c.event == entry.position)
    return paging.respond(
        context.database,
        query,
        order_by=[table.c.number],
        make_item=lambda row: json_pieces(decisions.decision_entry(row)),
    )


@router.get(
    "/v1/decisions/{decision}",
    dependencies=[NEEDS_READER],
    responses={200: describe_answer(schema_ref("Answer"))},
)
def show_decision(context: Context, decision: str) -> Response:
    """Return one decision with all that an auditor needs to check it.

    That is its orders as they were issued, its event with any amendments, and its policy in full.
    """
    with context.database.reading() as connection:
        dossier = decisions.dossier(connection, decision)
    return long_json_response(json_pieces(dossier))


@router.get("/v1/rejected", dependencies=[NEEDS_READER], responses=describe_page())
def list_rejected(context: Context, paging: PagingQuery) -> Response:
    """List the messages from the MQTT broker that were refused, each with the reason."""
    table = schema.rejected
    return paging.respond(context.database, select(table), [table.c.number], rejected_entry)
