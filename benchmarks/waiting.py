"""How a survey's cost grows with its size, and how long a broken-rail report waits behind the largest requests.

A real service is sent each request, while a break is reported on another section every 50 ms. Give
part of a request's name to run only that one, after those that it needs.
"""

import itertools
import json
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from http.client import HTTPConnection
from multiprocessing import get_context
from pathlib import Path

from benchmarks.serving import SCENARIO, permway_serve
from tests.support.live import TOKEN, day, event, walk

SECTIONS = 10_000
MOST_SLEEPERS = 1_000_000
_ids = itertools.count()


def ask(port: int, method: str, path: str, body: object = None) -> bytes:
    content = (
        body if isinstance(body, bytes | None) else json.dumps(body, separators=(",", ":")).encode()
    )
    with closing(HTTPConnection("127.0.0.1", port, timeout=1_800)) as connection:
        connection.request(method, path, content, {"Authorization": f"Bearer {TOKEN}"})
        answer = connection.getresponse()
        said = answer.read()
    assert answer.status in (200, 201), said[:500]
    return said


def send(port: int, sent: object) -> bytes:
    return ask(port, "POST", "/v1/events", sent)


def register(port: int, name: str, length_km: float, sleepers: int) -> None:
    keys = {
        "line": name,
        "from_km": 0,
        "length_km": length_km,
        "sleepers": sleepers,
        "sleeper_age_years": 8,
    }
    send(port, event("section.registered", name, 0, track_class=4, **keys))


def survey(name: str, sleepers: int, share: float, when: float = 10) -> dict:
    return walk(
        name,
        when,
        sorted(random.Random(1).sample(range(1, sleepers + 1), round(sleepers * share))),
    )


def report_breaks(port: int, pipe) -> None:
    """Report breaks from a process of its own, and give the longest wait each time that it is asked."""
    longest = 0.0
    for number in itertools.count():
        if pipe.poll(0.05):
            if not pipe.recv():
                return
            pipe.send(longest)
            longest = 0.0
        sent = event(
            "rail.broken",
            f"S{number % 500}",
            0,
            rail="left",
            element=number // 500 % 100 + 1,
        )
        sent |= {"source": "driver", "time": datetime.now(UTC).isoformat()}
        began = time.perf_counter()
        send(port, sent)
        longest = max(longest, time.perf_counter() - began)


def large_requests(port: int) -> Iterator[tuple[str, Callable[[], object]]]:
    """Each request at its stated limit. What it needs is set up as it is yielded."""

    def posting(path: str, body: object) -> Callable[[], object]:
        content = (
            body if isinstance(body, bytes) else json.dumps(body, separators=(",", ":")).encode()
        )
        return lambda: ask(port, "POST", path, content)

    def event_of(sent: object) -> Callable[[], object]:
        return posting("/v1/events", sent)

    yield "nothing else", lambda: time.sleep(3)
    for name in ("long", "ruined"):
        register(port, name, 600, MOST_SLEEPERS)
    yield (
        "a survey of 1,000,000 sleepers, a tenth failed",
        event_of(survey("long", MOST_SLEEPERS, 0.1)),
    )
    yield "a late event on that section", event_of(walk("long", 5, [77]))
    yield (
        "a split of that section",
        event_of(event("section.split", "long", 20, at_km=300, into=["west", "east"])),
    )
    yield "a survey of 1,000,000 sleepers, all failed", event_of(survey("ruined", MOST_SLEEPERS, 1))
    yield "reading those decisions", lambda: ask(port, "GET", "/v1/decisions?section=ruined")

    register(port, "rough", 100, 150_000)
    defects = [{"measure": "profile", "size_mm": 60, "distance_km": n / 50} for n in range(5_000)]
    findings = [{"rail": "left", "state": "x2", "distance_km": n / 50} for n in range(5_000)]
    yield (
        "5,000 geometry defects",
        event_of(event("geometry.measured", "rough", 10, defects=defects)),
    )
    yield (
        "5,000 rail findings there",
        event_of(event("rail.inspected", "rough", 11, findings=findings)),
    )
    yield "a late event there", event_of(event("tonnage.recorded", "rough", 5, added_mgt=1))
    yield (
        "a batch of 1,000 surveys",
        event_of([survey(f"S{500 + n}", 3_000, 0.05) for n in range(1_000)]),
    )

    rows = "".join(
        f"S{2_000 + n % 5_000},left,{n // 5_000 + 1},x2,{day(n // 5_000)[:10]}\n"
        for n in range(20_000)
    )
    table = f"section,rail,element,state,date\n{rows}".encode()
    yield "a preview of 20,000 events", posting("/v1/uploads?preview=true", table)
    yield "an upload of 20,000 events", posting("/v1/uploads", table)
    yield "withdrawing that upload", posting("/v1/uploads/1/withdraw", {"reason": "a trial"})
    rows = "".join(f"S9000,left,{n % 100 + 1},x1,{day(n - 18_000)[:10]}\n" for n in range(20_000))
    yield (
        "20,000 events on one section",
        posting("/v1/uploads", f"section,rail,element,state,date\n{rows}".encode()),
    )
    rng = random.Random(2)
    rows = "".join(
        f"S{7_000 + n // 3_000},{n % 3_000 + 1},{'failed' if rng.random() < 0.02 else 'sound'},8\n"
        for n in range(1_770_000)
    )
    yield (
        "a survey table of 32 MB",
        posting("/v1/uploads", f"section,sleeper,state,age_years\n{rows}".encode()),
    )

    scenario = json.loads(ask(port, "GET", "/v1/policy"))["scenario"]
    scenario["policies"]["greedy"]["rule_packs"] += ["sweden"]
    yield (
        "a new policy for 10,000 sections",
        event_of(event("policy.adopted", None, 30, scenario=scenario)),
    )
    yield (
        "an export of the orders",
        lambda: ask(port, "GET", "/v1/work-orders.xlsx?status=unfinished"),
    )
    yield "a rebuild from the log", event_of(event("state.rebuilt", None, 30, model_version="0"))


def time_survey(port: int, length_km: int) -> float:
    """Return the seconds that a survey of a new section takes, with a tenth of it failed."""
    name = f"growth-{next(_ids)}"
    sleepers = length_km * 1_500
    register(port, name, length_km, sleepers)
    body = json.dumps(survey(name, sleepers, 0.1)).encode()
    began = time.perf_counter()
    send(port, body)
    return time.perf_counter() - began


def measure_growth(port: int) -> None:
    """Compare the mean times of surveys of three sizes.

    The sizes take turns, and each is sent many times. The best of a few would favour a short
    survey, which can fit inside one of the machine's quick spells.
    """
    repeats = {5: 10, 50: 10, 500: 1}
    seconds = {length_km: [] for length_km in repeats}
    for _, length_km in itertools.product(range(5), repeats):
        seconds[length_km] += [time_survey(port, length_km) for _ in range(repeats[length_km])]
    for short_km, long_km in itertools.pairwise(seconds):
        short = statistics.mean(seconds[short_km])
        long = statistics.mean(seconds[long_km])
        print(
            f"a survey of {long_km} km against {short_km}: {long:.2f} s against {short:.2f} s, "
            f"{long / short:.1f} times (target 12)",
        )


def measure_waits(port: int, wanted: str) -> None:
    ours, theirs = get_context("spawn").Pipe()
    reporter = get_context("spawn").Process(target=report_breaks, args=(port, theirs), daemon=True)
    reporter.start()

    def longest_wait() -> float:
        ours.send(True)
        return ours.recv()

    waits = {}
    for name, request in large_requests(port):
        if wanted in name or name == "nothing else":
            longest_wait()
            began = time.perf_counter()
            request()
            took = time.perf_counter() - began
            waits[name] = longest_wait()
            print(
                f"{name:48} takes {took:6.1f} s; a break waits at most {waits[name]:.2f} s",
                flush=True,
            )
    ours.send(False)
    reporter.join()
    print(f"the longest wait: {max(waits.values()):.2f} s (target under 1)")


def measure_same_section(port: int) -> None:
    """A break on the very section that is being surveyed."""
    register(port, "shared", 500, 750_000)
    body = json.dumps(survey("shared", 750_000, 0.1)).encode()
    waits = []
    with ThreadPoolExecutor(1) as pool:
        surveying = pool.submit(send, port, body)
        for km in (1, 2):
            time.sleep(0.5)
            began = time.perf_counter()
            send(port, event("rail.broken", "shared", 11 + km, rail="left", distance_km=km))
            waits.append(time.perf_counter() - began)
        surveying.result()
    print(
        f"a break on the section of a 500 km survey waits at most {max(waits):.2f} s (target under 1)",
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as made:
        folder = Path(made)
        rows = "".join(f"S{n},L{n // 250},{n % 250 * 2},4\n" for n in range(SECTIONS))
        (folder / "sections.csv").write_text(f"section,line,from_km,track_class\n{rows}")
        (folder / "line.toml").write_text(f'{SCENARIO}rule_packs = ["us"]\n')
        with permway_serve(folder, folder / "permway.db") as (port, _):
            if not sys.argv[1:]:
                measure_growth(port)
                measure_same_section(port)
            measure_waits(port, "".join(sys.argv[1:]))


if __name__ == "__main__":
    main()
