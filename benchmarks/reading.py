"""Time the reading of a large survey against a bare pass of csv.reader.

    python -m benchmarks.reading

Permway's time runs from the file's name to validated arrays of every sleeper's state and age. The
surveys are generated. The exit status is 1 if a target is missed.
"""

import csv
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.survey import latest_state, read_survey_rows

ROWS = 2_000_000
ROUNDS = 3
# The targets: for Permway's time over csv.reader's, and for what ten times the rows may cost.
MOST_RATIO = 5
MOST_GROWTH = 13


class Seconds(NamedTuple):
    """The processor time that each reader takes over one file."""

    bare: float
    permway: float

    @property
    def ratio(self) -> float:
        return self.permway / self.bare


def write_survey(
    path: Path,
    rows: int,
    *,
    sleepers_per_section: int = 15_000,
    shuffled: bool = False,
    age_decimals: int = 1,
) -> Path:
    rng = np.random.default_rng(1)
    indices = rng.permutation(rows) if shuffled else np.arange(rows)
    failed = (rng.random(rows) < 0.05).tolist()
    ages_years = rng.uniform(0, 30, rows).tolist()
    with path.open("w") as file:
        file.write("section,sleeper,state,age_years\n")
        for index in indices.tolist():
            section, sleeper = divmod(index, sleepers_per_section)
            state = "failed" if failed[index] else "sound"
            file.write(f"S{section},{sleeper + 1},{state},{ages_years[index]:.{age_decimals}f}\n")
    return path


def read_bare(path: Path) -> None:
    with path.open(newline="") as file:
        for _ in csv.reader(file):
            pass


def read_with_permway(path: Path) -> None:
    table = read_table(TableFile(path), kinds.SURVEY)
    rows = read_survey_rows(table, register=None, on=date.today())
    latest_state(table, rows, register=None)


def best_seconds(path: Path) -> Seconds:
    """Return each reader's best time. They take turns, so that a busy machine slows both alike."""

    def time_reading(read: Callable[[Path], None]) -> float:
        began = time.process_time()
        read(path)
        return time.process_time() - began

    bare_seconds = []
    permway_seconds = []
    for _ in range(ROUNDS):
        bare_seconds.append(time_reading(read_bare))
        permway_seconds.append(time_reading(read_with_permway))
    return Seconds(min(bare_seconds), min(permway_seconds))


def peak_bytes(path: Path) -> int:
    tracemalloc.start()
    read_with_permway(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        small = write_survey(folder / "small.csv", ROWS // 10)
        large = write_survey(folder / "large.csv", ROWS)
        shuffled = write_survey(folder / "shuffled.csv", ROWS, shuffled=True)
        one_section = write_survey(folder / "one.csv", ROWS, sleepers_per_section=ROWS)
        distinct_ages = write_survey(folder / "ages.csv", ROWS, age_decimals=7)
        times = {
            "200,000 rows": best_seconds(small),
            "2 million rows": best_seconds(large),
            "2 million, shuffled": best_seconds(shuffled),
            "2 million, one section": best_seconds(one_section),
            "2 million, no two ages alike": best_seconds(distinct_ages),
        }
        small_bytes = peak_bytes(small)
        large_bytes = peak_bytes(large)

    for label, seconds in times.items():
        print(
            f"{label:<30} csv.reader {seconds.bare:.2f} s, Permway {seconds.permway:.2f} s: "
            f"{seconds.ratio:.1f} times",
        )
    time_growth = times["2 million rows"].permway / times["200,000 rows"].permway
    memory_growth = large_bytes / small_bytes
    print(
        f"ten times the rows: time x {time_growth:.1f}, memory x {memory_growth:.1f} "
        f"({large_bytes / 2**20:.0f} MB)",
    )
    is_quick = times["2 million rows"].ratio <= MOST_RATIO
    targets_met = is_quick and max(time_growth, memory_growth) <= MOST_GROWTH
    verdict = "met" if targets_met else "MISSED"
    print(f"targets ({MOST_RATIO} times at 2 million rows; growth of about ten): {verdict}")
    return 0 if targets_met else 1


if __name__ == "__main__":
    sys.exit(main())
