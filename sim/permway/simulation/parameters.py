"""The true lifetimes of one replication, when the scenario says how uncertain its own are."""

import math

import numpy as np

from permway.scenario.track_spec import Uncertainty
from permway.stats import SHAPES
from permway.stats.streams import generator


def true_law(
    shape: float,
    scale: float,
    uncertainty: Uncertainty | None,
    seed: int,
    replication: int,
    name: str,
) -> tuple[float, float]:
    """Drawn from a normal law in the logarithms. Every policy meets the same one, and no decision sees it."""
    if uncertainty is None:
        return float(shape), float(scale)
    first, second = generator(seed, replication, "parameters", name).standard_normal(2).tolist()
    second = uncertainty.correlation * first + math.sqrt(1 - uncertainty.correlation**2) * second
    return float(np.clip(shape * math.exp(uncertainty.shape * first), *SHAPES)), scale * math.exp(
        uncertainty.scale * second,
    )
