"""Each open defect's chance of breaking, and each section's next test.

The service works these out exactly. The tests compare them with a large sample of rail elements.
"""

import numpy as np
import pytest

from permway.live.clock import parse_timestamp
from tests.support.live import LINE, crack, day, event, line
from tests.support.scenarios import CAR

START_DAY = 20_000
DAYS_IN_A_YEAR = 365.25
SECTION_KM = 0.9
ELEMENTS_IN_THE_SECTION = 100
BROKEN = 2  # the row of `sample_state_changes` that says when each element breaks


@pytest.fixture(autouse=True)
def at_the_start(clock):
    clock.set(START_DAY)


def open_with_new_rails(open_railway, **policy):
    """Return a railway whose section C has rails that were laid on START_DAY."""
    railway = open_railway(line(**policy))
    new_rails = event("section.registered", "C", START_DAY, length_km=SECTION_KM, rail_age_years=0)
    railway.send(new_rails)
    return railway


def sample_state_changes(rng, element_count):
    """Return the ages in days at which new elements enter X1, X2 and broken, as three rows."""
    days_in_each_state = [
        rng.weibull(state["shape"], element_count) * state["scale_months"] * DAYS_IN_A_YEAR / 12
        for state in LINE["rails"].values()
    ]
    return np.cumsum(days_in_each_state, axis=0)


# `report_chances` are the chances that the car reports that state, if the element is really sound,
# in X1, in X2 or broken.
@pytest.mark.parametrize(
    ("state", "report_chances", "days_to_repair"),
    [("x1", (0, 0.5, 0.27, 0), 300), ("x2", (0, 0, 0.63, 0), 100)],
)
def test_the_chance_of_breaking_before_the_due_date_agrees_with_sampling(
    open_railway,
    clock,
    state,
    report_chances,
    days_to_repair,
):
    car = CAR | {"confuse_x2": 0.3, "repair_x1_days": 300, "repair_x2_days": 100}
    railway = open_with_new_rails(open_railway, monitors=[car])
    age_days = 6 * DAYS_IN_A_YEAR
    report_day = START_DAY + age_days

    element_count = 600_000
    rng = np.random.default_rng(5)
    change_ages = sample_state_changes(rng, element_count)
    true_states = (change_ages <= age_days).sum(axis=0)
    is_reported = rng.random(element_count) < np.array(report_chances)[true_states]
    sampled_chance = (change_ages[BROKEN, is_reported] <= age_days + days_to_repair).mean()

    clock.set(report_day)
    (order,) = railway.orders_for(crack(report_day, state, subject="C"))
    risk = railway.order(order)["break_chance"]
    assert risk["chance"] == pytest.approx(sampled_chance, rel=0.04)
    assert (risk["until"], risk["until_due"]) == (order["due"], True)
    assert railway.all("/v1/work-orders")[0]["break_chance"] == risk

    # Once the order is overdue, the chance is that of the next 30 days.
    clock.set(report_day + 400)
    railway.send(event("tonnage.recorded", "C", report_day + 400, added_mgt=1))
    assert railway.order(order)["break_chance"]["until"] == day(report_day + 430)


def test_a_test_is_recommended_when_the_break_rate_reaches_its_target(open_railway, clock):
    rare_car = CAR | {"period_days": 9_000}
    railway = open_with_new_rails(open_railway, monitors=[rare_car], target_breaks_per_km_year=0.5)
    break_ages = sample_state_changes(np.random.default_rng(5), 3_000_000)[BROKEN]

    advice = railway.get("/v1/sections/C")["next_test"]
    age_days = (parse_timestamp(advice["recommended"]) - parse_timestamp(day(START_DAY))) / 86_400
    share_breaking_in_60_days = (abs(break_ages - age_days) < 30).mean()
    breaks_per_km = share_breaking_in_60_days * ELEMENTS_IN_THE_SECTION / SECTION_KM
    assert breaks_per_km / (60 / DAYS_IN_A_YEAR) == pytest.approx(0.5, rel=0.08)

    # A test that finds nothing puts the next one off.
    test_day = START_DAY + age_days
    clock.set(test_day)
    railway.send(event("rail.inspected", "C", test_day, monitor="car", findings=[]))
    assert railway.get("/v1/sections/C")["next_test"]["recommended"] > day(test_day + 100)


def test_it_is_never_later_than_the_policys_own_test_and_needs_a_model(open_railway):
    frequent_car = CAR | {"section_period_days": {"C": 20}}
    section = open_with_new_rails(open_railway, monitors=[frequent_car]).get("/v1/sections/C")
    assert section["next_test"]["recommended"] == section["rail_test_due"] == day(START_DAY + 20)

    with_no_model = open_railway(LINE | {"rails": None})
    (order,) = with_no_model.orders_for(crack(1))
    assert with_no_model.get("/v1/sections/B")["next_test"] is None
    assert with_no_model.order(order)["break_chance"] is None
