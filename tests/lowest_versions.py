"""Permway works on the lowest versions that pyproject.toml allows. `make lowest` runs these.

The file's name keeps it out of the usual run, which has the newest versions.
"""

import sys
import tomllib
from contextlib import ExitStack, closing
from importlib.metadata import version
from pathlib import Path

import distributed
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from tests.support.live import SMALL_STUDY, TOKEN, crack
from tests.support.servers import Mosquitto, Postgres, Receiver, Service, eventually

PROJECT = Path(__file__).parents[1] / "pyproject.toml"


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="some floors have no wheel for it")
def test_each_floor_is_what_is_installed():
    project = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]
    declared = list(project["dependencies"])
    for extra, requirements in project["optional-dependencies"].items():
        if extra != "dev":
            declared += requirements
    for requirement in map(Requirement, declared):
        (floor,) = [bound.version for bound in requirement.specifier if bound.operator == ">="]
        assert Version(version(requirement.name)) == Version(floor), requirement


def test_compare(command, tmp_path):
    assert "Missing argument" in command("compare", status=2).stderr
    command("compare", "regional", "--replications=2", "--workers=1", "--out=results")
    assert (tmp_path / "results" / "report.html").exists()


def test_compare_on_a_cluster(command, write):
    write("small.toml", SMALL_STUDY)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        result = command.json("compare", "small.toml", "--cluster", cluster.scheduler_address)
    assert result == command.json("compare", "small.toml", "--workers=1")


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_serve(tmp_path, kind):
    """Use each library that the service depends on, once."""
    with ExitStack() as stack:
        database = tmp_path / "permway.db"
        if kind == "postgresql":
            database = stack.enter_context(closing(Postgres())).new_database()
        mosquitto = stack.enter_context(closing(Mosquitto(tmp_path)))
        receiver = stack.enter_context(closing(Receiver()))
        options = ["--scenario", "regional", "--db", database, "--mqtt", mosquitto.url]
        service = stack.enter_context(closing(Service(tmp_path, *options))).start()
        eventually(lambda: service.get("/readyz") == {"status": "ok", "broker": "up"})

        # An event over HTTP, which leads to an order and a call of a webhook.
        service.post("/v1/webhooks", {"url": receiver.url}, 201)
        assert service.orders_for(crack(2200, subject="Moor"))
        eventually(receiver.messages)

        # A table.
        service.upload("section,rail,element,state\nMoor,right,9,x2\n")

        # An event through the broker.
        published = crack(2201, element=20, subject="Moor")
        mosquitto.publish(published)
        eventually(lambda: published in service.all("/v1/events"))

        # A scheduled study.
        service.store(SMALL_STUDY)
        service.schedule()
        run = service.run_now()
        eventually(lambda: service.run(run)["summary"])

        # The pages, and the scripts and styles that other packages supply.
        service.http.post("/sign-in", data={"token": TOKEN})
        for page in ("/", "/sections", "/work"):
            assert "Moor" in service.ask("GET", page).text
        for path in ("/static/plotly/plotly.min.js", "/docs/assets/swagger-ui.css", "/metrics"):
            service.ask("GET", path)
        assert "/v1/events" in service.get("/openapi.json")["paths"]
        assert "Traceback" not in service.log.read_text()
