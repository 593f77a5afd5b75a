"""The chance that one element of rail breaks within some time, if nothing is done about it.

Before it breaks, an element stays for a random time in each of Ok, X1 and X2. The time to the break
is the sum of the stays that lie ahead, so its distribution is found by convolving theirs on a grid.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammainc

from permway.arrays import Floats
from permway.rails.model import RailModel, Stage
from permway.stats.weibull import cumulative_hazard
from permway.track.reports import BROKEN, OK, X1

_STEPS = 400


@lru_cache(maxsize=4096)
def break_chance(
    model: RailModel,
    state: int,
    years: float,
    annual_mgt: float,
    *,
    fresh: bool = False,
) -> float:
    """Return the chance that an element in some state breaks within so many years.

    If *fresh*, it has just entered that state. Otherwise it is met at a random moment of its stay.
    """
    if state == BROKEN:
        return 1.0
    times_years = np.linspace(0.0, years, _STEPS + 1)

    def hazard_by_time(stage: Stage) -> Floats:
        with np.errstate(over="ignore"):
            usage = times_years * stage.usage_per_year(annual_mgt)
            return cumulative_hazard(stage.shape, stage.scale, usage)

    # `has_left` is the chance, by each time, of having left the stages that are counted so far.
    current_stage, *later_stages = model.stages[state:]
    if fresh:
        has_left = -np.expm1(-hazard_by_time(current_stage))
    else:
        # What is left of a Weibull stay that is met at a random moment is under t with the chance
        # P(1 / shape, (t / scale) ** shape), where P is the regularised incomplete gamma function.
        has_left = gammainc(1 / current_stage.shape, hazard_by_time(current_stage))

    for stage in later_stages:
        stay_cdf = -np.expm1(-hazard_by_time(stage))
        stay_cdf_at_middles = (stay_cdf[:-1] + stay_cdf[1:]) / 2
        enters_in_step = np.diff(has_left)
        has_left = np.append(0.0, np.convolve(enters_in_step, stay_cdf_at_middles)[:_STEPS])
    return min(float(has_left[-1]), 1.0)


def break_chance_once_repaired(model: RailModel, years: float, annual_mgt: float) -> float:
    """Return the chance of a break within so many years of a repair, which may leave a crack."""
    if_sound = break_chance(model, OK, years, annual_mgt, fresh=True)
    if_cracked = break_chance(model, X1, years, annual_mgt, fresh=True)
    return model.repair_success * if_sound + (1 - model.repair_success) * if_cracked
