"""Time the exact rail model against simulation and in sweeps, and share out a network's testing.

    python -m benchmarks.rails

The last needs freight_sections.csv, in the folder that PERMWAY_FIELD_DATA names.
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
from permway.studies.documents import format_interval, format_mean
from permway.studies.rails.rail_design import SENSOR_DAYS
from permway.studies.rails.rail_expectation import ExactRails
from tests.support.scenarios import CAR, rail_line, sample

ELEMENTS = 20_000
REPLICATIONS = 40
QUARTER_DAYS = 91.3125
HALF_YEAR_DAYS = 182.625
Z_95 = 1.96
RELATIVE_PRECISION = 0.01


def measure_against_simulation() -> None:
    """Compare the exact model's time with what simulating the breaks to within 1% would take.

    The simulator is timed on some of the elements that it would need, and its own variance says how
    many those are.
    """
    scenario = permway.load_scenario(
        rail_line(CAR | {"period_days": QUARTER_DAYS}, elements=ELEMENTS),
    )
    # Load the kernels before the clock starts.
    permway.expect_rails(scenario)
    permway.simulate(scenario)
    exact_seconds = min(timeit.repeat(lambda: permway.expect_rails(scenario), number=1, repeat=5))

    began = time.perf_counter()
    breaks = sample(scenario.as_dict(), REPLICATIONS)["broken_rails"]
    replications_needed = (Z_95 * breaks.std(ddof=1) / (RELATIVE_PRECISION * breaks.mean())) ** 2
    simulation_seconds = (time.perf_counter() - began) / REPLICATIONS * replications_needed
    print(
        f"exact: {exact_seconds * 1000:.1f} ms. Simulating to 1%: "
        f"{replications_needed * ELEMENTS:,.0f} elements, {simulation_seconds:.0f} s",
    )
    print(f"simulation / exact: {simulation_seconds / exact_seconds:,.0f} (target 100 or more)")


def measure_sweeps() -> None:
    """Time the exact model over many designs of one monitor, on the first section of metro-15."""
    exact = ExactRails(permway.load_scenario("metro-15"), "car-and-sensor")
    car, sensor = exact.monitors(0)
    cars = [
        car.with_period_days(period_days) for period_days in np.geomspace(30, 730, 200).tolist()
    ]
    detection_chances = np.geomspace(0.005, 0.5, 40).tolist()
    sensors = [
        replace(sensor.with_period_days(period_days), detect_x2=chance)
        for period_days in SENSOR_DAYS[:5]
        for chance in detection_chances
    ]
    for name, monitors in (("periods of the car", cars), ("sensors", sensors)):
        began = time.perf_counter()
        for monitor in monitors:
            exact.outcome(0, (monitor,))
        print(f"a sweep of {len(monitors)} {name}: {time.perf_counter() - began:.1f} s")


def measure_sharing(register: Path) -> None:
    """Share one car's testing among a network's sections, with and without the US rule pack.

    The rail stages and the car are those of the regional example, which are assumed.
    """
    regional = tomllib.loads(bundled_files()["regional"].read_text(encoding="utf-8"))
    regional_car = regional["policies"]["greedy"]["monitors"][0]
    car = regional_car | {"period_days": HALF_YEAR_DAYS, "period_mgt": None}
    network = {
        "sections": str(register),
        "section_defaults": {"track_class": 4},
        "rails": regional["rails"],
    }
    for packs in ([], ["us"]):
        policy = {"monitors": [car], "rule_packs": packs}
        began = time.perf_counter()
        result = permway.design_rail_tests(network | {"policies": {"p": policy}})
        seconds = time.perf_counter() - began
        sharing = result["sharing"]
        print(f"rule packs {packs}, in {seconds:.0f} s: {sharing['sentence']}")
        print(f"  exact: uniform {sharing['uniform']}, shared {sharing['shared']}")

        periods_days = {row["section"]: row["uniform_period_days"] for row in sharing["sections"]}
        uniform = policy | {"monitors": [car | {"section_period_days": periods_days}]}
        designed = tomllib.loads(result["toml"])["policies"]
        print_simulated_breaks(network | {"policies": {"uniform": uniform} | designed})


def print_simulated_breaks(scenario: dict) -> None:
    """Check a sharing by simulation: print each policy's breaks, and the change that it makes."""
    policies = permway.compare(scenario, replications=20, workers=2)["policies"]
    estimates = {name: policy["metrics"]["broken_rails"] for name, policy in policies.items()}
    estimates["change"] = policies["p-shared"]["versus_baseline"]["broken_rails"]
    for name, estimate in estimates.items():
        print(f"  simulated {name}: {format_mean(estimate)} ({format_interval(estimate)})")


def main() -> None:
    measure_against_simulation()
    measure_sweeps()
    if field_data := os.environ.get("PERMWAY_FIELD_DATA"):
        measure_sharing(Path(field_data, "freight_sections.csv"))


if __name__ == "__main__":
    main()
