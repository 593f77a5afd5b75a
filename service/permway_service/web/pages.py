"""What every page of the dashboard shares: its rendering, its links, and how errors are shown."""

from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import urlencode

import jinja2
from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from permway.errors import InputError
from permway_service.api.problems import explain_error
from permway_service.store.access import ForbiddenError
from permway_service.store.database import UNAVAILABLE_ERRORS
from permway_service.web.template_filters import FILTERS

_CONTENT_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
# Plotly writes inline styles.
_CONTENT_POLICY_FOR_CHARTS = _CONTENT_POLICY.replace("style-src", "style-src 'unsafe-inline'")

_ERRORS_SHOWN_AS_PAGES = (
    HTTPException,
    RequestValidationError,
    InputError,
    ForbiddenError,
    *UNAVAILABLE_ERRORS,
)


def link(path: str, **parameters: object) -> str:
    """Return a page's address. A query parameter that is None, "", False or 0 is left out."""
    query = {name: value for name, value in parameters.items() if value not in (None, "", False)}
    if not query:
        return path
    return f"{path}?{urlencode(query, doseq=True, errors='replace')}"


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    auto_reload=False,
)
_templates.globals.update(link=link)
_templates.filters.update(FILTERS)


def render_page(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    """Answer with a template, filled in with these values.

    Every template also gets `visit` (None if nobody is signed in), `path` and `demonstration`. A
    page that draws charts must pass them as `charts`, which relaxes its content security policy
    enough for Plotly.
    """
    shared_values = {
        "visit": request.scope.get("visit"),
        "path": request.url.path,
        "demonstration": request.app.state.context.is_demonstration,
    }
    html = _templates.get_template(template).render(shared_values | values)
    content_policy = _CONTENT_POLICY_FOR_CHARTS if values.get("charts") else _CONTENT_POLICY
    headers = {"Content-Security-Policy": content_policy}
    return HTMLResponse(html.encode(errors="backslashreplace"), status, headers)


def redirect(address: str, fallback: str = "/") -> Response:
    """Send the browser to a page of this service.

    The address may have come from a form. If it could lead elsewhere, *fallback* is used instead.
    """
    names_a_host = address.startswith(("//", "/\\"))  # browsers read a backslash as a slash
    is_local = address.startswith("/") and not names_a_host and address.isprintable()
    return RedirectResponse(address if is_local else fallback, 303)


class NotSignedInError(Exception):
    """The visitor must sign in first."""


class _PageRoute(APIRoute):
    """A route that shows its errors as a page, and sends a stranger to sign in."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_explain(request: Request) -> Response:
            try:
                return await handle(request)
            except NotSignedInError:
                return redirect(link("/sign-in", then=_address_to_return_to(request)))
            except _ERRORS_SHOWN_AS_PAGES as error:
                problem = explain_error(error).problem
                return render_page(request, "problem.html", problem["status"], problem=problem)

        return handle_or_explain


def _address_to_return_to(request: Request) -> str | None:
    """Return the page to show once the visitor has signed in, or None for the front page."""
    if request.method != "GET":
        return None
    address = request.url.path
    if request.url.query:
        address += f"?{request.url.query}"
    return None if address == "/" else address


def make_page_router() -> APIRouter:
    """Return a router for pages of the dashboard, whose errors are pages too and not JSON."""
    return APIRouter(route_class=_PageRoute)
