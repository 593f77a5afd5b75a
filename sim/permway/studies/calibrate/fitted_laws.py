"""A fitted Weibull law as users get it: its figures, its plot, its warnings and its scenario keys."""

import math

import numpy as np

from permway.stats.likelihood import FittedLaw
from permway.stats.survival import Lifetimes, turnbull
from permway.stats.weibull import cumulative_hazard
from permway.studies.documents import Document, figure

_FEW_FAILURES = 10
_TOO_WIDE = 2.0
_MOST_STEPS = 400


def rounded(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def law_figures(law: FittedLaw, unit: str, failures: int) -> Document:
    return {
        "shape": law.shape,
        "scale": law.scale,
        "unit": unit,
        "shape_interval": list(law.shape_interval),
        "scale_interval": list(law.scale_interval),
        "failures": failures,
    }


def weaknesses(name: str, law: FittedLaw, failures: int) -> list[str]:
    """Why the data do not support this fit; empty if they do."""
    found = [f"there are only {failures} failures"] if failures < _FEW_FAILURES else []
    for parameter, (low, high) in (("shape", law.shape_interval), ("scale", law.scale_interval)):
        if high > _TOO_WIDE * low:
            found.append(
                f"the {parameter} could be anywhere from {figure(low, 2)} to {figure(high, 2)}",
            )
    return [f"The data cannot support the fit for {name}: {', and '.join(found)}."] if found else []


def extrapolation(name: str, law: FittedLaw, oldest: float, unit: str) -> list[str]:
    if cumulative_hazard(law.shape, law.scale, oldest) > math.log(2):
        return []
    return [
        f"The data for {name} end at {figure(oldest)} {unit}, before half have failed; beyond that the law is a guess.",
    ]


def survival_plot(data: Lifetimes, law: FittedLaw) -> Document:
    """The share surviving, as observed and as fitted, among those alive at the youngest age watched."""
    youngest = float(data.entry.min())
    ages, shares = turnbull(data)
    kept = np.unique(np.linspace(0, len(ages) - 1, _MOST_STEPS).round().astype(np.int64))
    along = np.linspace(youngest, data.oldest, 101)
    fitted = np.exp(
        cumulative_hazard(law.shape, law.scale, youngest)
        - cumulative_hazard(law.shape, law.scale, along),
    )
    return {
        "observed": {"x": [youngest, *ages[kept].tolist()], "y": [1.0, *shares[kept].tolist()]},
        "fitted": {"x": along.tolist(), "y": fitted.tolist()},
    }


def scenario_keys(law: FittedLaw, scale_key: str) -> Document:
    uncertainty = {"shape": law.shape_error, "scale": law.scale_error}
    return {
        "shape": rounded(law.shape),
        scale_key: rounded(law.scale),
        "uncertainty": {key: rounded(value, 3) for key, value in uncertainty.items()}
        | {"correlation": rounded(law.correlation, 4)},
    }
