"""Measure how a survey's time grows with its size, and how long a broken rail's report can wait.

    python -m benchmarks.waiting [NAME]

A real service is sent each kind of request at its stated limit, while a break is reported on
another section every 50 ms. Give part of a request's name to send only the requests that match.
"""

import itertools
import json
import random
import re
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
from multiprocessing.connection import Connection
from pathlib import Path

from benchmarks.serving import SCENARIO, SECTION_SLEEPERS, permway_serve, section_cells
from tests.support.live import TOKEN, event, walk
from tests.support.safety import date

NEARLY_TOO_MANY_TO_EXPORT = 182_000  # one more survey leaves it under the limit of 200,000
SECTIONS = 10_000
# Breaks are reported on the first sections, and each large request has others to itself.
SECTIONS_WITH_BREAKS = 500
FIRST_SECTION_OF_WIDE_TABLE = 2_000
FIRST_SECTION_OF_SURVEY_TABLE = 7_000
SECTION_OF_DEEP_TABLE = 9_000

# The service's stated limits.
MOST_SLEEPERS = 1_000_000
MOST_FINDINGS = 5_000
MOST_BATCH_EVENTS = 1_000
MOST_UPLOAD_EVENTS = 20_000
MOST_SURVEY_ROWS = 1_770_000  # which come to 32 MB

SECONDS_BETWEEN_BREAKS = 0.05
CONTROL = "nothing else"  # the name of the spell in which no large request is sent
RAIL_TABLE_HEADER = "section,rail,element,state,date\n"
_growth_numbers = itertools.count()

# A function that sends one request, whose body is ready beforehand so that it is not timed.
Request = Callable[[], object]
NamedRequests = Iterator[tuple[str, Request]]


def encode(body: object) -> bytes:
    if isinstance(body, bytes):
        return body
    return json.dumps(body, separators=(",", ":")).encode()


def ask(port: int, method: str, path: str, body: object = None) -> bytes:
    content = None if body is None else encode(body)
    with closing(HTTPConnection("127.0.0.1", port, timeout=1_800)) as connection:
        connection.request(method, path, content, {"Authorization": f"Bearer {TOKEN}"})
        answer = connection.getresponse()
        answer_content = answer.read()
    assert answer.status in (200, 201), answer_content[:500]
    return answer_content


def send(port: int, sent: object) -> bytes:
    return ask(port, "POST", "/v1/events", sent)


def register(port: int, name: str, length_km: float, sleepers: int) -> None:
    """Register a class 4 section, on a line of its own."""
    register_row = {
        "track_class": 4,
        "line": name,
        "from_km": 0,
        "length_km": length_km,
        "sleepers": sleepers,
        "sleeper_age_years": 8,
    }
    send(port, event("section.registered", name, 0, **register_row))


def survey(name: str, sleepers: int, failed_share: float) -> dict:
    """Return an inspection on day 10 that finds a share of a section's sleepers failed."""
    failed = random.Random(1).sample(range(1, sleepers + 1), round(sleepers * failed_share))
    return walk(name, 10, sorted(failed))


# The large requests. They come from generators, which set up what each one needs just before it.


def prepare_post(port: int, body: object, path: str = "/v1/events") -> Request:
    content = encode(body)
    return lambda: ask(port, "POST", path, content)


def prepare_get(port: int, path: str) -> Request:
    return lambda: ask(port, "GET", path)


def large_requests(port: int) -> NamedRequests:
    yield CONTROL, lambda: time.sleep(3)
    yield from requests_on_long_sections(port)
    yield from requests_with_many_findings(port)
    yield from large_uploads(port)
    yield from requests_on_the_whole_railway(port)


def requests_on_long_sections(port: int) -> NamedRequests:
    for name in ("long", "ruined"):
        register(port, name, length_km=600, sleepers=MOST_SLEEPERS)
    request = prepare_post(port, survey("long", MOST_SLEEPERS, failed_share=0.1))
    yield "a survey of 1,000,000 sleepers, a tenth failed", request
    yield "a late event on that section", prepare_post(port, walk("long", 5, [77]))
    split = event("section.split", "long", 20, at_km=300, into=["west", "east"])
    yield "a split of that section", prepare_post(port, split)
    request = prepare_post(port, survey("ruined", MOST_SLEEPERS, failed_share=1))
    yield "a survey of 1,000,000 sleepers, all failed", request
    yield "reading those decisions", prepare_get(port, "/v1/decisions?section=ruined")


def requests_with_many_findings(port: int) -> NamedRequests:
    register(port, "rough", length_km=100, sleepers=150_000)
    every_20_m = [{"distance_km": number / 50} for number in range(MOST_FINDINGS)]
    defects = [{"measure": "profile", "size_mm": 60} | place for place in every_20_m]
    geometry_run = event("geometry.measured", "rough", 10, defects=defects)
    yield "5,000 geometry defects", prepare_post(port, geometry_run)
    findings = [{"rail": "left", "state": "x2"} | place for place in every_20_m]
    rail_test = event("rail.inspected", "rough", 11, findings=findings)
    yield "5,000 rail findings there", prepare_post(port, rail_test)
    late_tonnage = event("tonnage.recorded", "rough", 5, added_mgt=1)
    yield "a late event there", prepare_post(port, late_tonnage)

    numbers = range(SECTIONS_WITH_BREAKS, SECTIONS_WITH_BREAKS + MOST_BATCH_EVENTS)
    batch = [survey(f"S{number}", SECTION_SLEEPERS, failed_share=0.05) for number in numbers]
    yield "a batch of 1,000 surveys", prepare_post(port, batch)


def large_uploads(port: int) -> NamedRequests:
    table = wide_rail_table()
    yield "a preview of 20,000 events", prepare_post(port, table, "/v1/uploads?preview=true")
    yield "an upload of 20,000 events", prepare_post(port, table, "/v1/uploads")
    reason = {"reason": "a trial"}
    yield "withdrawing that upload", prepare_post(port, reason, "/v1/uploads/1/withdraw")
    yield "20,000 events on one section", prepare_post(port, deep_rail_table(), "/v1/uploads")
    late_tonnage = event("tonnage.recorded", f"S{SECTION_OF_DEEP_TABLE}", -17_900, added_mgt=1)
    yield "a late event before nearly all of those", prepare_post(port, late_tonnage)
    yield "a survey table of 32 MB", prepare_post(port, survey_table(), "/v1/uploads")


def wide_rail_table() -> bytes:
    """Return a table with a new crack on each of 5,000 sections, on each of four days."""
    rows = [RAIL_TABLE_HEADER]
    for row in range(MOST_UPLOAD_EVENTS):
        day, offset = divmod(row, 5_000)
        rows.append(f"S{FIRST_SECTION_OF_WIDE_TABLE + offset},left,{day + 1},x2,{date(day)}\n")
    return "".join(rows).encode()


def deep_rail_table() -> bytes:
    """Return a table with a crack on one section on each of 20,000 days, all in the past."""
    rows = [RAIL_TABLE_HEADER]
    for row in range(MOST_UPLOAD_EVENTS):
        element = row % 100 + 1
        rows.append(f"S{SECTION_OF_DEEP_TABLE},left,{element},x1,{date(row - 18_000)}\n")
    return "".join(rows).encode()


def survey_table() -> bytes:
    rng = random.Random(2)
    rows = ["section,sleeper,state,age_years\n"]
    for row in range(MOST_SURVEY_ROWS):
        offset, sleeper = divmod(row, SECTION_SLEEPERS)
        state = "failed" if rng.random() < 0.02 else "sound"
        rows.append(f"S{FIRST_SECTION_OF_SURVEY_TABLE + offset},{sleeper + 1},{state},8\n")
    return "".join(rows).encode()


def requests_on_the_whole_railway(port: int) -> NamedRequests:
    scenario = json.loads(ask(port, "GET", "/v1/policy"))["scenario"]
    scenario["policies"]["greedy"]["rule_packs"].append("sweden")
    new_policy = event("policy.adopted", None, 30, scenario=scenario)
    yield "a new policy for 10,000 sections", prepare_post(port, new_policy)
    while count_unfinished_orders(port) < NEARLY_TOO_MANY_TO_EXPORT:
        time_survey(port, 500)
    yield "an export of the orders", prepare_get(port, "/v1/work-orders.xlsx?status=unfinished")
    rebuild = event("state.rebuilt", None, 30, model_version="0")
    yield "a rebuild from the log", prepare_post(port, rebuild)


def count_unfinished_orders(port: int) -> float:
    metrics = ask(port, "GET", "/metrics").decode()
    return float(re.search(r"^permway_unfinished_orders (\S+)", metrics, re.MULTILINE)[1])


# The measurements.


def report_breaks(port: int, pipe: Connection) -> None:
    """Report one break after another, in a process of its own, until False comes down the pipe.

    Each time that True comes, send back the longest wait in seconds since the last time.
    """
    longest_wait = 0.0
    for number in itertools.count():
        if pipe.poll(SECONDS_BETWEEN_BREAKS):
            if not pipe.recv():
                return
            pipe.send(longest_wait)
            longest_wait = 0.0
        lap, section = divmod(number, SECTIONS_WITH_BREAKS)
        report = event("rail.broken", f"S{section}", 0, rail="left", element=lap % 100 + 1)
        report |= {"source": "driver", "time": datetime.now(UTC).isoformat()}
        began = time.perf_counter()
        send(port, report)
        longest_wait = max(longest_wait, time.perf_counter() - began)


def measure_waits(port: int, name_part: str) -> None:
    """Time each large request that has *name_part* in its name, and the breaks behind it."""
    context = get_context("spawn")
    pipe, reporters_end = context.Pipe()
    reporter = context.Process(target=report_breaks, args=(port, reporters_end), daemon=True)
    reporter.start()

    def take_longest_wait() -> float:
        pipe.send(True)
        return pipe.recv()

    waits = []
    for name, request in large_requests(port):
        if name_part not in name and name != CONTROL:
            continue
        take_longest_wait()  # Leave out any wait behind the setting up.
        began = time.perf_counter()
        request()
        seconds = time.perf_counter() - began
        wait = take_longest_wait()
        waits.append(wait)
        print(f"{name:48} takes {seconds:6.1f} s; a break waits at most {wait:.2f} s", flush=True)
    pipe.send(False)
    reporter.join()
    print(f"the longest wait: {max(waits):.2f} s (target under 1)")


def time_survey(port: int, length_km: int) -> float:
    """Return the seconds that a survey of a new section takes, with a tenth of it failed."""
    name = f"growth-{next(_growth_numbers)}"
    sleepers = length_km * 1_500
    register(port, name, length_km, sleepers)
    body = json.dumps(survey(name, sleepers, failed_share=0.1)).encode()
    began = time.perf_counter()
    send(port, body)
    return time.perf_counter() - began


def measure_growth(port: int) -> None:
    """Compare the mean times of surveys of three sizes.

    The sizes take turns, and each is sent many times. The best of a few would favour a short
    survey, which can fit inside one of the machine's quick spells.
    """
    repeats_by_km = {5: 10, 50: 10, 500: 1}
    seconds_by_km: dict[int, list[float]] = {length_km: [] for length_km in repeats_by_km}
    for _ in range(5):
        for length_km, repeats in repeats_by_km.items():
            seconds_by_km[length_km] += [time_survey(port, length_km) for _ in range(repeats)]
    for short_km, long_km in itertools.pairwise(seconds_by_km):
        short_seconds = statistics.mean(seconds_by_km[short_km])
        long_seconds = statistics.mean(seconds_by_km[long_km])
        print(
            f"a survey of {long_km} km against {short_km}: "
            f"{long_seconds:.2f} s against {short_seconds:.2f} s, "
            f"{long_seconds / short_seconds:.1f} times (target 12)",
        )


def measure_same_section(port: int) -> None:
    """Time two breaks that are reported on the very section whose survey is being taken in."""
    sleepers = 750_000
    register(port, "shared", length_km=500, sleepers=sleepers)
    body = json.dumps(survey("shared", sleepers, failed_share=0.1)).encode()
    waits = []
    with ThreadPoolExecutor(1) as pool:
        surveying = pool.submit(send, port, body)
        for day, distance_km in ((12, 1), (13, 2)):
            time.sleep(0.5)
            began = time.perf_counter()
            send(port, event("rail.broken", "shared", day, rail="left", distance_km=distance_km))
            waits.append(time.perf_counter() - began)
        surveying.result()
    print(
        "a break on the section of a 500 km survey "
        f"waits at most {max(waits):.2f} s (target under 1)",
    )


def main() -> None:
    arguments = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = "".join(f"{section_cells(number)},4\n" for number in range(SECTIONS))
        (folder / "sections.csv").write_text(f"section,line,from_km,track_class\n{rows}")
        (folder / "line.toml").write_text(f'{SCENARIO}rule_packs = ["us"]\n')
        if not arguments:
            with permway_serve(folder, folder / "growth.db") as server:
                measure_growth(server.port)
                measure_same_section(server.port)
        with permway_serve(folder, folder / "permway.db") as server:
            measure_waits(server.port, name_part="".join(arguments))


if __name__ == "__main__":
    main()
