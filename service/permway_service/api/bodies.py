"""Reading a request's body, within limits."""

import asyncio
from typing import Any

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.exceptions import HTTPException

from permway.live.event import EventError, checked
from permway.validation import AnySpec
from permway_service.intake import parsing
from permway_service.store.database import as_json
from permway_service.store.long_text import Pieces, gathered

_SMALL_BYTES = 2**20
_SILENT_SECONDS = 30


async def read_body(request: Request, most_bytes: int) -> bytes:
    too_large = HTTPException(
        413,
        f"the body is over the limit of {most_bytes // 2**20} MB; split it up",
    )
    stated = request.headers.get("content-length", "")
    if stated.isdecimal() and int(stated[:19]) > most_bytes:
        raise too_large
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "the body is compressed; send it as it is")
    body, chunks = bytearray(), request.stream()
    while len(body) <= most_bytes:
        try:
            async with asyncio.timeout(_SILENT_SECONDS):
                body += await anext(chunks)
        except StopAsyncIteration:
            return bytes(body)
        except TimeoutError:
            raise HTTPException(
                408,
                f"nothing came for {_SILENT_SECONDS} seconds; send it again",
            ) from None
    raise too_large


async def read_object(request: Request) -> dict[str, Any]:
    """A small JSON object. No body at all is an empty one."""
    body = await read_body(request, _SMALL_BYTES)
    keys = parsing.parse(body) if body.strip() else {}
    if not isinstance(keys, dict):
        raise EventError("body is not a JSON object; send one")
    return keys


async def read_spec(request: Request, spec: type[AnySpec]) -> AnySpec:
    return checked(spec, await read_object(request))


def json_response(document: object, status: int = 200) -> Response:
    """`document` may be JSON text already."""
    return Response(
        document if isinstance(document, str) else as_json(document),
        status,
        media_type="application/json",
    )


def long_json_response(pieces: Pieces, status: int = 200) -> Response:
    """Answer with JSON that may be long. If it is, it is sent a piece at a time."""
    pieces = gathered(pieces)
    if len(pieces) == 1:
        return json_response(pieces[0], status)
    return StreamingResponse(pieces, status, media_type="application/json")
