"""Scripts and styles keep their media types, whatever the system says."""

import mimetypes

import pytest
from starlette.routing import Mount

from permway_service.web.static_files import PackageFiles


@pytest.mark.parametrize(
    ("path", "media_type"),
    [
        ("/static/dashboard.js", "text/javascript"),
        ("/static/dashboard.css", "text/css"),
        ("/static/plotly/plotly.min.js", "text/javascript"),
        ("/docs/assets/swagger-ui-bundle.js", "text/javascript"),
        ("/docs/assets/swagger-ui.css", "text/css"),
    ],
)
def test_a_wrong_registry_changes_nothing(wrong_registry, railway, path, media_type):
    answer = railway.ask("GET", path)
    assert answer.headers["content-type"] == f"{media_type}; charset=utf-8"
    railway.ask("GET", path, 304, {"If-None-Match": answer.headers["etag"]})


def test_every_mount_sets_its_own_types(railway):
    mounts = [route.app for route in railway.app.routes if isinstance(route, Mount)]
    assert {type(mount) for mount in mounts} == {PackageFiles}


@pytest.fixture
def wrong_registry(monkeypatch):
    """What Python loads from the registry of some Windows machines."""
    mimetypes.init()
    for suffix in (".js", ".css"):
        monkeypatch.setitem(mimetypes.types_map, suffix, "text/plain")
    assert mimetypes.guess_type("a.js")[0] == "text/plain"
