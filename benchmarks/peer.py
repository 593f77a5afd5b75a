"""Time Permway and RePyability on the same job.

    python -m benchmarks.peer [PYTHON]

PYTHON is an interpreter that has repyability and numba, which Permway does not install.

The job has 56 Weibull components, which are replaced at failure or at a set age, for 50 years. It
asks how much more a set age of 20 years costs than one of 15, on 5,000 paired replications.
RePyability replaces at the instant. Permway has no such policy, so it looks and replaces every 3 or
12 months.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

REPLICATIONS = 5_000
YEARS = 50
COMPONENTS = 56
SHAPE = 3
SCALE_YEARS = 20
EARLIER_AGE_YEARS = 15
LATER_AGE_YEARS = 20
FAILURE_COST = 250
PREVENTIVE_COST = 110


def extra_cost_by_permway(campaign_months: int) -> float:
    import permway

    section = {"section": "A", "length_km": 1, "sleepers_per_km": COMPONENTS}
    scenario = {
        "years": YEARS,
        "replications": REPLICATIONS,
        "sections": [section | {"sleeper_age_years": 0}],
        "policies": {
            str(age): {"major_months": campaign_months, "preventive_age_years": age}
            for age in (EARLIER_AGE_YEARS, LATER_AGE_YEARS)
        },
        "sleepers": {"life": {"shape": SHAPE, "scale_years": SCALE_YEARS}},
        "costs": {"sleeper_major": PREVENTIVE_COST},
    }
    change = permway.compare(scenario)["policies"][str(LATER_AGE_YEARS)]["versus_baseline"]
    # A campaign takes every failed sleeper at the same price, so failures are surcharged here.
    surcharge = (FAILURE_COST - PREVENTIVE_COST) * change["sleeper_failures"]["mean"]
    return change["cost"]["mean"] + surcharge


def extra_cost_by_repyability() -> float:
    import repyability
    import surpyval

    def system_replaced_at(age_years: float) -> "repyability.RepairableRBD":
        component = {
            "reliability": surpyval.Weibull.from_params([SCALE_YEARS, SHAPE]),
            "repairability": "instant",
            "replace_cost": FAILURE_COST,
            "preventive": {"interval": age_years, "cost": PREVENTIVE_COST},
        }
        edges_in_series = [(node, node + 1) for node in range(COMPONENTS + 1)]
        components = dict.fromkeys(range(1, COMPONENTS + 1), component)
        return repyability.RepairableRBD(edges_in_series, components)

    later = system_replaced_at(LATER_AGE_YEARS)
    earlier = system_replaced_at(EARLIER_AGE_YEARS)
    options = {"quantity": "cost", "control_variate": False, "engine": "numba"}
    return later.compare(earlier, YEARS, REPLICATIONS, 1, **options).estimate


def time_twice(extra_cost: Callable[..., float], *arguments: object) -> None:
    """Time a job cold, with its imports and compiling, and then warm."""
    for call in ("first call", "second call"):
        began = time.perf_counter()
        cost = extra_cost(*arguments)
        seconds = time.perf_counter() - began
        print(f"    {call}: {seconds:.1f} s; replacing later costs {cost:,.0f} more", flush=True)


def run_with_nothing_compiled(label: str, python: str, statement: str) -> None:
    """Run a statement that uses this module, in a new process with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        print(f"{label}, with nothing compiled:", flush=True)
        settings = {"PERMWAY_CACHE": cache, "NUMBA_CACHE_DIR": cache, "NUMBA_NUM_THREADS": "1"}
        code = f"from benchmarks.peer import *; {statement}"
        subprocess.run([python, "-c", code], env=os.environ | settings, check=True)


def main() -> None:
    for months in (12, 3):
        statement = f"time_twice(extra_cost_by_permway, {months})"
        run_with_nothing_compiled(f"ours {months}", sys.executable, statement)
    for python in sys.argv[1:]:
        run_with_nothing_compiled("theirs ", python, "time_twice(extra_cost_by_repyability)")


if __name__ == "__main__":
    main()
