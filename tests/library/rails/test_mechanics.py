"""Stresses in the rail, crack growth, and the transfer of a rail model to a new line."""

import copy
import math
import tomllib

import numpy as np
import pytest

import permway
from permway import InputError
from permway.rails import mechanics
from permway.rails.crack_growth import Load, Stretch, flaw_stays, mean_stays, months_to_grow
from permway.rails.mechanics import CURVE_FLAWS, TANGENT_FLAWS, RunningConditions, stress_range
from permway.scenario.bundled import bundled_cases
from permway.scenario.transfer_spec import FractureSpec, ProfileSpec
from tests.support.scenarios import rail_line

CASE = tomllib.loads(bundled_cases()["line-7-to-15"].read_text())
RAIL = ProfileSpec().rail()
STRAIGHT = RunningConditions(speed_kmh=60, wheel_radius=0.43)
CURVED = RunningConditions(speed_kmh=60, wheel_radius=0.43, radius=300, cant=0.05)
AXLE_LOAD_N = 90e3
AXLES_A_MONTH = 1e5
PARIS_C = 1.1e-11
STAGES = ("ok", "x1", "x2")


def stretch(axle_load_n=AXLE_LOAD_N, running=STRAIGHT, length_km=1.0):
    return Stretch(length_km, RAIL, running, (Load(AXLES_A_MONTH, axle_load_n),))


def range_mpa(flaw, running, stresses):
    return stress_range(flaw, RAIL, running, AXLE_LOAD_N, frozenset(stresses)) / 1e6


def edited_case(*edits):
    """Return the bundled case with some edits, each a dotted path and its new value."""
    case = copy.deepcopy(CASE)
    for path, value in edits:
        *parents, key = path.split(".")
        table = case
        for parent in parents:
            table = table[int(parent) if parent.isdigit() else parent]
        table[key] = value
    return case


@pytest.mark.parametrize("m", [2.5, 3, 4])
def test_growth_with_a_constant_y_meets_the_closed_form(m):
    """In a boundless section, an internal flaw has Y = 2 / pi at every size."""
    fracture = FractureSpec(ligament_mm=1e9, paris_m=m).fracture()
    flaw = TANGENT_FLAWS[0]
    sizes_m = np.array([1e-4, 1e-3, 2.4e-3, 30e-3])
    stress_mpa = range_mpa(flaw, STRAIGHT, fracture.stresses)
    intensity_per_root_m = 2 / math.pi * stress_mpa * math.sqrt(math.pi)
    power = 1 - m / 2
    cycles = np.diff(sizes_m**power) / (power * PARIS_C * intensity_per_root_m**m)

    assert flaw_stays(flaw, stretch(), fracture) == pytest.approx(cycles / AXLES_A_MONTH, rel=1e-9)


def test_growth_in_a_finite_head_meets_cycle_by_cycle_stepping():
    fracture = FractureSpec().fracture()
    weld_flaw = TANGENT_FLAWS[2]
    weld_concentration = 1.3
    ligament_m = 0.04
    stress_mpa = range_mpa(weld_flaw, STRAIGHT, fracture.stresses)

    size_m = 4e-4
    cycles = 0
    while size_m < 0.03:
        y = 2 / math.pi * 1.12 / math.sqrt(math.cos(math.pi * size_m / (2 * ligament_m)))
        intensity = y * weld_concentration * stress_mpa * math.sqrt(math.pi * size_m)
        size_m += 10 * PARIS_C * intensity**3
        cycles += 10

    months = months_to_grow(weld_flaw, stretch(), fracture, np.array([4e-4, 0.03]))
    assert months == pytest.approx(cycles / AXLES_A_MONTH, rel=1e-3)


@pytest.mark.parametrize("running", [STRAIGHT, CURVED])
@pytest.mark.parametrize(
    ("stresses", "ratio"),
    [(["vertical", "lateral"], 0.512), (["contact"], 0.716)],
)
def test_an_axle_a_quarter_heavier(running, stresses, ratio):
    """Life goes as stress ** -3. Bending goes as the load, and contact as its square root."""
    fracture = FractureSpec(stresses=stresses).fracture()
    light = mean_stays([stretch(AXLE_LOAD_N, running)], fracture)
    heavy = mean_stays([stretch(1.25 * AXLE_LOAD_N, running)], fracture)
    assert heavy / light == pytest.approx(ratio, abs=5e-4)


def test_contact_and_amplification_by_hand():
    assert mechanics.contact_stress(50e3, 0.43) / 1e6 == pytest.approx(468.5, abs=0.1)
    assert mechanics.amplification(120) == pytest.approx(1.14)

    peak_shear = max(map(mechanics.shear_share, np.linspace(1e-3, 0.02, 191)))
    assert peak_shear == pytest.approx(mechanics.shear_share(0.005))
    assert mechanics.shear_share(0.005) == pytest.approx(0.3)


def test_the_moments_are_those_of_a_long_beam_solved_directly():
    """A force rolls over 41 supports. Moments are read at support 20, and in the span after it."""
    three_moment_matrix = 4 * np.eye(41) + np.eye(41, k=1) + np.eye(41, k=-1)
    over_support = []
    mid_span = []
    for place in np.linspace(17, 24, 701):
        span = int(place)
        share = place % 1
        loads = np.zeros(41)
        loads[span : span + 2] = -share * (1 - share) * np.array([2 - share, 1 + share])
        moments = np.linalg.solve(three_moment_matrix, loads)
        simply_supported = min(share, 1 - share) / 2 if span == 20 else 0
        over_support.append(moments[20])
        mid_span.append(moments[20:22].mean() + simply_supported)

    for over_sleeper, moments in ((True, over_support), (False, mid_span)):
        extremes = (min(moments), max(moments))
        assert mechanics.moment_range(over_sleeper) == pytest.approx(extremes, abs=1e-4)
    _, most_sagging = mechanics.moment_range(over_sleeper=False)
    assert most_sagging == pytest.approx(0.1708, abs=1e-4)


def test_each_stress_acts_where_it_should():
    between_sleepers = TANGENT_FLAWS[0]
    assert all(range_mpa(flaw, STRAIGHT, ["lateral"]) == 0 for flaw in TANGENT_FLAWS)
    assert all(range_mpa(flaw, CURVED, ["lateral"]) > 0 for flaw in CURVE_FLAWS)
    assert range_mpa(between_sleepers, STRAIGHT, ["residual"]) == 0

    # Residual tension holds the crack open through the whole cycle, most of which is otherwise
    # compression. The flaw is 78.5 mm above the neutral axis of a rail with an inertia of 3037 cm4.
    wheel_load_n = 45e3 * 1.07
    moment_swing_nm = wheel_load_n * 0.6 * np.ptp(mechanics.moment_range(over_sleeper=False))
    whole_cycle_mpa = moment_swing_nm * 0.0785 / 3037e-8 / 1e6
    held_open_mpa = range_mpa(between_sleepers, STRAIGHT, ["vertical", "residual"])
    assert held_open_mpa == pytest.approx(whole_cycle_mpa)
    assert range_mpa(between_sleepers, STRAIGHT, ["vertical"]) < whole_cycle_mpa / 5


def test_loads_add_by_their_damage_and_segments_by_their_length():
    fracture = FractureSpec().fracture()
    light = stretch(60e3)
    heavy = stretch(90e3)

    mostly_light = [stretch(60e3, length_km=3), heavy]
    by_length = (3 * mean_stays([light], fracture) + mean_stays([heavy], fracture)) / 4
    assert mean_stays(mostly_light, fracture) == pytest.approx(by_length)

    flaw = TANGENT_FLAWS[1]
    mixed = light._replace(loads=light.loads + heavy.loads)
    damage = 1 / flaw_stays(flaw, light, fracture) + 1 / flaw_stays(flaw, heavy, fracture)
    assert flaw_stays(flaw, mixed, fracture) == pytest.approx(1 / damage)


def test_table_1s_stays_give_line_15s_scales():
    case = {
        "rails": CASE["rails"],
        "reference": {"name": "reference", "stays_months": [310.61, 52.87, 6.25]},
        "new": {"name": "new", "stays_months": [165.24, 27.44, 3.24]},
    }

    rails = permway.transfer_rails(case)["rails"]

    scales_months = [rails[stage]["scale_months"] for stage in STAGES]
    assert scales_months == pytest.approx([74.62, 29.91, 33.68], abs=0.005)
    assert [rails[stage]["shape"] for stage in STAGES] == [1.76, 2.19, 1.37]


def test_the_bundled_case_writes_a_block_that_a_scenario_takes():
    result = permway.transfer_rails("line-7-to-15")

    scenario = permway.load_scenario(rail_line() | tomllib.loads(result["toml"]))
    scaled_from_line_7 = 140.26 * result["ratios"]["ok"]
    assert scenario.spec.rails.ok.scale_months == pytest.approx(scaled_from_line_7, rel=1e-5)

    change_if_fuller = {
        row["line"]: row["scale_change"]
        for row in result["passenger_sensitivity"]
        if row["peak_passengers_m2"] == 5
    }
    assert change_if_fuller["new"] < 0 < change_if_fuller["reference"]


def test_twice_the_trains_halves_a_stay_in_months_and_leaves_one_in_mgt():
    case = edited_case(
        ("rails.x1", {"shape": 2, "scale_mgt": 40}),
        ("new", copy.deepcopy(CASE["reference"])),
        ("new.traffic.peak_trains_a_day", 300),
        ("new.traffic.slack_trains_a_day", 400),
    )

    rails = permway.transfer_rails(case)["rails"]

    assert rails["ok"]["scale_months"] == pytest.approx(140.26 / 2)
    assert rails["x1"]["scale_mgt"] == pytest.approx(40)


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
        permway.transfer_rails(edited_case((path, value)))
