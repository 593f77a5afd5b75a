from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import sync_playwright

from tests.support.live import LINE, Railway
from tests.support.servers import Mosquitto, Postgres, Service, program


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


@pytest.fixture
def open_railway(tmp_path_factory):
    """Opens the service's routes in this process, with none of its background jobs."""
    with ExitStack() as stack:

        def open_railway(scenario=LINE, database=None):
            database = database or str(tmp_path_factory.mktemp("db") / "permway.db")
            return stack.enter_context(closing(Railway(database, scenario)))

        yield open_railway


@pytest.fixture
def railway(open_railway):
    return open_railway()


@pytest.fixture
def stored_railway(open_railway, new_database):
    """A railway on each kind of database."""
    return open_railway(LINE, new_database())


@pytest.fixture
def serve(tmp_path):
    """Starts the real `permway serve`."""
    with ExitStack() as stack:
        yield lambda *arguments, **keys: stack.enter_context(closing(Service(tmp_path, *arguments, **keys))).start()


@pytest.fixture(scope="session")
def browser():
    chromium = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def show(browser, write):
    """Open HTML in the browser, and fail if it logs an error, opens a dialog or asks for anything."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.endswith("page.html") or trouble.append(request.url))

    def show(html, width=1280):
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(write("page.html", html).as_uri())
        page.wait_for_function("() => [...document.querySelectorAll('.chart')].every(c => c.querySelector('.trace'))")
        return page

    yield show
    page.close()
    assert trouble == []
