"""An event's p99 during a large run, and the pages' times, with 10,000 sections: python -m benchmarks.dashboard"""

import statistics
import tempfile
import time
from itertools import islice
from pathlib import Path

import httpx
from playwright.sync_api import sync_playwright

from benchmarks.serving import SCENARIO, fill, permway_serve, timed, traffic, write_scenario
from tests.support.live import TOKEN, Client
from tests.support.servers import eventually, launch_chromium

SECTIONS, EVENTS = 10_000, 2_500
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


def during_a_run(service: Client, port: int) -> None:
    """The run is a forecast of the whole network, and is timed from its reading of the track to its results."""
    events = traffic(SECTIONS, 100)
    timed(port, list(islice(events, 200)))
    idle = timed(port, list(islice(events, EVENTS)), pause=0.005)
    service.store(
        "years = 2\nreplications = 2\n" + SCENARIO.replace('sections = "sections.csv"', ""),
    )
    service.schedule(memory_limit_mb=16_000)
    run, began, busy = service.run_now(), time.perf_counter(), []
    while service.run(run)["status"] in ("queued", "running"):
        busy.append(timed(port, list(islice(events, EVENTS)), pause=0.005))
    worst = max(busy, key=lambda timing: timing.p99_ms)
    print(f"the run was {service.run(run)['status']} within {time.perf_counter() - began:.0f} s")
    print(f"idle:    {idle}\nrunning: {worst}, in the worst of {len(busy)} spells")
    print(f"p99, running / idle: {worst.p99_ms / idle.p99_ms:.2f} (target 3 or less)")


def pages(url: str) -> None:
    with sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        page = browser.new_page()
        page.request.post(f"{url}/sign-in", form={"token": TOKEN})
        for address in PAGES:
            times = []
            for _ in range(5):
                answer = page.goto(url + address)
                assert answer.ok
                times.append(
                    page.evaluate("performance.getEntriesByType('navigation')[0].loadEventEnd"),
                )
            print(
                f"{address:22} loads in {statistics.median(times):4.0f} ms, {len(answer.body()) / 1024:4.0f} kB",
            )


def main() -> None:
    with tempfile.TemporaryDirectory() as made:
        folder = Path(made)
        walks = islice(
            (sent for sent in traffic(SECTIONS) if "inspected" in sent["type"]),
            2 * SECTIONS,
        )
        fill(folder / "permway.db", write_scenario(folder, SECTIONS), walks)
        with permway_serve(folder, folder / "permway.db") as (port, _):
            service = Client(
                httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False),
            )
            print(
                next(
                    line
                    for line in service.ask("GET", "/metrics").text.splitlines()
                    if line.startswith("permway_unfinished")
                ),
            )
            eventually(lambda: is_quiet(folder / "server.log"), 600)
            during_a_run(service, port)
            pages(f"http://127.0.0.1:{port}")


def is_quiet(log: Path) -> bool:
    """Whether the service has finished raising what is overdue in this old history."""
    return '"overdue"' in log.read_text() and time.time() - log.stat().st_mtime > 3


if __name__ == "__main__":
    main()
