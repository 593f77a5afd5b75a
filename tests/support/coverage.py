"""How often each kind of fit's 95% intervals hold the parameters that generated its data."""

from functools import partial

import numpy as np

import permway
from tests.support import generated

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
OPTIONS = {"rail histories with misses": {"detect_x1": 0.5, "detect_x2": 0.9}}


def trial_fits(case, trials, folder):
    """For each trial and parameter: whether its interval held the truth, its estimate over the truth, and the standard
    error of its logarithm that the interval implies."""
    generate, truths = CASES[case]
    path, held, ratios, errors = folder / "records.csv", [], [], []
    for seed in range(trials):
        path.write_text(generate(np.random.default_rng(seed)))
        fits = permway.fit(path, **OPTIONS.get(case, {}))["fits"]
        found = [
            (fits[name], key, true)
            for name, law in truths.items()
            for key, true in zip(("shape", "scale"), law, strict=True)
        ]
        held.append(
            [
                fit[f"{key}_interval"][0] <= true <= fit[f"{key}_interval"][1]
                for fit, key, true in found
            ],
        )
        ratios.append([fit[key] / true for fit, key, true in found])
        errors.append(
            [np.ptp(np.log(fit[f"{key}_interval"])) / (2 * 1.96) for fit, key, _ in found],
        )
    return np.array(held), np.array(ratios), np.array(errors)
