"""Time the simulator against the plain SimPy model on one core, and measure its memory.

    python -m benchmarks.sleepers

Both run the greedy policy (an inspection every 6 months, and a campaign every 12) for 30 years, on
ages spread over 0 to 20 years, with neighbour wear. Compiling is done before the clock starts. The
exit status is 1 if a target is missed.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import permway
from permway.scenario.load import Scenario
from tests.support.plain_model import run_plain
from tests.support.scenarios import section, sleeper_line

YEARS = 30
ROUNDS = 5
SLEEPERS_PER_KM = 1500
# The targets: for Permway's speed over the plain model's, and for its memory.
LEAST_RATIO = 100
MOST_BYTES_PER_SLEEPER = 100


def timber_line(sections: int, section_km: float) -> Scenario:
    track = [section(f"S{number}", section_km) for number in range(sections)]
    scenario = sleeper_line(sleepers={"neighbour_wear": [2, 4]}, sections=track, years=YEARS)
    return permway.load_scenario(scenario)


def sleeper_years_per_second(length_km: float, simulate: Callable[[], object]) -> float:
    began = time.process_time()
    simulate()
    return length_km * SLEEPERS_PER_KM * YEARS / (time.process_time() - began)


def peak_bytes_per_sleeper(length_km: float) -> float:
    """Return the peak traced memory, which covers NumPy's arrays and the kernels' allocations.

    The line is a single section, so that it is held whole.
    """
    scenario = timber_line(sections=1, section_km=length_km)
    tracemalloc.start()
    permway.simulate(scenario)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / (length_km * SLEEPERS_PER_KM)


def main() -> int:
    lines_by_km = {
        2: timber_line(sections=1, section_km=2.0),
        100: timber_line(sections=20, section_km=5.0),
    }
    permway.simulate(lines_by_km[2])

    # Each keeps its best speed. They take turns, so that a busy machine slows them alike.
    plain_speed = 0.0
    speeds_by_km = dict.fromkeys(lines_by_km, 0.0)
    for seed in range(ROUNDS):
        simulate_plainly = partial(run_plain, 2 * SLEEPERS_PER_KM, YEARS, seed)
        plain_speed = max(plain_speed, sleeper_years_per_second(2, simulate_plainly))
        for length_km, scenario in lines_by_km.items():
            speed = sleeper_years_per_second(length_km, partial(permway.simulate, scenario))
            speeds_by_km[length_km] = max(speeds_by_km[length_km], speed)

    print(f"plain SimPy, 2 km  {plain_speed:14,.0f} sleeper-years a second")
    for length_km, speed in speeds_by_km.items():
        label = f"{length_km} km"
        print(
            f"Permway, {label:<9} {speed:14,.0f} sleeper-years a second, "
            f"{speed / plain_speed:.0f} times the plain model",
        )
    bytes_per_sleeper = peak_bytes_per_sleeper(400.0)
    print(f"peak memory, 400 km {bytes_per_sleeper:13.1f} bytes a sleeper")

    is_quick = speeds_by_km[100] / plain_speed >= LEAST_RATIO
    targets_met = is_quick and bytes_per_sleeper <= MOST_BYTES_PER_SLEEPER
    verdict = "met" if targets_met else "MISSED"
    print(f"targets ({LEAST_RATIO} times at 100 km, {MOST_BYTES_PER_SLEEPER} bytes): {verdict}")
    return 0 if targets_met else 1


if __name__ == "__main__":
    sys.exit(main())
