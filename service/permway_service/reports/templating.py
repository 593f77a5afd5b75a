"""What every offline page shares: the template engine, and the scripts that draw its charts.

The scripts are copied into each page, and its content security policy allows only them to run.
"""

import base64
import hashlib
from collections.abc import Mapping
from functools import cache
from importlib import resources

import jinja2
from markupsafe import Markup

from permway.studies.documents import format_interval, format_mean, format_number


def render_page(template: str, document: Mapping[str, object], **variables: object) -> str:
    """Return a page's HTML. The template sees each field of the document, and the *variables*."""
    return _environment().get_template(template).render(document, **variables)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(
        {"figure": format_number, "interval": format_interval, "mean": format_mean},
    )

    scripts = [
        _read_packaged_file("plotly", "package_data/plotly.min.js"),
        _read_packaged_file(__package__, "templates/draw.js"),
    ]
    environment.globals.update(
        scripts=[Markup(script) for script in scripts],
        script_hashes=" ".join(_script_hash(script) for script in scripts),
    )
    return environment


def _read_packaged_file(package: str, path: str) -> str:
    return resources.files(package).joinpath(path).read_text(encoding="utf-8")


def _script_hash(script: str) -> str:
    """Return the form in which a content security policy names a script that it allows."""
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
