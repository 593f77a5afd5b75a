"""Permway beside RePyability: python -m benchmarks.peer [PYTHON]

PYTHON is an interpreter that has repyability and numba, which Permway does not install. The job is 56 Weibull
components over 50 years, replaced at failure or at 15 years old, against 20 years old, on 5,000 paired replications.
RePyability replaces at the instant. Permway has no such policy, so it looks and replaces every 3 or 12 months.
"""

import os
import subprocess
import sys
import tempfile
import time

RUNS, YEARS, COMPONENTS, AGES, FAILURE, PREVENTIVE = 5_000, 50, 56, (15, 20), 250, 110


def ours(months: str) -> float:
    import permway

    track = [
        {"section": "A", "length_km": 1, "sleepers_per_km": COMPONENTS, "sleeper_age_years": 0},
    ]
    policies = {
        str(age): {"major_months": int(months), "preventive_age_years": age} for age in AGES
    }
    # A campaign takes every failed sleeper too, so the failures are priced afterwards.
    keys = {
        "sleepers": {"life": {"shape": 3, "scale_years": 20}},
        "costs": {"sleeper_major": PREVENTIVE},
    }
    result = permway.compare(
        {"years": YEARS, "replications": RUNS, "sections": track, "policies": policies} | keys,
    )
    change = result["policies"][str(AGES[1])]["versus_baseline"]
    return change["cost"]["mean"] + (FAILURE - PREVENTIVE) * change["sleeper_failures"]["mean"]


def theirs(_: str) -> float:
    import repyability
    import surpyval

    def system(age: float) -> object:
        part = {
            "reliability": surpyval.Weibull.from_params([20, 3]),
            "repairability": "instant",
            "replace_cost": FAILURE,
        }
        part["preventive"] = {"interval": age, "cost": PREVENTIVE}
        edges = [(n, n + 1) for n in range(COMPONENTS + 1)]
        return repyability.RepairableRBD(edges, dict.fromkeys(range(1, COMPONENTS + 1), part))

    options = {"quantity": "cost", "control_variate": False, "engine": "numba"}
    return system(AGES[1]).compare(system(AGES[0]), YEARS, RUNS, 1, **options).estimate


def twice(side: str, setting: str) -> None:
    for state in ("first call", "second call"):
        began = time.perf_counter()
        difference = {"ours": ours, "theirs": theirs}[side](setting)
        print(
            f"    {state}: {time.perf_counter() - began:.1f} s; replacing later costs {difference:,.0f} more",
            flush=True,
        )


def main() -> None:
    sides = [
        (sys.executable, "ours", "12"),
        (sys.executable, "ours", "3"),
        *((python, "theirs", "") for python in sys.argv[1:]),
    ]
    for python, side, setting in sides:
        with tempfile.TemporaryDirectory() as cache:
            print(f"{side} {setting}, with nothing compiled:", flush=True)
            code = f"from benchmarks.peer import twice; twice({side!r}, {setting!r})"
            env = os.environ | {
                "PERMWAY_CACHE": cache,
                "NUMBA_CACHE_DIR": cache,
                "NUMBA_NUM_THREADS": "1",
            }
            subprocess.run([python, "-c", code], env=env, check=True)


if __name__ == "__main__":
    main()
