"""Measure the simulator on two cores, on ten times the track, and on a national network.

    python -m benchmarks.scaling

The networks are generated, in sections of 5 km, with the regional example's models and its greedy
policy.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

import permway
from benchmarks.sleepers import timber_line
from permway.parallel.process_pool import open_process_pool
from permway.scenario.bundled import bundled_files

ROUNDS = 3
SECTION_KM = 5
NATIONAL_KM = 30_000
ONE_BUDGET_KM = (
    1_000,
    3_000,
)  # A shared limit ties the sections together, so all are held at once.
YEARLY_BUDGET_PER_KM = 20_000
MEGABYTE = 2**20


def best_seconds(*jobs: Callable[[], object]) -> list[float]:
    """Return each job's best time. They take turns, so that a busy machine slows them alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(ROUNDS):
        for job, job_times in zip(jobs, times, strict=True):
            began = time.perf_counter()
            job()
            job_times.append(time.perf_counter() - began)
    return [min(job_times) for job_times in times]


def measure_two_cores() -> None:
    scenario = timber_line(sections=20, section_km=SECTION_KM)
    with open_process_pool(2) as pool:
        # Start the workers, and load every process's kernels, before the clock starts.
        permway.compare(scenario, replications=8, workers=pool)
        permway.simulate(scenario)
        one_core, two_cores = best_seconds(
            lambda: permway.compare(scenario, replications=32, workers=1),
            lambda: permway.compare(scenario, replications=32, workers=pool),
        )
    print(
        f"32 replications of 100 km: {one_core:.1f} s on one core, {two_cores:.1f} s on two: "
        f"{one_core / two_cores:.2f} times (target 1.7)",
    )


def measure_ten_times_the_track() -> None:
    short_line = timber_line(sections=40, section_km=SECTION_KM)
    long_line = timber_line(sections=400, section_km=SECTION_KM)
    short_seconds, long_seconds = best_seconds(
        lambda: permway.simulate(short_line),
        lambda: permway.simulate(long_line),
    )
    print(
        f"200 km in {short_seconds:.2f} s, and 2,000 km in {long_seconds:.1f} s: "
        f"{long_seconds / short_seconds:.1f} times (target 12 or less)",
    )


def measure_command(*arguments: str) -> str:
    """Run `permway ARGUMENTS`, and describe its time and its peak memory, workers included."""
    began = time.perf_counter()
    peak_total_bytes = 0
    peak_single_bytes = 0
    command = [sys.executable, "-m", "permway_service", *arguments]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):  # A process may end while it is being looked at.
            family = [process, *process.children(recursive=True)]
            sizes_bytes = [member.memory_info().rss for member in family]
            peak_total_bytes = max(peak_total_bytes, sum(sizes_bytes))
            peak_single_bytes = max(peak_single_bytes, *sizes_bytes)
        time.sleep(0.05)
    if process.returncode:
        sys.exit(process.returncode)
    return (
        f"{time.perf_counter() - began:.1f} s, {peak_total_bytes / MEGABYTE:.0f} MB in all, "
        f"{peak_single_bytes / MEGABYTE:.0f} MB in one process"
    )


def write_network(folder: Path, length_km: int, limits_toml: str) -> Path:
    """Write a network's register and scenario, and return the scenario's path."""
    register = ["section,length_km,tonnage_mgt,annual_mgt\n"]
    for number in range(length_km // SECTION_KM):
        tonnage_mgt = number * 37 % 600  # These two only spread the figures about.
        annual_mgt = 3 + number % 25
        register.append(f"S{number},{SECTION_KM},{tonnage_mgt},{annual_mgt}\n")
    (folder / "s.csv").write_text("".join(register))

    track_toml = (
        'sections = "s.csv"\n'
        "section_defaults = { sleepers_per_km = 1500, sleeper_age_years = [0, 20] }\n"
    )
    regional = bundled_files()["regional"].read_text(encoding="utf-8")
    models_start = regional.index("\n[sleepers]")
    second_policy_start = regional.index("[policies.replace-all]")
    models_toml = regional[models_start:second_policy_start]
    path = folder / "network.toml"
    path.write_text(f"{limits_toml}\n{track_toml}{models_toml}", encoding="utf-8")
    return path


def measure_network(length_km: int, limits_toml: str = "") -> str:
    with tempfile.TemporaryDirectory() as scratch:
        scenario = write_network(Path(scratch), length_km, limits_toml)
        return measure_command("simulate", str(scenario))


def main() -> None:
    measure_two_cores()
    measure_ten_times_the_track()
    print(f"{NATIONAL_KM:,} km, no shared limit: {measure_network(NATIONAL_KM)} (target 4,096 MB)")
    for length_km in ONE_BUDGET_KM:
        limits_toml = f"limits.yearly_budget = {length_km * YEARLY_BUDGET_PER_KM}"
        print(f"{length_km:,} km, one budget: {measure_network(length_km, limits_toml)}")


if __name__ == "__main__":
    main()
