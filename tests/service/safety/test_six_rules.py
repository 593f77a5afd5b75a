"""The state machine's short run. `benchmarks/safety.py` has its long one."""

from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.support.safety_machine import SafetyMachine


def test_the_six_rules_hold_after_any_events_in_any_order(migrated, monkeypatch):
    monkeypatch.setattr(SafetyMachine, "template", migrated)
    monkeypatch.setattr(SafetyMachine, "steps_taken", 0)
    quick = settings(
        max_examples=20,
        stateful_step_count=40,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(SafetyMachine, settings=quick)
    assert SafetyMachine.steps_taken > 400
