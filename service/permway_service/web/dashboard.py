"""Adds the dashboard's pages and static files to the application."""

from pathlib import Path

from fastapi import FastAPI

from permway_service.web import (
    safety_pages,
    sign_in,
    study_pages,
    today_page,
    track_pages,
    upload_page,
    work_pages,
)
from permway_service.web.static_files import PackageFiles, package_folder

_ROUTERS = (
    sign_in.router,
    today_page.router,
    track_pages.router,
    safety_pages.router,
    work_pages.router,
    upload_page.router,
    study_pages.router,
)


def add_dashboard(app: FastAPI) -> None:
    """Add the dashboard to the application. Its pages are left out of the OpenAPI document."""
    for router in _ROUTERS:
        app.include_router(router, include_in_schema=False)
    app.mount("/static/plotly", PackageFiles(directory=package_folder("plotly") / "package_data"))
    app.mount("/static", PackageFiles(directory=Path(__file__).with_name("static")))
