"""The safety state machine's long run, and whether it finds three of the first release's faults.

Give a number of steps and a seed for another run. `faults` puts each fault back in turn.
"""

import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from permway.live import protection, timing
from permway.live.assets import sleeper_defects
from permway.live.relocating import DistanceShift
from permway_service.store import sections
from permway_service.store.database import open_database
from tests.support.safety_machine import SafetyMachine

STEPS = 100_000


def a_date_is_midnight_and_work_closes_all(patch: pytest.MonkeyPatch) -> None:
    patch.setattr(timing, "has_date_only", lambda event: False)
    patch.setattr(protection, "why_not_closed", lambda *given, **named: None)


def places_are_distances_from_the_start(patch: pytest.MonkeyPatch) -> None:
    between = DistanceShift.between

    def unshifted(old, new, offset_km=0.0):
        return (
            DistanceShift()
            if old.name == new.name and old.to_km == new.to_km
            else between(old, new, offset_km)
        )

    patch.setattr(DistanceShift, "between", unshifted)


def silence_makes_sleepers_sound(patch: pytest.MonkeyPatch) -> None:
    report_failed = sleeper_defects.report_failed

    def forgetting(update, numbers):
        known = sleeper_defects.sleepers_of(update.state.defects.sleeper_defects())
        closed = sleeper_defects.close_sleepers(
            update,
            set(known.tolist()) - set(numbers.tolist()),
            "mended",
            "",
        )
        sleeper_defects.review_sleepers(update, closed)
        report_failed(update, numbers)

    patch.setattr(sleeper_defects, "report_failed", forgetting)


FAULTS = (
    a_date_is_midnight_and_work_closes_all,
    places_are_distances_from_the_start,
    silence_makes_sleepers_sound,
)


def run(steps: int, first_seed: int) -> None:
    """Take at least so many steps, a batch of histories at a time."""
    SafetyMachine.steps_taken = 0
    batch = settings(
        max_examples=25,
        stateful_step_count=60,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    number = first_seed * 1_000
    while SafetyMachine.steps_taken < steps:
        number += 1
        sections.SNAPSHOT_EVERY = 3 if number % 2 else 50
        try:
            run_state_machine_as_test(seed(number)(SafetyMachine), settings=batch)
        except AssertionError as failure:
            failure.add_note(
                f"after {SafetyMachine.steps_taken:,} steps, in the batch with the seed {number}",
            )
            raise


def put_faults_back() -> None:
    for fault in FAULTS:
        with pytest.MonkeyPatch.context() as patch:
            fault(patch)
            try:
                run(STEPS // 5, 1)
            except AssertionError as failure:
                found = str(failure).splitlines()[0][:70]
                print(f"{fault.__name__}: found after {SafetyMachine.steps_taken:,} steps: {found}")
            else:
                sys.exit(f"{fault.__name__}: not found")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        SafetyMachine.template = Path(folder, "empty.db")
        with closing(open_database(str(SafetyMachine.template))):
            pass
        if sys.argv[1:] == ["faults"]:
            put_faults_back()
            return
        steps = int(sys.argv[1]) if sys.argv[1:] else STEPS
        began = time.monotonic()
        run(steps, int(sys.argv[2]) if sys.argv[2:] else 1)
        print(
            f"{SafetyMachine.steps_taken:,} steps in {time.monotonic() - began:,.0f} s, and no rule was broken",
        )


if __name__ == "__main__":
    main()
