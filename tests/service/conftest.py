import shutil
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from permway_service.store.database import open_database
from tests.support.live import LINE, Clock, Railway
from tests.support.servers import PATIENCE_SECONDS, Mosquitto, Postgres, Service, launch_chromium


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
    """Makes the URL of an empty database, of each kind in turn."""
    if request.param == "sqlite":
        return lambda: f"sqlite:///{tmp_path_factory.mktemp('db') / 'permway.db'}"
    return request.getfixturevalue("postgres").new_database


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    """A SQLite file with the tables and nothing in them. Copying it is quicker than running the migrations."""
    path = tmp_path_factory.mktemp("db") / "permway.db"
    open_database(str(path)).close()
    return path


@pytest.fixture(scope="session")
def migrated_on_postgres(postgres):
    open_database(url := postgres.new_database()).close()
    return url


@pytest.fixture
def open_railway(tmp_path_factory, migrated):
    """Opens the service's routes in this process, with none of its background jobs."""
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
    return open_railway()


@pytest.fixture(params=["sqlite", "postgresql"])
def stored_railway(request, open_railway):
    """A railway on each kind of database."""
    if request.param == "sqlite":
        return open_railway()
    postgres, template = map(request.getfixturevalue, ("postgres", "migrated_on_postgres"))
    return open_railway(LINE, postgres.new_database(like=template))


@pytest.fixture
def serve(tmp_path):
    """Starts the real `permway serve`."""
    with ExitStack() as stack:
        yield lambda *arguments, **keys: stack.enter_context(
            closing(Service(tmp_path, *arguments, **keys)),
        ).start()


@pytest.fixture(scope="session")
def browser():
    expect.set_options(
        timeout=1000 * PATIENCE_SECONDS,
    )  # Playwright's own 5 s is less than a chart may take to load
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture
def show(browser, write):
    """Open HTML in the browser, and fail if it logs an error, opens a dialog or asks for anything."""
    page, trouble = browser.new_page(), []
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on(
        "request",
        lambda request: request.url.endswith("page.html") or trouble.append(request.url),
    )

    def show(html, width=1280):
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(write("page.html", html).as_uri())
        page.wait_for_function(
            "() => [...document.querySelectorAll('.chart')].every(c => c.querySelector('.trace'))",
        )
        return page

    yield show
    page.close()
    assert trouble == []
