"""Drawing the law of lifetimes that really holds in one replication (one simulated future).

A scenario's Weibull shapes and scales are only estimates. If it gives their `uncertainty`, the
track in each replication wears by figures of its own, while decisions still use the stated ones.
"""

import math

import numpy as np

from permway.scenario.track_spec import Uncertainty
from permway.stats import SHAPE_BOUNDS
from permway.stats.streams import keyed_rng


def draw_true_law(
    shape: float,
    scale: float,
    uncertainty: Uncertainty | None,
    *,
    seed: int,
    replication: int,
    name: str,
) -> tuple[float, float]:
    """Return the shape and scale of the Weibull law that really holds in one replication.

    Their logarithms are drawn from a normal law that is centred on the stated figures. Every policy
    meets the same draw, and no decision sees it. Laws with different names are independent.
    """
    if uncertainty is None:
        return float(shape), float(scale)
    rng = keyed_rng(seed, replication, "parameters", name)
    shape_error, independent_error = rng.standard_normal(2).tolist()
    correlation = uncertainty.correlation
    scale_error = correlation * shape_error + math.sqrt(1 - correlation**2) * independent_error
    true_shape = shape * math.exp(uncertainty.shape * shape_error)
    true_scale = scale * math.exp(uncertainty.scale * scale_error)
    return float(np.clip(true_shape, *SHAPE_BOUNDS)), true_scale
