"""The decision function on one section of 56 five-year-old sleepers, with no rule pack."""

import copy

import numpy as np
import pytest

from permway.decision.decide import decide
from permway.decision.policy import Policy
from permway.decision.renewals import RenewalRule
from permway.rails.monitors import Monitor
from permway.sleepers.settings import SleeperModel, SleeperRule
from permway.track.known import KnownTrack
from permway.track.layout import Layout, Section
from permway.track.reports import BROKEN, X1, X2, RailReport, SleeperReport, TonnageReport
from permway.track.units import DAY, YEAR

SLEEPERS = 56
FAILED_NUMBERS = [3, 11, 13, 15, 26, 32, 35, 39, 41, 49]
THE_SECTION = np.array([0])


@pytest.fixture
def known():
    section = Section("A", length_km=0.04, sleepers=SLEEPERS, elements_per_rail=3)
    layout = Layout([section], segment=SLEEPERS)
    return KnownTrack(layout, laid=np.full(SLEEPERS, -5.0 * YEAR), tonnage_mgt=np.zeros(1))


def policy(**sleeper_rule):
    car = Monitor("car", period_days=100, repair_x1_days=90, repair_x2_days=14)
    return Policy(
        sleeper_model=SleeperModel(shape=3, scale_years=20),
        sleeper_rule=SleeperRule(**sleeper_rule),
        monitors=(car,),
        renewals=RenewalRule(below=0.8, km_per_year=1),
    )


def inspection(time=0, next_major=YEAR, **other_fields):
    return SleeperReport(
        time=time,
        sections=THE_SECTION,
        failed=np.array(FAILED_NUMBERS) - 1,
        tonnage_mgt=np.zeros(1),
        next_major=next_major,
        **other_fields,
    )


def finding(day, state):
    """Return the car's report on the second of the right rail's three elements."""
    return RailReport(
        times=np.array([day * DAY]),
        elements=np.array([4]),
        states=np.array([state], np.uint8),
        monitors=np.array([0]),
    )


def answer(known, report, **sleeper_rule):
    """Record a report, decide on it, and open its work, as the simulator and the service do."""
    known.record(report)
    decision = decide(known, policy(**sleeper_rule), report)
    known.open(decision.work)
    return decision


def test_it_changes_nothing_and_repeats_itself(known):
    known.record(inspection())
    before = copy.deepcopy(known)

    first = decide(known, policy(), inspection())
    second = decide(known, policy(), inspection())

    assert first.orders == second.orders
    for name, value in vars(before).items():
        if isinstance(value, np.ndarray):
            np.testing.assert_array_equal(value, getattr(known, name))


def test_every_failed_sleeper_is_ordered_once_with_a_reason(known):
    immediate, deferred = answer(known, inspection()).orders

    assert (immediate.urgency, immediate.due) == ("immediate", 0)
    assert (deferred.urgency, deferred.due) == ("deferred", YEAR)
    assert sorted(immediate.sleepers + deferred.sleepers) == FAILED_NUMBERS
    assert "R2 goes from 0.8219" in immediate.reason
    assert answer(known, inspection(time=DAY)).orders == ()


def test_the_horizon_is_the_next_campaign_unless_the_policy_says_otherwise(known):
    def horizon_years(report, **sleeper_rule):
        return answer(known, report, **sleeper_rule).choice.horizon_years

    assert horizon_years(inspection(next_inspection=YEAR // 4)) == 1
    assert horizon_years(inspection(next_inspection=YEAR // 4), horizon="inspection") == 0.25
    assert horizon_years(inspection(next_inspection=2 * YEAR), horizon="inspection") == 1
    assert horizon_years(inspection(next_inspection=YEAR // 4, next_major=None)) == 0.25


def test_a_campaign_takes_the_failed_and_the_old(known):
    known.laid[0] = -30 * YEAR

    (order,) = answer(known, inspection(campaign=True), preventive_age_years=30).orders

    assert order.sleepers == (1, *FAILED_NUMBERS)
    assert (order.urgency, order.due) == ("deferred", 0)


def test_a_rail_deadline_comes_forward_but_never_goes_back(known):
    (order,) = answer(known, finding(0, X1)).orders
    assert (order.kind, order.rail, order.element) == ("repair-rail", "right", 2)
    assert order.due == 90 * DAY

    assert answer(known, finding(10, X1)).orders == ()
    assert answer(known, finding(20, X2)).orders[0].due == (20 + 14) * DAY
    assert answer(known, finding(25, X1)).orders == ()


def test_a_break_under_an_overdue_order_is_still_ordered(known):
    answer(known, finding(0, X2))  # due on day 14

    (order,) = answer(known, finding(50, BROKEN)).orders

    assert (order.kind, order.urgency) == ("mend-broken-rail", "immediate")


def test_the_ranking_is_refreshed_and_a_renewal_is_ordered_once(known):
    sound_share = 46 / 56
    assert answer(known, inspection()).ranking.reliability[0] == pytest.approx(sound_share)

    worn = TonnageReport(DAY, THE_SECTION, tonnage_mgt=np.array([900.0]))
    assert [order.kind for order in answer(known, worn).orders] == ["renew-section"]
    assert answer(known, worn).orders == ()
