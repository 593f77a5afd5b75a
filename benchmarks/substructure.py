"""Time the periodic track solver against time stepping, and then the whole Chambéry study.

python -m benchmarks.substructure
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit

from permway.substructure.newmark import solve_first_passage
from permway.substructure.periodic import solve_steady_state
from tests.support.substructure import bay_of, mean_track

PAPERS_LENGTH_M = 30
# For each mesh, the lengths of track that are stepped through time.
STEPPED_LENGTHS_M = {"fine": [PAPERS_LENGTH_M], "coarse": [PAPERS_LENGTH_M, 120]}


def measure_solvers(mesh: str) -> None:
    track, train = mean_track()
    bay = bay_of(track, mesh)
    elements = len(bay.solids.freedoms) * round(PAPERS_LENGTH_M / track.spacing)

    def build_and_solve() -> None:
        solve_steady_state(bay_of(track, mesh), train)

    periodic_seconds = min(timeit.repeat(build_and_solve, number=1, repeat=5))
    periodic_response = solve_steady_state(bay, train)
    print(
        f"{mesh} mesh, {elements:,} elements in {PAPERS_LENGTH_M} m: "
        f"periodic {periodic_seconds * 1000:.0f} ms, {periodic_response}",
    )
    for length_m in STEPPED_LENGTHS_M[mesh]:
        began = time.perf_counter()
        stepped_response = solve_first_passage(bay, train, length_m)
        seconds = time.perf_counter() - began
        pairs = zip(periodic_response, stepped_response, strict=True)
        differences = ", ".join(f"{periodic / stepped - 1:+.1%}" for periodic, stepped in pairs)
        print(
            f"  Newmark on {length_m} m: {seconds:.1f} s, "
            f"{seconds / periodic_seconds:.0f} times as long (target 20); off by {differences}",
        )


def measure_study() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        arguments = ["substructure", "chambery", "--workers=2", f"--out={scratch}"]
        command = [sys.executable, "-m", "permway_service", *arguments]
        env = os.environ | {"PERMWAY_CACHE": scratch}
        for label in ("nothing cached", "again"):
            began = time.perf_counter()
            subprocess.run(command, env=env, check=True, capture_output=True)
            seconds = time.perf_counter() - began
            print(f"seven states on two cores, {label}: {seconds:.0f} s (target about 60)")


def main() -> None:
    for mesh in STEPPED_LENGTHS_M:
        measure_solvers(mesh)
    measure_study()


if __name__ == "__main__":
    main()
