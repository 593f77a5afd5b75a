"""Two cores, ten times the track, and a national network: python -m benchmarks.scaling

The networks are generated, in sections of 5 km, with the regional example's models and its greedy policy.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import permway
from benchmarks.sleepers import line
from permway.parallel.process_pool import processes
from permway.scenario.bundled import bundled_files

NATIONAL_KM, TIED_KM = 30_000, 3_000


def measure(*arguments: str) -> str:
    start, whole, largest = time.perf_counter(), 0, 0
    process = psutil.Popen(
        [sys.executable, "-m", "permway_service", *arguments],
        stdout=subprocess.DEVNULL,
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            sizes = [
                each.memory_info().rss for each in (process, *process.children(recursive=True))
            ]
            whole, largest = max(whole, sum(sizes)), max(largest, *sizes)
        time.sleep(0.05)
    if process.returncode:
        sys.exit(process.returncode)
    return f"{time.perf_counter() - start:.1f} s, {whole / 2**20:.0f} MB in all, {largest / 2**20:.0f} MB in one process"


def seconds(job) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def two_cores() -> None:
    """The workers have started and loaded their kernels before the clock does."""
    scenario = line(20, 5.0)
    with processes(2) as pool:
        permway.compare(scenario, replications=8, workers=pool), permway.simulate(scenario)
        times = [
            [
                seconds(
                    lambda workers=workers: permway.compare(
                        scenario,
                        replications=32,
                        workers=workers,
                    ),
                )
                for workers in (1, pool)
            ]
            for _ in range(3)
        ]
    one, two = map(min, zip(*times, strict=True))
    print(
        f"32 replications of 100 km: {one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f} times (target 1.7)",
    )


def ten_times() -> None:
    lines = [line(sections, 5.0) for sections in (40, 400)]
    times = [
        [seconds(lambda scenario=scenario: permway.simulate(scenario)) for scenario in lines]
        for _ in range(3)
    ]
    short, long = map(min, zip(*times, strict=True))
    print(
        f"200 km in {short:.2f} s, and 2,000 km in {long:.1f} s: {long / short:.1f} times (target 12 or less)",
    )


def network(km: int, limits: str = "") -> str:
    regional = bundled_files()["regional"].read_text(encoding="utf-8")
    models = regional[regional.index("\n[sleepers]") : regional.index("[policies.replace-all]")]
    rows = "".join(f"S{n},5,{n * 37 % 600},{3 + n % 25}\n" for n in range(km // 5))
    track = 'sections = "s.csv"\nsection_defaults = { sleepers_per_km = 1500, sleeper_age_years = [0, 20] }\n'
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.csv").write_text(f"section,length_km,tonnage_mgt,annual_mgt\n{rows}")
        Path(folder, "network.toml").write_text(f"{limits}\n{track}{models}", encoding="utf-8")
        return measure("simulate", str(Path(folder, "network.toml")))


def national() -> None:
    print(f"{NATIONAL_KM:,} km, no shared limit: {network(NATIONAL_KM)} (target 4,096 MB)")
    for km in (TIED_KM // 3, TIED_KM):
        print(f"{km:,} km, one budget: {network(km, f'limits.yearly_budget = {km * 20_000}')}")


if __name__ == "__main__":
    two_cores()
    ten_times()
    national()
