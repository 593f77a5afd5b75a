"""Reading a large survey against a bare pass of csv.reader: python -m benchmarks.reading

The time is from the file's name to validated arrays of every sleeper's state and age. The surveys are generated.
"""

import csv
import sys
import tempfile
import time
import tracemalloc
from datetime import date
from pathlib import Path

import numpy as np

from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.survey import latest_state, read_survey_rows

ROWS, ROUNDS = 2_000_000, 3
MOST_RATIO, MOST_GROWTH = 5, 13


def write_survey(
    path: Path,
    rows: int,
    *,
    per_section: int = 15_000,
    shuffled: bool = False,
    digits: int = 1,
) -> Path:
    rng = np.random.default_rng(1)
    order = (rng.permutation(rows) if shuffled else np.arange(rows)).tolist()
    failed, ages = (rng.random(rows) < 0.05).tolist(), rng.uniform(0, 30, rows).tolist()
    with path.open("w") as file:
        file.write("section,sleeper,state,age_years\n")
        for n in order:
            file.write(
                f"S{n // per_section},{n % per_section + 1},{'failed' if failed[n] else 'sound'},{ages[n]:.{digits}f}\n",
            )
    return path


def bare(path: Path) -> None:
    with path.open(newline="") as file:
        for _ in csv.reader(file):
            pass


def ours(path: Path) -> None:
    table = read_table(TableFile(path), kinds.SURVEY)
    latest_state(table, read_survey_rows(table, None, date.today()), None)


def seconds(path: Path) -> np.ndarray:
    """The best times of the bare pass and of ours, taken in turn."""

    def timed(job) -> float:
        start = time.process_time()
        job(path)
        return time.process_time() - start

    return np.min([[timed(bare), timed(ours)] for _ in range(ROUNDS)], axis=0)


def peak_bytes(path: Path) -> int:
    tracemalloc.start()
    ours(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        small, large = (
            write_survey(Path(name, f"{rows}.csv"), rows) for rows in (ROWS // 10, ROWS)
        )
        files = {
            "200,000 rows": small,
            "2 million rows": large,
            "2 million, shuffled": write_survey(Path(name, "shuffled.csv"), ROWS, shuffled=True),
            "2 million, one section": write_survey(Path(name, "one.csv"), ROWS, per_section=ROWS),
            "2 million, no two ages alike": write_survey(Path(name, "ages.csv"), ROWS, digits=7),
        }
        times = {label: seconds(path) for label, path in files.items()}
        memory = [peak_bytes(path) for path in (small, large)]
    for label, (plain, read) in times.items():
        print(
            f"{label:<30} csv.reader {plain:.2f} s, Permway {read:.2f} s: {read / plain:.1f} times",
        )
    plain, read = times["2 million rows"]
    growth = (read / times["200,000 rows"][1], memory[1] / memory[0])
    print(
        f"ten times the rows: time x {growth[0]:.1f}, memory x {growth[1]:.1f} ({memory[1] / 2**20:.0f} MB)",
    )
    met = read / plain <= MOST_RATIO and max(growth) <= MOST_GROWTH
    print(
        f"targets ({MOST_RATIO} times at 2 million rows; growth of about ten): {'met' if met else 'MISSED'}",
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
