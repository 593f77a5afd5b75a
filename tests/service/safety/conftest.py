import pytest

from permway_service.intake.rebuilding import rebuild
from tests.support.safety import MAIN_LINE


@pytest.fixture
def railway(open_railway, clock):
    """The main line. After each test, its log must give the very state that the test left."""
    railway = open_railway(MAIN_LINE)
    yield railway
    assert not any(rebuild(railway.database).values())
