from datetime import date, datetime

import numpy as np
import pytest

import permway
from permway.decision.decide import decide
from permway.scenario.policies import decision_policy
from permway.track.events import order_record
from permway.track.known import KnownTrack
from permway.track.layout import RAILS, Layout, Section
from permway.track.reports import RAIL_STATES, RailReport, SleeperReport, TonnageReport
from permway.track.units import YEAR
from tests.support.scenarios import everything, metrics_of

START = datetime.fromisoformat("2026-01-01T00:00:00Z")
TIGHT = {"crews": 1, "hours_per_week": 3, "yearly_budget": 60_000}


def clock(stamp):
    return stamp and int((datetime.fromisoformat(stamp) - START).total_seconds())


def replay(events, policy):
    """What a reader of the log alone would order, taking one section and one event at a time."""
    tracks, only = {}, np.array([0])
    for event in events:
        kind, data, time = event["type"].removeprefix("permway."), event["data"], clock(event["time"])
        if kind == "section.registered":
            section = Section(event["subject"], data["length_km"], data["sleepers"], data["elements_per_rail"])
            laid = -np.rint(np.array(data["sleeper_ages_years"]) * YEAR)
            tracks[section.name] = KnownTrack(Layout([section], 56), laid, np.array([data["tonnage_mgt"]]))
            continue
        known = tracks[event["subject"]]
        place = data.get("findings", [data])[0]
        element = np.array(
            [RAILS.index(place.get("rail", "left")) * known.layout.elements // 2 + place.get("element", 1) - 1]
        )
        if kind == "work.completed":
            if data["kind"] == "replace-sleepers":
                known.sleepers_replaced(np.array(data["sleepers"]) - 1, time, new=data["replacement"] == "new")
            elif data["kind"] == "renew-section":
                known.section_renewed(0, time)
            elif data["kind"] != "grind-rails":
                known.rails_attended(element)
            continue
        if kind.startswith("rail."):
            state = np.array([RAIL_STATES.index(place.get("state", "broken"))], np.uint8)
            report = RailReport(np.array([time]), element, state, np.array([policy.reporters.index(data["monitor"])]))
        elif kind == "tonnage.recorded":
            report = TonnageReport(time, only, np.array([data["tonnage_mgt"]]))
        else:
            failed, calendar = np.array(data["failed"], np.int64) - 1, ("next_inspection", "next_major")
            tonnage = np.array([data["tonnage_mgt"]])
            report = SleeperReport(
                time, only, failed, tonnage, *(clock(data.get(k)) for k in calendar), data["campaign"]
            )
        known.record(report)
        decision = decide(known, policy, report)
        known.open(decision.work)
        yield from (order_record(order, date(2026, 1, 1)) for order in decision.orders)


@pytest.mark.parametrize("limits", [{}, TIGHT])
@pytest.mark.parametrize("rule", ["replace-all", "clusters-only", "greedy", "optimal", "risk-priced"])
def test_the_log_alone_gives_the_simulators_orders(rule, limits):
    scenario, events, orders = permway.load_scenario(everything(sleeper_rule=rule, limits=limits)), [], []
    permway.simulate(scenario, on_event=events.append, on_order=orders.append)
    replayed = list(replay(events, decision_policy(scenario.spec, scenario.spec.policies["p"])))
    assert {order["id"]: order for order in replayed} == {order["id"]: order for order in orders}
    assert len({order["id"] for order in orders}) == len(orders) == len(replayed)
    assert {order["kind"] for order in orders} == {
        "replace-sleepers",
        "repair-rail",
        "mend-broken-rail",
        "renew-section",
    }


@pytest.mark.parametrize("limits", [{}, TIGHT])
def test_the_log_is_in_order_and_keeping_it_changes_nothing(limits):
    events, scenario = [], everything(limits=limits)
    metrics = metrics_of(scenario, on_event=events.append)
    assert metrics == pytest.approx(metrics_of(scenario), rel=1e-12)
    assert [event["time"] for event in events] == sorted(event["time"] for event in events)
    assert len({(event["source"], event["id"]) for event in events}) == len(events)
    replaced = sum(len(e["data"]["sleepers"]) for e in events if e["data"].get("kind") == "replace-sleepers")
    assert replaced == metrics["sleepers_immediate"] + metrics["sleepers_major"]
