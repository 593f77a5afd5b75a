"""What an unfinished search has worked out so far, kept in the cache so that the same search can take it up."""

import hashlib
import json
import pickle
import time
from contextlib import suppress

from permway.compiled import cache_root, source_digest
from permway.scenario.load import Scenario

_KEPT_SECONDS = 30 * 86_400


class Journal:
    """Its file is named after all that the figures depend on.

    If it cannot be written, the search just cannot resume.
    """

    def __init__(self, scenario: Scenario) -> None:
        keys = scenario.spec.model_dump_json(exclude={"search", "plan", "name", "description"})
        digest = hashlib.blake2b(
            (source_digest() + keys).encode() + pickle.dumps(scenario.start),
            digest_size=16,
        )
        self._file = cache_root() / "searches" / f"{digest.hexdigest()}.jsonl"
        self.entries: dict[str, list[list[float]]] = {}
        with suppress(OSError):
            for line in self._file.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a kill may have torn it
                    self.entries.update(json.loads(line))
        with suppress(OSError):
            self._file.parent.mkdir(parents=True, exist_ok=True)
            for old in self._file.parent.glob("*.jsonl"):
                if old.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    old.unlink()

    def add(self, key: str, rows: list[list[float]]) -> None:
        with suppress(OSError), self._file.open("ab") as file:
            file.write(f"\n{json.dumps({key: rows})}".encode())

    def discard(self) -> None:
        with suppress(OSError):
            self._file.unlink()
