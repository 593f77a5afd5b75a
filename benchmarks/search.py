"""Measure what `optimise` saves, and what `plan` gains on spending on the worst sections first.

    python -m benchmarks.search

Savings are measured again on a seed that neither the search nor its confirmation saw. The plan
needs freight_sections.csv, in the folder that PERMWAY_FIELD_DATA names. That network's sleepers,
rails and prices are assumed.
"""

import os
import time
import tomllib
from pathlib import Path

import permway
from permway.scenario.bundled import bundled_files
from permway.studies.documents import format_interval, format_mean
from tests.support.scenarios import COSTS, section, sleeper_line

TIMBER_LINE = sleeper_line(sections=[section(length_km=2)], costs=COSTS, years=30, replications=200)
FRESH_SEED = 2027
RISKS = ("clusters_2", "clusters_3", "broken_rails")
# Each plan's yearly budget, and whether it must renew the sections that are urgent.
PLANS = ((8e6, False), (12e6, False), (20e6, False), (40e6, True))


def measure_saving(name: str, scenario: dict | str, replications: int) -> None:
    """Optimise a scenario, and check the best policy on so many fresh replications."""
    result = permway.optimise(scenario, workers=2)
    search = result["search"]
    effort = f"{search['candidates']} policies in {search['seconds']:.0f} s"
    print(f"{name}: {effort}. {result['sentence']}", *result["points"])

    with_best = tomllib.loads(result["toml"])
    fresh = permway.compare(with_best, seed=FRESH_SEED, replications=replications, workers=2)
    baseline = fresh["policies"]["baseline"]["metrics"]
    best = fresh["policies"]["best"]["metrics"]
    changes = fresh["policies"]["best"]["versus_baseline"]
    saving = 1 - best["cost"]["mean"] / baseline["cost"]["mean"]
    print(f"  on seed {FRESH_SEED} it saves {saving:.1%} (target 15% on the timber line)")
    for risk in RISKS:
        print(
            f"  {risk}: {format_mean(baseline[risk])} to {format_mean(best[risk])}; "
            f"change {format_interval(changes[risk])}",
        )


def measure_plans(register: Path) -> None:
    """Plan a network under each budget, with the regional example's models and no other limit."""
    scenario = tomllib.loads(bundled_files()["regional"].read_text(encoding="utf-8"))
    scenario["sections"] = str(register)
    scenario["section_defaults"] = {"sleepers_per_km": 1840, "sleeper_age_years": [0, 20]}
    scenario["plan"] |= {"crew_days": None, "closure_hours": None, "least_return": 0}
    for budget, renew_urgent in PLANS:
        scenario["plan"]["renew_urgent"] = renew_urgent
        began = time.perf_counter()
        result = permway.plan(scenario, budget=budget, workers=2)
        seconds = time.perf_counter() - began
        print(
            f"{budget / 1e6:.0f} million a year, urgent={renew_urgent}: "
            f"of {in_millions(result['risk_with_no_work'])} million, "
            f"the plan removes {in_millions(result['risk_removed'])} "
            f"and worst-first {in_millions(result['worst_first']['risk_removed'])}",
        )
        jobs = len(result["jobs"])
        print(f"  gap {result['gap']:.2%}, {jobs} jobs, {seconds:.0f} s", result["shortfall"])


def in_millions(amount: float) -> str:
    return f"{amount / 1e6:,.1f}"


def main() -> None:
    measure_saving("timber line", TIMBER_LINE, replications=1_000)
    measure_saving("regional", "regional", replications=100)
    if field_data := os.environ.get("PERMWAY_FIELD_DATA"):
        measure_plans(Path(field_data, "freight_sections.csv"))


if __name__ == "__main__":
    main()
