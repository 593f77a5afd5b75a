"""The US pack's figures, each typed again here in the units of 49 CFR 213."""

import math

import numpy as np
import pytest

import permway
from permway.decision.geometry import judge_geometry
from permway.decision.rail_limits import defect_restriction, defect_rules, required_test_period
from permway.simulation.setup import Setup
from permway.track.layout import Section
from permway.track.reports import BROKEN, X1, X2, GeometryMeasurement
from permway.track.units import DAY
from tests.library.decision.pack_helpers import (
    INCH_MM,
    MILE_KM,
    SHORT_TON_TONNES,
    mph,
    packs_of,
    rail_order,
)
from tests.support.scenarios import CAR, rail_line, section

US = packs_of("us")
FREIGHT_MPH = [10, 25, 40, 60, 80]
CLASSES = [1, 2, 3, 4, 5]


def verdict_on(measure, inches, track_class, on_curve=False):
    track = Section("A", 1, track_class=track_class)
    defect = GeometryMeasurement(measure, inches * INCH_MM, distance_km=0, on_curve=on_curve)
    return judge_geometry(US, track, defect)


@pytest.mark.parametrize("track_class", CLASSES)
@pytest.mark.parametrize(
    ("measure", "on_curve", "standard", "limits", "cite"),
    [
        ("profile", True, 0, [3, 2.75, 2.25, 2, 1.25], "213.63"),
        ("crosslevel", False, 0, [3, 2, 1.75, 1.25, 1], "213.63"),
        ("warp", False, 0, [3, 2.25, 2, 1.75, 1.5], "213.63"),
        ("warp", True, 0, [3, 2.25, 2, 1.75, 1.5], "213.63"),
        ("gauge", False, 56.5, [58, 57.75, 57.75, 57.5, 57.5], "213.53"),
        ("gauge", True, 56.5, [58, 57.75, 57.75, 57.5, 57.5], "213.53"),
        ("alignment", False, 0, [5, 3, 1.75, 1.5, 0.75], "213.55"),
        ("alignment", True, 0, [5, 3, 1.75, 1.5, 0.625], "213.55"),
    ],
)
def test_geometry_over_its_limit_drops_to_the_highest_class_that_it_meets(
    measure,
    on_curve,
    standard,
    limits,
    cite,
    track_class,
):
    """The rule gives gauge as a whole width, and we give it as the excess over the standard."""
    limit = limits[track_class - 1]
    speeds_and_limits = zip(FREIGHT_MPH, limits, strict=True)
    speeds_met = [speed for speed, class_limit in speeds_and_limits if class_limit > limit]

    at_limit = verdict_on(measure, limit - standard, track_class, on_curve)
    over_limit = verdict_on(measure, limit + 0.01 - standard, track_class, on_curve)

    assert (at_limit.has_limit, at_limit.days) == (True, None)
    assert (over_limit.has_limit, over_limit.days) == (True, 0)
    assert mph(over_limit.restriction) == max(speeds_met, default=0)
    assert f"(49 CFR {cite})" in over_limit.words


@pytest.mark.parametrize("track_class", CLASSES)
def test_gauge_under_56_inches_meets_no_class(track_class):
    assert verdict_on("gauge", 56 - 56.5, track_class).days is None
    narrow = verdict_on("gauge", 55.99 - 56.5, track_class)
    assert (narrow.days, mph(narrow.restriction)) == (0, 0)
    assert narrow.words.startswith("Gauge narrowing")


@pytest.mark.parametrize("size_mm", [16, 23, 31, 36])
def test_narrow_gauge_is_not_judged_by_limits_for_widening_but_is_no_less_protected(size_mm):
    sweden = packs_of("sweden")
    track = Section("A", 1, speed_kmh=80)

    wide = judge_geometry(sweden, track, GeometryMeasurement("gauge", size_mm, 0))
    narrow = judge_geometry(sweden, track, GeometryMeasurement("gauge", -size_mm, 0))

    assert wide.level is not None
    assert (wide.has_limit, narrow.has_limit) == (True, False)
    assert narrow.level == wide.level
    assert narrow.days == wide.days
    assert narrow.restriction == wide.restriction
    assert "no rule pack has a limit for that" in narrow.words


@pytest.mark.parametrize("track_class", CLASSES)
@pytest.mark.parametrize(
    ("state", "head_percent", "days", "mph_on_classes_1_2", "mph_on_classes_3_5", "overdue_mph"),
    [
        (X1, 5, 10, None, 30, 10),
        (X2, 24.9, 10, None, 30, 10),
        (X1, math.nan, 10, None, 30, 10),
        (X2, 25, 7, None, 30, 10),
        (X2, 59.9, 7, None, 30, 10),
        (X2, math.nan, 7, None, 30, 10),
        (X2, 60, 0, 10, 10, None),
        (X2, 99.9, 0, 10, 10, None),
        (BROKEN, 100, 0, 0, 0, None),
        (BROKEN, math.nan, 0, 0, 0, None),
    ],
)
def test_transverse_defects(
    state,
    head_percent,
    days,
    mph_on_classes_1_2,
    mph_on_classes_3_5,
    overdue_mph,
    track_class,
):
    track = Section("A", 1, track_class=track_class)
    (rule,) = defect_rules(US, track, state, head_percent)
    assert (rule.days, mph(rule.barred), mph(rule.overdue)) == (days, 50, overdue_mph)
    speed_mph = mph_on_classes_3_5 if track_class >= 3 else mph_on_classes_1_2
    assert mph(defect_restriction(US, track, state, head_percent)) == speed_mph


@pytest.mark.parametrize("pack_names", [(), ("sweden",), ("uk",), ("sweden", "uk")])
def test_no_trains_pass_a_break_when_no_pack_speaks_of_one(pack_names):
    packs = packs_of(*pack_names)
    assert defect_restriction(packs, Section("A", 1), BROKEN, math.nan) == (0, 0, "no trains")
    assert defect_restriction(packs, Section("A", 1), X2, 70) is None
    order = rail_order(pack_names, BROKEN)
    assert (order.due, order.restriction) == (0, (0, 0, "no trains"))


@pytest.mark.parametrize(("stated_speed", "speed_kmh"), [({}, 0), ({"speed": 5}, 5)])
def test_a_packs_own_speed_for_a_break_is_kept(stated_speed, speed_kmh):
    rule = {"cite": "Ours 1", "state": "broken", "days": 0, "action": "clamp it"} | stated_speed
    order = rail_order([{"name": "Ours", "rail_defects": [rule]}], BROKEN)
    assert order.restriction.speed_kmh == speed_kmh


@pytest.mark.parametrize(
    ("figures", "most_a_mile"),
    [
        ({"track_class": 4}, 0.1),
        ({"track_class": 5}, 0.1),
        ({"track_class": 3, "passenger_trains": True}, 0.09),
        ({"track_class": 5, "hazardous_goods": True}, 0.09),
        ({"track_class": 3, "passenger_trains": True, "hazardous_goods": True}, 0.08),
    ],
)
def test_two_years_over_the_limit_of_breaks_shorten_the_test_period(figures, most_a_mile):
    track = Section("A", 1000 * MILE_KM, **figures)
    most_breaks = round(1000 * most_a_mile)

    one_year_over = required_test_period(US, track, breaks=(most_breaks - 1, most_breaks + 1))
    two_years_over = required_test_period(US, track, breaks=(most_breaks + 1, most_breaks + 1))

    assert one_year_over == pytest.approx((370, 30 * SHORT_TON_TONNES))
    assert two_years_over == pytest.approx((370, 10 * SHORT_TON_TONNES))


@pytest.mark.parametrize(("breaks", "million_tons"), [((1, 1), 30), ((5, 1), 30), ((2, 2), 10)])
def test_a_single_break_in_a_year_is_never_over_the_limit(breaks, million_tons):
    short = Section("A", 0.5, track_class=4)
    expected_period = (370, million_tons * SHORT_TON_TONNES)
    assert required_test_period(US, short, breaks) == pytest.approx(expected_period)


@pytest.mark.parametrize(
    ("annual_million_tons", "years"),
    [(0, 1), (2, 5), (6, 5), (10, 3), (29, 30 / 29), (31, 1), (90, 1)],
)
def test_other_class_3_track_waits_for_the_longer_of_a_year_and_30_million_tons(
    annual_million_tons,
    years,
):
    rare_car = CAR | {"period_days": 5000}
    track = section(track_class=3, annual_mgt=annual_million_tons * SHORT_TON_TONNES)
    scenario = rail_line(rare_car, policy={"rule_packs": ["us"]}, sections=[track])

    test_times = Setup(permway.load_scenario(scenario), "p").passes

    gaps_days = np.diff(test_times, prepend=0) / DAY
    expected_days = years * 365.25  # the pack's whole days may fall a little short of this
    assert expected_days - 0.5 < gaps_days.min() <= gaps_days.max() < expected_days + 1e-3


@pytest.mark.parametrize("track_class", [1, 2])
def test_slower_track_needs_no_test(track_class):
    track = Section("A", 1, annual_mgt=50, track_class=track_class, passenger_trains=True)
    assert required_test_period(US, track, breaks=(9, 9)) == (math.inf, math.inf)
