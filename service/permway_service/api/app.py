"""Puts the API's routes, the dashboard and the documentation together as one application."""

from typing import Any

from fastapi import FastAPI

from permway import __version__
from permway_service.api import (
    admin_routes,
    event_routes,
    health_routes,
    order_routes,
    safety_routes,
    schemas,
    study_routes,
    track_routes,
    upload_routes,
)
from permway_service.api.context import ServiceContext
from permway_service.api.docs_page import add_docs_page
from permway_service.api.middleware import RequestMiddleware
from permway_service.api.problems import add_error_handlers
from permway_service.web.dashboard import add_dashboard

_DESCRIPTION = (
    "Inspection events in, work orders out. Choose Authorize and give a token to try a route."
)
# The documentation page lists the routes in this order.
_ROUTERS = (
    event_routes.router,
    order_routes.router,
    safety_routes.router,
    track_routes.router,
    upload_routes.router,
    study_routes.router,
    admin_routes.router,
    health_routes.router,
)


class _App(FastAPI):
    """An application whose OpenAPI document has our own schemas.

    The routes read their bodies and write their answers themselves, so FastAPI cannot work these
    out from their signatures.
    """

    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            document = super().openapi()  # FastAPI keeps this, and returns it from now on
            document.setdefault("components", {})["schemas"] = schemas.component_schemas()
        return super().openapi()


def create_app(context: ServiceContext) -> FastAPI:
    """Return the application that answers HTTP requests.

    It starts no background jobs, such as sending webhooks or listening to an MQTT broker.
    `running/server.py` runs those beside it.
    """
    app = _App(
        title="Permway",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=schemas.ERROR_RESPONSES,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    for router in _ROUTERS:
        app.include_router(router)
    add_docs_page(app)
    add_dashboard(app)
    add_error_handlers(app)
    app.add_middleware(RequestMiddleware)
    return app
