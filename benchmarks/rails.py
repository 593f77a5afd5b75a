"""The exact rail model against simulation, a sweep, and shared-out testing: python -m benchmarks.rails

The last needs freight_sections.csv in the folder that PERMWAY_FIELD_DATA names.
"""

import os
import time
import timeit
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

import permway
from permway.scenario.bundled import bundled_files
from permway.studies.documents import interval, mean
from permway.studies.rails.rail_design import SENSOR_DAYS
from permway.studies.rails.rail_expectation import ExactRails
from tests.support.scenarios import CAR, rail_line, sample


def against_simulation() -> None:
    """The simulator's time is measured on some of the elements that it needs, and scaled by its own variance."""
    elements, runs = 20_000, 40
    scenario = permway.load_scenario(rail_line(CAR | {"period_days": 91.3125}, elements=elements))
    permway.expect_rails(scenario), permway.simulate(scenario)
    exact = min(timeit.repeat(lambda: permway.expect_rails(scenario), number=1, repeat=5))
    began = time.perf_counter()
    breaks = sample(scenario.as_keys(), runs)["broken_rails"]
    needed = (1.96 * breaks.std(ddof=1) / (0.01 * breaks.mean())) ** 2
    simulating = (time.perf_counter() - began) / runs * needed
    print(
        f"exact: {exact * 1000:.1f} ms. Simulating to 1%: {needed * elements:,.0f} elements, {simulating:.0f} s",
    )
    print(f"simulation / exact: {simulating / exact:,.0f} (target 100 or more)")


def sweep() -> None:
    exact = ExactRails(permway.load_scenario("metro-15"), "car-and-sensor")
    car, sensor = exact.monitors(0)
    cars = [(car.every(days),) for days in np.geomspace(30, 730, 200).tolist()]
    chances = np.geomspace(0.005, 0.5, 40).tolist()
    sensors = [(replace(sensor.every(d), detect_x2=p),) for d in SENSOR_DAYS[:5] for p in chances]
    for name, points in (("periods of the car", cars), ("sensors", sensors)):
        began = time.perf_counter()
        for monitors in points:
            exact.outcome(0, monitors)
        print(f"a sweep of {len(points)} {name}: {time.perf_counter() - began:.1f} s")


def sharing(register: Path) -> None:
    """The rail stages and the car are the regional example's, which are assumed."""
    regional = tomllib.loads(bundled_files()["regional"].read_text(encoding="utf-8"))
    car = regional["policies"]["greedy"]["monitors"][0] | {
        "period_days": 182.625,
        "period_mgt": None,
    }
    for packs in ([], ["us"]):
        line = {
            "sections": str(register),
            "section_defaults": {"track_class": 4},
            "rails": regional["rails"],
        }
        policy, began = {"monitors": [car], "rule_packs": packs}, time.perf_counter()
        result = permway.design_rail_tests(line | {"policies": {"p": policy}})
        found = result["sharing"]
        print(f"rule packs {packs}, in {time.perf_counter() - began:.0f} s: {found['sentence']}")
        print(f"  exact: uniform {found['uniform']}, shared {found['shared']}")
        alike = {row["section"]: row["uniform_period_days"] for row in found["sections"]}
        policies = {"uniform": policy | {"monitors": [car | {"section_period_days": alike}]}}
        policies |= tomllib.loads(result["toml"])["policies"]
        simulated = permway.compare(line | {"policies": policies}, replications=20, workers=2)[
            "policies"
        ]
        estimates = {
            name: figures["metrics"]["broken_rails"] for name, figures in simulated.items()
        }
        for name, estimate in (
            estimates | {"change": simulated["p-shared"]["versus_baseline"]["broken_rails"]}
        ).items():
            print(f"  simulated {name}: {mean(estimate)} ({interval(estimate)})")


def main() -> None:
    against_simulation()
    sweep()
    if data := os.environ.get("PERMWAY_FIELD_DATA"):
        sharing(Path(data, "freight_sections.csv"))


if __name__ == "__main__":
    main()
