"""Takes runs from the queue, and watches over the process that works them out."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Event

from permway_service.running.jobs import attempt
from permway_service.scheduling import leases, results
from permway_service.scheduling.leases import Lease
from permway_service.scheduling.schedules import Settings
from permway_service.scheduling.worker_process import Message, WorkerProcess
from permway_service.store.database import UNAVAILABLE_ERRORS, Database

_QUEUE_POLL_SECONDS = 0.25
_PAUSE_AFTER_FAILURE_SECONDS = 5
_RENEW_EVERY_SECONDS = 1
_STOP_SIGNAL_WAIT_SECONDS = 0.5
_MOST_IDLE_SECONDS = 60  # after this, the worker process is ended
_MOST_LEFTOVER_MB = 500  # a worker process that holds more than this is not used again
_CRASH_REASONS = {
    "died": "its process died",
    "crashed": "it crashed; the service's log has the cause",
}
_log = logging.getLogger("permway.runs")


class Runner:
    """Does queued runs, one at a time. A service has one runner for each of its `--workers`.

    The worker process is kept between runs, since starting one takes longer than a small run does.
    *cluster* is the address of a Dask scheduler, if the worker is to send its simulations to one.
    """

    def __init__(self, database: Database, cluster: str | None = None) -> None:
        self._database = database
        self._cluster = cluster
        self._process: WorkerProcess | None = None
        self._idle_since = 0.0

    def run(self, stop: Event) -> None:
        """Do runs as they are queued, until told to stop."""
        try:
            while not stop.is_set():
                if not attempt(self._do_next_run, stop):
                    stop.wait(_PAUSE_AFTER_FAILURE_SECONDS)
        finally:
            self._end_process()

    def _do_next_run(self, stop: Event) -> None:
        """Do one run and record how it ended, or wait a moment if none is queued."""
        lease = leases.claim(self._database, time.time())
        if lease is None:
            if time.monotonic() > self._idle_since + _MOST_IDLE_SECONDS:
                self._end_process()
            stop.wait(_QUEUE_POLL_SECONDS)
            return
        try:
            ending = self._see_run_through(lease, stop)
            record_ending = self._choose_recorder(lease, ending, stop)
        except BaseException:
            self._end_process()
            raise
        # Do not lose a result because the database is briefly unavailable. Try once a second, for
        # about as long as a lease lasts.
        for _ in range(leases.LEASE_SECONDS):
            if attempt(record_ending) or stop.wait(1):
                break
        self._idle_since = time.monotonic()

    def _see_run_through(self, lease: Lease, stop: Event) -> Message:
        """Give a run to the worker process, and return the message that ends it."""
        process = self._usable_process()
        process.start_job(lease.job._replace(cluster=self._cluster))
        fields = {"run": lease.run_number, "schedule": lease.schedule.settings.name}
        _log.info("a run began", extra={"fields": fields})
        ending = self._wait_for_ending(process, lease, stop)
        _log_ending(lease, ending)
        is_ready_for_more = ending.kind in ("done", "refused")
        if not is_ready_for_more:
            self._end_process()
        return ending

    def _wait_for_ending(self, process: WorkerProcess, lease: Lease, stop: Event) -> Message:
        """Renew a run's lease and enforce its limits, until it ends or must be ended."""
        progress = 0.0
        began = time.monotonic()
        last_renewed = began
        while not stop.is_set():
            message = process.next_message()
            if message is not None:
                if message.kind != "progress":
                    return message
                progress = message.content or progress
            now = time.monotonic()
            reason_to_stop = _limit_passed(lease.schedule.settings, process, now - began)
            if reason_to_stop:
                return Message("limited", reason_to_stop)
            if now - last_renewed > _RENEW_EVERY_SECONDS:
                last_renewed = now
                with suppress(*UNAVAILABLE_ERRORS):
                    if not leases.renew(self._database, lease, progress, time.time()):
                        return Message("cancelled", "it was cancelled")
        return Message("stopped")

    def _choose_recorder(self, lease: Lease, ending: Message, stop: Event) -> Callable[[], object]:
        """Return a function that writes a run's ending to the database."""
        database = self._database
        if ending.kind == "done":
            return partial(results.store_result, database, lease, ending.content)
        # The signal that stops the service may have come to the whole process group, and have
        # reached the worker first.
        died_with_service = ending.kind == "died" and stop.wait(_STOP_SIGNAL_WAIT_SECONDS)
        if ending.kind == "stopped" or died_with_service:
            return partial(leases.give_back, database, lease)
        if ending.kind in _CRASH_REASONS:
            return partial(leases.fail, database, lease, _CRASH_REASONS[ending.kind], crashed=True)
        return partial(leases.fail, database, lease, ending.content)

    def _usable_process(self) -> WorkerProcess:
        """Return the worker process, after starting a new one if need be.

        A process that holds much memory from earlier runs is replaced, since that memory would
        count against the next run's limit.
        """
        process = self._process
        if process and (not process.is_alive() or process.memory_mb() > _MOST_LEFTOVER_MB):
            self._end_process()
        if self._process is None:
            self._process = WorkerProcess()
        return self._process

    def _end_process(self) -> None:
        if self._process:
            self._process.kill()
            self._process = None


def _limit_passed(settings: Settings, process: WorkerProcess, elapsed_seconds: float) -> str | None:
    """Return why a run must be stopped, or None if it is within its limits of time and memory."""
    if elapsed_seconds > settings.time_limit_seconds:
        return f"it passed its limit of {settings.time_limit_seconds:,} s; raise time_limit_seconds"
    if process.memory_mb() > settings.memory_limit_mb:
        return f"it passed its limit of {settings.memory_limit_mb:,} MB; raise memory_limit_mb"
    return None


def _log_ending(lease: Lease, ending: Message) -> None:
    level = logging.ERROR if ending.kind in _CRASH_REASONS else logging.INFO
    cause = ending.content if isinstance(ending.content, str) else None
    fields = {"run": lease.run_number, "how": ending.kind, "cause": cause}
    _log.log(level, "a run ended", extra={"fields": fields})
