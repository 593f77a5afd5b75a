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

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow the small sums here
settings.register_profile(
    "permway",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
)
settings.load_profile("permway")
gc.set_threshold(
    50_000,
)  # with so many libraries loaded, the usual sweeps would take a tenth of the time


@pytest.fixture(scope="session")
def field_data():
    """The folder of other people's files, which are not part of this repository."""
    folder = os.environ.get("PERMWAY_FIELD_DATA")
    if not folder:
        pytest.skip("set PERMWAY_FIELD_DATA to the folder of field data")
    return Path(folder)


@pytest.fixture
def write(tmp_path):
    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


class Command:
    """The real command, run in an empty folder."""

    def __init__(self, folder):
        self.folder = folder

    def line(self, *arguments):
        return [sys.executable, "-m", "permway_service", *map(str, arguments)]

    def __call__(self, *arguments, status=0):
        with tempfile.TemporaryDirectory() as scratch:
            outputs = Path(scratch, "out"), Path(scratch, "err")
            code = processes.start(arguments, self.folder, os.environ, *outputs).wait(300)
            done = subprocess.CompletedProcess(
                arguments,
                code,
                *(path.read_text() for path in outputs),
            )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json").stdout)


@pytest.fixture
def command(tmp_path):
    return Command(tmp_path)
