"""Measure how often a forecast's 90% ranges hold what then happens.

python -m benchmarks.calibration [HISTORIES]
"""

import sys
from functools import partial

from permway.parallel.process_pool import open_process_pool
from tests.support.forecasts import AGE_BLIND, forecast_trial, score_trials, with_ages_as_a_range

DEFAULT_HISTORIES = 300
REPLICATIONS = 59  # With so many, the third lowest and the third highest bound exactly 90%.
# Each case's options for `trial`.
CASES = {
    "five years ahead": {},
    "one year ahead": {"years_ahead": 1},
    "five years ahead, with ages registered only as a range": {
        "edit_event": with_ages_as_a_range,
        "line": AGE_BLIND,
    },
}


def main() -> None:
    histories = int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_HISTORIES
    with open_process_pool(2) as pool:
        for name, options in CASES.items():
            print(f"{name}, {histories} histories:")
            trial_with_seed = partial(forecast_trial, replications=REPLICATIONS, **options)
            trials = list(pool.map(trial_with_seed, range(histories)))
            for outcome, score in score_trials(trials).items():
                print(
                    f"  {outcome:18} held {score.share_covered:.1%}; "
                    f"mean error {score.bias:+.1%}, standard error {score.standard_error:.1%}",
                )


if __name__ == "__main__":
    main()
