from datetime import date

import pytest

import permway


def survey(sections):
    rows = [
        f"{name},{number},{'failed' if number in failed else 'sound'},{age}"
        for name, (size, age, failed) in sections.items()
        for number in range(1, size + 1)
    ]
    return "\n".join(["section,sleeper,state,age_years", *rows])


@pytest.mark.parametrize("replacement", ["new", "serviceable"])
def test_the_papers_survey_gives_six_beginning_13_39(replacement):
    (section,) = permway.decide("zhao_survey", replacement=replacement)["sections"]
    assert (section["replace"][:2], len(section["replace"]), len(section["wait"])) == (
        [13, 39],
        6,
        4,
    )
    assert section["before"] == pytest.approx({"r2": 0.821876, "r3": 0.964219}, abs=5e-7)


def test_sections_are_decided_apart_and_give_their_lowest_segment(write):
    path = write(
        "s.csv",
        survey({"old": (56, 11, []), "long": (130, 5, [1, 70, 72, 130]), "next": (9, 5, [1])}),
    )
    old, long, following = permway.decide(path)["sections"]
    assert (old["feasible"], old["replace"]) == (False, [])
    assert old["longest_horizon_years"] == pytest.approx(0.925, abs=0.005)
    assert long["before"]["r3"] == long["segments"][1]["before"]["r3"] < 0.99
    assert (len(long["replace"]), following["replace"], following["wait"]) == (1, [], [1])


def test_a_rule_that_leaves_reachable_targets_unmet_says_so():
    (section,) = permway.decide("zhao_survey", rule="clusters-only")["sections"]
    assert (section["feasible"], section["targets_met"]) == (True, False)


def test_risk_priced_says_when_its_prices_are_assumed():
    assert len(permway.decide("zhao_survey", rule="risk-priced")["notes"]) == 2
    priced = permway.decide(
        "zhao_survey",
        rule="risk-priced",
        costs={"cluster_2": 1e6, "sleeper_immediate": 1},
    )
    assert (priced["notes"], len(priced["sections"][0]["replace"])) == ([], 10)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"safety": 1.5}, "safety"),
        ({"shape": float("nan")}, "shape"),
        ({"rule": "best"}, "greedy"),
        ({"segment": 1}, "segment"),
    ],
)
def test_bad_options_are_named(options, named):
    with pytest.raises(permway.InputError, match=named):
        permway.decide("zhao_survey", **options)


def test_ranking_gives_dates_and_uses_counts(write):
    table = (
        "section,length_km,tonnage_mgt,annual_mgt,failed_rails,failed_sleepers,failed_fastenings\n"
    )
    path = write("r.csv", table + "calm,2,106.52174,25,,,\ncounted,1,50,0,10,100,920\n")
    counted, calm = permway.rank(
        path,
        scenario={"tonnage": {"rails_per_km": 80}},
        on=date(2020, 1, 1),
    )["sections"]
    assert (counted["class"], counted["basis"], counted["weakest_component"]) == (
        "urgent",
        "observed",
        "fastenings",
    )
    assert counted["reliability"] == pytest.approx(0.62, abs=0.005)
    assert (calm["next_class"], calm["next_class_date"]) in {
        ("plan", "2023-12-31"),
        ("plan", "2024-01-01"),
    }


def test_a_scenario_replaces_coefficients_and_thresholds(write):
    path = write("r.csv", "section,tonnage_mgt\nA,100\n")
    tonnage = {"maintained_intercept": 1, "maintained_loss_per_mgt": 1e-3, "plan_from": 0.91}
    result = permway.rank(
        path,
        scenario={"tonnage": tonnage | {"ballast": {"coefficient": 1e-3, "exponent": 1}}},
    )
    (section,) = result["sections"]
    assert (section["reliability"], section["class"], section["weakest_component"]) == (
        0.9,
        "urgent",
        "ballast",
    )
    assert result["notes"] == []


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("section,length_km\nA,1", "tonnage_mgt is missing for section 'A'"),
        ("section,tonnage_mgt\nA,-1", "row 2, column tonnage_mgt: '-1' must be from 0"),
        ("section,tonnage_mgt\nA,1\nA,2", "row 3, column section: 'A' is listed twice"),
        ("section,tonnage_mgt,failed_rails\nA,1,2", "no length_km"),
        ("section,tonnage_mgt,length_km,failed_rails\nA,1,1,200", "more than the section holds"),
        ("section,tonnage_mgt,from_km,to_km\nA,1,5,4", "row 2, column to_km: '4' is at or before"),
    ],
)
def test_bad_registers_are_refused(write, table, message):
    with pytest.raises(permway.InputError, match=message):
        permway.rank(write("r.csv", table))


def test_the_freight_network_has_its_known_classes(field_data):
    result = permway.rank(field_data / "freight_sections.csv")
    assert result["classes"] == {"reliable": 22, "plan": 116, "urgent": 0}
    assert result["sections"][0]["section"] == "L2-T0-14.078"


def test_the_whole_freight_network_runs_for_30_years(field_data):
    scenario = permway.load_scenario("regional").as_keys()
    scenario |= {
        "sections": str(field_data / "freight_sections.csv"),
        "policies": {"greedy": scenario["policies"]["greedy"]},
    }
    scenario["section_defaults"] = {"sleepers_per_km": 1840, "sleeper_age_years": [0, 20]}
    metrics = permway.compare(scenario, replications=1)["policies"]["greedy"]["metrics"]
    assert metrics["sleeper_failures"]["mean"] / (1125 * 1840) == pytest.approx(30 / 17.86, rel=0.1)
