"""Give the safety state machine a long run, or check that it finds faults that are put back.

    python -m benchmarks.safety [STEPS [SEED]]
    python -m benchmarks.safety faults

The faults are three that the first release had. Each is patched in by itself, and is printed under
the name of the function that does so.
"""

import sys
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from permway.live import protection, timing
from permway.live.assets import sleeper_defects
from permway.live.relocating import DistanceShift
from permway_service.store import snapshots
from permway_service.store.database import open_database
from tests.support.safety_machine import SafetyMachine

DEFAULT_STEPS = 100_000
STEPS_TO_FIND_A_FAULT = 20_000
BATCH_SETTINGS = settings(
    max_examples=25,
    stateful_step_count=60,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


def a_date_is_midnight_and_work_closes_all(patch: pytest.MonkeyPatch) -> None:
    """Read a date with no time as midnight, and let work close every defect at its place."""
    patch.setattr(timing, "has_date_only", lambda event: False)
    patch.setattr(protection, "why_not_closed", lambda *args, **kwargs: None)


def places_are_distances_from_the_start(patch: pytest.MonkeyPatch) -> None:
    """Move a section's defects along with its start."""
    true_shift = DistanceShift.between

    def faulty_shift(old, new, offset_km=0.0):
        if old.name == new.name and old.to_km == new.to_km:
            return DistanceShift()
        return true_shift(old, new, offset_km)

    patch.setattr(DistanceShift, "between", faulty_shift)


def silence_makes_sleepers_sound(patch: pytest.MonkeyPatch) -> None:
    """Take a failed sleeper as mended if a later inspection leaves it out."""
    report_failed = sleeper_defects.report_failed

    def forget_and_report_failed(update, numbers):
        known = sleeper_defects.sleeper_numbers(update.state.defects.sleeper_defects())
        left_out = set(known.tolist()) - set(numbers.tolist())
        closed = sleeper_defects.close_sleepers(update, left_out, status="mended", note="")
        sleeper_defects.review_sleepers(update, closed)
        report_failed(update, numbers)

    patch.setattr(sleeper_defects, "report_failed", forget_and_report_failed)


FAULTS = (
    a_date_is_midnight_and_work_closes_all,
    places_are_distances_from_the_start,
    silence_makes_sleepers_sound,
)


def run_machine(steps: int, run_seed: int) -> None:
    """Take at least so many steps, a batch of histories at a time."""
    SafetyMachine.steps_taken = 0
    batch_seed = run_seed * 1_000
    while SafetyMachine.steps_taken < steps:
        batch_seed += 1
        # Every other batch takes snapshots often, so that short histories are replayed from them.
        snapshots.SNAPSHOT_EVERY = 3 if batch_seed % 2 else 50
        try:
            run_state_machine_as_test(seed(batch_seed)(SafetyMachine), settings=BATCH_SETTINGS)
        except AssertionError as failure:
            steps_taken = SafetyMachine.steps_taken
            failure.add_note(
                f"after {steps_taken:,} steps, in the batch with the seed {batch_seed}",
            )
            raise


def find_each_fault() -> None:
    for put_back in FAULTS:
        name = put_back.__name__
        with pytest.MonkeyPatch.context() as patch:
            put_back(patch)
            try:
                run_machine(STEPS_TO_FIND_A_FAULT, run_seed=1)
            except AssertionError as failure:
                summary = str(failure).splitlines()[0][:70]
                print(f"{name}: found after {SafetyMachine.steps_taken:,} steps: {summary}")
            else:
                sys.exit(f"{name}: not found")


def check_the_rules(steps: int = DEFAULT_STEPS, run_seed: int = 1) -> None:
    began = time.monotonic()
    run_machine(steps, run_seed)
    seconds = time.monotonic() - began
    print(f"{SafetyMachine.steps_taken:,} steps in {seconds:,.0f} s, and no rule was broken")


def main() -> None:
    arguments = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        SafetyMachine.template = Path(scratch, "empty.db")
        open_database(str(SafetyMachine.template)).close()
        if arguments == ["faults"]:
            find_each_fault()
        else:
            check_the_rules(*map(int, arguments[:2]))


if __name__ == "__main__":
    main()
