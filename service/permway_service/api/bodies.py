"""Reads the bodies of requests, within limits of size and time, and writes answers in JSON."""

import asyncio
from typing import Any

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.exceptions import HTTPException

from permway.live.event import EventError, validate_json
from permway.validation import AnySpec
from permway_service.intake import parsing
from permway_service.store.database import as_json
from permway_service.store.long_text import Pieces, join_small_pieces

# The media type of each kind of file that a route may answer with, by its extension.
MEDIA_TYPES = {
    "html": "text/html",
    "json": "application/json",
    "csv": "text/csv",
    "toml": "application/toml",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

_MEGABYTE = 2**20
_MOST_OBJECT_BYTES = _MEGABYTE
_MOST_SILENT_SECONDS = 30
# Content-Length is cut to this many digits, since int() refuses a number with thousands of them.
# What is left of a longer one is still over any limit.
_MOST_LENGTH_DIGITS = 19


async def read_body(request: Request, most_bytes: int) -> bytes:
    """Return a request's body. Refuse one that is too large, is compressed, or stops arriving."""
    stated_length = request.headers.get("content-length", "")
    if stated_length.isdecimal() and int(stated_length[:_MOST_LENGTH_DIGITS]) > most_bytes:
        raise _too_large(most_bytes)
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "the body is compressed; send it as it is")

    body = bytearray()
    chunks = request.stream()
    while len(body) <= most_bytes:
        try:
            async with asyncio.timeout(_MOST_SILENT_SECONDS):
                body += await anext(chunks)
        except StopAsyncIteration:
            return bytes(body)
        except TimeoutError:
            detail = f"nothing came for {_MOST_SILENT_SECONDS} seconds; send it again"
            raise HTTPException(408, detail) from None
    raise _too_large(most_bytes)


def _too_large(most_bytes: int) -> HTTPException:
    detail = f"the body is over the limit of {most_bytes // _MEGABYTE} MB; split it up"
    return HTTPException(413, detail)


async def read_object(request: Request) -> dict[str, Any]:
    """Return a body that is a small JSON object. An empty body counts as an empty object."""
    body = await read_body(request, _MOST_OBJECT_BYTES)
    document = parsing.parse_json(body) if body.strip() else {}
    if not isinstance(document, dict):
        raise EventError("body is not a JSON object; send one")
    return document


async def read_spec(request: Request, spec_type: type[AnySpec]) -> AnySpec:
    """Return a body that is a small JSON object, validated as a *spec_type*."""
    return validate_json(spec_type, await read_object(request))


def json_response(document: object, status: int = 200) -> Response:
    """Answer with a document in JSON. A string is taken to be JSON text already."""
    text = document if isinstance(document, str) else as_json(document)
    return Response(text, status, media_type=MEDIA_TYPES["json"])


def long_json_response(pieces: Pieces, status: int = 200) -> Response:
    """Answer with JSON text that is given as a list of strings. If it is long, it is streamed."""
    pieces = join_small_pieces(pieces)
    if len(pieces) == 1:
        return json_response(pieces[0], status)
    return StreamingResponse(pieces, status, media_type=MEDIA_TYPES["json"])
