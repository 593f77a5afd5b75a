"""How often a forecast's 90% ranges hold what then happens: python -m benchmarks.calibration [HISTORIES]"""

import sys
from functools import partial

from permway.parallel.process_pool import processes
from tests.support.forecasts import AGE_BLIND, judged, trial, with_ages_as_a_range


def main() -> None:
    histories = int(sys.argv[1]) if sys.argv[1:] else 300
    cases = {
        "five years ahead": {},
        "one year ahead": {"ahead": 1},
        "five years ahead, with ages registered only as a range": {
            "edit": with_ages_as_a_range,
            "line": AGE_BLIND,
        },
    }
    with processes(2) as pool:
        for name, keys in cases.items():
            print(f"{name}, {histories} histories:")
            trials = list(pool.map(partial(trial, replications=59, **keys), range(histories)))
            for outcome, (held, bias, error) in judged(trials).items():
                print(
                    f"  {outcome:18} held {held:.1%}; mean error {bias:+.1%}, standard error {error:.1%}",
                )


if __name__ == "__main__":
    main()
