"""Whether the fits' 95% intervals hold the truth 95% of the time: python -m benchmarks.coverage"""

import tempfile
from pathlib import Path

import numpy as np

from tests.support.coverage import CASES, trial_fits

TRIALS, SLOW_TRIALS = 400, 150


def main() -> None:
    print("For every shape and scale: the coverage, and the median estimate over the truth")
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            held, ratios, _ = trial_fits(
                case,
                SLOW_TRIALS if "misses" in case else TRIALS,
                Path(folder),
            )
            figures = zip(held.mean(axis=0), np.median(ratios, axis=0), strict=True)
            print(f"{case:<32}" + "  ".join(f"{share:.1%} {ratio:.3f}" for share, ratio in figures))


if __name__ == "__main__":
    main()
