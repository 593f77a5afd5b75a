"""What `optimise` saves, and what `plan` gains on worst-first spending: python -m benchmarks.search

Savings are measured again on a seed that neither the search nor its confirmation saw. The plan needs
freight_sections.csv in the folder that PERMWAY_FIELD_DATA names; its sleepers, rails and prices are assumed.
"""

import os
import time
import tomllib
from pathlib import Path

import permway
from permway.scenario.bundled import bundled_files
from permway.studies.documents import interval, mean
from tests.support.scenarios import COSTS, section, sleeper_line

TIMBER_LINE = sleeper_line(sections=[section(length_km=2)], costs=COSTS, years=30, replications=200)


def saving(name: str, scenario: object, replications: int) -> None:
    result = permway.optimise(scenario, workers=2)
    search = result["search"]
    print(
        f"{name}: {search['candidates']} policies in {search['seconds']:.0f} s. {result['sentence']}",
        *result["points"],
    )
    fresh = permway.compare(
        tomllib.loads(result["toml"]),
        seed=2027,
        replications=replications,
        workers=2,
    )["policies"]
    base, best = (fresh[policy]["metrics"] for policy in ("baseline", "best"))
    print(
        f"  on seed 2027 it saves {1 - best['cost']['mean'] / base['cost']['mean']:.1%} (target 15% on the timber line)",
    )
    for risk in ("clusters_2", "clusters_3", "broken_rails"):
        print(
            f"  {risk}: {mean(base[risk])} to {mean(best[risk])}; change "
            f"{interval(fresh['best']['versus_baseline'][risk])}",
        )


def planning(register: Path) -> None:
    keys = tomllib.loads(bundled_files()["regional"].read_text(encoding="utf-8"))
    keys |= {
        "sections": str(register),
        "section_defaults": {"sleepers_per_km": 1840, "sleeper_age_years": [0, 20]},
    }
    keys["plan"] |= {"crew_days": None, "closure_hours": None, "least_return": 0}
    for budget, urgent in ((8e6, False), (12e6, False), (20e6, False), (40e6, True)):
        keys["plan"]["renew_urgent"] = urgent
        began = time.perf_counter()
        result = permway.plan(keys, budget=budget, workers=2)
        figures = (
            result["risk_with_no_work"],
            result["risk_removed"],
            result["worst_first"]["risk_removed"],
        )
        whole, ours, theirs = (f"{figure / 1e6:,.1f}" for figure in figures)
        print(
            f"{budget / 1e6:.0f} million a year, {urgent=}: of {whole} million, the "
            f"plan removes {ours} and worst-first {theirs}",
        )
        print(
            f"  gap {result['gap']:.2%}, {len(result['jobs'])} jobs, {time.perf_counter() - began:.0f} s",
            result["shortfall"],
        )


if __name__ == "__main__":
    saving("timber line", TIMBER_LINE, 1_000)
    saving("regional", "regional", 100)
    if data := os.environ.get("PERMWAY_FIELD_DATA"):
        planning(Path(data, "freight_sections.csv"))
