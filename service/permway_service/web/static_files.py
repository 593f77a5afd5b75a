"""Serves the scripts, styles and images that come with installed packages."""

from importlib.util import find_spec
from pathlib import Path, PurePath
from typing import Any

from fastapi import Response
from fastapi.staticfiles import StaticFiles

_MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".ico": "image/x-icon",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".map": "application/json",
    ".mjs": "text/javascript; charset=utf-8",
    ".png": "image/png",
    ".svg": "image/svg+xml",
    ".txt": "text/plain; charset=utf-8",
    ".woff2": "font/woff2",
}


class PackageFiles(StaticFiles):
    """Static files whose media types are the same on every machine.

    Python asks the operating system for a file's type, and some Windows machines call a script
    `text/plain`. Our `X-Content-Type-Options: nosniff` header would stop a browser running it.
    """

    def file_response(self, full_path: Any, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(full_path, *arguments, **options)
        if "content-type" in response.headers:  # "304 Not Modified" has none
            suffix = PurePath(full_path).suffix.lower()
            response.headers["content-type"] = _MEDIA_TYPES.get(suffix, "application/octet-stream")
        return response


def package_folder(name: str) -> Path:
    """Return the folder of an installed package, without importing it."""
    module_spec = find_spec(name)
    assert module_spec is not None
    return Path(module_spec.origin or "").parent
