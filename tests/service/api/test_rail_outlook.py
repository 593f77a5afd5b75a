"""Each open defect's chance of breaking, and each section's next test."""

import numpy as np
import pytest

from permway.live.clock import seconds
from tests.support.live import LINE, crack, day, event, line
from tests.support.scenarios import CAR

START = 20_000


@pytest.fixture(autouse=True)
def at_the_start(clock):
    clock.set(START)


def registered(open_railway, **policy):
    railway = open_railway(line(**policy))
    railway.send(event("section.registered", "C", START, length_km=0.9, rail_age_years=0))
    return railway


def histories(years, n=600_000):
    """When new elements enter X1, X2 and broken, in days."""
    rng = np.random.default_rng(5)
    stays = [
        rng.weibull(stage["shape"], n) * stage["scale_months"] * 365.25 / 12
        for stage in LINE["rails"].values()
    ]
    return np.cumsum(stays, axis=0), years * 365.25, rng


@pytest.mark.parametrize(
    ("state", "chances", "days"),
    [("x1", (0, 0.5, 0.27), 300), ("x2", (0, 0, 0.63), 100)],
)
def test_the_chance_of_breaking_before_the_due_date_agrees_with_sampling(
    open_railway,
    clock,
    state,
    chances,
    days,
):
    railway = registered(
        open_railway,
        monitors=[CAR | {"confuse_x2": 0.3, "repair_x1_days": 300, "repair_x2_days": 100}],
    )
    entered, found, rng = histories(6)
    clock.set(START + found)
    (order,) = railway.orders_for(crack(START + found, state, subject="C"))
    reported = (
        rng.random(entered.shape[1]) < np.array([*chances, 0])[(entered <= found).sum(axis=0)]
    )
    risk = railway.order(order)["break_chance"]
    assert risk["chance"] == pytest.approx((entered[2, reported] <= found + days).mean(), rel=0.04)
    assert (risk["until"], risk["until_due"]) == (order["due"], True)
    assert railway.all("/v1/work-orders")[0]["break_chance"] == risk

    clock.set(START + found + 400)
    railway.send(event("tonnage.recorded", "C", START + found + 400, added_mgt=1))
    assert railway.order(order)["break_chance"]["until"] == day(START + found + 430)


def test_a_test_is_recommended_when_the_break_rate_reaches_its_target(open_railway, clock):
    railway = registered(
        open_railway,
        monitors=[CAR | {"period_days": 9_000}],
        target_breaks_per_km_year=0.5,
    )
    entered, _, _ = histories(0, 3_000_000)
    advice = railway.get("/v1/sections/C")["next_test"]
    days = (seconds(advice["recommended"]) - seconds(day(START))) / 86_400
    rate = (abs(entered[2] - days) < 30).mean() * 100 / 0.9 / (60 / 365.25)
    assert rate == pytest.approx(0.5, rel=0.08)
    clock.set(START + days)
    railway.send(event("rail.inspected", "C", START + days, monitor="car", findings=[]))
    assert railway.get("/v1/sections/C")["next_test"]["recommended"] > day(START + days + 100)


def test_it_is_never_later_than_the_policys_own_test_and_needs_a_model(open_railway):
    section = registered(open_railway, monitors=[CAR | {"section_period_days": {"C": 20}}]).get(
        "/v1/sections/C",
    )
    assert section["next_test"]["recommended"] == section["rail_test_due"] == day(START + 20)
    railway = open_railway(LINE | {"rails": None})
    (order,) = railway.orders_for(crack(1))
    assert (railway.get("/v1/sections/B")["next_test"], railway.order(order)["break_chance"]) == (
        None,
        None,
    )
