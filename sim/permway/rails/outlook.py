"""The chance that one element of rail breaks within some time, if nothing is done."""

from functools import lru_cache

import numpy as np
from scipy.special import gammainc

from permway.rails.model import RailModel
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
    """The element has just entered `state` if `fresh`. Otherwise it is met at a random moment of its stay.

    What is left of a Weibull stay met at a random moment is under t with the chance P(1/shape, (t/scale)^shape).
    """
    if state == BROKEN:
        return 1.0
    times = np.linspace(0.0, years, _STEPS + 1)
    reached = None
    for stage in model.stages[state:]:
        with np.errstate(over="ignore"):
            hazard = cumulative_hazard(
                stage.shape,
                stage.scale,
                times * (annual_mgt if stage.by_tonnage else 1.0),
            )
        if reached is None:
            reached = -np.expm1(-hazard) if fresh else gammainc(1 / stage.shape, hazard)
        else:
            stay = -np.expm1(-hazard)
            reached = np.append(
                0.0,
                np.convolve(np.diff(reached), (stay[:-1] + stay[1:]) / 2)[:_STEPS],
            )
    assert reached is not None
    return min(float(reached[-1]), 1.0)


def break_chance_once_repaired(model: RailModel, years: float, annual_mgt: float) -> float:
    sound, cracked = (
        break_chance(model, state, years, annual_mgt, fresh=True) for state in (OK, X1)
    )
    return model.repair_success * sound + (1 - model.repair_success) * cracked
