"""Work that waits for money, for crews, or for a year's share of renewals."""

import numpy as np
import pytest

import permway
from permway.simulation.ledger import Level
from tests.support.scenarios import (
    CAR,
    COSTS,
    GREEDY,
    HOURS,
    by_section,
    by_year,
    full_scenario,
    ledger_of,
    metrics_of,
    rail_line,
    section,
    sleeper_line,
)

FRESH_AND_WORN = [section("fresh", 2, tonnage_mgt=0), section("worn", 2, tonnage_mgt=2000)]


def limited(policy=GREEDY, years=10, **limits):
    """Return a scenario of a fresh section and a worn one, under a policy with these limits."""
    return sleeper_line(
        policy | {"limits": limits},
        sections=FRESH_AND_WORN,
        costs=COSTS,
        hours=HOURS,
        years=years,
    )


def test_limits_that_never_bind_change_nothing():
    generous = full_scenario(limits={"crews": 1e6, "yearly_budget": 1e12})
    assert metrics_of(generous) == pytest.approx(metrics_of(full_scenario()), rel=1e-12)


def test_a_budget_holds_campaigns_back_worst_section_first_and_shows_the_backlog():
    policy = {"sleeper_rule": "clusters-only", "major_months": 12}

    ledger = ledger_of(limited(policy, years=3, yearly_budget=30_000))

    costs = ledger.costs(discounted=False)
    yearly_safety = costs[ledger.items.unavoidable].sum(axis=(0, 2))
    yearly_planned = costs[ledger.items.planned].sum(axis=(0, 2))
    # Only safety work that costs more than it did the year before can take a year past its budget.
    safety_year_before = [np.inf, *yearly_safety[:-1]]
    assert (yearly_planned + np.minimum(yearly_safety, safety_year_before) <= 30_000).all()
    assert (yearly_planned + yearly_safety > 30_000 - 3_200).all()
    fresh_backlog, worn_backlog = ledger.levels[Level.backlog_cost].T
    assert (fresh_backlog > 0).all()
    assert worn_backlog[0] == 0


def test_safety_work_is_never_held_for_money():
    starved = metrics_of(limited(yearly_budget=0))
    assert starved["sleepers_major"] == 0
    assert starved["sleepers_immediate"] > metrics_of(limited())["sleepers_immediate"]
    assert starved["budget_overspend"] == pytest.approx(starved["cost"])
    assert starved["backlog_at_end"] > 0


def test_money_is_kept_back_for_the_rest_of_the_years_safety_work():
    policy = {"sleeper_rule": "clusters-only", "inspection_months": 1, "major_months": 12}
    costs = {"inspection_per_km": 500, "sleeper_major": 110}
    metrics = metrics_of(limited(policy, yearly_budget=38_000) | {"costs": costs})
    assert metrics["budget_overspend"] == 0
    assert metrics["backlog_at_end"] > 0


def test_crews_never_work_more_hours_than_they_have_and_safety_comes_first():
    policy = GREEDY | {"sleeper_rule": "replace-all"}

    metrics = metrics_of(limited(policy, crews=1, hours_per_week=2))

    safety_hours = metrics["sleepers_immediate"] + metrics["immediate_visits"]
    planned_hours = 0.2 * metrics["sleepers_major"]
    # Ten years have 522 weeks. There is no work at first, and the last job may overrun.
    assert 2 * 490 < safety_hours + planned_hours < 2 * 522 + 60
    assert metrics["sleepers_major"] == 0
    assert metrics["safety_jobs_delayed"] > 0


def test_short_crews_go_to_the_worst_section():
    policy = {"sleeper_rule": "replace-all", "inspection_months": 6}

    ledger = ledger_of(limited(policy, years=2, crews=1, hours_per_week=4))

    replaced_on_fresh, replaced_on_worn = by_section(ledger, "sleepers_immediate")
    assert replaced_on_fresh == 0 < replaced_on_worn
    waiting_on_fresh, _ = ledger.levels[Level.safety_jobs_waiting, -1]
    assert waiting_on_fresh == 54  # every one of its segments


def test_a_campaign_that_takes_weeks_is_finished_in_the_end():
    policy = {"sleeper_rule": "clusters-only", "major_months": 12}

    slow = metrics_of(limited(policy, years=1.9, crews=1, hours_per_week=5))
    quick = metrics_of(limited(policy, years=1.9))

    assert slow["sleepers_major"] + slow["sleepers_immediate"] == quick["sleepers_major"]
    assert slow["sleepers_immediate"] > 0
    assert slow["backlog_at_end"] == 0


def test_cracks_that_wait_for_a_crew_break_and_breaks_are_always_mended():
    limits = {"crews": 1, "hours_per_week": 1}

    free = metrics_of(rail_line(CAR, elements=400, hours=HOURS))
    short = metrics_of(rail_line(CAR, elements=400, hours=HOURS, limits=limits))

    # A repair takes 4 hours, and 30 years have 1,566 weeks. The last repair may overrun.
    assert short["rail_repairs"] * 4 <= 1566 + 4
    assert short["broken_rails"] > 20 * free["broken_rails"]
    assert short["break_exposure_hours"] == 0


def test_large_cracks_are_mended_before_small_ones():
    monitor = CAR | {"detect_x1": 1, "detect_x2": 1}
    limits = {"crews": 1, "hours_per_week": 4}
    scenario = rail_line(monitor, elements=600, hours=HOURS, limits=limits, years=10)
    events = []

    permway.simulate(scenario, on_event=events.append)

    waiting_states = {}
    queue_jumps = 0
    for event in events[1:]:  # the first registers the section
        data = event["data"]
        for finding in data.get("findings", ()):
            waiting_states[finding["rail"], finding["element"]] = finding["state"]
        if "kind" in data:
            state = waiting_states.pop((data["rail"], data["element"]), None)
            is_large_repair = data["kind"] == "repair-rail" and state == "x2"
            if is_large_repair and "x1" in waiting_states.values():
                queue_jumps += 1
    assert queue_jumps > 20


def renewing(sections, years=6, **renewals):
    """Return a scenario whose policy only renews track, at 1 km a year."""
    return {
        "sections": sections,
        "policies": {"p": {"renewals": {"km_per_year": 1} | renewals}},
        "years": years,
        "costs": {"renewal_per_km": 10},
    }


def test_renewals_go_worst_first_and_save_up_for_a_long_section():
    track = [
        section("a", 1, tonnage_mgt=700),
        section("b", 2.5, tonnage_mgt=900),
        section("c", 1, tonnage_mgt=300),
    ]
    ledger = ledger_of(renewing(track))
    assert by_year(ledger, "renewed_km").tolist() == [0, 0, 2.5, 1, 0, 0]
    assert ledger.levels[Level.backlog_cost].sum(axis=1).tolist() == [35, 35, 10, 0, 0, 0]
    assert metrics_of(renewing(track, below=0.95))["renewed_km"] == 4.5


def test_a_renewal_starts_the_tonnage_again():
    ledger = ledger_of(renewing([section(tonnage_mgt=600, annual_mgt=100)], years=16))
    assert np.flatnonzero(by_year(ledger, "renewed_km")).tolist() == [0, 7, 14]


def test_a_renewal_lays_new_sleepers_and_rails_even_where_replacements_are_serviceable():
    """Everything is five years old and lasts about ten, so it all fails unless it is renewed."""
    one_month = {"shape": 50, "scale_months": 1}
    scenario = rail_line(
        rails={"ok": {"shape": 50, "scale_months": 120}, "x1": one_month, "x2": one_month},
        sections=[section(tonnage_mgt=700, sleeper_age_years=5, rail_age_years=5)],
        sleepers={"life": {"shape": 50, "scale_years": 10}, "replacement": "serviceable"},
        years=7,
    )

    kept = metrics_of(scenario)
    renewed = metrics_of(scenario | {"policies": {"p": {"renewals": {"km_per_year": 1}}}})

    assert (kept["sleeper_failures"], kept["broken_rails"]) == (1500, 112)
    assert (renewed["sleeper_failures"], renewed["broken_rails"]) == (0, 0)
