"""Measure whether the fits' 95% intervals hold the truth 95% of the time.

python -m benchmarks.coverage
"""

import tempfile
from pathlib import Path

import numpy as np

from tests.support.coverage import CASES, trial_fits

TRIALS = 400
TRIALS_WITH_MISSES = 150  # That fit is slow.


def main() -> None:
    print("For every shape and scale: the coverage, and the median estimate over the truth")
    with tempfile.TemporaryDirectory() as scratch:
        for case in CASES:
            trial_count = TRIALS_WITH_MISSES if "misses" in case else TRIALS
            trials = trial_fits(case, trial_count, Path(scratch))
            shares_covered = trials.covered.mean(axis=0)
            median_ratios = np.median(trials.ratios_to_truth, axis=0)
            columns = [
                f"{share:.1%} {ratio:.3f}"
                for share, ratio in zip(shares_covered, median_ratios, strict=True)
            ]
            print(f"{case:<32}" + "  ".join(columns))


if __name__ == "__main__":
    main()
