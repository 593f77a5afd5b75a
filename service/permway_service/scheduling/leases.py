"""Hands queued runs out to runners, which may be in several processes or on several machines.

A run is one study of a stored scenario, and a runner is a thread that sees runs through. A runner
holds a lease on its run, and must keep renewing it. Only the holder of the lease can record a
result, so a run has just one even if it is given to a second runner.

Here `now` is always in seconds since 1970.
"""

import os
import platform
import secrets
from dataclasses import dataclass
from typing import Any

import psutil
from sqlalchemy import Connection, Row, func, select, update

from permway_service.scheduling import runs, scenarios, schedules
from permway_service.scheduling.worker import Job
from permway_service.store import access, log, outbox, schema
from permway_service.store.database import Database

# This is longer than the wait for the database's write lock, so that a lease does not run out
# while its runner is waiting to renew it.
LEASE_SECONDS = 90

_MOST_ATTEMPTS = 3
_SEARCH_SHARE = 0.7  # of a run's time limit that a search for a better policy may use
_RUNS = schema.runs


@dataclass(frozen=True)
class Lease:
    """A runner's right to work on one run.

    Attributes:
        run_number: Which run it is.
        owner: Identifies this lease. The run's row has the same text for as long as it holds.
        schedule: The run's schedule.
        job: What the worker needs in order to work the run out.
    """

    run_number: int
    owner: str
    schedule: schedules.Schedule
    job: Job

    def update_run(self, connection: Connection, **values: object) -> bool:
        """Set some columns of the run's row, and return whether the lease still held.

        If the run has been cancelled or given to another runner, nothing is changed.
        """
        this_run = update(_RUNS).filter_by(number=self.run_number, owner=self.owner)
        return bool(connection.execute(this_run.values(values)).rowcount)


def claim(database: Database, now: float) -> Lease | None:
    """Take a lease on the next run, or return None if no run can begin.

    Runs whose runner has died are first put back in the queue.
    """
    # Usually there is nothing to do, so look first without taking the write lock.
    with database.reading() as connection:
        if not _abandoned_runs(connection, now) and _next_run_number(connection) is None:
            return None
    with database.writing() as connection:
        for run in _abandoned_runs(connection, now):
            _retry_or_give_up(connection, run.number, "the service that was running it died")
        run_number = _next_run_number(connection)
        if run_number is None:
            return None
        return _take_lease(connection, database, runs.find(connection, run_number), now)


def renew(database: Database, lease: Lease, progress: float, now: float) -> bool:
    """Extend a lease and record the run's progress. Return False if the lease has been lost."""
    with database.writing() as connection:
        return lease.update_run(connection, progress=progress, lease_until=now + LEASE_SECONDS)


def give_back(database: Database, lease: Lease) -> None:
    """Queue a run again because the service is stopping. The attempt does not count against it."""
    with database.writing() as connection:
        lease.update_run(
            connection,
            status="queued",
            owner=None,
            progress=0.0,
            attempts=_RUNS.c.attempts - 1,
        )


def fail(database: Database, lease: Lease, reason: str, *, crashed: bool = False) -> None:
    """Record that an attempt at a run has failed, unless the lease has been lost.

    A run that *crashed* may be tried again. Any other fails for good, as a second attempt would
    usually end in the same way: with bad input, with no answer, or over a limit of time or memory.
    """
    reason = reason.replace("\0", " ")  # PostgreSQL cannot store this character
    with database.writing() as connection:
        if not lease.update_run(connection, owner=None):
            return
        if crashed:
            _retry_or_give_up(connection, lease.run_number, reason)
        else:
            _give_up(connection, lease.run_number, reason)


def _next_run_number(connection: Connection) -> int | None:
    """Return the oldest queued run of the schedule that has waited longest.

    A schedule's runs go one at a time, so that each can say what has changed since the last.
    """
    busy_schedules = select(_RUNS.c.schedule).where(_RUNS.c.status == "running")
    oldest_queued = (
        select(_RUNS.c.schedule, func.min(_RUNS.c.number).label("run_number"))
        .where(_RUNS.c.status == "queued", _RUNS.c.schedule.not_in(busy_schedules))
        .group_by(_RUNS.c.schedule)
    )
    candidates = connection.execute(oldest_queued).all()
    if not candidates:
        return None
    chosen = min(
        candidates,
        key=lambda candidate: (_last_started(connection, candidate.schedule), candidate.run_number),
    )
    return int(chosen.run_number)


def _last_started(connection: Connection, schedule_number: int) -> str:
    """Return when a schedule's latest run began. If none has, return "", which sorts first."""
    query = (
        select(_RUNS.c.started)
        .where(_RUNS.c.schedule == schedule_number, _RUNS.c.started.is_not(None))
        .order_by(_RUNS.c.number.desc())
        .limit(1)
    )
    return connection.execute(query).scalar() or ""


def _abandoned_runs(connection: Connection, now: float) -> list[Row[Any]]:
    """Return the runs that are marked as running, but that no runner is working on."""
    columns = _RUNS.c["number", "owner", "lease_until"]
    running = connection.execute(select(*columns).where(_RUNS.c.status == "running"))
    return [run for run in running if run.lease_until < now or _is_known_dead(run.owner)]


def _new_owner() -> str:
    """Return the text that identifies a new lease: a random part, this process and this machine."""
    return f"{secrets.token_hex(8)} {os.getpid()} {platform.node()}"


def _is_known_dead(owner: str) -> bool:
    """Return whether a lease's process was on this machine and has ended.

    There is then no need to wait for its lease to run out.
    """
    _, process_id, host = owner.split(" ", 2)
    if host != platform.node():
        return False
    try:
        return psutil.Process(int(process_id)).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _take_lease(connection: Connection, database: Database, run: Row[Any], now: float) -> Lease:
    """Mark a queued run as running, store its inputs with it, and return the lease on it."""
    schedule = schedules.find_by_number(connection, run.schedule)
    job = _make_job(connection, database, run, schedule.settings, now)
    owner = _new_owner()
    running = {
        "status": "running",
        "owner": owner,
        "lease_until": now + LEASE_SECONDS,
        "attempts": run.attempts + 1,
        "started": access.current_timestamp(),
        "progress": 0.0,
        "scenario": job.scenario.name,
        "version": job.scenario.version,
        "position": job.position,
        "as_of": job.as_of,
    }
    connection.execute(update(_RUNS).filter_by(number=run.number).values(running))
    return Lease(run.number, owner, schedule, job)


def _make_job(
    connection: Connection,
    database: Database,
    run: Row[Any],
    settings: schedules.Settings,
    now: float,
) -> Job:
    """Return what the worker needs for a run.

    The first attempt takes the latest scenario, the end of the log and the present time. A later
    attempt, or a repeat, finds those in the run's row and uses them again.
    """
    scenario = scenarios.find(connection, settings.scenario, run.version)
    position = None
    as_of = None
    if settings.start_from == "live":
        position = run.position or log.head(connection).position
        as_of = run.as_of or int(now)
    search_seconds = None
    if settings.task == "optimise":
        search_seconds = _SEARCH_SHARE * settings.time_limit_seconds
    return Job(
        database_url=database.url.render_as_string(hide_password=False),
        scenario=scenario,
        position=position,
        as_of=as_of,
        limits=settings.limits,
        search_seconds=search_seconds,
    )


def _retry_or_give_up(connection: Connection, run_number: int, reason: str) -> None:
    """Queue a run again after a crash, unless it has crashed too often."""
    if runs.find(connection, run_number).attempts >= _MOST_ATTEMPTS:
        _give_up(connection, run_number, f"{reason}, in each of {_MOST_ATTEMPTS} attempts")
        return
    this_run = update(_RUNS).filter_by(number=run_number)
    connection.execute(this_run.values(status="queued", owner=None, error=reason))


def _give_up(connection: Connection, run_number: int, reason: str) -> None:
    """Mark a run as failed, and tell the webhooks."""
    ending = {
        "status": "failed",
        "owner": None,
        "error": reason,
        "finished": access.current_timestamp(),
    }
    connection.execute(update(_RUNS).filter_by(number=run_number).values(ending))

    def failed_runs() -> list[dict[str, Any]]:
        return [runs.run_entry(runs.find(connection, run_number))]

    outbox.announce(connection, {"permway.run.failed": failed_runs})
