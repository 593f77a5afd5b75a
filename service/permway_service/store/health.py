"""Finding out whether the database could take an event now, without waiting for one to fail."""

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
from permway_service.store.database import LOCK_WAIT_SECONDS, Database, cause_of

_WRITE_INTERVAL_SECONDS = 1.0
_READ_WAIT_SECONDS = 5.0
_WRITE_WAIT_SECONDS = 0.5
_MIN_FREE_BYTES = 2**20
_TRIAL_BYTES = 8
_RECOVERY_TRIAL_BYTES = 2**18
_logger = logging.getLogger("permway.health")


class DatabaseHealth:
    """Tries a read and a write when asked, at a cost that does not grow with the number who ask.

    Callers share the trials in progress, and there is at most one trial write a second. That write
    waits for the lock like any other, but in a thread of its own, so callers do not wait behind it.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._read_trial = _SharedTrial(self._try_reading, interval_seconds=0)
        self._write_trial = _SharedTrial(self._try_writing, _WRITE_INTERVAL_SECONDS)
        self._was_failing = False

    async def problem(self) -> str | None:
        """Return why events cannot be taken, or None if they can. Anyone may be shown the words."""
        read = asyncio.wrap_future(self._read_trial.start())
        await asyncio.wait([read], timeout=_READ_WAIT_SECONDS)
        if not (read.done() and read.result()):
            return "the database does not answer"

        write = self._write_trial.start()
        if self._write_trial.running_seconds() < _WRITE_WAIT_SECONDS:
            await asyncio.wait([asyncio.wrap_future(write)], timeout=_WRITE_WAIT_SECONDS)
        if not self._writes_are_working():
            return "the database cannot be written to"
        return None

    def is_writable(self) -> bool:
        """Return whether writes succeed. This is for callers outside the event loop."""
        wait([self._write_trial.start()], timeout=_WRITE_WAIT_SECONDS)
        return self._writes_are_working()

    def _writes_are_working(self) -> bool:
        """Return whether no write has failed. A trial that only waits for the lock is no fault."""
        is_stuck = self._write_trial.running_seconds() > LOCK_WAIT_SECONDS
        return self._database.write_failure is None and not is_stuck

    def _try_reading(self) -> bool:
        try:
            with self._database.reading() as connection:
                log.head(connection)
        except Exception as error:
            self._log_any_change(cause_of(error))
            return False
        return True

    def _try_writing(self) -> bool:
        failure = None
        try:
            if self._is_sqlite_disk_full():
                failure = "the disk is full"
            else:
                self._write_trial_row()
        except Exception as error:
            failure = cause_of(error)
        self._database.write_failure = failure
        self._log_any_change(failure)
        return failure is None

    def _is_sqlite_disk_full(self) -> bool:
        """Return whether a SQLite database is out of space, which a trial write may not show.

        SQLite reuses its write-ahead log, so a small write can succeed for a while on a full disk.
        """
        if not self._database.is_sqlite:
            return False
        folder = Path(self._database.name).resolve().parent
        return shutil.disk_usage(folder).free < _MIN_FREE_BYTES

    def _write_trial_row(self) -> None:
        """Commit a row. After a failure it is a large one, to show that an event would fit too."""
        size_bytes = _TRIAL_BYTES if self._database.write_failure is None else _RECOVERY_TRIAL_BYTES
        with self._database.writing() as connection:
            random_text = secrets.token_hex(size_bytes // 2)  # two characters for each random byte
            settings.put(connection, "health.trial", random_text)
            if not self._database.is_sqlite:
                postgresql.check_space(connection)

    def _log_any_change(self, failure: str | None) -> None:
        """Log when the database begins to fail, and when it recovers."""
        if failure and not self._was_failing:
            _logger.error("events cannot be taken", extra={"fields": {"cause": failure}})
        elif self._was_failing and not failure:
            _logger.info("events can be taken again")
        self._was_failing = failure is not None


class _SharedTrial:
    """Runs *trial* in a thread, and shares its result among all who ask.

    No new trial begins while one is running, or within *interval_seconds* of the last one's start.
    """

    def __init__(self, trial: Callable[[], bool], interval_seconds: float) -> None:
        self._trial = trial
        self._interval_seconds = interval_seconds
        self._lock = threading.Lock()
        self._latest: Future[bool] | None = None
        self._start_time = 0.0

    def start(self) -> Future[bool]:
        """Return the future result of the latest trial, having started a new one if it is due."""
        with self._lock:
            is_due = time.monotonic() - self._start_time >= self._interval_seconds
            if self._latest is None or (self._latest.done() and is_due):
                self._latest = Future()
                self._latest.set_running_or_notify_cancel()  # so that no caller can cancel it
                self._start_time = time.monotonic()
                threading.Thread(target=self._run, args=[self._latest], daemon=True).start()
            return self._latest

    def running_seconds(self) -> float:
        """Return how long the trial in progress has taken, or 0 if there is none."""
        if self._latest is None or self._latest.done():
            return 0.0
        return time.monotonic() - self._start_time

    def _run(self, result: Future[bool]) -> None:
        result.set_result(self._trial())
