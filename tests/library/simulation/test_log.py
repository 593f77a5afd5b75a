"""The events that a simulation writes out."""

import pytest

from tests.support.scenarios import TIGHT_LIMITS, full_scenario, metrics_of


@pytest.mark.parametrize("limits", [{}, TIGHT_LIMITS])
def test_the_log_is_in_order_and_keeping_it_changes_nothing(limits):
    scenario = full_scenario(limits=limits)
    events = []

    metrics = metrics_of(scenario, on_event=events.append)

    assert metrics == pytest.approx(metrics_of(scenario), rel=1e-12)
    times = [event["time"] for event in events]
    assert times == sorted(times)
    assert len({(event["source"], event["id"]) for event in events}) == len(events)
    replacements = [event for event in events if event["data"].get("kind") == "replace-sleepers"]
    replaced = sum(len(event["data"]["sleepers"]) for event in replacements)
    assert replaced == metrics["sleepers_immediate"] + metrics["sleepers_major"]
