"""Fixtures for the tests that hold today's code to each recorded release."""

from contextlib import ExitStack, closing

import pytest

from tests.releases.release import RELEASES
from tests.support.live import Railway
from tests.support.servers import Postgres


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.commit)
def release(request):
    """A recorded release. The test runs on each of them."""
    return request.param


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture
def files(release, tmp_path):
    """A folder with a copy of the release's scenarios, tables and other files."""
    release.copy_files(tmp_path)
    return tmp_path


@pytest.fixture
def open_railway():
    """A function that opens the service's routes in this process, with no background jobs."""
    with ExitStack() as stack:

        def open_railway(database, scenario=None):
            return stack.enter_context(closing(Railway(str(database), scenario)))

        yield open_railway
