"""Measure an event's p99 during a large run, and the pages' load times, with 10,000 sections.

python -m benchmarks.dashboard
"""

import statistics
import tempfile
import time
from itertools import islice
from pathlib import Path

import httpx
from playwright.sync_api import sync_playwright

from benchmarks.serving import (
    SCENARIO,
    Timing,
    fill_database,
    permway_serve,
    routine_events,
    time_events,
    write_scenario,
)
from tests.support.live import TOKEN, Client
from tests.support.servers import eventually, launch_chromium

SECTIONS = 10_000
WARM_UP_EVENTS = 200
EVENTS_PER_SPELL = 2_500
LOADS_PER_PAGE = 5
PAGES = [
    "/",
    "/sections",
    "/sections?like=S99",
    "/section?name=S5000",
    "/work",
    "/work?status=any",
    "/studies",
    "/run/1",
]
LOAD_TIME_MS_SCRIPT = "performance.getEntriesByType('navigation')[0].loadEventEnd"


def measure_events_during_a_run(service: Client, port: int) -> None:
    """Time spells of events with the service idle, and then while it forecasts the whole network.

    The spells go on from the run's reading of the track until its results.
    """
    events = routine_events(SECTIONS, first_day=100)

    def time_a_spell() -> Timing:
        return time_events(port, list(islice(events, EVENTS_PER_SPELL)), pause_seconds=0.005)

    time_events(port, list(islice(events, WARM_UP_EVENTS)))
    idle = time_a_spell()

    without_sections = SCENARIO.replace('sections = "sections.csv"', "")
    service.store("years = 2\nreplications = 2\n" + without_sections)
    service.schedule(memory_limit_mb=16_000)
    run = service.run_now()
    began = time.perf_counter()
    busy_spells = []
    while service.run(run)["status"] in ("queued", "running"):
        busy_spells.append(time_a_spell())

    worst = max(busy_spells, key=lambda timing: timing.p99_ms)
    print(f"the run was {service.run(run)['status']} within {time.perf_counter() - began:.0f} s")
    print(f"idle:    {idle}")
    print(f"running: {worst}, in the worst of {len(busy_spells)} spells")
    print(f"p99, running / idle: {worst.p99_ms / idle.p99_ms:.2f} (target 3 or less)")


def measure_pages(url: str) -> None:
    with sync_playwright() as playwright:
        page = launch_chromium(playwright).new_page()
        page.request.post(f"{url}/sign-in", form={"token": TOKEN})
        for address in PAGES:
            load_times_ms = []
            for _ in range(LOADS_PER_PAGE):
                answer = page.goto(url + address)
                assert answer.ok
                load_times_ms.append(page.evaluate(LOAD_TIME_MS_SCRIPT))
            median_ms = statistics.median(load_times_ms)
            size_kb = len(answer.body()) / 1024
            print(f"{address:22} loads in {median_ms:4.0f} ms, {size_kb:4.0f} kB")


def print_unfinished_orders(service: Client) -> None:
    metrics = service.ask("GET", "/metrics").text.splitlines()
    print(next(line for line in metrics if line.startswith("permway_unfinished")))


def has_gone_quiet(log: Path) -> bool:
    """Return whether the service has finished raising what is overdue in this old history."""
    return '"overdue"' in log.read_text() and time.time() - log.stat().st_mtime > 3


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        database = folder / "permway.db"
        # Each section's sleepers and rails are inspected once, and none of the work is done.
        inspections = (sent for sent in routine_events(SECTIONS) if "inspected" in sent["type"])
        fill_database(database, write_scenario(folder, SECTIONS), islice(inspections, 2 * SECTIONS))
        with permway_serve(folder, database) as server:
            url = f"http://127.0.0.1:{server.port}"
            service = Client(httpx.Client(base_url=url, timeout=60, trust_env=False))
            print_unfinished_orders(service)
            eventually(lambda: has_gone_quiet(folder / "server.log"), seconds=600)
            measure_events_during_a_run(service, server.port)
            measure_pages(url)


if __name__ == "__main__":
    main()
