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

AT_ONCE = {"shape": 50, "scale_months": 0.01}
NEVER = {"shape": 50, "scale_months": 1e9}


def about(months):
    return {"shape": 50, "scale_months": months}


@pytest.mark.parametrize(("monitor", "breaks", "repairs"), LINE_15_ANSWERS)
def test_meets_the_table_for_line_15(monitor, breaks, repairs):
    """400,000 elements. The slack is the table's own rounding."""
    keys = ("period_days", "detect_x1", "detect_x2")
    monitors = [{"name": "m", **dict(zip(keys, monitor, strict=True))}] if monitor else []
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
    names = (
        "period_days",
        "detect_x1",
        "detect_x2",
        "detect_broken",
        "confuse_x1",
        "confuse_x2",
        "false_alarm",
    )
    monitors = [
        dict(
            zip(names, (30, 0.5, 0.8, 0.9, 0.2, 0.4, 0.03), strict=True),
            name="car",
            repair_x1_days=50,
            repair_x2_days=9,
        ),
        dict(
            zip(names, (2, 0, 0.03, 0.3, 0, 0.3, 0.001), strict=True),
            name="cab",
            repair_x1_days=21,
            repair_x2_days=3,
        ),
    ]
    plain = [step_daily(rails, monitors, 3000, 731, seed) for seed in range(10)]
    ours = sample(rail_line(*monitors, rails=rails, elements=20_000, years=731 / 365.25), 10)
    for name in ("broken_rails", "rail_repairs", "false_alarms", "break_exposure_hours"):
        assert_mean(np.array([counts[name] for counts in plain]), ours[name].mean() / 20_000)


def test_a_crack_grows_while_its_repair_waits():
    rails = {"ok": AT_ONCE, "x1": about(2), "x2": about(1)}
    for delay_days, breaks in ((30, 0), (80, 100)):
        monitor = {"name": "m", "period_days": 30, "detect_x1": 1, "repair_x1_days": delay_days}
        assert (
            metrics_of(rail_line(monitor, rails=rails, elements=100, years=0.3))["broken_rails"]
            == breaks
        )


def test_two_monitors_that_pass_together_both_get_their_chance():
    rails = {"ok": AT_ONCE, "x1": NEVER}
    slow, quick = (
        {"name": n, "period_days": 30, "detect_x1": 1, "repair_x1_days": d}
        for n, d in (("a", 99), ("b", 1))
    )
    for monitors in ((slow, quick), (quick, slow)):
        assert (
            metrics_of(rail_line(*monitors, rails=rails, elements=100, years=0.1))["rail_repairs"]
            == 100
        )


@pytest.mark.parametrize("growth", [0, 0.05, -0.05])
def test_tonnage_drives_a_stage_from_the_tonnage_already_carried(growth):
    rails = {"ok": {"shape": 3, "scale_mgt": 3057}, "x1": AT_ONCE, "x2": AT_ONCE}
    track = [{"section": "A", "length_km": 900, "tonnage_mgt": 500, "annual_mgt": 20}]
    carried = 20 * np.mean((1 + growth) ** np.linspace(0, 20, 20_001)) * 20
    expected = 1 - math.exp((500 / 3057) ** 3 - ((500 + carried) / 3057) ** 3)
    runs = sample(rail_line(rails=rails, sections=track, years=20, tonnage_growth=growth), 10)
    assert_mean(runs["broken_rails"] / 100_000, expected, slack=2e-5)


def test_old_rail_starts_uncracked_but_nearer_its_first_crack():
    rails = {"ok": {"shape": 4, "scale_months": 240}, "x1": AT_ONCE, "x2": AT_ONCE}
    track = [{"section": "A", "length_km": 180, "rail_age_years": 25}]
    runs = sample(rail_line(rails=rails, sections=track, years=2), 10)
    assert_mean(runs["broken_rails"] / 20_000, 1 - math.exp(1.25**4 - 1.35**4), slack=1e-3)


def test_a_break_lies_in_the_track_until_a_driver_reports_it():
    rails = {
        "driver_report_days": 2,
        "break_closure_hours": 5,
        "derailment_per_break": 0.01,
        "derailment_per_mgt": 3,
    }
    runs = sample(rail_line(rails=rails, costs={"closure_per_hour": 10, "derailment": 1000}), 10)
    breaks, hazard = runs["broken_rails"], 3 * 12 * 2 / 365.25
    assert_mean(runs["break_exposure_hours"] / breaks, 48)
    assert_mean(runs["expected_derailments"] / breaks, 0.01 + 0.99 * hazard / (1 + hazard))
    assert runs["cost"] == pytest.approx(50 * breaks + 1000 * runs["expected_derailments"])


def test_grinding_removes_its_share_of_young_cracks():
    rails = {"ok": about(8), "x1": about(7), "x2": AT_ONCE}
    policy = {"grinding": {"period_months": 12, "removes_x1": 0.3}}
    runs = sample(
        rail_line(rails=rails, policy=policy, years=1.5, costs={"grinding_per_km": 10}),
        10,
    )
    assert_mean(runs["broken_rails"] / 2000, 0.7)
    assert runs["cost"] == pytest.approx(180)


def test_each_pass_of_a_monitor_is_paid_for():
    scenario = rail_line(CAR | {"period_mgt": 4, "cost_per_km": 10}, years=3, discount_rate=0.1)
    assert by_year(ledger_of(scenario), "monitoring") == pytest.approx([3 * 180] * 3)
    assert metrics_of(scenario)["cost"] == pytest.approx(
        sum(180 * 1.1 ** (-n / 3) for n in range(1, 10)),
    )
