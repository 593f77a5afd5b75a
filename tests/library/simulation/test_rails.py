"""Simulated rails, against closed forms and against a plain model that steps through the days."""

import math

import numpy as np
import pytest

from tests.support.plain_rail import step_daily
from tests.support.scenarios import (
    CAR,
    LINE_15_ANSWERS,
    assert_mean,
    by_year,
    ledger_of,
    metrics_of,
    rail_line,
    sample,
)


def about(months):
    """Return a stay whose length hardly varies."""
    return {"shape": 50, "scale_months": months}


AT_ONCE = about(0.01)
NEVER = about(1e9)


def monthly_monitor(name, *, repair_days):
    """Return a monitor that finds every small crack."""
    return {"name": name, "period_days": 30, "detect_x1": 1, "repair_x1_days": repair_days}


@pytest.mark.parametrize(("monitor", "breaks", "repairs"), LINE_15_ANSWERS)
def test_meets_the_table_for_line_15(monitor, breaks, repairs):
    """This simulates 400,000 elements. The slack is the table's own rounding."""
    monitors = []
    if monitor:
        days, detect_x1, detect_x2 = monitor
        monitors = [
            {"name": "m", "period_days": days, "detect_x1": detect_x1, "detect_x2": detect_x2},
        ]
    runs = sample(rail_line(*monitors, elements=20_000), 20)
    assert_mean(runs["broken_rails"] / 20_000, breaks, slack=breaks * 4e-4)
    assert_mean(runs["rail_repairs"] / 20_000, repairs, slack=5e-4)


def test_agrees_with_a_day_by_day_model_on_confusion_delays_false_alarms_and_unseen_breaks():
    rails = {
        "ok": {"shape": 1.8, "scale_months": 5},
        "x1": {"shape": 2.2, "scale_months": 2},
        "x2": {"shape": 1.4, "scale_months": 1},
        "repair_success": 0.7,
        "driver_report_days": 365_250,
    }
    car = {
        "name": "car",
        "period_days": 30,
        "detect_x1": 0.5,
        "detect_x2": 0.8,
        "detect_broken": 0.9,
        "confuse_x1": 0.2,
        "confuse_x2": 0.4,
        "false_alarm": 0.03,
        "repair_x1_days": 50,
        "repair_x2_days": 9,
    }
    cab = {
        "name": "cab",
        "period_days": 2,
        "detect_x1": 0,
        "detect_x2": 0.03,
        "detect_broken": 0.3,
        "confuse_x1": 0,
        "confuse_x2": 0.3,
        "false_alarm": 0.001,
        "repair_x1_days": 21,
        "repair_x2_days": 3,
    }
    days = 731

    plain = [step_daily(rails, [car, cab], 3000, days, seed) for seed in range(10)]
    ours = sample(rail_line(car, cab, rails=rails, elements=20_000, years=days / 365.25), 10)

    for name in ("broken_rails", "rail_repairs", "false_alarms", "break_exposure_hours"):
        assert_mean(np.array([counts[name] for counts in plain]), ours[name].mean() / 20_000)


def test_a_crack_grows_while_its_repair_waits():
    """Every element cracks at once, is found after 30 days, and would break after about 90."""
    rails = {"ok": AT_ONCE, "x1": about(2), "x2": about(1)}
    for repair_days, breaks in ((30, 0), (80, 100)):
        monitor = monthly_monitor("m", repair_days=repair_days)
        metrics = metrics_of(rail_line(monitor, rails=rails, elements=100, years=0.3))
        assert metrics["broken_rails"] == breaks


def test_two_monitors_that_pass_together_both_get_their_chance():
    """Only the quick monitor's repairs fall within the run."""
    rails = {"ok": AT_ONCE, "x1": NEVER}
    slow = monthly_monitor("a", repair_days=99)
    quick = monthly_monitor("b", repair_days=1)
    for monitors in ((slow, quick), (quick, slow)):
        metrics = metrics_of(rail_line(*monitors, rails=rails, elements=100, years=0.1))
        assert metrics["rail_repairs"] == 100


@pytest.mark.parametrize("growth", [0, 0.05, -0.05])
def test_tonnage_drives_a_stage_from_the_tonnage_already_carried(growth):
    rails = {"ok": {"shape": 3, "scale_mgt": 3057}, "x1": AT_ONCE, "x2": AT_ONCE}
    track = [{"section": "A", "length_km": 900, "tonnage_mgt": 500, "annual_mgt": 20}]
    years = 20

    runs = sample(rail_line(rails=rails, sections=track, years=years, tonnage_growth=growth), 10)

    mean_annual_mgt = 20 * np.mean((1 + growth) ** np.linspace(0, years, 20_001))
    final_mgt = 500 + mean_annual_mgt * years
    chance_of_break = 1 - math.exp((500 / 3057) ** 3 - (final_mgt / 3057) ** 3)
    assert_mean(runs["broken_rails"] / 100_000, chance_of_break, slack=2e-5)


def test_old_rail_starts_uncracked_but_nearer_its_first_crack():
    rails = {"ok": {"shape": 4, "scale_months": 240}, "x1": AT_ONCE, "x2": AT_ONCE}
    track = [{"section": "A", "length_km": 180, "rail_age_years": 25}]
    runs = sample(rail_line(rails=rails, sections=track, years=2), 10)
    chance_of_break = 1 - math.exp((25 / 20) ** 4 - (27 / 20) ** 4)
    assert_mean(runs["broken_rails"] / 20_000, chance_of_break, slack=1e-3)


def test_a_break_lies_in_the_track_until_a_driver_reports_it():
    rails = {
        "driver_report_days": 2,
        "break_closure_hours": 5,
        "derailment_per_break": 0.01,
        "derailment_per_mgt": 3,
    }

    runs = sample(rail_line(rails=rails, costs={"closure_per_hour": 10, "derailment": 1000}), 10)

    breaks = runs["broken_rails"]
    assert_mean(runs["break_exposure_hours"] / breaks, 48)
    # The line carries 12 MGT a year, over a break that lasts an exponential two days.
    mean_hazard = 3 * 12 * 2 / 365.25
    chance_while_unseen = mean_hazard / (1 + mean_hazard)
    assert_mean(runs["expected_derailments"] / breaks, 0.01 + 0.99 * chance_while_unseen)
    assert runs["cost"] == pytest.approx(50 * breaks + 1000 * runs["expected_derailments"])


def test_grinding_removes_its_share_of_young_cracks():
    """All 2,000 elements are cracked at the one grinding. Those that it misses then break."""
    rails = {"ok": about(8), "x1": about(7), "x2": AT_ONCE}
    policy = {"grinding": {"period_months": 12, "removes_x1": 0.3}}
    scenario = rail_line(rails=rails, policy=policy, years=1.5, costs={"grinding_per_km": 10})
    runs = sample(scenario, 10)
    assert_mean(runs["broken_rails"] / 2000, 0.7)
    assert runs["cost"] == pytest.approx(180)


def test_each_pass_of_a_monitor_is_paid_for():
    """At 12 MGT a year, the car passes three times a year over 18 km."""
    scenario = rail_line(CAR | {"period_mgt": 4, "cost_per_km": 10}, years=3, discount_rate=0.1)
    assert by_year(ledger_of(scenario), "monitoring") == pytest.approx([3 * 180] * 3)
    discounted = sum(180 * 1.1 ** (-number / 3) for number in range(1, 10))
    assert metrics_of(scenario)["cost"] == pytest.approx(discounted)
