"""What the service's benchmarks share: a network, its events, a server, and a way to time it."""

import http.client
import itertools
import json
import os
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

import permway
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.startup import prepare_database
from permway_service.store.access import SERVICE
from permway_service.store.database import open_database
from tests.support.live import TOKEN, crack, event, walk
from tests.support.servers import free_port, listens

# The policy comes last, so that a benchmark can add to it.
SCENARIO = """
start = 2020-01-01
sections = "sections.csv"
[section_defaults]
length_km = 2.0
sleepers_per_km = 1500
sleeper_age_years = 8
annual_mgt = 12
[sleepers]
life = { shape = 3.0, scale_years = 20.0 }
[rails]
ok = { shape = 1.76, scale_months = 74.61 }
x1 = { shape = 2.19, scale_months = 29.91 }
x2 = { shape = 1.37, scale_months = 33.55 }
[policies.greedy]
inspection_months = 6
major_months = 12
monitors = [
    { name = "car", period_days = 182, detect_x1 = 0.5, detect_x2 = 0.9, repair_x1_days = 90 },
]
"""
# What that scenario makes of each section.
SECTION_KM = 2
SECTION_SLEEPERS = 3_000
ELEMENTS_PER_RAIL = 111

SECTIONS_PER_LINE = 250
_EVENTS_PER_TRANSACTION = 5_000
_HEADERS = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}


class Server(NamedTuple):
    """A running server's port on loopback, and how long it took to begin listening there."""

    port: int
    start_seconds: float


class Timing(NamedTuple):
    """How fast a server took some events, and how long one of them waited for its answer."""

    events_per_second: float
    median_ms: float
    p99_ms: float

    def __str__(self) -> str:
        return (
            f"{self.events_per_second:5.0f} a second, "
            f"median {self.median_ms:5.2f} ms, p99 {self.p99_ms:5.2f} ms"
        )


def section_cells(number: int) -> str:
    """Return the start of a register's row: the section's name, its line and its `from_km`."""
    line, place_on_line = divmod(number, SECTIONS_PER_LINE)
    return f"S{number},L{line},{place_on_line * SECTION_KM}"


def write_scenario(folder: Path, sections: int) -> Path:
    """Write `SCENARIO` and a register with a spread of tonnages. Return the scenario's path."""
    rows = "".join(f"{section_cells(number)},{number * 37 % 700}\n" for number in range(sections))
    (folder / "sections.csv").write_text(f"section,line,from_km,tonnage_mgt\n{rows}")
    path = folder / "line.toml"
    path.write_text(SCENARIO)
    return path


def routine_events(sections: int, first_day: int = 1) -> Iterator[dict]:
    """Yield five events for each section in turn, day after day, for ever.

    They are a walk that finds 12 failed sleepers, a crack, some tonnage, and the work on both.
    """
    rng = random.Random(1)
    for day in itertools.count(first_day):
        for number in range(sections):
            name = f"S{number}"
            failed = rng.sample(range(1, SECTION_SLEEPERS + 1), 12)
            element = rng.randint(1, ELEMENTS_PER_RAIL)
            yield walk(name, day, failed, next_major="2020-12-31T00:00:00Z")
            yield crack(day + 0.1, element=element, subject=name)
            yield event("tonnage.recorded", name, day + 0.2, added_mgt=0.03)
            yield event("work.completed", name, day + 0.3, kind="replace-sleepers", sleepers=failed)
            repair = {"kind": "repair-rail", "rail": "left", "element": element}
            yield event("work.completed", name, day + 0.4, **repair)


def fill_database(path: Path, scenario: Path, events: Iterator[dict]) -> None:
    """Enter events through the service's intake, which adds the decisions, orders and snapshots."""
    with closing(open_database(str(path))) as database:
        ingestor = EventIngestor(database)
        prepare_database(ingestor, permway.load_scenario(scenario))
        while batch := list(itertools.islice(events, _EVENTS_PER_TRANSACTION)):
            with database.writing() as connection:
                for sent in batch:
                    ingestor.enter_in_transaction(connection, sent, SERVICE)


@contextmanager
def run_server(folder: Path, module: str, *arguments: object) -> Iterator[Server]:
    """Run `python -m MODULE ARGUMENTS` on a free port, with its output in the folder's log."""
    port = free_port()
    began = time.perf_counter()
    command = [sys.executable, "-m", module, *map(str, arguments), "--port", str(port)]
    env = os.environ | {"PERMWAY_ADMIN_TOKEN": TOKEN, "BARE_DB": str(folder / "bare.db")}
    log_path = folder / "server.log"
    with (
        log_path.open("ab") as log,
        subprocess.Popen(command, env=env, stdout=log, stderr=log) as process,
    ):
        try:
            while not listens(port):
                assert process.poll() is None, log_path.read_text()
                time.sleep(0.01)
            yield Server(port, start_seconds=time.perf_counter() - began)
        finally:
            process.terminate()


def permway_serve(folder: Path, database: Path) -> AbstractContextManager[Server]:
    """Run the service on the folder's line.toml, with a rate limit that it will never reach."""
    options = ["--scenario", folder / "line.toml", "--db", database, "--rate", 10**6]
    return run_server(folder, "permway_service", "serve", *options)


def time_events(
    port: int,
    events: list[dict],
    senders: int = 1,
    pause_seconds: float = 0.0,
) -> Timing:
    """Post events one at a time. Each sender has its own sections, so that none arrives late."""
    bodies_by_sender: list[list[bytes]] = [[] for _ in range(senders)]
    for sent in events:
        section_number = int(sent["subject"].removeprefix("S"))
        bodies_by_sender[section_number % senders].append(json.dumps(sent).encode())

    began = time.perf_counter()
    with ThreadPoolExecutor(senders) as pool:
        by_sender = pool.map(lambda bodies: _post(port, bodies, pause_seconds), bodies_by_sender)
        waits_ms = np.concatenate(list(by_sender)) * 1000
    events_per_second = len(waits_ms) / (time.perf_counter() - began)
    median_ms, p99_ms = np.percentile(waits_ms, [50, 99])
    return Timing(events_per_second, median_ms, p99_ms)


def _post(port: int, bodies: list[bytes], pause_seconds: float) -> list[float]:
    """Post events over one connection, and return the seconds that each took."""
    waits_seconds = []
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        for body in bodies:
            began = time.perf_counter()
            connection.request("POST", "/v1/events", body, _HEADERS)
            answer = connection.getresponse()
            content = answer.read()
            waits_seconds.append(time.perf_counter() - began)
            assert answer.status == 201, content
            if pause_seconds:
                time.sleep(pause_seconds)
    return waits_seconds
