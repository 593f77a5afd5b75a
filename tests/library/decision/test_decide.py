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

FAILED = [3, 11, 13, 15, 26, 32, 35, 39, 41, 49]
ONLY = np.array([0])


@pytest.fixture
def known():
    return KnownTrack(
        Layout([Section("A", 0.04, 56, 3)], 56),
        np.full(56, -5.0 * YEAR),
        np.zeros(1),
    )


def policy(**rule):
    car = Monitor("car", 100, repair_x1_days=90, repair_x2_days=14)
    return Policy(
        SleeperModel(3, 20),
        SleeperRule(**rule),
        (car,),
        renewals=RenewalRule(below=0.8, km_per_year=1),
    )


def inspection(time=0, **keys):
    return SleeperReport(
        time,
        ONLY,
        np.array(FAILED) - 1,
        np.zeros(1),
        **({"next_major": YEAR} | keys),
    )


def answer(known, report, **rule):
    known.record(report)
    decision = decide(known, policy(**rule), report)
    known.open(decision.work)
    return decision


def finding(day, state):
    return RailReport(np.array([day * DAY]), np.array([4]), np.array([state], np.uint8), ONLY)


def test_it_changes_nothing_and_repeats_itself(known):
    known.record(inspection())
    before = copy.deepcopy(known)
    first, second = decide(known, policy(), inspection()), decide(known, policy(), inspection())
    assert first.orders == second.orders
    for name, value in vars(before).items():
        if isinstance(value, np.ndarray):
            np.testing.assert_array_equal(value, getattr(known, name))


def test_every_failed_sleeper_is_ordered_once_with_a_reason(known):
    now, later = answer(known, inspection()).orders
    assert (now.urgency, now.due, later.urgency, later.due) == ("immediate", 0, "deferred", YEAR)
    assert sorted(now.sleepers + later.sleepers) == FAILED
    assert "R2 goes from 0.8219" in now.reason
    assert answer(known, inspection(DAY)).orders == ()


def test_the_horizon_is_the_next_campaign_unless_the_policy_says_otherwise(known):
    def horizon(report, **rule):
        return answer(known, report, **rule).choice.horizon_years

    assert horizon(inspection(next_inspection=YEAR // 4)) == 1
    assert horizon(inspection(next_inspection=YEAR // 4), horizon="inspection") == 0.25
    assert horizon(inspection(next_inspection=2 * YEAR), horizon="inspection") == 1
    assert horizon(inspection(next_inspection=YEAR // 4, next_major=None)) == 0.25


def test_a_campaign_takes_the_failed_and_the_old(known):
    known.laid[0] = -30 * YEAR
    (order,) = answer(known, inspection(campaign=True), preventive_age_years=30).orders
    assert (order.sleepers, order.urgency, order.due) == ((1, *FAILED), "deferred", 0)


def test_a_rail_deadline_comes_forward_but_never_goes_back(known):
    (order,) = answer(known, finding(0, X1)).orders
    assert (order.kind, order.rail, order.element, order.due) == (
        "repair-rail",
        "right",
        2,
        90 * DAY,
    )
    assert answer(known, finding(10, X1)).orders == ()
    assert answer(known, finding(20, X2)).orders[0].due == 34 * DAY
    assert answer(known, finding(25, X1)).orders == ()


def test_a_break_under_an_overdue_order_is_still_ordered(known):
    answer(known, finding(0, X2))
    (order,) = answer(known, finding(50, BROKEN)).orders
    assert (order.kind, order.urgency) == ("mend-broken-rail", "immediate")


def test_the_ranking_is_refreshed_and_a_renewal_is_ordered_once(known):
    assert answer(known, inspection()).ranking.reliability[0] == pytest.approx(46 / 56)
    worn = TonnageReport(DAY, ONLY, np.array([900.0]))
    assert [order.kind for order in answer(known, worn).orders] == ["renew-section"]
    assert answer(known, worn).orders == ()
