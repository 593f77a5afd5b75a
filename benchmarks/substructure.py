"""The two track solvers, and the whole Chambéry study: python -m benchmarks.substructure"""

import os
import subprocess
import sys
import tempfile
import time
import timeit

from permway.substructure.newmark import time_stepped
from permway.substructure.periodic import steady_state
from tests.support.substructure import bay_of, mean_track

PAPERS_LENGTH_M = 30


def solvers() -> None:
    track, train = mean_track()
    for mesh in ("fine", "coarse"):
        bay = bay_of(track, mesh)
        elements = len(bay.solids.freedoms) * round(PAPERS_LENGTH_M / track.spacing)
        periodic = min(
            timeit.repeat(
                lambda mesh=mesh: steady_state(bay_of(track, mesh), train),
                number=1,
                repeat=5,
            ),
        )
        steady = steady_state(bay, train)
        print(
            f"{mesh} mesh, {elements:,} elements in 30 m: periodic {periodic * 1000:.0f} ms, {steady}",
        )
        for length in (PAPERS_LENGTH_M, 120)[: 1 + (mesh == "coarse")]:
            began = time.perf_counter()
            stepped = time_stepped(bay, train, length)
            took = time.perf_counter() - began
            off = ", ".join(
                f"{ours / theirs - 1:+.1%}" for ours, theirs in zip(steady, stepped, strict=True)
            )
            print(
                f"  Newmark on {length} m: {took:.1f} s, {took / periodic:.0f} times as long (target 20); off by {off}",
            )


def study() -> None:
    with tempfile.TemporaryDirectory() as folder:
        line = [
            sys.executable,
            "-m",
            "permway_service",
            "substructure",
            "chambery",
            "--workers=2",
            f"--out={folder}",
        ]
        for what in ("nothing cached", "again"):
            began = time.perf_counter()
            subprocess.run(
                line,
                env=os.environ | {"PERMWAY_CACHE": folder},
                check=True,
                capture_output=True,
            )
            print(
                f"seven states on two cores, {what}: {time.perf_counter() - began:.0f} s (target about 60)",
            )


if __name__ == "__main__":
    solvers()
    study()
