"""Events in, and the record of them and of their decisions."""

import re
from typing import Annotated, Any
from urllib.parse import unquote_to_bytes

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import select
from starlette.exceptions import HTTPException

from permway.errors import quoted
from permway.live.event import EventError
from permway_service.api.bodies import long_json_response, read_body
from permway_service.api.context import Here, context_of
from permway_service.api.guard import READERS, Reporter
from permway_service.api.paging import Page, Text
from permway_service.api.problems import problem_of
from permway_service.api.schemas import gives, page_of, ref
from permway_service.intake import parsing
from permway_service.intake.broker import rejected_entry
from permway_service.intake.ingestor import EventIngestor, Receipt, Refusal
from permway_service.store import decisions, layouts, log, schema
from permway_service.store.access import Actor, MissingError
from permway_service.store.database import as_json
from permway_service.store.long_text import Pieces, comma_separated, json_pieces
from permway_service.store.schema import events

router = APIRouter(tags=["Events"])
_BATCH = "application/cloudevents-batch+json"
_FORMS = {"application/cloudevents+json": "Event", _BATCH: "Batch"}


@router.post(
    "/v1/events",
    status_code=201,
    openapi_extra={
        "requestBody": {"content": {kind: {"schema": ref(name)} for kind, name in _FORMS.items()}},
    },
    responses={
        201: gives(ref("Answer"), "The event, its decision and its orders are on disk."),
        200: gives(
            {"anyOf": [ref("Answer"), ref("BatchAnswer")]},
            "A repeat, or a batch with none refused.",
        ),
        207: gives(ref("BatchAnswer"), "A batch in which some were refused."),
    },
)
async def send_events(request: Request, actor: Reporter) -> Response:
    """One CloudEvent, or a list of them. Sending one again is harmless."""
    ingestor, body = (
        (await context_of(request)).ingestor,
        await read_body(request, parsing.MOST_BYTES),
    )
    return await run_in_threadpool(_enter, ingestor, request, body, actor)


def _enter(ingestor: EventIngestor, request: Request, body: bytes, actor: Actor) -> Response:
    sent, content_type = parsing.parse(body), request.headers.get("content-type", "").lower()
    if "ce-specversion" in request.headers and "cloudevents" not in content_type:
        sent = _from_headers(request) | {"data": sent}
    if not isinstance(sent, list):
        if content_type.startswith(_BATCH):
            raise EventError("body is not a list, as a batch must be; put the events in brackets")
        receipt = ingestor.accept(sent, actor)
        return long_json_response(receipt.answer, 201 if receipt.is_new else 200)
    if len(sent) > parsing.MOST_IN_A_BATCH:
        raise HTTPException(
            413,
            f"the batch has over {parsing.MOST_IN_A_BATCH:,} events; split it up",
        )
    results = ingestor.accept_each(sent, actor)
    items = comma_separated(map(_item, sent, results))
    return long_json_response(
        ['{"items":[', *items, "]}"],
        207 if any(isinstance(result, Exception) for result in results) else 200,
    )


def _from_headers(request: Request) -> dict[str, Any]:
    """CloudEvents' binary mode, in which the body is the data alone."""
    given: dict[str, Any] = {
        name[3:]: _header_value(name, text)
        for name, text in request.headers.items()
        if name[:3] == "ce-"
    }
    if (version := given.get("permwayformat", "")[:9]).isdecimal():
        given["permwayformat"] = int(version)
    return given


def _header_value(name: str, text: str) -> str:
    """Return an attribute from its header: without any quotes, then percent-decoded as UTF-8."""
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = re.sub(r"\\(.)", r"\1", text[1:-1])
    try:
        return unquote_to_bytes(text.encode("latin-1")).decode()
    except UnicodeError:
        raise EventError(
            f"{name[3:]} is not UTF-8 in the header {name}; percent-encode its UTF-8 bytes",
        ) from None


def _item(sent: object, result: Receipt | Refusal) -> Pieces:
    """Return what became of one event of a batch, in JSON."""
    names = {key: sent.get(key) if isinstance(sent, dict) else None for key in ("source", "id")}
    if isinstance(result, Receipt):
        head = as_json(names | {"status": 201 if result.is_new else 200})
        first, *rest = result.answer
        return [head.removesuffix("}"), ",", first.removeprefix("{"), *rest]
    problem = problem_of(result)
    return [as_json(names | {"status": problem["status"], "problem": problem})]


@router.get("/v1/events", dependencies=[READERS], responses=page_of("Event"))
def list_events(
    here: Here,
    page: Page,
    section: Text | None = None,
    kind: Annotated[Text | None, Query(alias="type")] = None,
) -> Response:
    """The log in order of arrival, each event as it was sent. A `section` brings its forerunners' too."""
    query = select(events.c.body)
    if section:
        with here.database.reading() as connection:
            query = query.where(
                layouts.history_of(connection, section, events.c.section, events.c.position),
            )
    if kind:
        query = query.where(events.c.kind == kind.removeprefix("permway."))
    return page.of(here.database, query, [events.c.position], lambda row: [row.body])


@router.get("/v1/decisions", dependencies=[READERS], responses=page_of("Decision"))
def list_decisions(
    here: Here,
    page: Page,
    section: Text | None = None,
    source: Text | None = None,
    event: Text | None = None,
) -> Response:
    """Every decision, superseded ones too. `source` and `event` together choose those on one event, by its id."""
    table = schema.decisions
    query = select(table)
    if section:
        with here.database.reading() as connection:
            query = query.where(
                layouts.history_of(connection, section, table.c.section, table.c.event),
            )
    if (source is None) != (event is None):
        raise EventError("source and event go together; give both")
    if source and event:
        with here.database.reading() as connection:
            entry = log.find(connection, source, event)
        if entry is None:
            raise MissingError(
                f"there is no event {quoted(event)} from {quoted(source)}; check both",
            )
        query = query.where(table.c.section == entry.section, table.c.event == entry.position)
    return page.of(
        here.database,
        query,
        [table.c.number],
        lambda row: json_pieces(decisions.decision_entry(row)),
    )


@router.get(
    "/v1/decisions/{decision}",
    dependencies=[READERS],
    responses={200: gives(ref("Answer"))},
)
def show_decision(here: Here, decision: str) -> Response:
    """A decision with all that an auditor needs: its orders as issued, its event, and its policy in full."""
    with here.database.reading() as connection:
        return long_json_response(json_pieces(decisions.dossier(connection, decision)))


@router.get("/v1/rejected", dependencies=[READERS], responses=page_of())
def list_rejected(here: Here, page: Page) -> Response:
    """The broker's messages that were refused, each with its reason."""
    return page.of(
        here.database,
        select(schema.rejected),
        [schema.rejected.c.number],
        rejected_entry,
    )
