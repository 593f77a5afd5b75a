"""Errors, as application/problem+json."""

import logging
import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from permway.errors import InputError, quoted
from permway.live.event import EventError
from permway_service.store.access import ConflictError, ForbiddenError, MissingError
from permway_service.store.database import UNAVAILABLE, as_json, cause_of

MEDIA_TYPE = "application/problem+json"
_STATUSES = ((ForbiddenError, 403), (MissingError, 404), (ConflictError, 409), (InputError, 422))
_log = logging.getLogger("permway.http")


def problem(status: int, detail: str) -> dict[str, Any]:
    return {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail,
    }


def problem_of(error: Exception) -> dict[str, Any]:
    """A refusal. One that is about fields lists them in `errors`."""
    document = problem(
        next(status for kind, status in _STATUSES if isinstance(error, kind)),
        str(error),
    )
    if isinstance(error, EventError):
        document["errors"] = [
            {"field": re.split("[ :]", text)[0], "detail": text} for text in error.problems
        ]
    return document


def respond(document: dict[str, Any], headers: Mapping[str, str] | None = None) -> Response:
    return Response(as_json(document), document["status"], headers, MEDIA_TYPE)


def explained(error: Exception) -> tuple[dict[str, Any], Mapping[str, str] | None]:
    """The problem for any error that is not a fault in the service, and the headers to send with it."""
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail), error.headers
    if isinstance(error, RequestValidationError):
        said = (
            f"{e['loc'][1]} is {quoted(e.get('input'))}; {e['msg'].lower()}" for e in error.errors()
        )
        return problem_of(EventError(*said)), None
    if isinstance(error, ClientDisconnect):
        return problem(400, "the request ended before its body did; send it again"), None
    if isinstance(error, UNAVAILABLE):
        _log.error("the database is unavailable", extra={"fields": {"cause": cause_of(error)}})
        return problem(503, "the database is unavailable; send the same request again"), {
            "Retry-After": "1",
        }
    return problem_of(error), None


async def _handle(_: Request, error: Exception) -> Response:
    return respond(*explained(error))


def answer_errors(app: FastAPI) -> None:
    for kind in (
        HTTPException,
        RequestValidationError,
        ClientDisconnect,
        InputError,
        ForbiddenError,
        *UNAVAILABLE,
    ):
        app.add_exception_handler(kind, _handle)
