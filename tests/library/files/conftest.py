import pytest


@pytest.fixture
def table(write):
    """A function that writes a table whose rows are parted by bars, and returns its path."""
    return lambda text: write("t.csv", text.replace("|", "\n"))
