"""Deciding on one sleeper survey, and ranking a register's sections."""

from datetime import date

import pytest

import permway


def survey_rows(section, *, sleepers, age_years, failed=()):
    rows = []
    for number in range(1, sleepers + 1):
        state = "failed" if number in failed else "sound"
        rows.append(f"{section},{number},{state},{age_years}")
    return rows


@pytest.mark.parametrize("replacement", ["new", "serviceable"])
def test_the_papers_survey_gives_six_beginning_13_39(replacement):
    (section,) = permway.decide("zhao_survey", replacement=replacement)["sections"]

    assert section["replace"][:2] == [13, 39]
    assert len(section["replace"]) == 6
    assert len(section["wait"]) == 4
    assert section["before"] == pytest.approx({"r2": 0.821876, "r3": 0.964219}, abs=5e-7)


def test_sections_are_decided_apart_and_give_their_lowest_segment(write):
    rows = [
        "section,sleeper,state,age_years",
        *survey_rows("old", sleepers=56, age_years=11),
        *survey_rows("long", sleepers=130, age_years=5, failed=[1, 70, 72, 130]),
        *survey_rows("next", sleepers=9, age_years=5, failed=[1]),
    ]

    old, long, following = permway.decide(write("s.csv", "\n".join(rows)))["sections"]

    assert old["feasible"] is False
    assert old["replace"] == []
    assert old["longest_horizon_years"] == pytest.approx(0.925, abs=0.005)
    assert long["before"]["r3"] == long["segments"][1]["before"]["r3"] < 0.99
    assert len(long["replace"]) == 1
    # Its first sleeper makes no cluster with the last of the section before it.
    assert following["replace"] == []
    assert following["wait"] == [1]


def test_a_rule_that_leaves_reachable_targets_unmet_says_so():
    (section,) = permway.decide("zhao_survey", rule="clusters-only")["sections"]

    assert section["feasible"] is True
    assert section["targets_met"] is False


def test_risk_priced_says_when_its_prices_are_assumed():
    costs = {"cluster_2": 1e6, "sleeper_immediate": 1}

    unpriced = permway.decide("zhao_survey", rule="risk-priced")
    priced = permway.decide("zhao_survey", rule="risk-priced", costs=costs)

    assert len(unpriced["notes"]) == 2
    assert priced["notes"] == []
    assert len(priced["sections"][0]["replace"]) == 10  # every failed sleeper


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
    register = write(
        "r.csv",
        "section,length_km,tonnage_mgt,annual_mgt,failed_rails,failed_sleepers,failed_fastenings\n"
        "calm,2,106.52174,25,,,\n"
        "counted,1,50,0,10,100,920\n",
    )

    result = permway.rank(register, scenario={"tonnage": {"rails_per_km": 80}}, on=date(2020, 1, 1))

    counted, calm = result["sections"]
    assert counted["class"] == "urgent"
    assert counted["basis"] == "observed"
    assert counted["weakest_component"] == "fastenings"
    assert counted["reliability"] == pytest.approx(0.62, abs=0.005)
    # The maintained line falls to 0.95 at 206.52174 MGT, which is four years away.
    assert calm["next_class"] == "plan"
    assert calm["next_class_date"] in {"2023-12-31", "2024-01-01"}


def test_a_scenario_replaces_coefficients_and_thresholds(write):
    register = write("r.csv", "section,tonnage_mgt\nA,100\n")
    tonnage = {
        "maintained_intercept": 1,
        "maintained_loss_per_mgt": 1e-3,
        "plan_from": 0.91,
        "ballast": {"coefficient": 1e-3, "exponent": 1},
    }

    result = permway.rank(register, scenario={"tonnage": tonnage})

    (section,) = result["sections"]
    assert section["reliability"] == 0.9
    assert section["class"] == "urgent"
    assert section["weakest_component"] == "ballast"
    assert result["notes"] == []


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("section,length_km\nA,1", "tonnage_mgt is missing for section 'A'"),
        ("section,tonnage_mgt\nA,-1", "row 2, column tonnage_mgt: '-1' must be from 0"),
        ("section,tonnage_mgt\nA,1\nA,2", "row 3, column section: 'A' is listed twice"),
        ("section,tonnage_mgt,failed_rails\nA,1,2", "no length_km"),
        ("section,tonnage_mgt,length_km,failed_rails\nA,1,1,200", "more than the section holds"),
        (
            "section,tonnage_mgt,from_km,to_km\nA,1,5,4",
            "row 2, column to_km: '4' is before the start",
        ),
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
    network_km = 1125
    sleepers_per_km = 1840
    mean_life_years = 17.86  # of a Weibull law with a shape of 3 and a scale of 20 years
    regional = permway.load_scenario("regional").as_dict()
    scenario = regional | {
        "sections": str(field_data / "freight_sections.csv"),
        "policies": {"greedy": regional["policies"]["greedy"]},
        "section_defaults": {"sleepers_per_km": sleepers_per_km, "sleeper_age_years": [0, 20]},
    }

    metrics = permway.compare(scenario, replications=1)["policies"]["greedy"]["metrics"]

    failures_per_sleeper = metrics["sleeper_failures"]["mean"] / (network_km * sleepers_per_km)
    assert failures_per_sleeper == pytest.approx(30 / mean_life_years, rel=0.1)
