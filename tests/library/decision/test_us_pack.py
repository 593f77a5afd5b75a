"""The US pack's figures, each typed again here in the units of 49 CFR 213."""

import math

import numpy as np
import pytest

import permway
from permway.decision.geometry import judge
from permway.decision.rail_limits import defect_restriction, defect_rules, required_period
from permway.simulation.setup import Setup
from permway.track.layout import Section
from permway.track.reports import BROKEN, X1, X2, GeometryMeasurement
from permway.track.units import DAY
from tests.library.decision.pack_helpers import mph, packs_of, rail_order
from tests.support.scenarios import CAR, rail_line, section

US = packs_of("us")
TON = 0.90718474
MILE_KM = 1.609344
FREIGHT_MPH = [10, 25, 40, 60, 80]
CLASSES = [1, 2, 3, 4, 5]


def verdict_on(measure, inches, track_class, on_curve=False):
    track = Section("A", 1, track_class=track_class)
    return judge(US, track, GeometryMeasurement(measure, inches * 25.4, 0, on_curve=on_curve))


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
    limit = limits[track_class - 1]
    at = verdict_on(measure, limit - standard, track_class, on_curve)
    over = verdict_on(measure, limit + 0.01 - standard, track_class, on_curve)
    met = [speed for speed, most in zip(FREIGHT_MPH, limits, strict=True) if most > limit]
    assert (at.has_limit, at.days) == (True, None)
    assert (over.has_limit, over.days) == (True, 0)
    assert mph(over.restriction) == max(met, default=0)
    assert f"(49 CFR {cite})" in over.words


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
    wide = judge(sweden, track, GeometryMeasurement("gauge", size_mm, 0))
    assert wide.level is not None
    narrow = judge(sweden, track, GeometryMeasurement("gauge", -size_mm, 0))
    assert (wide.has_limit, narrow.has_limit) == (True, False)
    assert (narrow.level, narrow.days, narrow.restriction) == (
        wide.level,
        wide.days,
        wide.restriction,
    )
    assert "no rule pack has a limit for that" in narrow.words


@pytest.mark.parametrize("track_class", CLASSES)
@pytest.mark.parametrize(
    ("state", "percent", "days", "on_classes_1_2", "on_classes_3_5", "overdue"),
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
    percent,
    days,
    on_classes_1_2,
    on_classes_3_5,
    overdue,
    track_class,
):
    track = Section("A", 1, track_class=track_class)
    (rule,) = defect_rules(US, track, state, percent)
    assert (rule.days, mph(rule.barred), mph(rule.overdue)) == (days, 50, overdue)
    speed = on_classes_3_5 if track_class >= 3 else on_classes_1_2
    assert mph(defect_restriction(US, track, state, percent)) == speed


@pytest.mark.parametrize("names", [(), ("sweden",), ("uk",), ("sweden", "uk")])
def test_no_trains_pass_a_break_when_no_pack_speaks_of_one(names):
    packs = packs_of(*names)
    assert defect_restriction(packs, Section("A", 1), BROKEN, math.nan) == (0, 0, "no trains")
    assert defect_restriction(packs, Section("A", 1), X2, 70) is None
    order = rail_order(names, BROKEN)
    assert (order.due, order.restriction) == (0, (0, 0, "no trains"))


@pytest.mark.parametrize(("keys", "speed_kmh"), [({}, 0), ({"speed": 5}, 5)])
def test_a_packs_own_speed_for_a_break_is_kept(keys, speed_kmh):
    rule = {"cite": "Ours 1", "state": "broken", "days": 0, "action": "clamp it"} | keys
    order = rail_order([{"name": "Ours", "rail_defects": [rule]}], BROKEN)
    assert order.restriction.speed_kmh == speed_kmh


@pytest.mark.parametrize(
    ("duty", "most_a_mile"),
    [
        ({"track_class": 4}, 0.1),
        ({"track_class": 5}, 0.1),
        ({"track_class": 3, "passenger_trains": True}, 0.09),
        ({"track_class": 5, "hazardous_goods": True}, 0.09),
        ({"track_class": 3, "passenger_trains": True, "hazardous_goods": True}, 0.08),
    ],
)
def test_two_years_over_the_limit_of_breaks_shorten_the_test_period(duty, most_a_mile):
    track = Section("A", 1000 * MILE_KM, **duty)
    most = round(1000 * most_a_mile)
    assert required_period(US, track, (most - 1, most + 1)) == pytest.approx((370, 30 * TON))
    assert required_period(US, track, (most + 1, most + 1)) == pytest.approx((370, 10 * TON))


@pytest.mark.parametrize(("breaks", "tons"), [((1, 1), 30), ((5, 1), 30), ((2, 2), 10)])
def test_a_single_break_in_a_year_is_never_over_the_limit(breaks, tons):
    short = Section("A", 0.5, track_class=4)
    assert required_period(US, short, breaks) == pytest.approx((370, tons * TON))


@pytest.mark.parametrize(
    ("annual_tons", "years"),
    [(0, 1), (2, 5), (6, 5), (10, 3), (29, 30 / 29), (31, 1), (90, 1)],
)
def test_other_class_3_track_waits_for_the_longer_of_a_year_and_30_million_tons(annual_tons, years):
    rare_car = CAR | {"period_days": 5000}
    track = section(track_class=3, annual_mgt=annual_tons * TON)
    scenario = rail_line(rare_car, policy={"rule_packs": ["us"]}, sections=[track])
    gaps_days = np.diff(Setup(permway.load_scenario(scenario), "p").passes, prepend=0) / DAY
    assert years * 365.25 - 0.5 < gaps_days.min() <= gaps_days.max() < years * 365.25 + 1e-3


@pytest.mark.parametrize("track_class", [1, 2])
def test_slower_track_needs_no_test(track_class):
    track = Section("A", 1, annual_mgt=50, track_class=track_class, passenger_trains=True)
    assert required_period(US, track, (9, 9)) == (math.inf, math.inf)
