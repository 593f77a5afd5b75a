from contextlib import ExitStack, closing

import pytest

from tests.releases.release import RELEASES
from tests.support.live import Railway
from tests.support.servers import Postgres


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.commit)
def release(request):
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
    """Open the service's routes on a database, in this process and with no background jobs."""
    with ExitStack() as stack:

        def open_railway(database, scenario=None):
            return stack.enter_context(closing(Railway(str(database), scenario)))

        yield open_railway
