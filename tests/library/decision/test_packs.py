"""The bundled rule packs, against the figures of their rules and against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import permway
from permway import InputError
from permway.decision.geometry import judge_geometry
from permway.rails.model import RailModel, Stage
from permway.rails.outlook import break_chance
from permway.scenario.bundled import bundled_packs
from permway.scenario.policies import decision_policy
from permway.simulation.setup import Setup
from permway.track.layout import Section
from permway.track.reports import BROKEN, OK, X1, X2, GeometryMeasurement
from permway.track.units import DAY
from tests.library.decision.pack_helpers import (
    INCH_MM,
    MILE_KM,
    SHORT_TON_TONNES,
    SLEEPERS,
    decide_on_new_section,
    mph,
    policy_with,
    rail_report,
    sleeper_report,
)
from tests.support.scenarios import CAR, rail_line, sample, section

# It is slower than any pack allows, so that a pack's periods and deadlines show.
SLOW_CAR = CAR | {"period_days": 900, "repair_x1_days": 200, "repair_x2_days": 60}
US = policy_with("us", monitor=SLOW_CAR)
SWEDEN = policy_with("sweden", monitor=SLOW_CAR)
UK = policy_with("uk", monitor=SLOW_CAR)

US_FREIGHT_MPH = [0, 10, 25, 40, 60]  # on track that meets no class, and on classes 1 to 4

SCENARIO = """\
[[sections]]
section = "A"
length_km = 1
sleepers_per_km = 1500
[sleepers]
life = {{ shape = 3.0, scale_years = 20.0 }}
[policies.p]
major_months = 12
rule_packs = ["{pack}"]
"""


def most_failed_in_any(window, failed):
    """Return the most failed sleepers among any *window* in a row, by trying every start."""
    return max(
        sum(start <= sleeper < start + window for sleeper in failed) for start in range(SLEEPERS)
    )


@given(st.sets(st.integers(0, SLEEPERS - 1)), st.integers(1, 5), st.booleans())
def test_us_ties_are_met_after_the_work_and_the_class_drops_until_then(failed, track_class, curved):
    window = 19  # the sleepers that 39 ft must hold at 1,600 a km
    sound_by_class = [6, 9, 10, 14, 14] if curved else [5, 8, 8, 12, 12]
    report = sleeper_report(failed)

    decision = decide_on_new_section(US, report, track_class=track_class, sharp_curves=curved)

    still_failed = failed - set(decision.work.sleepers_now.tolist())
    fewest_sound_after = window - most_failed_in_any(window, still_failed)
    assert fewest_sound_after >= sound_by_class[track_class - 1]

    fewest_sound = window - most_failed_in_any(window, failed)
    classes_met = [
        number for number in range(1, track_class + 1) if fewest_sound >= sound_by_class[number - 1]
    ]
    expected_kmh = []
    if track_class not in classes_met:
        expected_kmh = [US_FREIGHT_MPH[max(classes_met, default=0)] * MILE_KM]
    speeds_kmh = [order.restriction.speed_kmh for order in decision.orders if order.restriction]
    assert speeds_kmh == pytest.approx(expected_kmh, abs=0.06)


def test_the_uks_limit_takes_the_fewest_sleepers():
    """At most 6 may be failed in any 26."""
    failed = set(range(0, SLEEPERS, 2)) - {8, 20}

    replaced = decide_on_new_section(UK, sleeper_report(failed)).work.sleepers_now

    assert most_failed_in_any(26, failed - set(replaced.tolist())) == 6
    for one_fewer in itertools.combinations(failed, len(replaced) - 1):
        assert most_failed_in_any(26, failed - set(one_fewer)) > 6


@pytest.mark.parametrize(
    ("failed", "priority", "days"),
    [({0, 1}, "M", 90), ({27, 28, 29}, "V", 14), ({3, 4, 9, 10, 11, 12}, "V", 14)],
)
def test_swedish_clusters_have_a_priority_and_a_deadline_that_never_delays_the_work(
    failed,
    priority,
    days,
):
    order = decide_on_new_section(SWEDEN, sleeper_report(failed)).orders[0]
    assert (order.priority, order.deadline, order.due) == (priority, days * DAY, 0)


@pytest.mark.parametrize(
    ("policy", "state", "head_percent", "track_class", "days", "speed_mph"),
    [
        (US, X1, 4.9, 5, 200, None),
        (US, X2, 5, 5, 10, 30),
        (US, X2, 24.9, 2, 10, None),
        (US, X2, 25, 3, 7, 30),
        (US, X2, 60, 1, 0, 10),
        (US, BROKEN, 100, 4, 0, 0),
        (US, X1, None, 4, 10, 30),
        (SWEDEN, X1, None, 4, 90, None),
        (SWEDEN, X2, 70, 4, 14, None),
        (UK, X2, None, 4, 60, None),
    ],
)
def test_rail_defects(policy, state, head_percent, track_class, days, speed_mph):
    report = rail_report(state, head_percent)
    (order,) = decide_on_new_section(policy, report, track_class=track_class).orders
    assert order.due == days * DAY
    assert mph(order.restriction) == speed_mph


@pytest.mark.parametrize(
    ("measure", "inches_by_class"),
    [("profile", [3, 2.75, 2.25, 2, 1.25]), ("crosslevel", [3, 2, 1.75, 1.25, 1])],
)
def test_us_geometry_passes_at_its_limit_and_drops_a_class_over_it(measure, inches_by_class):
    def verdict_on(inches, track_class):
        defect = GeometryMeasurement(measure, -inches * INCH_MM, 0, track_class=track_class)
        return judge_geometry(US.packs, Section("A", 1), defect)

    for track_class, limit_inches in enumerate(inches_by_class, start=1):
        assert verdict_on(limit_inches, track_class).days is None
        over_limit = verdict_on(limit_inches + 0.01, track_class)
        assert over_limit.days == 0
        assert mph(over_limit.restriction) == US_FREIGHT_MPH[track_class - 1]


@pytest.mark.parametrize(
    ("measure", "speed_kmh", "limits_mm"),
    [
        ("level", 40, [12, 15, 25, 28]),
        ("alignment", 121, [4, 5, 8, 14]),
        ("twist", 200, [5, 7, 10, 15]),
        ("gauge", 250, [8, 10, 15, 28]),
    ],
)
def test_swedish_geometry_levels(measure, speed_kmh, limits_mm):
    track = Section("A", 1, speed_kmh=speed_kmh, track_class=1)

    def level_at(size_mm):
        return judge_geometry(SWEDEN.packs, track, GeometryMeasurement(measure, size_mm, 0)).level

    levels = [None, "alert", "lower intervention", "upper intervention", "immediate action"]
    assert [level_at(limit_mm) for limit_mm in limits_mm] == levels[:-1]
    assert [level_at(limit_mm + 0.1) for limit_mm in limits_mm] == levels[1:]


def test_swedish_track_is_slowed_to_a_speed_whose_limit_it_meets():
    track = Section("A", 1, speed_kmh=200)
    verdict = judge_geometry(SWEDEN.packs, track, GeometryMeasurement("level", 24, 0))
    assert (verdict.restriction.speed_kmh, verdict.days) == (120, 0)


def test_the_simulator_tests_rails_as_often_as_the_pack_requires():
    sections = [
        section("0", track_class=4, annual_mgt=5),
        section("1", speed_kmh=120, annual_mgt=60 * SHORT_TON_TONNES),  # 30 million in half a year
        section("2", track_class=3, annual_mgt=5),  # here the car's own period is short enough
        section("3", track_class=3, annual_mgt=5, hazardous_goods=True),
    ]
    sensor = {"name": "sensor", "period_days": 1000, "detect_x2": 0.05}
    scenario = rail_line(sensor, SLOW_CAR, policy={"rule_packs": "us"}) | {"sections": sections}

    setup = Setup(permway.load_scenario(scenario), "p")

    first_pass_days = setup.passes[setup.pass_spans[:, :, 0]] / DAY
    sensor_days = [1000] * 4
    car_days = [370, 182.625, 900, 370]
    assert first_pass_days == pytest.approx(np.array([sensor_days, car_days]))


def test_a_pack_simulates_as_the_same_periods_and_delays_written_by_hand():
    def broken_rails(scenario):
        return sample(scenario | {"years": 10}, 2)["broken_rails"]

    strict_car = SLOW_CAR | {"period_days": 370, "repair_x1_days": 10, "repair_x2_days": 7}
    with_pack = broken_rails(rail_line(SLOW_CAR, policy={"rule_packs": ["us"]}))
    written_by_hand = broken_rails(rail_line(strict_car))
    without_pack = broken_rails(rail_line(SLOW_CAR))

    assert list(with_pack) == list(written_by_hand)
    assert (with_pack < without_pack / 2).all()


def test_an_edited_pack_is_read_from_beside_the_scenario_and_kept_in_its_keys(write):
    write("mine.toml", bundled_packs()["uk"].read_text().replace("failed = 6", "failed = 2"))

    scenario = permway.load_scenario(write("s.toml", SCENARIO.format(pack="mine.toml")))
    reloaded = permway.load_scenario(scenario.as_dict()).spec

    (pack,) = decision_policy(reloaded, reloaded.policies["p"]).packs
    assert pack.count_limit.failed == 2
    assert "rules in force" in " ".join(scenario.notes)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[5, 8, 8, 12, 12]", "[5, 8, 8, 12]", "at_least has 4 entries"),
        ("[[3], [2.75]", "[[3, 4], [2.75]", "one figure for each level"),
        ("speed_from_class = 3", "speed_from_clas = 3", "did you mean 'speed_from_class'"),
        ("format_version = 1", "format_version = 2", "upgrade"),
        ("[1.5], [0.625]]", "[1.5]]", "curve_limits.alignment has 4 entries"),
        ("[[0.5], [0.5], ", "[[0.5], ", "narrow_gauge has 4 entries"),
        ("\ngauge = ", "\ntwist = ", "narrow_gauge needs limits.gauge"),
        ("{ gauge = ", "{ twist = ", "cites.twist needs limits.twist"),
        ('["crosslevel"]', '["alignment"]', "curve_limits and tangent_only"),
        ("most_days = 1826", "most_days = 5", "most_days must be at least days"),
    ],
)
def test_a_bad_pack_is_refused_by_file_and_key(write, old, new, words):
    write("mine.toml", bundled_packs()["us"].read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"(?s)mine\.toml.*{words}"):
        permway.load_scenario(write("s.toml", SCENARIO.format(pack="mine.toml")))
    with pytest.raises(InputError, match="did you mean 'sweden'"):
        permway.load_scenario(write("s.toml", SCENARIO.format(pack="swedish")))


@pytest.mark.parametrize(("state", "fresh"), [(X2, False), (X1, False), (X1, True), (OK, True)])
def test_the_chance_of_a_break_agrees_with_sampling(state, fresh):
    stages = (Stage(1.76, 1.5), Stage(2.19, 20, by_tonnage=True), Stage(0.8, 1.2))
    annual_mgt = 25.0
    years = 2.0
    samples = 400_000
    rng = np.random.default_rng(1)
    stays_years = []
    for stage in stages[state:]:
        used_a_year = annual_mgt if stage.by_tonnage else 1
        stays_years.append(rng.weibull(stage.shape, samples) * stage.scale / used_a_year)
    if not fresh:  # a random moment falls in a stay in proportion to its length
        first_stays = stays_years[0]
        stays_met = rng.choice(first_stays, samples, p=first_stays / first_stays.sum())
        stays_years[0] = stays_met * rng.random(samples)
    sampled_chance = (sum(stays_years) < years).mean()

    chance = break_chance(RailModel(stages), state, years, annual_mgt, fresh=fresh)

    assert chance == pytest.approx(sampled_chance, abs=0.004)
