"""What every page shares: its template engine, its headers, and how its errors are shown."""

from collections.abc import Callable, Coroutine, Mapping
from typing import Any
from urllib.parse import urlencode

import jinja2
from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from permway.errors import InputError
from permway.studies.documents import figure, interval, mean
from permway_service.api.problems import explained
from permway_service.reports.order_sheet import defect_title, what
from permway_service.store.access import ForbiddenError
from permway_service.store.database import UNAVAILABLE

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)


def link(path: str, **query: object) -> str:
    given = {key: value for key, value in query.items() if value not in (None, "", False)}
    return f"{path}?{urlencode(given, doseq=True, errors='replace')}" if given else path


def _place(where: Mapping[str, Any]) -> str:
    """A chainage if there is one, and otherwise metres from the section's start."""
    if where["from_km"] is None:
        return " to ".join(dict.fromkeys(f"{where[end]:,.0f}" for end in ("from_m", "to_m"))) + " m"
    return "km " + " to ".join(dict.fromkeys(f"{where[end]:.3f}" for end in ("from_km", "to_km")))


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    auto_reload=False,
)
_templates.globals.update(link=link)
_templates.filters.update(
    figure=figure,
    interval=interval,
    mean=mean,
    what=what,
    defect_title=defect_title,
    place=_place,
    count="{:,}".format,
    chance=lambda chance: f"{figure(100 * chance, 2)}%" if chance >= 1e-5 else "under 0.001%",
    day=lambda stamp: stamp[:10] if stamp else "no date",
    zoned=lambda stamp: f"{stamp[:10]} {stamp[11:19].removesuffix(':00')} {stamp[19:].strip('Z')}",
    minute=lambda stamp: stamp[:16].replace("T", " ") if stamp else "",
)


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    """A page with `charts` must allow the styles that Plotly writes."""
    policy = (
        _POLICY.replace("style-src", "style-src 'unsafe-inline'")
        if values.get("charts")
        else _POLICY
    )
    shared = {"visit": request.scope.get("visit"), "path": request.url.path}
    shared["demonstration"] = request.app.state.context.is_demonstration
    html = _templates.get_template(template).render(shared | values)
    return HTMLResponse(
        html.encode(errors="backslashreplace"),
        status,
        {"Content-Security-Policy": policy},
    )


def go_to(address: str, otherwise: str = "/") -> Response:
    """Only ever to a page of this service."""
    local = address.startswith("/") and address[1:2] not in ("/", "\\") and address.isprintable()
    return RedirectResponse(address if local else otherwise, 303)


class NotSignedInError(Exception):
    """The visitor must sign in first."""


class _Page(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_explain(request: Request) -> Response:
            try:
                return await handle(request)
            except NotSignedInError:
                wanted = request.url.path + f"?{request.url.query}" * bool(request.url.query)
                return go_to(
                    link(
                        "/sign-in",
                        then=wanted if request.method == "GET" and wanted != "/" else None,
                    ),
                )
            except (
                HTTPException,
                RequestValidationError,
                InputError,
                ForbiddenError,
                *UNAVAILABLE,
            ) as error:
                problem, _ = explained(error)
                return page(request, "problem.html", problem["status"], problem=problem)

        return handle_or_explain


def pages_router() -> APIRouter:
    return APIRouter(route_class=_Page)
