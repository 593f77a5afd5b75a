"""The time and memory of `permway compare` on a real freight network: python -m benchmarks.network

The register is freight_sections.csv in the folder that PERMWAY_FIELD_DATA names. Sleeper spacing and ages are
assumed, and the models, costs and four of the policies are the regional example's. There is no target.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from permway.files.toml_text import inline
from permway.scenario.bundled import bundled_files


def measure(*arguments: str) -> str:
    start, whole, largest = time.perf_counter(), 0, 0

    process = psutil.Popen([sys.executable, "-m", "permway_service", *arguments], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            sizes = [each.memory_info().rss for each in (process, *process.children(recursive=True))]
            whole, largest = max(whole, sum(sizes)), max(largest, *sizes)
        time.sleep(0.05)
    if process.returncode:
        sys.exit(process.returncode)
    return (
        f"{time.perf_counter() - start:.1f} s, {whole / 2**20:.0f} MB in all, {largest / 2**20:.0f} MB in one process"
    )


def main() -> None:
    if not (data := os.environ.get("PERMWAY_FIELD_DATA")):
        print("skipped: PERMWAY_FIELD_DATA is not set")
        return
    regional = bundled_files()["regional"].read_text(encoding="utf-8")
    models = regional[regional.index("\n[sleepers]") : regional.index("[policies.renew-worst]")]
    register = inline(Path(data, "freight_sections.csv").resolve().as_posix())
    track = f"sections = {register}\nsection_defaults = {{ sleepers_per_km = 1840, sleeper_age_years = [0, 20] }}\n"
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "freight.toml")
        scenario.write_text("discount_rate = 0.04\n" + track + models, encoding="utf-8")
        measure("simulate", "regional")  # compiles
        print("one run of greedy:", measure("simulate", str(scenario)))
        options = ("--replications=4", "--workers=2", f"--out={folder}")
        print("four policies, four replications, two workers:", measure("compare", str(scenario), *options))


if __name__ == "__main__":
    main()
