"""Time single events against a bare route, with an empty log and with a million events in it.

    python -m benchmarks.service [EVENTS]

Taking in a million events takes an hour. So 50,000 are taken in, and their events, decisions,
orders and snapshots are copied back through earlier days. The tables and indexes then have their
real size, in 3 GB of disk, but the chain of digests does not hold. Give a smaller number of events
for a quick look.
"""

import os
import sqlite3
import statistics
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from benchmarks.serving import (
    Timing,
    fill_database,
    permway_serve,
    routine_events,
    run_server,
    time_events,
    write_scenario,
)

SECTIONS = 1_000
DEFAULT_LOGGED_EVENTS = 1_000_000
MOST_EVENTS_TAKEN_IN = 50_000
ROUNDS = 11
STARTS = 3
BARE_ROUTE = "bare route"
EMPTY_LOG = "empty log"

# The SQL for each column that must differ in a copied row. `:copy` counts the copies from 1, and
# `:last` is the table's last row before any copying.
_NEW_KEY = "lower(hex(randomblob(16)))"
_TEN_DAYS_EARLIER = "time_us - :copy * 10 * 86400000000"
_CHANGED_COLUMNS = {
    "events": {
        "position": "position + :copy * :last",
        "identity": _NEW_KEY,
        "time_us": _TEN_DAYS_EARLIER,
    },
    "decisions": {"number": "number + :copy * :last", "event": "event + :copy * :last"},
    "work_orders": {
        "number": "number + :copy * :last",
        "id": _NEW_KEY,
        "time_us": _TEN_DAYS_EARLIER,
    },
    "snapshots": {"time_us": _TEN_DAYS_EARLIER},
}


class Workload(NamedTuple):
    """One way of sending events. Only those whose type contains `type_part` are sent."""

    label: str
    senders: int
    events_per_round: int
    type_part: str = ""


WORKLOADS = (
    Workload("one sender", senders=1, events_per_round=300),
    Workload("four senders", senders=4, events_per_round=300),
    Workload("walks alone", senders=1, events_per_round=75, type_part="sleepers."),
)


def copy_history_back(database: Path, copies: int) -> None:
    """Grow a database by copying its history, with each copy ten days before the last."""
    with closing(sqlite3.connect(database)) as connection, connection:
        for table, changed in _CHANGED_COLUMNS.items():
            names = [name for _, name, *_ in connection.execute(f"PRAGMA table_info({table})")]
            columns = ", ".join(changed.get(name, name) for name in names)
            statement = f"INSERT INTO {table} SELECT {columns} FROM {table} WHERE rowid <= :last"
            (last,) = connection.execute(f"SELECT max(rowid) FROM {table}").fetchone()
            for copy in range(1, copies + 1):
                connection.execute(statement, {"copy": copy, "last": last})
    os.sync()  # Otherwise writing it out would slow the first commits.


def median_start_seconds(folder: Path, *databases: Path) -> list[float]:
    """Return how long the service takes to start on each database. They take turns."""
    times: dict[Path, list[float]] = {database: [] for database in databases}
    for _ in range(STARTS):
        for database in databases:
            with permway_serve(folder, database) as server:
                times[database].append(server.start_seconds)
    return [statistics.median(times[database]) for database in databases]


def time_workload(
    workload: Workload,
    ports: dict[str, int],
    events: Iterator[dict],
) -> dict[str, Timing]:
    """Send the same events to each named server in turn, and return its median over the rounds."""
    wanted_events = (sent for sent in events if workload.type_part in sent["type"])
    timings: dict[str, list[Timing]] = {name: [] for name in ports}
    for _ in range(ROUNDS):
        batch = list(islice(wanted_events, workload.events_per_round))
        for name, port in ports.items():
            timings[name].append(time_events(port, batch, workload.senders))
    return {name: median_timing(rounds) for name, rounds in timings.items()}


def median_timing(timings: list[Timing]) -> Timing:
    return Timing(
        events_per_second=statistics.median(timing.events_per_second for timing in timings),
        median_ms=statistics.median(timing.median_ms for timing in timings),
        p99_ms=statistics.median(timing.p99_ms for timing in timings),
    )


def print_timings(timings: dict[str, Timing], full_log: str) -> None:
    """Print each server's timing, and the two ratios. *full_log* is that server's name."""
    for name, timing in timings.items():
        print(f"  {name:18} {timing}")
    empty_rate = timings[EMPTY_LOG].events_per_second
    share_of_bare = empty_rate / timings[BARE_ROUTE].events_per_second
    slowing = empty_rate / timings[full_log].events_per_second
    print(f"  Permway / bare route: {share_of_bare:.2f} (target 0.33 or more)")
    print(f"  time an event, full / empty: {slowing:.2f} (target 1.5 or less)")


def measure(folder: Path, empty_database: Path, full_database: Path, logged_events: int) -> None:
    empty_seconds, full_seconds = median_start_seconds(folder, empty_database, full_database)
    full_log = f"{logged_events:,} events"
    with (
        run_server(folder, "uvicorn", "benchmarks.bare_route:app") as bare,
        permway_serve(folder, empty_database) as empty,
        permway_serve(folder, full_database) as full,
    ):
        ports = {BARE_ROUTE: bare.port, EMPTY_LOG: empty.port, full_log: full.port}
        events = routine_events(SECTIONS, first_day=250)
        for workload in WORKLOADS:
            timings = time_workload(workload, ports, events)
            print(f"{workload.label}:")
            print_timings(timings, full_log)
    print(
        f"start-up: {empty_seconds:.2f} s and {full_seconds:.2f} s, "
        f"a ratio of {full_seconds / empty_seconds:.2f} (target 1.5 or less)",
    )
    print(f"the full database is {full_database.stat().st_size / 2**20:,.0f} MB")


def main() -> None:
    logged_events = int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_LOGGED_EVENTS
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        scenario = write_scenario(folder, SECTIONS)
        empty_database = folder / "empty.db"
        fill_database(empty_database, scenario, events=iter(()))

        full_database = folder / "full.db"
        taken_in = min(logged_events, MOST_EVENTS_TAKEN_IN)
        fill_database(full_database, scenario, events=islice(routine_events(SECTIONS), taken_in))
        copy_history_back(full_database, copies=logged_events // MOST_EVENTS_TAKEN_IN - 1)
        measure(folder, empty_database, full_database, logged_events)


if __name__ == "__main__":
    main()
