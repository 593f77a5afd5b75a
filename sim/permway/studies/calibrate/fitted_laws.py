"""Presenting fitted Weibull laws: their figures, plots, warnings and settings for a scenario.

A law is a probability distribution of lifetimes. Its scale is the age by which 63% have failed, and
its shape says how sharply failures rise with age.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from permway.files.toml_text import toml_assignments
from permway.stats.likelihood import FittedLaw
from permway.stats.survival import Lifetimes, turnbull
from permway.stats.weibull import cumulative_hazard
from permway.studies.documents import Document, format_number

CURVE_POINTS = 101  # in the plot of a fitted law
_MOST_OBSERVED_POINTS = 400
_FEWEST_FAILURES = 10
_WIDEST_INTERVAL = 2.0  # the most that an interval's upper end may be, as a multiple of its lower
_HAZARD_AT_MEDIAN = math.log(2)


@dataclass
class FitResult:
    """What is learnt from a railway's records. Each kind of fit fills one in.

    Attributes:
        scenario_table: The table of a scenario that the settings belong in.
        settings: The keys and values to put in that table.
        comments: Lines to put under them, as comments.
        fits: The figures and the plot of each fitted law, by name.
        warnings: The reasons why a fit should not be relied on.
        notes: Anything else that the user should know.
    """

    scenario_table: str
    settings: Document = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    fits: Document = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    log_likelihood: float = 0.0

    def to_toml(self) -> str:
        """Return the block to paste into a scenario. The warnings travel with it."""
        lines = [
            *(f"# WARNING: {warning}" for warning in self.warnings),
            f"[{self.scenario_table}]",
            *toml_assignments(self.settings),
            *(f"# {comment}" for comment in self.comments),
        ]
        return "\n".join(lines) + "\n"


def rounded(value: float, digits: int = 5) -> float:
    """Return a value to so many significant figures."""
    return float(f"{value:.{digits}g}")


def law_figures(law: FittedLaw, unit: str, failures: int) -> Document:
    """Return a law's parameters and their 95% intervals, for the result document."""
    return {
        "shape": law.shape,
        "scale": law.scale,
        "unit": unit,
        "shape_interval": list(law.shape_interval),
        "scale_interval": list(law.scale_interval),
        "failures": failures,
    }


def law_settings(law: FittedLaw, scale_key: str) -> Document:
    """Return a law as a scenario gives it, with its scale under a key such as `scale_years`."""
    return {
        "shape": rounded(law.shape),
        scale_key: rounded(law.scale),
        "uncertainty": {
            "shape": rounded(law.shape_error, 3),
            "scale": rounded(law.scale_error, 3),
            "correlation": rounded(law.correlation, 4),
        },
    }


def support_warnings(name: str, law: FittedLaw, failures: int) -> list[str]:
    """Return a warning if the data are too few, or too alike, to support a fit."""
    reasons = []
    if failures < _FEWEST_FAILURES:
        reasons.append(f"there are only {failures} failures")
    for parameter, (low, high) in (("shape", law.shape_interval), ("scale", law.scale_interval)):
        if high > _WIDEST_INTERVAL * low:
            reasons.append(
                f"the {parameter} could be anywhere "
                f"from {format_number(low, 2)} to {format_number(high, 2)}",
            )
    if not reasons:
        return []
    return [f"The data cannot support the fit for {name}: {', and '.join(reasons)}."]


def extrapolation_notes(name: str, law: FittedLaw, oldest: float, unit: str) -> list[str]:
    """Return a note if the *oldest* age in the data is short of the law's median."""
    if cumulative_hazard(law.shape, law.scale, oldest) > _HAZARD_AT_MEDIAN:
        return []
    return [
        f"The data for {name} end at {format_number(oldest)} {unit}, before half have failed; "
        "beyond that the law is a guess.",
    ]


def survival_plot(lifetimes: Lifetimes, law: FittedLaw) -> Document:
    """Return the share surviving at each age, as observed and as fitted.

    Both are shares of those that were alive at the youngest age watched.
    """
    youngest = float(lifetimes.entry.min())
    ages, shares = turnbull(lifetimes)  # an estimate from the data alone, which assumes no law
    evenly_spaced = np.linspace(0, len(ages) - 1, _MOST_OBSERVED_POINTS)
    shown = np.unique(evenly_spaced.round().astype(np.int64))

    curve_ages = np.linspace(youngest, lifetimes.oldest, CURVE_POINTS)
    hazard_at_entry = cumulative_hazard(law.shape, law.scale, youngest)
    curve_shares = np.exp(hazard_at_entry - cumulative_hazard(law.shape, law.scale, curve_ages))
    return {
        "observed": {"x": [youngest, *ages[shown].tolist()], "y": [1.0, *shares[shown].tolist()]},
        "fitted": {"x": curve_ages.tolist(), "y": curve_shares.tolist()},
    }
