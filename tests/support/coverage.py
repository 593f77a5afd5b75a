"""Trials of whether a fit's 95% intervals hold the parameters that generated its data."""

from functools import partial
from typing import NamedTuple

import numpy as np

import permway
from tests.support import generated

# For each case: what generates its table, and the true shape and scale of each law that is fitted.
CASES = {
    "lifetimes": (generated.lifetimes, {"life": generated.LIFE}),
    "lifetimes in intervals": (
        partial(generated.lifetimes, look_years=2),
        {"life": generated.LIFE},
    ),
    "successive surveys": (generated.surveys, {"life": generated.LIFE}),
    "rail histories": (generated.rail_histories, generated.STAGES),
    "rail histories with misses": (generated.rail_histories_with_misses, generated.STAGES),
    "defect counts": (generated.defect_counts, {"rails": generated.RAIL_CURVE}),
    "defect counts, unlike sections": (
        partial(generated.defect_counts, scatter=0.3),
        {"rails": generated.RAIL_CURVE},
    ),
}
FIT_OPTIONS = {"rail histories with misses": {"detect_x1": 0.5, "detect_x2": 0.9}}
Z_95 = 1.96


class Trials(NamedTuple):
    """How some fits did. Each array has a row for each trial and a column for each parameter.

    Attributes:
        covered: Whether the interval held the truth.
        ratios_to_truth: The estimate over the truth.
        log_errors: The standard error of the estimate's logarithm, as the interval implies it.
    """

    covered: np.ndarray
    ratios_to_truth: np.ndarray
    log_errors: np.ndarray


def trial_fits(case, trials, folder):
    """Generate and fit one of the `CASES` so many times, writing each table into *folder*."""
    generate, true_laws = CASES[case]
    path = folder / "records.csv"
    shape = (trials, 2 * len(true_laws))
    results = Trials(np.empty(shape, bool), np.empty(shape), np.empty(shape))
    for seed in range(trials):
        path.write_text(generate(np.random.default_rng(seed)))
        fits = permway.fit(path, **FIT_OPTIONS.get(case, {}))["fits"]
        for column, (law, parameter, truth) in enumerate(_true_parameters(true_laws)):
            low, high = fits[law][f"{parameter}_interval"]
            results.covered[seed, column] = low <= truth <= high
            results.ratios_to_truth[seed, column] = fits[law][parameter] / truth
            results.log_errors[seed, column] = np.ptp(np.log([low, high])) / (2 * Z_95)
    return results


def _true_parameters(true_laws):
    for law, (shape, scale) in true_laws.items():
        yield law, "shape", shape
        yield law, "scale", scale
