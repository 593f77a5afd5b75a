"""The bundled rule packs, against the figures of their rules and against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import permway
from permway import InputError
from permway.decision.decide import decide
from permway.decision.geometry import judge
from permway.rails.model import RailModel, Stage
from permway.rails.outlook import break_chance
from permway.scenario.bundled import bundled_packs
from permway.scenario.policies import decision_policy
from permway.simulation.setup import Setup
from permway.track.known import KnownTrack
from permway.track.layout import Layout, Section
from permway.track.reports import BROKEN, OK, X1, X2, GeometryMeasurement, RailReport, SleeperReport
from permway.track.units import DAY, YEAR
from tests.support.scenarios import CAR, GREEDY, rail_line, sample, section, sleeper_line

ONLY = np.array([0])
SLOW_CAR = CAR | {"period_days": 900, "repair_x1_days": 200, "repair_x2_days": 60}


def policy(*packs):
    keys = GREEDY | {
        "sleeper_rule": "clusters-only",
        "monitors": [SLOW_CAR],
        "rule_packs": list(packs),
    }
    spec = permway.load_scenario(sleeper_line(keys)).spec
    return decision_policy(spec, spec.policies["p"])


US, SWEDEN, UK = policy("us"), policy("sweden"), policy("uk")


def answer(policy, report, sleepers=30, **duty):
    layout = Layout([Section("A", sleepers / 1600, sleepers, 2, **duty)], 56)
    known = KnownTrack(layout, np.zeros(sleepers), np.zeros(1))
    known.record(report)
    return decide(known, policy, report)


def walk(failed):
    return SleeperReport(0, ONLY, np.array(sorted(failed), np.int64), np.zeros(1), next_major=YEAR)


def most_in(failed, within):
    return max(sum(start <= n < start + within for n in failed) for start in range(60))


@given(st.sets(st.integers(0, 29)), st.integers(1, 5), st.booleans())
def test_us_ties_are_met_after_the_work_and_the_class_drops_until_then(failed, track_class, curved):
    needed = (
        [6, 9, 10, 14, 14] if curved else [5, 8, 8, 12, 12]
    )  # of the 19 that 39 ft must hold at 1,600 a km
    decision = answer(US, walk(failed), track_class=track_class, sharp_curves=curved)
    assert (
        19 - most_in(failed - set(decision.work.sleepers_now.tolist()), 19)
        >= needed[track_class - 1]
    )
    met = [n for n in range(1, track_class + 1) if 19 - most_in(failed, 19) >= needed[n - 1]]
    speeds = [order.restriction.speed_kmh for order in decision.orders if order.restriction]
    mph = [] if track_class in met else [[0, 10, 25, 40, 60][max(met, default=0)]]
    assert speeds == pytest.approx([speed * 1.609344 for speed in mph], abs=0.06)


def test_the_uks_limit_takes_the_fewest_sleepers():
    failed = set(range(0, 30, 2)) - {8, 20}
    taken = answer(UK, walk(failed)).work.sleepers_now
    assert most_in(failed - set(taken.tolist()), 26) == 6
    assert all(
        most_in(failed - set(fewer), 26) > 6
        for fewer in itertools.combinations(failed, len(taken) - 1)
    )


@pytest.mark.parametrize(
    ("failed", "priority", "days"),
    [({0, 1}, "M", 90), ({27, 28, 29}, "V", 14), ({3, 4, 9, 10, 11, 12}, "V", 14)],
)
def test_swedish_clusters_have_a_priority_and_a_deadline_that_never_delays_the_work(
    failed,
    priority,
    days,
):
    order = answer(SWEDEN, walk(failed)).orders[0]
    assert (order.priority, order.deadline, order.due) == (priority, days * DAY, 0)


@pytest.mark.parametrize(
    ("rules", "state", "percent", "track_class", "days", "mph"),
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
def test_rail_defects(rules, state, percent, track_class, days, mph):
    report = RailReport(
        ONLY,
        ONLY,
        np.array([state], np.uint8),
        ONLY,
        percent and np.array([percent]),
    )
    (order,) = answer(rules, report, track_class=track_class).orders
    assert order.due == days * DAY
    assert (order.restriction and round(order.restriction.speed_kmh / 1.609344)) == mph


@pytest.mark.parametrize(
    ("measure", "limits"),
    [("profile", [3, 2.75, 2.25, 2, 1.25]), ("crosslevel", [3, 2, 1.75, 1.25, 1])],
)
def test_us_geometry_passes_at_its_limit_and_drops_a_class_over_it(measure, limits):
    for number, inches in enumerate(limits, start=1):
        at, over = (
            judge(US.packs, Section("A", 1), GeometryMeasurement(measure, -x * 25.4, 0, number))
            for x in (inches, inches + 0.01)
        )
        assert (at.days, over.days) == (None, 0)
        assert round(over.restriction.speed_kmh / 1.609344) == [0, 10, 25, 40, 60][number - 1]


@pytest.mark.parametrize(
    ("measure", "speed", "limits"),
    [
        ("level", 40, [12, 15, 25, 28]),
        ("alignment", 121, [4, 5, 8, 14]),
        ("twist", 200, [5, 7, 10, 15]),
        ("gauge", 250, [8, 10, 15, 28]),
    ],
)
def test_swedish_geometry_levels(measure, speed, limits):
    section = Section("A", 1, speed_kmh=speed, track_class=1)
    levels = [
        judge(SWEDEN.packs, section, GeometryMeasurement(measure, x, 0)).level
        for mm in limits
        for x in (mm, mm + 0.1)
    ]
    names = ["alert", "lower intervention", "upper intervention", "immediate action"]
    assert levels == [None, *(name for name in names for _ in range(2))][:-1]


def test_swedish_track_is_slowed_to_a_speed_whose_limit_it_meets():
    verdict = judge(
        SWEDEN.packs,
        Section("A", 1, speed_kmh=200),
        GeometryMeasurement("level", 24, 0),
    )
    assert (verdict.restriction.speed_kmh, verdict.days) == (120, 0)


def test_the_simulator_tests_rails_as_often_as_the_pack_requires():
    duties = [
        {"track_class": 4, "annual_mgt": 5},
        {"speed_kmh": 120, "annual_mgt": 60 * 0.90718474},
        {"track_class": 3, "annual_mgt": 5},
        {"track_class": 3, "annual_mgt": 5, "hazardous_goods": True},
    ]
    sensor = {"name": "sensor", "period_days": 1000, "detect_x2": 0.05}
    scenario = rail_line(sensor, SLOW_CAR, policy={"rule_packs": "us"})
    setup = Setup(
        permway.load_scenario(
            scenario | {"sections": [section(str(n), **d) for n, d in enumerate(duties)]},
        ),
        "p",
    )
    assert setup.passes[setup.pass_spans[:, :, 0]] / DAY == pytest.approx(
        np.array([[1000] * 4, [370, 182.625, 900, 370]]),
    )


def test_a_pack_simulates_as_the_same_periods_and_delays_written_by_hand():
    by_hand = SLOW_CAR | {"period_days": 370, "repair_x1_days": 10, "repair_x2_days": 7}
    scenarios = (
        rail_line(SLOW_CAR, policy={"rule_packs": ["us"]}),
        rail_line(by_hand),
        rail_line(SLOW_CAR),
    )
    packed, same, plain = (
        sample(scenario | {"years": 10}, 2)["broken_rails"] for scenario in scenarios
    )
    assert list(packed) == list(same)
    assert (packed < plain / 2).all()


def test_an_edited_pack_is_read_from_beside_the_scenario_and_kept_in_its_keys(write):
    write("mine.toml", bundled_packs()["uk"].read_text().replace("failed = 6", "failed = 2"))
    scenario = permway.load_scenario(write("s.toml", SCENARIO.format("mine.toml")))
    again = permway.load_scenario(scenario.as_keys()).spec
    assert decision_policy(again, again.policies["p"]).packs[0].count_limit.failed == 2
    assert "rules in force" in " ".join(scenario.notes)


SCENARIO = """[[sections]]\nsection = "A"\nlength_km = 1\nsleepers_per_km = 1500\n[sleepers]
life = {{ shape = 3.0, scale_years = 20.0 }}\n[policies.p]\nmajor_months = 12\nrule_packs = ["{}"]\n"""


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
        permway.load_scenario(write("s.toml", SCENARIO.format("mine.toml")))
    with pytest.raises(InputError, match="did you mean 'sweden'"):
        permway.load_scenario(write("s.toml", SCENARIO.format("swedish")))


@pytest.mark.parametrize(("state", "fresh"), [(X2, False), (X1, False), (X1, True), (OK, True)])
def test_the_chance_of_a_break_agrees_with_sampling(state, fresh):
    stages, rng, n = (
        (Stage(1.76, 1.5), Stage(2.19, 20, True), Stage(0.8, 1.2)),
        np.random.default_rng(1),
        400_000,
    )
    stays = [
        rng.weibull(s.shape, n) * s.scale / (25 if s.by_tonnage else 1) for s in stages[state:]
    ]
    if not fresh:  # a random moment falls in a stay in proportion to its length
        stays[0] = rng.choice(stays[0], n, p=stays[0] / stays[0].sum()) * rng.random(n)
    assert break_chance(RailModel(stages), state, 2.0, 25.0, fresh=fresh) == pytest.approx(
        (sum(stays) < 2).mean(),
        abs=0.004,
    )
