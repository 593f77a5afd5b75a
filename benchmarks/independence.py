"""Measure how much a decision's R2 and R3 overstate the truth when neighbours wear each other.

    python -m benchmarks.independence

R2 and R3 are the chances of having no two, and no three, failed sleepers in a row. This repeats
section 4.5 of Zhao et al. 2007 with the simulator's own sleepers. A cluster of sound sleepers lies
between two failed ones, and is left alone until the horizon. Its exact reliability under
independence is set beside the share of trials that survive with wear of 2 and 4.
"""

import math
from itertools import product

import numpy as np

import permway
from permway.simulation.assets.sleeper_truth import SleeperTruth
from permway.simulation.items import BUILT_IN
from permway.simulation.ledger import Ledger
from permway.simulation.setup import Setup
from permway.stats.weibull import failure_chance
from permway.track.units import YEAR
from tests.support.scenarios import section, sleeper_line

TRIALS = 40_000
SHAPES = (2.5, 3.0, 3.5)
SCALES_YEARS = (15.0, 20.0, 25.0)
SOUND_SLEEPERS = (2, 5, 20)
HORIZONS_YEARS = (0.5, 1.0, 2.0)
SHARES_OF_MEAN_LIFE = (0.0, 0.25, 0.5, 0.7)


def lay_trials(shape: float, scale_years: float, age_years: float, width: int) -> SleeperTruth:
    """Lay all the trials end to end on one section, with *width* sleepers for each.

    A trial is a failed sleeper, the sound ones, another failed one, and then one that never fails,
    which keeps it apart from the next trial.
    """
    track = [section(length_km=TRIALS * width / 1500, sleeper_age_years=age_years)]
    sleepers = {"life": {"shape": shape, "scale_years": scale_years}, "neighbour_wear": [2, 4]}
    scenario = permway.load_scenario(sleeper_line(policy={}, sleepers=sleepers, sections=track))
    setup = Setup(scenario, "p")
    truth = SleeperTruth(setup, 1, Ledger(setup.spec, BUILT_IN))
    fails_at = truth._arrays.fails_at.reshape(TRIALS, width)
    fails_at[:, [0, -2]] = 0.0
    fails_at[:, -1] = np.inf
    return truth


def simulated_reliabilities(truth: SleeperTruth, width: int, horizon_years: float) -> np.ndarray:
    """Return the shares of trials with no two, and no three, failed in a row at the horizon."""
    failed = np.zeros(TRIALS * width, bool)
    failed[truth.inspect(round(horizon_years * YEAR), miss_chance=0.0)] = True
    by_trial = failed.reshape(TRIALS, width)
    twos = by_trial[:, 1:] & by_trial[:, :-1]
    threes = twos[:, 1:] & twos[:, :-1]
    return np.array([1 - runs.any(axis=1).mean() for runs in (twos, threes)])


def overstatements(
    shape: float,
    scale_years: float,
    sound_sleepers: int,
    share_of_mean_life: float,
) -> np.ndarray:
    """Return the independent R2 and R3 less the simulated ones, in a row for each horizon."""
    age_years = share_of_mean_life * scale_years * math.gamma(1 + 1 / shape)
    width = sound_sleepers + 3
    truth = lay_trials(shape, scale_years, age_years, width)
    rows = []
    for horizon_years in HORIZONS_YEARS:
        chance = failure_chance(shape, scale_years, age_years, horizon_years)
        chances = [1.0, *[chance] * sound_sleepers, 1.0]
        independent = np.array([permway.reliability(chances, in_a_row) for in_a_row in (2, 3)])
        rows.append(independent - simulated_reliabilities(truth, width, horizon_years))
    return np.array(rows)


def main() -> None:
    print(
        "Largest overstatement in percentage points, R2 / R3, "
        "over shapes 2.5-3.5, scales 15-25, 2-20 sleepers",
    )
    print("age, of mean life" + "".join(f"{horizon:>10g} years" for horizon in HORIZONS_YEARS))
    for share in SHARES_OF_MEAN_LIFE:
        cases = product(SHAPES, SCALES_YEARS, SOUND_SLEEPERS)
        worst_points = 100 * np.max([overstatements(*case, share) for case in cases], axis=0)
        columns = [f"{r2:>z9.1f} / {r3:>z4.1f}" for r2, r3 in worst_points]
        print(f"{share:>17.0%}" + "".join(columns))


if __name__ == "__main__":
    main()
