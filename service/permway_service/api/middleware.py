"""What is done for every request: its headers, its log line, its metrics, and an answer if it fails."""

import logging
import time
from http import HTTPMethod

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from permway_service.api import problems
from permway_service.api.context import ServiceContext

_log = logging.getLogger("permway.http")
_HEADERS = {
    b"x-content-type-options": b"nosniff",
    b"cache-control": b"no-store",
    b"referrer-policy": b"same-origin",
    b"content-security-policy": b"default-src 'none'; frame-ancestors 'none'",
}
_REVALIDATE = (b"cache-control", b"no-cache")
_METHODS = frozenset(HTTPMethod)


class RequestMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        context: ServiceContext = scope["app"].state.context
        began, status = time.perf_counter(), 0

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, own = message["status"], dict(message["headers"])
                if (
                    b"etag" in own
                ):  # a file from the package, which the browser may keep and ask after
                    message["headers"], own = (
                        [*message["headers"], _REVALIDATE],
                        own | dict([_REVALIDATE]),
                    )
                message["headers"] = [
                    *message["headers"],
                    *(pair for pair in _HEADERS.items() if pair[0] not in own),
                ]
            await send(message)

        try:
            await self._app(scope, receive, sending)
        except Exception:
            _log.exception("a request failed")
            if not status:
                failure = problems.problem(
                    500,
                    "the service failed on this request; its log has the cause",
                )
                await problems.respond(failure)(scope, receive, sending)
        seconds, route = time.perf_counter() - began, getattr(scope.get("route"), "path", "none")
        context.metrics.observe(
            scope["method"] if scope["method"] in _METHODS else "other",
            route,
            status,
            seconds,
        )
        fields = {
            "method": scope["method"],
            "path": scope["path"][:300],
            "status": status,
            "by": scope.get("actor"),
        }
        _log.info("request", extra={"fields": fields | {"ms": round(seconds * 1000, 1)}})
