import copy
import math
import tomllib

import numpy as np
import pytest

import permway
from permway import InputError
from permway.rails import mechanics
from permway.rails.crack_growth import Load, Stretch, flaw_stays, mean_stays, months_to_grow
from permway.rails.mechanics import CURVE_FLAWS, TANGENT_FLAWS, Running, stress_range
from permway.scenario.bundled import bundled_cases
from permway.scenario.transfer_spec import FractureSpec, ProfileSpec
from tests.support.scenarios import rail_line

CASE = tomllib.loads(bundled_cases()["line-7-to-15"].read_text())
RAIL, STRAIGHT, CURVED = ProfileSpec().rail(), Running(60, 0.43), Running(60, 0.43, 300, 0.05)


def stretch(weight=90e3, running=STRAIGHT, km=1.0):
    return Stretch(km, RAIL, running, (Load(1e5, weight),))


def edited(*edits):
    case = copy.deepcopy(CASE)
    for path, value in edits:
        *within, key = path.split(".")
        table = case
        for part in within:
            table = table[int(part) if part.isdigit() else part]
        table[key] = value
    return case


@pytest.mark.parametrize("m", [2.5, 3, 4])
def test_growth_with_a_constant_y_meets_the_closed_form(m):
    fracture, flaw = FractureSpec(ligament_mm=1e9, paris_m=m).fracture(), TANGENT_FLAWS[0]
    intensity = (
        2
        / math.pi
        * stress_range(flaw, RAIL, STRAIGHT, 90e3, fracture.stresses)
        / 1e6
        * math.sqrt(math.pi)
    )
    sizes = np.array([1e-4, 1e-3, 2.4e-3, 30e-3])
    cycles = np.diff(sizes ** (1 - m / 2)) / ((1 - m / 2) * 1.1e-11 * intensity**m)
    assert flaw_stays(flaw, stretch(), fracture) == pytest.approx(cycles / 1e5, rel=1e-9)


def test_growth_in_a_finite_head_meets_cycle_by_cycle_stepping():
    fracture, flaw, size, cycles = FractureSpec().fracture(), TANGENT_FLAWS[2], 4e-4, 0
    mpa = stress_range(flaw, RAIL, STRAIGHT, 90e3, fracture.stresses) / 1e6
    while size < 0.03:
        y = 2 / math.pi * 1.12 / math.sqrt(math.cos(math.pi * size / 0.08))
        size, cycles = (
            size + 10 * 1.1e-11 * (y * 1.3 * mpa * math.sqrt(math.pi * size)) ** 3,
            cycles + 10,
        )
    assert months_to_grow(flaw, stretch(), fracture, np.array([4e-4, 0.03])) == pytest.approx(
        cycles / 1e5,
        rel=1e-3,
    )


@pytest.mark.parametrize("running", [STRAIGHT, CURVED])
@pytest.mark.parametrize(
    ("stresses", "ratio"),
    [(["vertical", "lateral"], 0.512), (["contact"], 0.716)],
)
def test_an_axle_a_quarter_heavier(running, stresses, ratio):
    fracture = FractureSpec(stresses=stresses).fracture()
    heavy, light = (mean_stays([stretch(weight, running)], fracture) for weight in (112.5e3, 90e3))
    assert heavy / light == pytest.approx(ratio, abs=5e-4)


def test_contact_and_amplification_by_hand():
    assert mechanics.contact_stress(50e3, 0.43) / 1e6 == pytest.approx(468.5, abs=0.1)
    assert mechanics.amplification(120) == pytest.approx(1.14)
    assert (
        max(map(mechanics.shear_share, np.linspace(1e-3, 0.02, 191)))
        == pytest.approx(mechanics.shear_share(0.005))
        == 0.3
    )


def test_the_moments_are_those_of_a_long_beam_solved_directly():
    supports, middles = [], []
    three_moments = 4 * np.eye(41) + np.eye(41, k=1) + np.eye(41, k=-1)
    for place in np.linspace(17, 24, 701):
        span, x, loads = int(place), place % 1, np.zeros(41)
        loads[span : span + 2] = -x * (1 - x) * np.array([2 - x, 1 + x])
        moments = np.linalg.solve(three_moments, loads)
        supports.append(moments[20])
        middles.append(moments[20:22].mean() + (span == 20) * min(x, 1 - x) / 2)
    for over_sleeper, line in ((True, supports), (False, middles)):
        assert mechanics.moment_range(over_sleeper) == pytest.approx(
            (min(line), max(line)),
            abs=1e-4,
        )
    assert mechanics.moment_range(False)[1] == pytest.approx(0.1708, abs=1e-4)


def test_each_stress_acts_where_it_should():
    def mpa(flaw, running, *stresses):
        return stress_range(flaw, RAIL, running, 90e3, frozenset(stresses)) / 1e6

    between = TANGENT_FLAWS[0]
    assert all(mpa(flaw, STRAIGHT, "lateral") == 0 for flaw in TANGENT_FLAWS)
    assert all(mpa(flaw, CURVED, "lateral") > 0 for flaw in CURVE_FLAWS)
    assert mpa(between, STRAIGHT, "residual") == 0
    # Residual tension holds the crack open through the whole cycle, most of which is otherwise compression.
    whole = 45e3 * 1.07 * 0.6 * np.ptp(mechanics.moment_range(False)) * 0.0785 / 3037e-8 / 1e6
    assert mpa(between, STRAIGHT, "vertical", "residual") == pytest.approx(whole)
    assert mpa(between, STRAIGHT, "vertical") < whole / 5


def test_loads_add_by_their_damage_and_segments_by_their_length():
    fracture = FractureSpec().fracture()
    light, heavy = (mean_stays([stretch(weight)], fracture) for weight in (60e3, 90e3))
    assert mean_stays([stretch(60e3, km=3), stretch(90e3)], fracture) == pytest.approx(
        (3 * light + heavy) / 4,
    )
    both, flaw = stretch()._replace(loads=(Load(1e5, 60e3), Load(1e5, 90e3))), TANGENT_FLAWS[1]
    apart = sum(1 / flaw_stays(flaw, stretch(weight), fracture) for weight in (60e3, 90e3))
    assert flaw_stays(flaw, both, fracture) == pytest.approx(1 / apart)


def test_table_1s_stays_give_line_15s_scales():
    stays = {"reference": [310.61, 52.87, 6.25], "new": [165.24, 27.44, 3.24]}
    rails = permway.transfer_rails(
        {"rails": CASE["rails"]} | {k: {"name": k, "stays_months": v} for k, v in stays.items()},
    )["rails"]
    assert [rails[stage]["scale_months"] for stage in ("ok", "x1", "x2")] == pytest.approx(
        [74.62, 29.91, 33.68],
        abs=0.005,
    )
    assert [rails[stage]["shape"] for stage in ("ok", "x1", "x2")] == [1.76, 2.19, 1.37]


def test_the_bundled_case_writes_a_block_that_a_scenario_takes():
    result = permway.transfer_rails("line-7-to-15")
    scenario = permway.load_scenario(rail_line() | tomllib.loads(result["toml"]))
    assert scenario.spec.rails.ok.scale_months == pytest.approx(
        140.26 * result["ratios"]["ok"],
        rel=1e-5,
    )
    fuller = {
        row["line"]: row["scale_change"]
        for row in result["passenger_sensitivity"]
        if row["peak_passengers_m2"] == 5
    }
    assert fuller["new"] < 0 < fuller["reference"]


def test_twice_the_trains_halves_a_stay_in_months_and_leaves_one_in_mgt():
    case = edited(
        ("rails.x1", {"shape": 2, "scale_mgt": 40}),
        ("new", copy.deepcopy(CASE["reference"])),
        ("new.traffic.peak_trains_a_day", 300),
        ("new.traffic.slack_trains_a_day", 400),
    )
    rails = permway.transfer_rails(case)["rails"]
    assert (rails["ok"]["scale_months"], rails["x1"]["scale_mgt"]) == pytest.approx((70.13, 40))


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("new.train.wheel_diameter_mm", 0.86, "new.train.wheel_diameter_mm is 0.86"),
        ("new.train.axles", 2, "t an axle"),
        ("new.rail.vertical_inertia_cm4", -1, "new.rail.vertical_inertia_cm4"),
        ("new.segments.1.radius_m", 40, r"segments\[2\] the train would overturn"),
        ("new.segments.0.cant_mm", 50, "no radius_m"),
        ("reference.segments.0.speed_kmh", 0, r"reference.segments\[1\].speed_kmh"),
        ("new.traffic", {"peak_trains_a_day": 0}, "no trains"),
        ("fracture.weld_flaw_mm", 5, "each larger than the last"),
        ("fracture.stresses", ["lateral"], "no stress opens"),
        ("new", {"name": "x", "stays_months": [1, 1, 1]}, "both lines or neither"),
    ],
)
def test_impossible_inputs_are_refused_by_name(path, value, words):
    with pytest.raises(InputError, match=words):
        permway.transfer_rails(edited((path, value)))
