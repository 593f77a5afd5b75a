"""Whether the database could take an event now, found out without waiting for one to fail."""

import asyncio
import logging
import secrets
import shutil
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path

from permway_service.store import log, postgresql, settings
from permway_service.store.database import WAIT_SECONDS, Database, cause_of

_FRESH_SECONDS = 1.0
_READ_WAIT_SECONDS = 5.0
_WRITE_WAIT_SECONDS = 0.5
_LEAST_FREE_BYTES = 2**20
_RECOVERY_BYTES = 2**18
_log = logging.getLogger("permway.health")


class DatabaseHealth:
    """Tries a read and a write when asked, at a cost that does not grow with the number who ask.

    Callers share the trials in progress, and there is at most one trial write a second. That write
    takes its turn like any other, but in a thread of its own, so callers do not wait behind it.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._reads = _SharedTrial(self._try_reading, fresh_seconds=0)
        self._writes = _SharedTrial(self._try_writing, _FRESH_SECONDS)
        self._was_failing = False

    async def problem(self) -> str | None:
        """Return why events cannot be taken, or None if they can. The words are fit for anyone."""
        read = asyncio.wrap_future(self._reads.start())
        await asyncio.wait([read], timeout=_READ_WAIT_SECONDS)
        if not (read.done() and read.result()):
            return "the database does not answer"
        write = self._writes.start()
        if self._writes.running_seconds() < _WRITE_WAIT_SECONDS:
            await asyncio.wait([asyncio.wrap_future(write)], timeout=_WRITE_WAIT_SECONDS)
        return None if self._writes_work() else "the database cannot be written to"

    def is_writable(self) -> bool:
        """Say whether writes succeed. This is for callers outside the event loop."""
        wait([self._writes.start()], timeout=_WRITE_WAIT_SECONDS)
        return self._writes_work()

    def _writes_work(self) -> bool:
        is_stuck = self._writes.running_seconds() > WAIT_SECONDS
        return self._database.write_failure is None and not is_stuck

    def _try_reading(self) -> bool:
        try:
            with self._database.reading() as connection:
                log.head(connection)
        except Exception as error:
            self._report(cause_of(error))
            return False
        return True

    def _try_writing(self) -> bool:
        try:
            failure = self._lack_of_space()
            if failure is None:
                self._write()
        except Exception as error:
            failure = cause_of(error)
        self._database.write_failure = failure
        self._report(failure)
        return failure is None

    def _lack_of_space(self) -> str | None:
        """SQLite reuses its log file, so a small write can succeed for a while on a full disk."""
        if not self._database.is_sqlite:
            return None
        free_bytes = shutil.disk_usage(Path(self._database.name).resolve().parent).free
        return "the disk is full" if free_bytes < _LEAST_FREE_BYTES else None

    def _write(self) -> None:
        """Commit a row. After a failure it is a large one, to show that an event would fit too."""
        size = 8 if self._database.write_failure is None else _RECOVERY_BYTES
        with self._database.writing() as connection:
            settings.put(connection, "health.trial", secrets.token_hex(size // 2))
            if not self._database.is_sqlite:
                postgresql.check_space(connection)

    def _report(self, failure: str | None) -> None:
        """Log a change between working and failing."""
        if failure and not self._was_failing:
            _log.error("events cannot be taken", extra={"fields": {"cause": failure}})
        elif self._was_failing and not failure:
            _log.info("events can be taken again")
        self._was_failing = failure is not None


class _SharedTrial:
    """Runs *trial* in a thread, unless it is running or began in the last *fresh_seconds*."""

    def __init__(self, trial: Callable[[], bool], fresh_seconds: float) -> None:
        self._trial = trial
        self._fresh_seconds = fresh_seconds
        self._lock = threading.Lock()
        self._latest: Future[bool] | None = None
        self._began = 0.0

    def start(self) -> Future[bool]:
        """Return the result of the latest trial, having started a new one if it is due."""
        with self._lock:
            is_stale = time.monotonic() - self._began >= self._fresh_seconds
            if self._latest is None or (self._latest.done() and is_stale):
                self._latest = Future()
                self._latest.set_running_or_notify_cancel()  # so that no caller can cancel it
                self._began = time.monotonic()
                threading.Thread(target=self._run, args=[self._latest], daemon=True).start()
            return self._latest

    def running_seconds(self) -> float:
        """Return how long the trial in progress has taken, or 0 if there is none."""
        if self._latest is None or self._latest.done():
            return 0.0
        return time.monotonic() - self._began

    def _run(self, result: Future[bool]) -> None:
        result.set_result(self._trial())
