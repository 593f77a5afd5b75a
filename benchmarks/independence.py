"""How much a decision's R2 and R3 overstate the truth when neighbours wear: python -m benchmarks.independence

This repeats section 4.5 of Zhao et al. 2007 with the simulator's own sleepers. A cluster of sound sleepers lies
between two failed ones, and is left alone until the horizon. Its exact reliability under independence is set
beside the share of trials that survive with wear of 2 and 4.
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
HORIZONS_YEARS = (0.5, 1.0, 2.0)
SHARES_OF_LIFE = (0.0, 0.25, 0.5, 0.7)


def gaps(shape: float, scale: float, sound: int, share_of_life: float) -> np.ndarray:
    """Independent less dependent reliability, by horizon and for k of 2 and 3."""
    age, width = share_of_life * scale * math.gamma(1 + 1 / shape), sound + 3
    track = [section(length_km=TRIALS * width / 1500, sleeper_age_years=age)]
    life = {"life": {"shape": shape, "scale_years": scale}, "neighbour_wear": [2, 4]}
    setup = Setup(permway.load_scenario(sleeper_line({}, life, sections=track)), "p")
    truth = SleeperTruth(setup, 1, Ledger(setup.spec, BUILT_IN))
    fails_at = truth._all.fails_at.reshape(TRIALS, width)
    fails_at[:, [0, -2]], fails_at[:, -1] = (
        0.0,
        np.inf,
    )  # a sleeper that never fails keeps the trials apart
    result = []
    for horizon in HORIZONS_YEARS:
        failed = np.zeros((TRIALS, width), bool)
        failed.ravel()[truth.inspect(round(horizon * YEAR), 0.0)] = True
        twos = failed[:, 1:] & failed[:, :-1]
        survived = [1 - runs.any(axis=1).mean() for runs in (twos, twos[:, 1:] & twos[:, :-1])]
        chances = [1.0, *[failure_chance(shape, scale, age, horizon)] * sound, 1.0]
        result.append(
            [
                permway.reliability(chances, k) - share
                for k, share in zip((2, 3), survived, strict=True)
            ],
        )
    return np.array(result)


def main() -> None:
    print(
        "Largest overstatement in percentage points, R2 / R3, over shapes 2.5-3.5, scales 15-25, 2-20 sleepers",
    )
    print("age, of mean life" + "".join(f"{horizon:>10g} years" for horizon in HORIZONS_YEARS))
    for share in SHARES_OF_LIFE:
        cases = product((2.5, 3.0, 3.5), (15.0, 20.0, 25.0), (2, 5, 20))
        worst = 100 * np.max([gaps(*case, share) for case in cases], axis=0)
        print(f"{share:>17.0%}" + "".join(f"{r2:>z9.1f} / {r3:>z4.1f}" for r2, r3 in worst))


if __name__ == "__main__":
    main()
