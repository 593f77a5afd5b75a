"""Saving an unfinished search's results in the cache, so that the same search can resume."""

import hashlib
import json
import pickle
import time
from contextlib import suppress

from permway.compiled import cache_root, source_digest
from permway.scenario.load import Scenario

_MAX_AGE_SECONDS = 30 * 86_400


class Journal:
    """A file that has one line of JSON for each job that a search has finished.

    If the file cannot be written, the search goes on, and only loses the means to resume.

    Attributes:
        earlier_results: The rows of each job that an earlier run finished, by the job's name.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._file = cache_root() / "searches" / f"{_digest(scenario)}.jsonl"
        self.earlier_results = self._read()
        self._prepare_folder()

    def add(self, job_name: str, rows: list[list[float]]) -> None:
        """Save a job's rows. The newline comes first, in case the line before was left torn."""
        with suppress(OSError), self._file.open("ab") as file:
            file.write(f"\n{json.dumps({job_name: rows})}".encode())

    def discard(self) -> None:
        with suppress(OSError):
            self._file.unlink()

    def _read(self) -> dict[str, list[list[float]]]:
        results: dict[str, list[list[float]]] = {}
        with suppress(OSError):
            for line in self._file.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a kill may have torn the line
                    results.update(json.loads(line))
        return results

    def _prepare_folder(self) -> None:
        """Make the folder, and delete the journals of searches that were given up long ago."""
        folder = self._file.parent
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            for file in folder.glob("*.jsonl"):
                if file.stat().st_mtime < time.time() - _MAX_AGE_SECONDS:
                    file.unlink()


def _digest(scenario: Scenario) -> str:
    """Identify all that the results depend on: the code, the settings and the starting state."""
    settings = scenario.spec.model_dump_json(exclude={"search", "plan", "name", "description"})
    content = (source_digest() + settings).encode() + pickle.dumps(scenario.start)
    return hashlib.blake2b(content, digest_size=16).hexdigest()
