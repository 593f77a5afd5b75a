import numpy as np
import pytest
from scipy import stats

import permway
from permway.scenario.bundled import bundled_files
from tests.support.scenarios import (
    CAR,
    COSTS,
    GREEDY,
    everything,
    rail_line,
    sample,
    section,
    sleeper_line,
)
from tests.support.substructure import RESULT

ALL = GREEDY | {"sleeper_rule": "replace-all"}
FEWEST = GREEDY | {"sleeper_rule": "clusters-only"}


def compared(policies, replications=12, **keys):
    line = sleeper_line(
        **({"costs": COSTS, "years": 10, "sections": [section(length_km=3)]} | keys),
    )
    return permway.compare(line | {"policies": policies}, replications=replications)


def test_the_answer_is_the_same_for_any_number_of_workers_and_differs_by_seed():
    scenario = everything() | {"replications": 45}
    scenario["policies"]["q"] = GREEDY
    seen = []
    alone = permway.compare(scenario, progress=lambda *counts: seen.append(counts))
    assert permway.compare(scenario, workers=3) == alone
    assert seen[-1] == (90, 90)
    assert permway.compare(scenario, seed=2)["policies"] != alone["policies"]


def test_a_result_holds_enough_to_repeat_it():
    first = permway.compare(everything(), seed=7)
    assert permway.compare(first["scenario"]) == first


def test_the_parts_sum_to_the_total():
    policy = permway.compare(
        everything(substructure={"work": "drain"}) | {"section_defaults": {"substructure": RESULT}},
    )["policies"]["p"]
    metrics, yearly = policy["metrics"], policy["yearly"]
    assert all(policy["cost_by_cause"].values())
    assert sum(policy["cost_by_cause"].values()) == pytest.approx(metrics["cost"]["mean"])
    assert sum(entry["cost"] for entry in policy["sections"]) == pytest.approx(
        metrics["cost"]["mean"],
    )
    by_year = sum(map(sum, yearly["cost_undiscounted_by_cause"].values()))
    assert by_year == pytest.approx(metrics["cost_undiscounted"]["mean"])
    assert sum(year["mean"] for year in yearly["broken_rails"]) == pytest.approx(
        metrics["broken_rails"]["mean"],
    )


def test_differences_are_paired_and_widened_for_every_pair():
    policies = {"p": GREEDY, "q": ALL, "r": FEWEST}
    scenario = sleeper_line(costs=COSTS, years=10, sections=[section(length_km=3)]) | {
        "policies": policies,
    }
    ours = compared(policies)["policies"]["q"]["versus_baseline"]["cost_undiscounted"]
    theirs = stats.ttest_rel(sample(scenario, 12, "q")["cost"], sample(scenario, 12, "p")["cost"])
    low, high = theirs.confidence_interval(1 - 0.05 / 3)
    assert ours["mean"] == pytest.approx((low + high) / 2)
    assert high - low <= ours["high"] - ours["low"] + 1e-6 < 1.1 * (high - low)
    assert ours["verdict"] == "higher"


def test_no_break_observed_is_not_certainty():
    rails = {"ok": {"shape": 3, "scale_months": 1e7}, "derailment_per_break": 0.01}
    scenario = rail_line(
        CAR,
        rails=rails,
        elements=20,
        costs={"broken_rail": 1000},
        replications=10,
    )
    scenario["policies"]["none"] = {}
    policies = permway.compare(scenario)["policies"]
    metrics, bound = policies["p"]["metrics"], -np.log(0.025) / 10
    assert metrics["broken_rails"] == {"mean": 0, "low": 0, "high": pytest.approx(bound)}
    assert metrics["cost"]["high"] == pytest.approx(1000 * bound)
    assert metrics["expected_derailments"]["high"] == pytest.approx(0.01 * bound)
    difference = policies["none"]["versus_baseline"]["broken_rails"]
    assert difference["low"] < 0 < difference["high"]
    assert difference["verdict"] == "cannot tell them apart"
    assert metrics["false_alarms"] == metrics["clusters_3"] == {"mean": 0, "low": 0, "high": 0}


def test_intervals_cover_the_true_rate_of_breaks():
    scenario = permway.load_scenario(rail_line(CAR, elements=6, replications=10))
    results = [
        permway.compare(scenario, seed=seed)["policies"]["p"]["metrics"] for seed in range(60)
    ]
    for name, truth in (("broken_rails", 6 * 0.02263), ("rail_repairs", 6 * 4.469)):
        assert sum(r[name]["low"] <= truth <= r[name]["high"] for r in results) >= 54


def test_twin_policies_are_exactly_the_same():
    result = compared({"a": GREEDY, "b": GREEDY})
    assert {
        change["verdict"] for change in result["policies"]["b"]["versus_baseline"].values()
    } == {"same"}
    assert "cannot tell them apart" in result["conclusion"]["sentence"]
    assert result["conclusion"]["preferred"] is None


def test_a_cheaper_policy_that_is_riskier_is_not_preferred():
    result = compared(
        {"careful": ALL, "lax": FEWEST | {"inspection_months": 24, "major_months": 48}},
    )
    assert result["policies"]["lax"]["versus_baseline"]["cost"]["verdict"] == "lower"
    assert result["conclusion"]["preferred"] == "careful"
    assert "more clusters of three" in result["conclusion"]["points"][0]


def test_a_cheaper_and_safer_policy_is_preferred():
    result = compared({"now": ALL, "better": FEWEST | {"inspection_months": 3, "major_months": 6}})
    assert result["conclusion"]["sentence"].startswith(
        "The cheapest policy is better: over 10 years it costs",
    )


def test_with_no_costs_the_conclusion_is_about_risk():
    sentence = compared({"a": ALL, "b": {"inspection_months": 36}}, costs={})["conclusion"][
        "sentence"
    ]
    assert (
        sentence
        == "No policy has any cost; over 10 years, a has the fewest clusters of three failed sleepers."
    )


def test_one_replication_claims_no_interval():
    result = compared({"a": GREEDY, "b": ALL}, replications=1)
    assert result["policies"]["b"]["metrics"]["cost"]["low"] is None
    assert result["policies"]["b"]["versus_baseline"]["cost"]["verdict"] == "cannot tell them apart"


def test_targets_out_of_reach_are_reported():
    result = compared({"a": GREEDY | {"major_months": 36}})
    assert result["policies"]["a"]["out_of_reach_share"] > 0.3
    assert "could not reach its sleeper targets" in result["notes"][0]


@pytest.mark.parametrize(
    "name",
    [name for name, path in bundled_files().items() if path.suffix == ".toml"],
)
def test_bundled_scenarios_run_cleanly_and_label_their_costs(name):
    scenario = permway.load_scenario(name)
    result = permway.compare(scenario, replications=3)
    assert scenario.notes == ()
    assert len(result["policies"]) >= 4
    assert "illustration" in result["scenario"]["description"]
    if (
        "rails" in result["scenario"]
    ):  # between Britain's rate today and the US limit of 0.1 a mile a year
        km_years = 30 * sum(section["length_km"] for section in result["scenario"]["sections"])
        rates = [
            policy["metrics"]["broken_rails"]["mean"] / km_years
            for policy in result["policies"].values()
        ]
        assert min(rates) > 0.001
        assert max(rates) < (0.1 / 1.609 if name == "regional" else 0.15)
