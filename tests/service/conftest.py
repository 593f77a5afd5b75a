"""Fixtures for the service's tests: databases, a broker, the service itself and a browser."""

import shutil
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from permway_service.store.database import open_database
from tests.support.live import LINE, Clock, Railway
from tests.support.servers import PATIENCE_SECONDS, Mosquitto, Postgres, Service, launch_chromium

# Playwright's own 5 s is less than a chart may take to load.
PATIENCE_MS = 1000 * PATIENCE_SECONDS
EVERY_CHART_IS_DRAWN = (
    "() => [...document.querySelectorAll('.chart')].every(chart => chart.querySelector('.trace'))"
)


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture
def mosquitto(tmp_path):
    with closing(Mosquitto(tmp_path)) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def new_database(request, tmp_path_factory):
    """A function that returns the URL of a new, empty database. The test runs on each kind."""
    if request.param == "sqlite":
        return lambda: f"sqlite:///{tmp_path_factory.mktemp('db') / 'permway.db'}"
    return request.getfixturevalue("postgres").new_database


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    """A SQLite file with empty tables. Copying it is quicker than running the migrations."""
    path = tmp_path_factory.mktemp("db") / "permway.db"
    open_database(str(path)).close()
    return path


@pytest.fixture(scope="session")
def migrated_on_postgres(postgres):
    """The URL of a PostgreSQL database with empty tables, to copy in the same way."""
    url = postgres.new_database()
    open_database(url).close()
    return url


@pytest.fixture
def open_railway(tmp_path_factory, migrated):
    """A function that opens the service's routes in this process, with no background jobs."""
    with ExitStack() as stack:

        def open_railway(scenario=LINE, database=None):
            database = database or shutil.copy(migrated, tmp_path_factory.mktemp("db"))
            return stack.enter_context(closing(Railway(database, scenario)))

        yield open_railway


@pytest.fixture
def clock(monkeypatch):
    """The clock of this process, which starts at noon on day 100."""
    return Clock(monkeypatch, 100.5)


@pytest.fixture
def railway(open_railway):
    """The railway of `LINE`, on SQLite."""
    return open_railway()


@pytest.fixture(params=["sqlite", "postgresql"])
def stored_railway(request, open_railway):
    """The railway of `LINE`. The test runs on each kind of database."""
    if request.param == "sqlite":
        return open_railway()
    postgres = request.getfixturevalue("postgres")
    template = request.getfixturevalue("migrated_on_postgres")
    return open_railway(LINE, postgres.new_database(like=template))


@pytest.fixture
def serve(tmp_path):
    """A function that starts the real `permway serve ARGUMENTS`, and returns its `Service`."""
    with ExitStack() as stack:

        def serve(*arguments, **options):
            service = stack.enter_context(closing(Service(tmp_path, *arguments, **options)))
            return service.start()

        yield serve


@pytest.fixture(scope="session")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture
def show(browser, write):
    """A function that opens some HTML in the browser, and returns the page with its charts drawn.

    The test fails if the page logs an error, opens a dialog, or asks for any other file.
    """
    page = browser.new_page()
    page.set_default_timeout(PATIENCE_MS)
    trouble = _watch_for_trouble(page, allowed_file="page.html")

    def show(html, width=1280):
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(write("page.html", html).as_uri())
        page.wait_for_function(EVERY_CHART_IS_DRAWN)
        return page

    yield show
    page.close()
    assert trouble == []


def _watch_for_trouble(page, allowed_file):
    """Return a list that will gather the page's errors, its dialogs and its other requests."""
    trouble = []

    def on_console(message):
        if message.type == "error":
            trouble.append(message.text)

    def on_dialog(dialog):
        trouble.append(dialog.message)
        dialog.dismiss()

    def on_request(request):
        if not request.url.endswith(allowed_file):
            trouble.append(request.url)

    page.on("console", on_console)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", on_dialog)
    page.on("request", on_request)
    return trouble
