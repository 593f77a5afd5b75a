"""Single events against a bare route, with an empty log and with a million events in it.

Taking in a million events takes an hour, so 50,000 are taken in, and their events, decisions, orders and snapshots
are copied back through earlier days. The tables and indexes have their real size, in 3 GB of disk, but the chain of
digests does not hold. Give another number of events for a quick look.
"""

import os
import sqlite3
import statistics
import sys
import tempfile
from contextlib import closing
from itertools import islice
from pathlib import Path

from benchmarks.serving import Timing, fill, permway_serve, running, timed, traffic, write_scenario

SECTIONS, EVENTS, ROUNDS, TAKEN_IN = 1_000, 300, 11, 50_000


def middle(timings: list[Timing]) -> Timing:
    return Timing(*map(statistics.median, zip(*timings, strict=True)))


def copy_back(database: Path, copies: int) -> None:
    key, earlier = "lower(hex(randomblob(16)))", "time_us - :copy * 10 * 86400000000"
    changes = {
        "events": {"position": "position + :copy * :last", "identity": key, "time_us": earlier},
        "decisions": {"number": "number + :copy * :last", "event": "event + :copy * :last"},
        "work_orders": {"number": "number + :copy * :last", "id": key, "time_us": earlier},
        "snapshots": {"time_us": earlier},
    }
    with closing(sqlite3.connect(database)) as connection, connection:
        for table, changed in changes.items():
            columns = ", ".join(
                changed.get(row[1], row[1])
                for row in connection.execute(f"PRAGMA table_info({table})")
            )
            (last,) = connection.execute(f"SELECT max(rowid) FROM {table}").fetchone()
            for copy in range(1, copies + 1):
                statement = (
                    f"INSERT INTO {table} SELECT {columns} FROM {table} WHERE rowid <= :last"
                )
                connection.execute(statement, {"copy": copy, "last": last})
    os.sync()  # or writing it out would slow the first commits


def measure(folder: Path, logged: int) -> None:
    logs = {"empty log": folder / "empty.db", f"{logged:,} events": folder / "full.db"}
    starts = {name: [] for name in logs}
    for name, database in [*logs.items()] * 3:
        with permway_serve(folder, database) as (_, seconds):
            starts[name].append(seconds)
    empty, full = logs
    with (
        running(folder, "uvicorn", "benchmarks.bare_route:app") as (bare_port, _),
        permway_serve(folder, logs[empty]) as (empty_port, _),
        permway_serve(folder, logs[full]) as (full_port, _),
    ):
        ports, events = (
            {"bare route": bare_port, empty: empty_port, full: full_port},
            traffic(SECTIONS, 250),
        )
        for label, senders, kind in (
            ("one sender", 1, ""),
            ("four senders", 4, ""),
            ("walks alone", 1, "sleepers."),
        ):
            timings = {name: [] for name in ports}
            for _ in range(ROUNDS):
                batch = list(
                    islice(
                        (sent for sent in events if kind in sent["type"]),
                        EVENTS // (4 if kind else 1),
                    ),
                )
                for name, port in ports.items():
                    timings[name].append(timed(port, batch, senders))
            rates = {name: middle(found).a_second for name, found in timings.items()}
            print(f"{label}:")
            for name, found in timings.items():
                print(f"  {name:18} {middle(found)}")
            print(
                f"  Permway / bare route: {rates[empty] / rates['bare route']:.2f} (target 0.33 or more)",
            )
            print(
                f"  time an event, full / empty: {rates[empty] / rates[full]:.2f} (target 1.5 or less)",
            )
    at_first, later = (statistics.median(starts[name]) for name in logs)
    print(
        f"start-up: {at_first:.2f} s and {later:.2f} s, a ratio of {later / at_first:.2f} (target 1.5 or less)",
    )
    print(f"the full database is {logs[full].stat().st_size / 2**20:,.0f} MB")


def main() -> None:
    logged = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    with tempfile.TemporaryDirectory() as made:
        folder = Path(made)
        scenario = write_scenario(folder, SECTIONS)
        fill(folder / "empty.db", scenario, iter(()))
        fill(folder / "full.db", scenario, islice(traffic(SECTIONS), min(logged, TAKEN_IN)))
        copy_back(folder / "full.db", logged // TAKEN_IN - 1)
        measure(folder, logged)


if __name__ == "__main__":
    main()
