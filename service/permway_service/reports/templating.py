"""What every offline page shares: the template engine, and the scripts that draw its charts."""

import base64
import hashlib
from collections.abc import Mapping
from functools import cache
from importlib import resources

import jinja2
from markupsafe import Markup

from permway.studies.documents import figure, interval, mean


def render_page(template: str, document: Mapping[str, object], **more: object) -> str:
    return _pages().get_template(template).render(document, **more)


@cache
def _pages() -> jinja2.Environment:
    sources = [("plotly", "package_data/plotly.min.js"), (__package__, "templates/draw.js")]
    scripts = [
        resources.files(package).joinpath(path).read_text(encoding="utf-8")
        for package, path in sources
    ]
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    pages.filters.update(figure=figure, interval=interval, mean=mean)
    pages.globals.update(
        scripts=list(map(Markup, scripts)),
        script_hashes=" ".join(map(_hash, scripts)),
    )
    return pages


def _hash(script: str) -> str:
    """How the page's content security policy names a script that it allows."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
