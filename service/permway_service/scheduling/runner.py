"""Taking runs from the queue, and watching over the process that works on them."""

import logging
import multiprocessing
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Event
from typing import Any

import psutil

from permway_service.running.jobs import attempt
from permway_service.scheduling import leases, worker
from permway_service.scheduling.leases import Lease
from permway_service.store.database import UNAVAILABLE, Database

_IDLE_SECONDS = 60
_RENEW_SECONDS = 1
_log = logging.getLogger("permway.runs")


class _Process:
    """A worker. It is kept between runs, since starting one takes longer than a small run does."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=worker.serve, args=[theirs], daemon=True)
        self.process.start()
        theirs.close()

    def next_message(self) -> tuple[str, Any]:
        try:
            message: tuple[str, Any] = (
                self.pipe.recv() if self.pipe.poll(0.1) else ("nothing", None)
            )
        except (EOFError, OSError):
            return "died", None
        return message

    def megabytes(self) -> float:
        with suppress(psutil.Error):
            return psutil.Process(self.process.pid).memory_info().rss / 2**20
        return 0.0

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class Runner:
    """One run at a time."""

    def __init__(self, database: Database, cluster: str | None = None) -> None:
        self._database, self._cluster = database, cluster
        self._worker: _Process | None = None
        self._busy_at = 0.0

    def run(self, stop: Event) -> None:
        try:
            while not stop.is_set():
                attempt(self.take_one, stop) or stop.wait(5)
        finally:
            self.dismiss()

    def take_one(self, stop: Event) -> None:
        lease = leases.claim(self._database, time.time())
        if lease is None:
            if time.monotonic() > self._busy_at + _IDLE_SECONDS:
                self.dismiss()
            stop.wait(0.25)
            return
        try:
            ending = self._watch(lease, stop)
        except BaseException:
            self.dismiss()
            raise
        for _ in range(
            leases.LEASE_SECONDS,
        ):  # a result is worth keeping while the database is away
            if attempt(ending) or stop.wait(1):
                break
        self._busy_at = time.monotonic()

    def dismiss(self) -> None:
        if self._worker:
            self._worker.end()
            self._worker = None

    def _watch(self, lease: Lease, stop: Event) -> Callable[[], object]:
        """See a run to its end, and return what records that end."""
        if self._worker and (not self._worker.process.is_alive() or self._worker.megabytes() > 500):
            self.dismiss()  # what an earlier run left in memory must not count against this one
        self._worker = process = self._worker or _Process()
        with suppress(OSError):
            process.pipe.send(lease.job._replace(cluster=self._cluster))
        _log.info(
            "a run began",
            extra={"fields": {"run": lease.run, "schedule": lease.schedule.settings.name}},
        )
        kind, said = self._outcome(process, lease, stop)
        _log.log(
            logging.ERROR if kind in ("crashed", "died") else logging.INFO,
            "a run ended",
            extra={
                "fields": {
                    "run": lease.run,
                    "how": kind,
                    "cause": said if isinstance(said, str) else None,
                },
            },
        )
        if kind == "done":
            return partial(leases.finish, self._database, lease, said)
        if kind != "refused":
            self.dismiss()
        if kind == "stopped" or (
            kind == "died" and stop.wait(0.5)
        ):  # a signal may have come to the whole group
            return partial(leases.give_back, self._database, lease)
        why = {
            "died": "its process died",
            "crashed": "it crashed; the service's log has the cause",
        }.get(kind)
        return partial(leases.fail, self._database, lease, why or said, crashed=why is not None)

    def _outcome(self, process: _Process, lease: Lease, stop: Event) -> tuple[str, Any]:
        settings, progress = lease.schedule.settings, 0.0
        began = renewed = time.monotonic()
        while not stop.is_set():
            kind, said = process.next_message()
            if kind not in ("progress", "nothing"):
                return kind, said
            progress, now = said or progress, time.monotonic()
            if now - began > settings.time_limit_seconds:
                return (
                    "limited",
                    f"it passed its limit of {settings.time_limit_seconds:,} s; raise time_limit_seconds",
                )
            if process.megabytes() > settings.memory_limit_mb:
                return (
                    "limited",
                    f"it passed its limit of {settings.memory_limit_mb:,} MB; raise memory_limit_mb",
                )
            if now - renewed > _RENEW_SECONDS:
                renewed = now
                with suppress(*UNAVAILABLE):
                    if not leases.renew(self._database, lease, progress, time.time()):
                        return "cancelled", "it was cancelled"
        return "stopped", None
