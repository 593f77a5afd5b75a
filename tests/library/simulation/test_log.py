import pytest

from tests.support.scenarios import TIGHT, everything, metrics_of


@pytest.mark.parametrize("limits", [{}, TIGHT])
def test_the_log_is_in_order_and_keeping_it_changes_nothing(limits):
    events, scenario = [], everything(limits=limits)
    metrics = metrics_of(scenario, on_event=events.append)
    assert metrics == pytest.approx(metrics_of(scenario), rel=1e-12)
    assert [event["time"] for event in events] == sorted(event["time"] for event in events)
    assert len({(event["source"], event["id"]) for event in events}) == len(events)
    replaced = sum(
        len(e["data"]["sleepers"]) for e in events if e["data"].get("kind") == "replace-sleepers"
    )
    assert replaced == metrics["sleepers_immediate"] + metrics["sleepers_major"]
