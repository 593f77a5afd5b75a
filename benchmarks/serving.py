"""Starting a server, and timing requests to it."""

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
from contextlib import closing, contextmanager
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
monitors = [{ name = "car", period_days = 182, detect_x1 = 0.5, detect_x2 = 0.9, repair_x1_days = 90 }]
"""


class Timing(NamedTuple):
    a_second: float
    median_ms: float
    p99_ms: float

    def __str__(self) -> str:
        return f"{self.a_second:5.0f} a second, median {self.median_ms:5.2f} ms, p99 {self.p99_ms:5.2f} ms"


def write_scenario(folder: Path, sections: int) -> Path:
    rows = "".join(f"S{n},L{n // 250},{n % 250 * 2},{n * 37 % 700}\n" for n in range(sections))
    (folder / "sections.csv").write_text(f"section,line,from_km,tonnage_mgt\n{rows}")
    (folder / "line.toml").write_text(SCENARIO)
    return folder / "line.toml"


def traffic(sections: int, first_day: float = 1) -> Iterator[dict]:
    """Each section's cycle: a walk that finds 12 failed sleepers, a crack, its tonnage, and both kinds of work."""
    rng = random.Random(1)
    for cycle in itertools.count():
        for name in (f"S{n}" for n in range(sections)):
            failed, element, when = (
                rng.sample(range(1, 3001), 12),
                rng.randint(1, 111),
                first_day + cycle,
            )
            yield walk(name, when, failed, next_major="2020-12-31T00:00:00Z")
            yield crack(when + 0.1, element=element, subject=name)
            yield event("tonnage.recorded", name, when + 0.2, added_mgt=0.03)
            yield event(
                "work.completed",
                name,
                when + 0.3,
                kind="replace-sleepers",
                sleepers=failed,
            )
            yield event(
                "work.completed",
                name,
                when + 0.4,
                kind="repair-rail",
                rail="left",
                element=element,
            )


def fill(database: Path, scenario: Path, events: Iterator[dict]) -> None:
    """Through the service's own intake, so that the decisions, orders and snapshots are all there too."""
    with closing(open_database(str(database))) as opened:
        ingestor = EventIngestor(opened)
        prepare_database(ingestor, permway.load_scenario(scenario))
        while batch := list(itertools.islice(events, 5_000)):
            with opened.writing() as connection:
                for sent in batch:
                    ingestor.take(connection, sent, SERVICE)


@contextmanager
def running(folder: Path, *arguments: object) -> Iterator[tuple[int, float]]:
    """A Python module's port, and the seconds that it took to listen."""
    port, began = free_port(), time.perf_counter()
    line = [sys.executable, "-m", *map(str, arguments), "--port", str(port)]
    env = os.environ | {"PERMWAY_ADMIN_TOKEN": TOKEN, "BARE_DB": str(folder / "bare.db")}
    with (
        (folder / "server.log").open("ab") as log,
        subprocess.Popen(line, env=env, stdout=log, stderr=log) as process,
    ):
        try:
            while not listens(port):
                assert process.poll() is None, (folder / "server.log").read_text()
                time.sleep(0.01)
            yield port, time.perf_counter() - began
        finally:
            process.terminate()


def permway_serve(folder: Path, database: object) -> object:
    return running(
        folder,
        "permway_service",
        "serve",
        "--scenario",
        folder / "line.toml",
        "--db",
        database,
        "--rate",
        10**6,
    )


def timed(port: int, events: list[dict], senders: int = 1, pause: float = 0.0) -> Timing:
    """Post events one at a time. Each sender has its own sections, so that none arrives late."""

    def send(share: int) -> list[float]:
        seconds = []
        with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
            for body in bodies[share]:
                began = time.perf_counter()
                connection.request("POST", "/v1/events", body, headers)
                answer = connection.getresponse()
                said = answer.read()
                seconds.append(time.perf_counter() - began)
                assert answer.status == 201, said
                if pause:
                    time.sleep(pause)
        return seconds

    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
    bodies = [
        [json.dumps(e).encode() for e in events if int(e["subject"][1:]) % senders == n]
        for n in range(senders)
    ]
    began = time.perf_counter()
    with ThreadPoolExecutor(senders) as pool:
        each = np.concatenate(list(pool.map(send, range(senders)))) * 1000
    return Timing(len(each) / (time.perf_counter() - began), *np.percentile(each, [50, 99]))
