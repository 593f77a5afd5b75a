"""The application: its routes, its documentation, and its health."""

from typing import Any

from fastapi import APIRouter, FastAPI, Response
from fastapi.responses import HTMLResponse
from prometheus_client import CONTENT_TYPE_LATEST

from permway import __version__
from permway_service.api import (
    admin_routes,
    event_routes,
    order_routes,
    safety_routes,
    schemas,
    study_routes,
    track_routes,
)
from permway_service.api.bodies import json_response
from permway_service.api.context import Here, ServiceContext
from permway_service.api.guard import READERS
from permway_service.api.middleware import RequestMiddleware
from permway_service.api.problems import answer_errors, problem, respond
from permway_service.web.dashboard import add_dashboard, package_folder
from permway_service.web.static_files import PackageFiles

_ABOUT = "Inspection events in, work orders out. Choose Authorize and give a token to try a route."
_DOCS_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Permway API</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/assets/swagger-ui.css"><div id="docs"></div>
<script src="docs/assets/swagger-ui-bundle.js"></script><script src="docs/start.js"></script></html>"""
_DOCS_START = 'SwaggerUIBundle({url: "openapi.json", dom_id: "#docs", validatorUrl: null, deepLinking: true});'
_DOCS_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"

_running = APIRouter(tags=["Running"])


@_running.get("/healthz")
async def is_alive() -> Response:
    """Needs no token."""
    return json_response({"status": "ok"})


@_running.get("/readyz")
async def is_ready(here: Here) -> Response:
    """200 if the database can be read and written, and otherwise 503. Needs no token.

    With a broker, `broker` is `up` or `down`. It does not change the status, since events can still
    be posted while the broker is away.
    """
    if trouble := await here.metrics.health.problem():
        detail = f"{trouble}; the service's log has the cause"
        return respond(problem(503, detail), {"Retry-After": "1"})
    answer = {"status": "ok"}
    if subscriber := here.metrics.subscriber:
        answer["broker"] = "up" if subscriber.is_up else "down"
    return json_response(answer)


@_running.get("/metrics", dependencies=[READERS], response_class=Response)
def show_metrics(here: Here) -> Response:
    """In Prometheus's text format."""
    return Response(here.metrics.exposition(), media_type=CONTENT_TYPE_LATEST)


@_running.get("/docs", include_in_schema=False)
async def show_docs() -> Response:
    return HTMLResponse(_DOCS_PAGE, headers={"Content-Security-Policy": _DOCS_POLICY})


@_running.get("/docs/start.js", include_in_schema=False)
async def start_docs() -> Response:
    return Response(_DOCS_START, media_type="text/javascript")


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            super().openapi().setdefault("components", {})["schemas"] = schemas.components()
        return super().openapi()


def create_app(context: ServiceContext) -> FastAPI:
    """The routes alone. Webhooks, the broker and the clock run beside it, in `running/server.py`."""
    app = _App(
        title="Permway",
        version=__version__,
        description=_ABOUT,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=schemas.REFUSALS,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    for routes in (
        event_routes,
        order_routes,
        safety_routes,
        track_routes,
        study_routes,
        admin_routes,
    ):
        app.include_router(routes.router)
    app.include_router(_running)
    add_dashboard(app)
    app.mount("/docs/assets", PackageFiles(directory=package_folder("fastapi_offline") / "static"))
    answer_errors(app)
    app.add_middleware(RequestMiddleware)
    return app
