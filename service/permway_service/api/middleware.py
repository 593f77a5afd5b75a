"""The work that is done for every request, whichever route answers it."""

import logging
import time
from collections.abc import Sequence
from http import HTTPMethod

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from permway_service.api.context import ServiceContext
from permway_service.api.problems import problem_document, problem_response

_DEFAULT_HEADERS = {
    b"x-content-type-options": b"nosniff",
    b"cache-control": b"no-store",
    b"referrer-policy": b"same-origin",
    b"content-security-policy": b"default-src 'none'; frame-ancestors 'none'",
}
_KNOWN_METHODS = frozenset(HTTPMethod)
_NOT_ANSWERED = 0  # the status until an answer has begun
_MOST_PATH_CHARACTERS_LOGGED = 300
_log = logging.getLogger("permway.http")


class RequestMiddleware:
    """Adds security headers to answers, logs and times requests, and turns a crash into a 500."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        context: ServiceContext = scope["app"].state.context
        began = time.perf_counter()
        status = _NOT_ANSWERED

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = _with_default_headers(message["headers"])
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        except Exception:
            _log.exception("a request failed")
            if status == _NOT_ANSWERED:
                detail = "the service failed on this request; its log has the cause"
                response = problem_response(problem_document(500, detail))
                await response(scope, receive, send_with_headers)
        _record_request(context, scope, status, seconds=time.perf_counter() - began)


def _with_default_headers(
    route_headers: Sequence[tuple[bytes, bytes]],
) -> list[tuple[bytes, bytes]]:
    """Return the headers that a route set, followed by each default that it did not set."""
    headers = list(route_headers)
    names = {name for name, _ in headers}
    if b"etag" in names:
        # This is a static file. The browser may keep it, but must ask whether it has changed.
        headers.append((b"cache-control", b"no-cache"))
        names.add(b"cache-control")
    headers += [(name, value) for name, value in _DEFAULT_HEADERS.items() if name not in names]
    return headers


def _record_request(context: ServiceContext, scope: Scope, status: int, seconds: float) -> None:
    """Add a request that is over to the metrics and the log."""
    method = scope["method"]
    # Each new label costs memory, so a client must not be able to invent them. Hence the route's
    # pattern is used, and not the path that was asked for.
    method_label = method if method in _KNOWN_METHODS else "other"
    route_label = getattr(scope.get("route"), "path", "none")
    context.metrics.record_request(method_label, route_label, status, seconds)
    fields = {
        "method": method,
        "path": scope["path"][:_MOST_PATH_CHARACTERS_LOGGED],
        "status": status,
        "by": scope.get("actor"),
        "ms": round(seconds * 1000, 1),
    }
    _log.info("request", extra={"fields": fields})
