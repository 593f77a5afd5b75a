"""The simulator against the plain SimPy model, on one core: python -m benchmarks.sleepers

Both run the greedy policy (inspection every 6 months, a campaign every 12) for 30 years, on ages spread over
0 to 20 years with neighbour wear. Compiling is done before the clock starts.
"""

import sys
import time
import tracemalloc

import permway
from tests.support.plain_model import run_plain
from tests.support.scenarios import section, sleeper_line

YEARS, ROUNDS = 30, 5
PLAIN_SLEEPERS = 3_000
LEAST_RATIO, MOST_BYTES = 100, 100


def line(sections: int, length_km: float) -> object:
    track = [section(f"S{number}", length_km) for number in range(sections)]
    return permway.load_scenario(
        sleeper_line(sleepers={"neighbour_wear": [2, 4]}, sections=track, years=YEARS),
    )


def rate(sleepers: int, job) -> float:
    start = time.process_time()
    job()
    return sleepers * YEARS / (time.process_time() - start)


def bytes_per_sleeper(sections: int, length_km: float) -> float:
    """Peak traced memory. NumPy's arrays and the kernels' own allocations are both traced."""
    scenario = line(sections, length_km)
    tracemalloc.start()
    permway.simulate(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (sections * length_km * 1500)


def main() -> int:
    lines = {"2 km": (3_000, line(1, 2.0)), "100 km": (150_000, line(20, 5.0))}
    permway.simulate(lines["2 km"][1])
    plain, ours = 0.0, dict.fromkeys(lines, 0.0)
    for seed in range(ROUNDS):  # taken in turn, so that a busy machine slows both alike
        plain = max(
            plain,
            rate(PLAIN_SLEEPERS, lambda seed=seed: run_plain(PLAIN_SLEEPERS, YEARS, seed)),
        )
        for name, (sleepers, scenario) in lines.items():
            ours[name] = max(
                ours[name],
                rate(sleepers, lambda scenario=scenario: permway.simulate(scenario)),
            )
    print(f"plain SimPy, 2 km  {plain:14,.0f} sleeper-years a second")
    for name, speed in ours.items():
        print(
            f"Permway, {name:<9} {speed:14,.0f} sleeper-years a second, {speed / plain:.0f} times the plain model",
        )
    memory = bytes_per_sleeper(1, 400.0)  # one section, so that it is held whole
    print(f"peak memory, 400 km {memory:13.1f} bytes a sleeper")
    met = ours["100 km"] / plain >= LEAST_RATIO and memory <= MOST_BYTES
    print(
        f"targets ({LEAST_RATIO} times at 100 km, {MOST_BYTES} bytes): {'met' if met else 'MISSED'}",
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
