"""Turns errors into problem documents, which are sent as `application/problem+json`.

A problem document is the standard JSON body of an HTTP error (RFC 9457). A *refusal* is an error
that is the fault of the request, and not of the service.
"""

import logging
import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, NamedTuple, TypeAlias

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from permway.errors import InputError, quoted
from permway.live.event import EventError
from permway_service.store.access import ConflictError, ForbiddenError, NotFoundError
from permway_service.store.database import UNAVAILABLE_ERRORS, as_json, cause_of

Problem: TypeAlias = dict[str, Any]

PROBLEM_MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "1"}

# The first match is used, so InputError must come after its subclasses.
_REFUSAL_STATUSES = {
    ForbiddenError: 403,
    NotFoundError: 404,
    ConflictError: 409,
    InputError: 422,
}
_EXPECTED_ERRORS = (
    HTTPException,
    RequestValidationError,
    ClientDisconnect,
    InputError,
    ForbiddenError,
    *UNAVAILABLE_ERRORS,
)
_log = logging.getLogger("permway.http")


class Explanation(NamedTuple):
    """The problem document for an error, and any headers to send with it."""

    problem: Problem
    headers: Mapping[str, str] | None = None


def problem_document(status: int, detail: str) -> Problem:
    """Return a problem document. Its `type` is the standard one for a plain HTTP error."""
    return {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail,
    }


def problem_response(problem: Problem, headers: Mapping[str, str] | None = None) -> Response:
    return Response(as_json(problem), problem["status"], headers, PROBLEM_MEDIA_TYPE)


def describe_refusal(error: Exception) -> Problem:
    """Return the problem document for an InputError or a ForbiddenError.

    If the refusal is about particular fields, the document lists them in `errors`.
    """
    status = next(status for kind, status in _REFUSAL_STATUSES.items() if isinstance(error, kind))
    problem = problem_document(status, str(error))
    if isinstance(error, EventError):
        problem["errors"] = [
            {"field": _field_named_in(message), "detail": message} for message in error.problems
        ]
    return problem


def _field_named_in(message: str) -> str:
    """Return the field that one of an EventError's messages is about. It is the first word."""
    return re.split("[ :]", message)[0]


def explain_error(error: Exception) -> Explanation:
    """Return what to tell the client about any error that is not a fault in the service."""
    if isinstance(error, HTTPException):
        return Explanation(problem_document(error.status_code, error.detail), error.headers)
    if isinstance(error, RequestValidationError):
        messages = map(_describe_bad_parameter, error.errors())
        return Explanation(describe_refusal(EventError(*messages)))
    if isinstance(error, ClientDisconnect):
        detail = "the request ended before its body did; send it again"
        return Explanation(problem_document(400, detail))
    if isinstance(error, UNAVAILABLE_ERRORS):
        _log.error("the database is unavailable", extra={"fields": {"cause": cause_of(error)}})
        detail = "the database is unavailable; send the same request again"
        return Explanation(problem_document(503, detail), RETRY_SOON)
    return Explanation(describe_refusal(error))


def _describe_bad_parameter(failure: Mapping[str, Any]) -> str:
    """Put one of FastAPI's validation failures in the form of our own messages."""
    name = failure["loc"][1]  # after "query" or "path"
    return f"{name} is {quoted(failure.get('input'))}; {failure['msg'].lower()}"


def add_error_handlers(app: FastAPI) -> None:
    """Answer each expected error with a problem document. The middleware deals with any other."""
    for kind in _EXPECTED_ERRORS:
        app.add_exception_handler(kind, _answer_error)


async def _answer_error(_: Request, error: Exception) -> Response:
    problem, headers = explain_error(error)
    return problem_response(problem, headers)
