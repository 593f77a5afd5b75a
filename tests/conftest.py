"""The settings and fixtures that all the tests share."""

import gc
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import processes

COMMAND_TIMEOUT_SECONDS = 300

# More threads only slow down sums as small as the tests'.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With so many libraries loaded, the usual garbage collections would take a tenth of the time.
gc.set_threshold(50_000)

settings.register_profile(
    "permway",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
)
settings.load_profile("permway")


@pytest.fixture(scope="session")
def field_data():
    """The folder of other people's files, which are not part of this repository."""
    folder = os.environ.get("PERMWAY_FIELD_DATA")
    if not folder:
        pytest.skip("set PERMWAY_FIELD_DATA to the folder of field data")
    return Path(folder)


@pytest.fixture
def write(tmp_path):
    """A function that writes text or bytes to a file in the test's folder, and returns its path."""

    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


class Command:
    """The real `permway` command, run in one folder and in a process of its own."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *arguments, status=0):
        """Run it, and return a `CompletedProcess`. It must exit with *status*, and not crash."""
        with tempfile.TemporaryDirectory() as scratch:
            stdout = Path(scratch, "out")
            stderr = Path(scratch, "err")
            process = processes.start(arguments, self.folder, os.environ, stdout, stderr)
            exit_status = process.wait(COMMAND_TIMEOUT_SECONDS)
            result = subprocess.CompletedProcess(
                arguments,
                exit_status,
                stdout=stdout.read_text(),
                stderr=stderr.read_text(),
            )
        assert result.returncode == status, result.stderr
        assert "Traceback" not in result.stderr
        return result

    def json(self, *arguments):
        """Run it with `--json`, and return the document that it prints."""
        return json.loads(self(*arguments, "--json").stdout)

    def line(self, *arguments):
        """Return its command line, for a test that must start the process itself."""
        return [sys.executable, "-m", "permway_service", *map(str, arguments)]


@pytest.fixture
def command(tmp_path):
    return Command(tmp_path)
