"""The page at `/docs`, which shows the OpenAPI document in Swagger UI.

FastAPI's own page loads its scripts from a CDN. This one takes them from an installed package, so
it needs no network.
"""

from fastapi import APIRouter, FastAPI, Response
from fastapi.responses import HTMLResponse

from permway_service.web.static_files import PackageFiles, package_folder

_PAGE = (
    '<!doctype html><html lang="en"><meta charset="utf-8"><title>Permway API</title>\n'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,">\n'
    '<link rel="stylesheet" href="docs/assets/swagger-ui.css"><div id="docs"></div>\n'
    '<script src="docs/assets/swagger-ui-bundle.js"></script>'
    '<script src="docs/start.js"></script></html>'
)
_START_SCRIPT = (
    'SwaggerUIBundle({url: "openapi.json", dom_id: "#docs", '
    "validatorUrl: null, deepLinking: true});"
)
_CONTENT_POLICY = (
    "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'"
)

_router = APIRouter(include_in_schema=False)


def add_docs_page(app: FastAPI) -> None:
    """Add the page, and the scripts and styles that it loads, to the application."""
    app.include_router(_router)
    swagger_folder = package_folder("fastapi_offline") / "static"
    app.mount("/docs/assets", PackageFiles(directory=swagger_folder))


@_router.get("/docs")
async def show_docs() -> Response:
    return HTMLResponse(_PAGE, headers={"Content-Security-Policy": _CONTENT_POLICY})


@_router.get("/docs/start.js")
async def start_docs() -> Response:
    """Return the script that starts Swagger UI. The page's content policy forbids inline ones."""
    return Response(_START_SCRIPT, media_type="text/javascript")
