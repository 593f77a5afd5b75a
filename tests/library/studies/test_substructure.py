"""From soundings to a ranked list of works."""

from typing import NamedTuple

import numpy as np
import pytest

import permway
from permway.studies.substructure.case_states import load_case
from tests.support.substructure import chambery

QUICK = {"points": 2, "samples": 5_000}


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("permway.studies.substructure.track_solves.cache_root", lambda: tmp_path)


def test_the_initial_deflections_are_near_table_7_and_the_surface_near_direct_runs():
    result = permway.study_substructure(chambery(works={}, solver={"samples": 20_000}))

    initial = result["states"]["initial"]
    assert initial["rail_deflection_mm"]["mean"] == pytest.approx(3.354, rel=0.1)
    assert initial["sleeper_deflection_mm"]["mean"] == pytest.approx(2.997, rel=0.1)
    assert initial["rail_deflection_mm"]["surface_error"] < 0.03
    assert initial["sleeper_deflection_mm"]["surface_error"] < 0.03
    assert any("critical speed" in note for note in result["notes"])
    assert len(result["screening"]["rail_deflection_mm"]) == 8

    failure = initial["failure"]["rail_deflection_mm"]
    assert failure["form"]["probability"] == pytest.approx(failure["probability"], rel=0.35)
    # The case's threshold of 6.8 mm puts it past the alarm level, but short of intervention.
    assert failure["thresholds_at"]["intervention"] < 6.8 < failure["thresholds_at"]["alarm"]


def test_the_works_rank_as_in_the_paper_and_new_thresholds_and_prices_cost_no_solve():
    case = chambery(solver=QUICK)

    first = permway.study_substructure(case)

    states = first["states"]
    assert sorted(states, key=lambda name: states[name]["rail_deflection_mm"]["mean"]) == [
        "drainage",
        "treatment-2",
        "treatment-1",
        "raise-10cm",
        "raise-8cm",
        "raise-5cm",
        "initial",
    ]
    # Each of 7 states has 16 grid points and 32 check points, and the screening takes 17 solves.
    assert first["new_solves"] == 7 * (16 + 32) + 17

    case["works"]["treatment-1"]["cost_per_km"] = 10
    second = permway.study_substructure(case | {"thresholds": {"rail_deflection_mm": 4}})

    initial = second["states"]["initial"]
    assert second["new_solves"] == 0
    assert initial["level"] == "speed restriction"
    assert "best for the money is treatment-1" in second["sentence"]
    carried_chance = second["section"]["failure_probability"]
    assert carried_chance == pytest.approx(initial["failure_probability"], rel=1e-3)


def test_a_slow_train_gets_no_warning_and_a_solve_that_fails_gives_no_result():
    case = chambery(works={}, solver=QUICK, random=["ballast.modulus_mpa"], correlation=None)
    slow = case | {"train": {"speed_kmh": 80}}
    fast_and_undamped = case | {
        "train": {"speed_kmh": 300},
        "track": {"damping": 0.005, "damping_hz": [0.1, 1000]},
    }

    assert not any("critical speed" in note for note in permway.study_substructure(slow)["notes"])
    with pytest.raises(permway.NoAnswerError, match="did not converge: with layers"):
        permway.study_substructure(fast_and_undamped)


class Soundings(NamedTuple):
    """A generated table, and its values by sounding and layer."""

    text: str
    thickness_m: np.ndarray
    resistance_mpa: np.ndarray


def soundings(count):
    layers = ("Ballast", "sub-ballast", "Form layer", "subgrade")
    rng = np.random.default_rng(3)
    thickness_m = rng.lognormal(np.log([0.3, 0.6, 1, 1.5]), 0.2, (count, len(layers)))
    resistance_mpa = rng.lognormal(np.log([11, 15, 7, 6]), 0.3, (count, len(layers)))
    lines = ["Sounding,Layer,Thickness (cm),qd (MPa)"]
    for number in range(count):
        for column, layer in enumerate(layers):
            thickness_cm = 100 * thickness_m[number, column]
            lines.append(f"S{number},{layer},{thickness_cm},{resistance_mpa[number, column]}")
    return Soundings("\n".join([*lines, ""]), thickness_m, resistance_mpa)


def test_soundings_give_the_fitted_lognormals(write):
    complete = soundings(40)
    with_incomplete = complete.text + "S99,ballast,30,10\n"
    # E = alpha * qd * (1 + nu) * (1 - 2 nu) / (1 - nu), with the default alphas and a nu of 0.3.
    modulus_mpa = complete.resistance_mpa * [4.71, 2.28, 1.65, 2.28] * 1.3 * 0.4 / 0.7
    logs = np.log(np.hstack([complete.thickness_m, modulus_mpa]))
    random_logs = logs[:, [0, 4, 5, 6]]  # the ballast's thickness, and the top three moduli

    loaded = load_case({"soundings": str(write("s.csv", with_incomplete))})

    state = loaded.states["initial"]
    assert state.means == pytest.approx(np.exp(logs.mean(0) + logs.var(0, ddof=1) / 2))
    drawn_logs = np.log(state.law(np.random.default_rng(1).standard_normal((200_000, 4))))
    assert np.cov(drawn_logs.T) == pytest.approx(np.cov(random_logs.T), abs=0.002)
    assert loaded.soundings == 40
    assert any("'S99'" in note for note in loaded.notes)
    assert permway.check(write("s.csv", complete.text))["summary"] == {"soundings": 40}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (soundings(6).text, "only 6 soundings"),
        (soundings(12).text + "S12,ballast,30,0\n", "row 50.*no modulus above zero"),
        (soundings(12).text + "S12,clay,30,4\n", "row 50.*not a layer"),
    ],
    ids=["few", "zero", "layer"],
)
def test_bad_soundings_are_refused(write, text, words):
    with pytest.raises(permway.InputError, match=words):
        load_case({"soundings": str(write("s.csv", text))})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"correlation": [[1, 0.9, -0.9, 0], [0.9, 1, 0.9, 0], [-0.9, 0.9, 1, 0], [0, 0, 0, 1]]},
            "not positive definite",
        ),
        (
            {"layers": chambery()["layers"] | {"ground": {"thickness_m": 2, "modulus_mpa": 0}}},
            "layers.ground.modulus_mpa.mean is 0",
        ),
        ({"layers": {}}, "layers.ballast.thickness_m is missing"),
        (
            {"works": {"w": {"balast": {}}}},
            "works.w.balast is not a known key; did you mean 'ballast'",
        ),
        (
            {"works": {"w": {"ballast": {"thickness_m": {"add": 50}}}}},
            "works.w.ballast.thickness_m is 50.26.*check the unit",
        ),
        ({"layers": {"ground": {"yield_kpa": 30}}}, "needs time stepping"),
        ({"format_version": 2}, "upgrade"),
    ],
)
def test_a_bad_case_is_refused_with_its_cause(changes, words):
    with pytest.raises(permway.InputError, match=words):
        permway.study_substructure(chambery(**changes))
