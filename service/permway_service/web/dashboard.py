"""Adding the dashboard to the application."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI

from permway_service.web import (
    safety_pages,
    sign_in,
    study_pages,
    track_pages,
    upload_page,
    work_pages,
)
from permway_service.web.static_files import PackageFiles


def add_dashboard(app: FastAPI) -> None:
    for pages in (sign_in, track_pages, safety_pages, work_pages, upload_page, study_pages):
        app.include_router(pages.router, include_in_schema=False)
    app.mount("/static/plotly", PackageFiles(directory=package_folder("plotly") / "package_data"))
    app.mount("/static", PackageFiles(directory=Path(__file__).with_name("static")))


def package_folder(name: str) -> Path:
    """Where an installed package is, without importing it."""
    found = find_spec(name)
    assert found is not None
    return Path(found.origin or "").parent
