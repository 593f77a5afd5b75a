"""Handing runs to processes. Only the holder of a run's lease can change it, so each has just one ending."""

import json
import os
import platform
import secrets
from dataclasses import dataclass
from typing import Any

import psutil
from sqlalchemy import Connection, Row, delete, func, insert, select, update

from permway.studies.compare.run_summary import compared
from permway_service.scheduling import runs, scenarios, schedules
from permway_service.scheduling.worker import Job, Result
from permway_service.store import access, history, log, outbox, schema
from permway_service.store.database import Database, as_json

MOST_ATTEMPTS = 3
LEASE_SECONDS = 90  # longer than a writer may be kept waiting
_FOR_SEARCHING = 0.7  # of the time limit, at most
_RUNS = schema.runs


@dataclass(frozen=True)
class Lease:
    run: int
    owner: str
    schedule: schedules.Schedule
    job: Job

    def update(self, connection: Connection, **values: object) -> bool:
        """False, with nothing changed, if the run has been cancelled or given to another."""
        return bool(
            connection.execute(
                update(_RUNS).filter_by(number=self.run, owner=self.owner).values(values),
            ).rowcount,
        )


def claim(database: Database, now: float) -> Lease | None:
    """Take the next run, from the schedule that has waited longest. Runs whose process has died are freed first."""
    with database.reading() as connection:
        if not _abandoned(connection, now) and _next_run(connection) is None:
            return None
    with database.writing() as connection:
        for row in _abandoned(connection, now):
            _after_crash(connection, row.number, "the service that was running it died")
        number = _next_run(connection)
        return (
            None
            if number is None
            else _lease(connection, database, runs.find(connection, number), now)
        )


def _next_run(connection: Connection) -> int | None:
    """A schedule's runs go one at a time, so that each can say what changed since the last."""
    running = select(_RUNS.c.schedule).where(_RUNS.c.status == "running")
    firsts = select(_RUNS.c.schedule, func.min(_RUNS.c.number).label("first")).where(
        _RUNS.c.status == "queued",
    )
    candidates = connection.execute(
        firsts.where(_RUNS.c.schedule.not_in(running)).group_by(_RUNS.c.schedule),
    ).all()

    def last_served(row: Any) -> tuple[str, int]:
        earlier = select(_RUNS.c.started).where(
            _RUNS.c.schedule == row.schedule,
            _RUNS.c.started.is_not(None),
        )
        return connection.execute(
            earlier.order_by(_RUNS.c.number.desc()).limit(1),
        ).scalar() or "", row.first

    return int(min(candidates, key=last_served).first) if candidates else None


def _abandoned(connection: Connection, now: float) -> list[Row[Any]]:
    held = connection.execute(
        select(*_RUNS.c["number", "owner", "lease_until"]).where(_RUNS.c.status == "running"),
    )
    return [row for row in held if row.lease_until < now or _is_dead_here(row.owner)]


def _is_dead_here(owner: str) -> bool:
    """A process on this machine need not be waited for."""
    _, process, host = owner.split(" ", 2)
    try:
        return (
            host == platform.node()
            and psutil.Process(int(process)).status() == psutil.STATUS_ZOMBIE
        )
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _lease(connection: Connection, database: Database, run: Row[Any], now: float) -> Lease:
    """The first attempt fixes the scenario's version, the position in the log and the moment."""
    schedule, owner = (
        schedules.numbered(connection, run.schedule),
        f"{secrets.token_hex(8)} {os.getpid()} {platform.node()}",
    )
    stored = scenarios.find(connection, schedule.settings.scenario, run.version)
    position = as_of = None
    if schedule.settings.start_from == "live":
        position, as_of = run.position or log.head(connection).position, run.as_of or int(now)
    taken = {
        "status": "running",
        "owner": owner,
        "lease_until": now + LEASE_SECONDS,
        "attempts": run.attempts + 1,
    }
    taken |= {
        "started": access.now(),
        "progress": 0.0,
        "scenario": stored.name,
        "version": stored.version,
    }
    connection.execute(
        update(_RUNS)
        .where(_RUNS.c.number == run.number)
        .values(taken | {"position": position, "as_of": as_of}),
    )
    place = database.url.render_as_string(hide_password=False)
    settings = schedule.settings
    search_seconds = (
        _FOR_SEARCHING * settings.time_limit_seconds if settings.task == "optimise" else None
    )
    return Lease(
        run.number,
        owner,
        schedule,
        Job(place, stored, position, as_of, settings.limits, search_seconds),
    )


def renew(database: Database, lease: Lease, progress: float, now: float) -> bool:
    with database.writing() as connection:
        return lease.update(connection, progress=progress, lease_until=now + LEASE_SECONDS)


def give_back(database: Database, lease: Lease) -> None:
    """The service is stopping, which is no fault of the run's."""
    with database.writing() as connection:
        lease.update(
            connection,
            status="queued",
            owner=None,
            progress=0.0,
            attempts=_RUNS.c.attempts - 1,
        )


def fail(database: Database, lease: Lease, why: str, *, crashed: bool = False) -> None:
    """A run that crashed may be tried again. One that was refused or passed a limit would only do so again."""
    with database.writing() as connection:
        if lease.update(connection, owner=None):
            (_after_crash if crashed else _give_up)(connection, lease.run, why.replace("\0", " "))


def _after_crash(connection: Connection, number: int, why: str) -> None:
    if runs.find(connection, number).attempts >= MOST_ATTEMPTS:
        _give_up(connection, number, f"{why}, in each of {MOST_ATTEMPTS} attempts")
    else:
        connection.execute(
            update(_RUNS).filter_by(number=number).values(status="queued", owner=None, error=why),
        )


def _give_up(connection: Connection, number: int, why: str) -> None:
    connection.execute(
        update(_RUNS)
        .filter_by(number=number)
        .values(status="failed", owner=None, error=why, finished=access.now()),
    )
    outbox.announce(
        connection,
        {"permway.run.failed": lambda: [runs.run_entry(runs.find(connection, number))]},
    )


def finish(database: Database, lease: Lease, result: Result) -> None:
    """The result, its files and its notices commit together."""
    with database.reading() as connection:
        is_repeat = runs.find(connection, lease.run).cause == "repeat"
        summary = (
            result.summary if is_repeat else _against_the_last(connection, lease, result.summary)
        )
    with database.writing() as connection:
        ending = {
            "status": "done",
            "owner": None,
            "progress": 1.0,
            "error": None,
            "finished": access.now(),
        }
        if not lease.update(connection, **ending, as_of=result.as_of):
            return
        if result.best_toml:
            name = f"{lease.schedule.settings.name[:180]} (optimised)"
            stored, _ = scenarios.save(connection, access.SERVICE, name, result.best_toml)
            summary = summary | {"optimised": {"scenario": stored.name, "version": stored.version}}
        connection.execute(
            update(_RUNS).filter_by(number=lease.run).values(summary=as_json(summary)),
        )
        connection.execute(
            insert(schema.run_files),
            [{"run": lease.run, "name": n, "packed": p} for n, p in result.files.items()],
        )
        kept = (
            select(_RUNS.c.number)
            .filter_by(schedule=lease.schedule.number, status="done")
            .order_by(_RUNS.c.number.desc())
        )
        connection.execute(
            delete(schema.run_files).where(
                schema.run_files.c.run.in_(kept.offset(lease.schedule.settings.keep)),
            ),
        )
        if is_repeat:
            return
        if result.forecasts:
            connection.execute(delete(schema.forecasts))
            rows = [
                {"section": name, "run": lease.run, "figures": text}
                for name, text in result.forecasts.items()
            ]
            connection.execute(insert(schema.forecasts), rows)
        run = runs.run_entry(runs.find(connection, lease.run))
        notices: dict[outbox.Notice, Any] = {
            "permway.best-policy.changed": lambda: [run] * summary["best_changed"],
        }
        outbox.announce(
            connection,
            notices | {"permway.risk-limit.forecast": lambda: [run] * summary["newly_passed"]},
        )


def _against_the_last(
    connection: Connection,
    lease: Lease,
    summary: dict[str, Any],
) -> dict[str, Any]:
    earlier = (
        select(_RUNS)
        .filter_by(schedule=lease.schedule.number, status="done")
        .where(_RUNS.c.cause != "repeat")
    )
    last = connection.execute(earlier.order_by(_RUNS.c.number.desc()).limit(1)).first()
    if last is None:
        return compared(summary, None, {})
    arrived = (
        history.kinds_between(connection, last.position, lease.job.position)
        if last.position and lease.job.position
        else {}
    )
    return compared(summary, json.loads(last.summary), arrived) | {"previous_run": last.number}
