"""Due dates, escalation and the sharing out of renewals, against answers worked by hand."""

import math
from itertools import islice

import numpy as np
import pytest

from permway.decision.renewals import RenewalRule
from permway.decision.schedule import (
    RailTestClock,
    Recurrence,
    Schedule,
    WorkPriority,
    escalated,
    how_many_fit,
    most_urgent_first,
)
from permway.tonnage.curves import Curves
from permway.tonnage.ranking import rank
from permway.track.known import KnownTrack
from permway.track.layout import Layout, Section
from permway.track.reports import SleeperReport
from permway.track.units import DAY, MONTH, YEAR


def first_times(recurrence, count):
    return list(islice(recurrence.times(), count))


def sections_of(sleepers, count):
    sections = [Section(str(index), length_km=1, sleepers=sleepers) for index in range(count)]
    return Layout(sections, segment=56)


# Recurrence


def test_a_recurrence_first_happens_one_period_after_its_origin():
    recurrence = Recurrence(period=10, origin=3)
    assert first_times(recurrence, 3) == [13, 23, 33]
    assert recurrence.until(32).tolist() == [13, 23]
    assert recurrence.until(33).tolist() == [13, 23, 33]


@pytest.mark.parametrize(("time", "expected"), [(3, 13), (12, 13), (13, 23), (1_000, 1_003)])
def test_the_next_time_is_strictly_later(time, expected):
    assert Recurrence(period=10, origin=3).after(time) == expected


def test_a_recurrence_with_no_period_never_happens():
    never = Recurrence(period=None)
    assert list(never.times()) == []
    assert never.until(100 * YEAR).tolist() == []
    assert never.after(0) is None
    assert not never.falls_on(0)
    assert never.catching_up() == never


def test_a_period_that_is_not_whole_seconds_builds_up_no_error():
    """The exact times are 3.33, 6.67, 10 and so on. Steps of 3 would end 1,000 s early."""
    recurrence = Recurrence(period=10 / 3)
    times = [3, 7, 10, 13, 17, 20]
    assert first_times(recurrence, 6) == times
    assert [time for time in range(1, 21) if recurrence.falls_on(time)] == times
    assert [recurrence.after(time) for time in (3, 6, 7, 10)] == [7, 7, 10, 13]
    assert recurrence.after(9_999) == 10_000
    assert len(recurrence.until(10_000)) == 3_000


@pytest.mark.parametrize("times_a_year", [1, 2, 7, 12, 13])
def test_a_period_that_divides_a_year_falls_on_the_end_of_every_year(times_a_year):
    recurrence = Recurrence.monthly(12 / times_a_year)
    assert all(recurrence.falls_on(years * YEAR) for years in range(1, 101))
    assert len(recurrence.until(100 * YEAR)) == 100 * times_a_year


@pytest.mark.parametrize(
    ("period", "last", "expected"),
    [
        pytest.param(10, 0, [10, 20, 30], id="just done"),
        pytest.param(10, -4, [6, 16, 26], id="not yet due"),
        pytest.param(10, -9, [1, 11, 21], id="due in the first second"),
        pytest.param(10, -10, [1, 11, 21], id="due at time 0"),
        pytest.param(10, -35, [1, 11, 21], id="missed three times, and made up once"),
        pytest.param(10.4, -35, [1, 12, 22], id="period rounded down"),  # -9 + 10.4, 20.8, 31.2
        pytest.param(10.6, -35, [1, 11, 22], id="period rounded up"),  # -10 + 10.6, 21.2, 31.8
    ],
)
def test_overdue_work_catches_up_in_the_first_second(period, last, expected):
    assert first_times(Recurrence(period, origin=last).catching_up(), 3) == expected


def test_a_schedule_counts_each_kind_of_work_from_when_it_was_last_done():
    schedule = Schedule(inspection_months=6, major_months=24)
    assert first_times(schedule.inspections(), 2) == [YEAR // 2, YEAR]
    assert schedule.campaigns(last=-MONTH).after(0) == 23 * MONTH
    assert schedule.grindings().after(0) is None


# Rail tests


@pytest.mark.parametrize(
    ("days", "mgt", "annual_mgt", "wait"),
    [
        pytest.param(100, 30, 60, 100 * DAY, id="the days come first"),
        pytest.param(370, 30, 60, YEAR // 2, id="the tonnage comes first"),
        pytest.param(math.inf, 30, 10, 3 * YEAR, id="only a tonnage"),
        pytest.param(370, math.inf, 60, 370 * DAY, id="only days"),
        pytest.param(370, 30, 0, 370 * DAY, id="no traffic"),
    ],
)
def test_a_rail_test_is_due_by_days_or_tonnage_whichever_comes_first(days, mgt, annual_mgt, wait):
    clock = RailTestClock(tested_at=5 * DAY, carried_mgt=0, recorded_at=0)
    assert clock.due(days, mgt, annual_mgt) == 5 * DAY + wait


@pytest.mark.parametrize(
    ("mgt", "annual_mgt"),
    [
        pytest.param(math.inf, 60, id="no limit"),
        pytest.param(30, 0, id="no traffic"),
        pytest.param(30, 0.01, id="3,000 years away"),
    ],
)
def test_a_rail_test_may_never_be_due(mgt, annual_mgt):
    clock = RailTestClock(tested_at=0, carried_mgt=0, recorded_at=0)
    assert clock.due(math.inf, mgt, annual_mgt) is None


@pytest.mark.parametrize(
    ("carried_mgt", "recorded_day", "due_day"),
    [
        pytest.param(40, 110, 85, id="30 of the 40 MGT took 75 of the 100 days"),
        pytest.param(30, 110, 110, id="exactly the limit"),
        pytest.param(29, 110, 380, id="under the limit"),
        pytest.param(40, 10, 380, id="not recorded since the test"),
        pytest.param(40, 1_010, 380, id="the days had run out sooner"),
    ],
)
def test_recorded_tonnage_over_the_limit_brings_a_test_forward(carried_mgt, recorded_day, due_day):
    """The last test was on day 10, and at the usual traffic the next would be on day 380."""
    clock = RailTestClock(
        tested_at=10 * DAY,
        carried_mgt=carried_mgt,
        recorded_at=recorded_day * DAY,
    )
    assert clock.due(interval_days=370, interval_mgt=30, annual_mgt=5) == due_day * DAY


# Waiting work


def test_a_held_up_campaigns_survey_becomes_an_inspection_of_those_sections_alone():
    layout = sections_of(sleepers=10, count=4)
    survey = SleeperReport(
        time=YEAR,
        sections=np.array([0, 2, 3]),
        failed=np.array([1, 9, 20, 29, 30]),
        tonnage_mgt=np.array([100.0, 120.0, 130.0]),
        next_inspection=YEAR + MONTH,
        next_major=2 * YEAR,
        campaign=True,
    )

    report = escalated(survey, np.array([2]), layout)

    assert report.sections.tolist() == [2]
    assert report.failed.tolist() == [20, 29]
    assert report.tonnage_mgt.tolist() == [120.0]
    assert not report.campaign
    assert report.time == report.next_major == YEAR  # the campaign is due already
    assert report.next_inspection == YEAR + MONTH


def test_only_cracks_and_sleepers_that_cannot_wait_are_safety_work():
    assert [priority for priority in sorted(WorkPriority) if priority.is_safety] == [
        WorkPriority.LARGE_CRACK,
        WorkPriority.IMMEDIATE_SLEEPERS,
        WorkPriority.SMALL_CRACK,
    ]


def test_the_least_reliable_section_goes_first_and_then_the_soonest_due():
    reliability = np.array([0.9, 0.8, 0.9, 0.8])
    assert most_urgent_first(reliability).tolist() == [1, 3, 0, 2]
    assert most_urgent_first(reliability, due=np.array([2, 9, 1, 5])).tolist() == [3, 1, 2, 0]


@pytest.mark.parametrize(
    ("sizes", "allowance", "expected"),
    [
        pytest.param([2, 3, 4], 5, 2, id="an exact fit"),
        pytest.param([0.1, 0.2], 0.3, 2, id="an exact fit but for rounding"),
        pytest.param([2, 9, 1], 5, 1, id="a small job does not jump the queue"),
        pytest.param([2, 3], 0, 0, id="no allowance"),
        pytest.param([2, 3], math.inf, 2, id="no limit"),
        pytest.param([], 5, 0, id="no jobs"),
    ],
)
def test_jobs_are_taken_in_order_while_they_fit(sizes, allowance, expected):
    assert how_many_fit(np.array(sizes, np.float64), allowance) == expected


# Renewals


@pytest.mark.parametrize(
    ("queue_km", "unused_km", "renewed", "saved_km"),
    [
        pytest.param([], 4, 0, 0, id="nothing is saved with nothing waiting"),
        pytest.param([3, 4], 0, 2, 0, id="nothing is saved once the queue is cleared"),
        pytest.param([6, 4, 1], 0, 2, 0, id="an exact fit"),
        pytest.param([6, 7, 1], 0, 1, 4, id="the rest is saved for the next in the queue"),
        pytest.param([7, 6, 5], 4, 2, 1, id="10 and 4 saved, less 13"),
        pytest.param([2, 9, 9], 20, 2, 1, id="savings count only up to the first section's 2 km"),
    ],
)
def test_a_year_of_10_km_of_renewals_is_shared_out(queue_km, unused_km, renewed, saved_km):
    rule = RenewalRule(km_per_year=10)
    assert rule.share_out_year(np.array(queue_km, np.float64), unused_km) == (renewed, saved_km)


def test_a_section_longer_than_a_years_capacity_is_renewed_once_enough_is_saved():
    rule = RenewalRule(km_per_year=10)
    queue_km = np.array([25.0])
    assert rule.share_out_year(queue_km, unused_km=0) == (0, 10)
    assert rule.share_out_year(queue_km, unused_km=10) == (0, 20)
    assert rule.share_out_year(queue_km, unused_km=20) == (1, 0)


def test_a_reliability_exactly_on_the_threshold_is_not_worn_out():
    rounded_under = 1 - 0.07
    assert rounded_under < 0.93  # by one part in 1e16
    reliability = np.array([0.93, rounded_under, 0.93 - 1e-9])
    assert RenewalRule(below=0.93).is_worn_out(reliability).tolist() == [False, False, True]


@pytest.fixture
def counted_track():
    """Return four sections of 100 sleepers, of which 7, 8, 8 and 8 were found failed."""
    layout = sections_of(sleepers=100, count=4)
    known = KnownTrack(layout, laid=np.zeros(400), tonnage_mgt=np.zeros(4))
    failed = np.array([*range(7), *range(100, 108), *range(200, 208), *range(300, 308)])
    known.record(SleeperReport(0, layout.every_section, failed, tonnage_mgt=np.zeros(4)))
    return known


def test_only_reported_sections_under_the_threshold_and_not_on_order_are_newly_due(counted_track):
    ranking = rank(Curves(), counted_track.tonnage_mgt, counted_track.failed_shares)
    counted_track.renewal_ordered[2] = True
    rule = RenewalRule(below=0.93, km_per_year=1)

    # Section 0 is exactly on the threshold, 2 is on order, and 3 is not in the report.
    assert rule.newly_due(counted_track, ranking, sections=np.array([0, 1, 2])).tolist() == [1]


def test_a_policy_with_no_capacity_for_renewals_orders_none(counted_track):
    ranking = rank(Curves(), counted_track.tonnage_mgt, counted_track.failed_shares)
    rule = RenewalRule(below=0.93)

    assert rule.newly_due(counted_track, ranking, sections=np.arange(4)).tolist() == []
    assert rule.share_out_year(np.array([1.0]), unused_km=5) == (0, 0)
