"""Comparing policies: the result can be repeated, its intervals hold, and its words fit them."""

import numpy as np
import pytest
from scipy import stats

import permway
from permway.scenario.bundled import bundled_files
from tests.support.scenarios import (
    CAR,
    COSTS,
    GREEDY,
    full_scenario,
    rail_line,
    sample,
    section,
    sleeper_line,
)
from tests.support.substructure import SUBSTRUCTURE_RESULT

REPLACE_ALL = GREEDY | {"sleeper_rule": "replace-all"}
CLUSTERS_ONLY = GREEDY | {"sleeper_rule": "clusters-only"}
BUNDLED_SCENARIOS = [name for name, path in bundled_files().items() if path.suffix == ".toml"]
KM_PER_MILE = 1.609


def three_km_line(policies, costs=COSTS):
    return sleeper_line(costs=costs, years=10, sections=[section(length_km=3)], policies=policies)


def compare_policies(policies, replications=12, costs=COSTS):
    return permway.compare(three_km_line(policies, costs), replications=replications)


def test_the_answer_is_the_same_for_any_number_of_workers_and_differs_by_seed():
    scenario = full_scenario() | {"replications": 45}
    scenario["policies"]["q"] = GREEDY
    progress = []

    in_one_process = permway.compare(scenario, progress=lambda *counts: progress.append(counts))

    assert permway.compare(scenario, workers=3) == in_one_process
    assert progress[-1] == (90, 90)
    assert permway.compare(scenario, seed=2)["policies"] != in_one_process["policies"]


def test_a_result_holds_enough_to_repeat_it():
    first = permway.compare(full_scenario(), seed=7)
    assert permway.compare(first["scenario"]) == first


def test_the_parts_sum_to_the_total():
    scenario = full_scenario(substructure={"work": "drain"})
    scenario["section_defaults"] = {"substructure": SUBSTRUCTURE_RESULT}

    policy = permway.compare(scenario)["policies"]["p"]

    means = {metric: estimate["mean"] for metric, estimate in policy["metrics"].items()}
    cause_costs = policy["cost_by_cause"].values()
    section_costs = [entry["cost"] for entry in policy["sections"]]
    yearly_costs = policy["yearly"]["cost_undiscounted_by_cause"].values()
    yearly_breaks = [year["mean"] for year in policy["yearly"]["broken_rails"]]
    assert all(cause_costs)
    assert sum(cause_costs) == pytest.approx(means["cost"])
    assert sum(section_costs) == pytest.approx(means["cost"])
    assert sum(map(sum, yearly_costs)) == pytest.approx(means["cost_undiscounted"])
    assert sum(yearly_breaks) == pytest.approx(means["broken_rails"])


def test_differences_are_paired_and_widened_for_every_pair():
    scenario = three_km_line({"p": GREEDY, "q": REPLACE_ALL, "r": CLUSTERS_ONLY})
    # The reference is SciPy's paired t-test, with Bonferroni's correction for three pairs.
    t_test = stats.ttest_rel(sample(scenario, 12, "q")["cost"], sample(scenario, 12, "p")["cost"])
    low, high = t_test.confidence_interval(1 - 0.05 / 3)

    result = permway.compare(scenario, replications=12)

    difference = result["policies"]["q"]["versus_baseline"]["cost_undiscounted"]
    width = difference["high"] - difference["low"]
    assert difference["mean"] == pytest.approx((low + high) / 2)
    assert high - low <= width + 1e-6 < 1.1 * (high - low)
    assert difference["verdict"] == "higher"


def test_no_break_observed_is_not_certainty():
    lasting_rails = {"ok": {"shape": 3, "scale_months": 1e7}, "derailment_per_break": 0.01}
    scenario = rail_line(
        CAR,
        rails=lasting_rails,
        elements=20,
        costs={"broken_rail": 1000},
        replications=10,
    )
    scenario["policies"]["none"] = {}
    max_breaks = -np.log(0.025) / 10  # the exact Poisson bound, for no event in ten replications

    policies = permway.compare(scenario)["policies"]

    metrics = policies["p"]["metrics"]
    assert metrics["broken_rails"] == {"mean": 0, "low": 0, "high": pytest.approx(max_breaks)}
    assert metrics["cost"]["high"] == pytest.approx(1000 * max_breaks)
    assert metrics["expected_derailments"]["high"] == pytest.approx(0.01 * max_breaks)
    difference = policies["none"]["versus_baseline"]["broken_rails"]
    assert difference["low"] < 0 < difference["high"]
    assert difference["verdict"] == "cannot tell them apart"
    # The scenario rules these out, so they are left no room.
    assert metrics["false_alarms"] == metrics["clusters_3"] == {"mean": 0, "low": 0, "high": 0}


def test_intervals_cover_the_true_rate_of_breaks():
    scenario = permway.load_scenario(rail_line(CAR, elements=6, replications=10))
    true_means = {"broken_rails": 6 * 0.02263, "rail_repairs": 6 * 4.469}  # see LINE_15_ANSWERS

    results = [permway.compare(scenario, seed=seed) for seed in range(60)]

    for metric, truth in true_means.items():
        estimates = [result["policies"]["p"]["metrics"][metric] for result in results]
        covered = sum(estimate["low"] <= truth <= estimate["high"] for estimate in estimates)
        assert covered >= 54


def test_twin_policies_are_exactly_the_same():
    result = compare_policies({"a": GREEDY, "b": GREEDY})

    differences = result["policies"]["b"]["versus_baseline"].values()
    assert {difference["verdict"] for difference in differences} == {"same"}
    assert "cannot tell them apart" in result["conclusion"]["sentence"]
    assert result["conclusion"]["preferred"] is None


def test_a_cheaper_policy_that_is_riskier_is_not_preferred():
    lax = CLUSTERS_ONLY | {"inspection_months": 24, "major_months": 48}

    result = compare_policies({"careful": REPLACE_ALL, "lax": lax})

    assert result["policies"]["lax"]["versus_baseline"]["cost"]["verdict"] == "lower"
    assert result["conclusion"]["preferred"] == "careful"
    assert "more clusters of three" in result["conclusion"]["points"][0]


def test_a_cheaper_and_safer_policy_is_preferred():
    better = CLUSTERS_ONLY | {"inspection_months": 3, "major_months": 6}

    result = compare_policies({"now": REPLACE_ALL, "better": better})

    sentence = result["conclusion"]["sentence"]
    assert sentence.startswith("The cheapest policy is better: over 10 years it costs")


def test_with_no_costs_the_conclusion_is_about_risk():
    result = compare_policies({"a": REPLACE_ALL, "b": {"inspection_months": 36}}, costs={})

    assert result["conclusion"]["sentence"] == (
        "No policy has any cost; over 10 years, a has the fewest clusters of three failed sleepers."
    )


def test_one_replication_claims_no_interval():
    result = compare_policies({"a": GREEDY, "b": REPLACE_ALL}, replications=1)

    assert result["policies"]["b"]["metrics"]["cost"]["low"] is None
    assert result["policies"]["b"]["versus_baseline"]["cost"]["verdict"] == "cannot tell them apart"


def test_targets_out_of_reach_are_reported():
    result = compare_policies({"a": GREEDY | {"major_months": 36}})

    assert result["policies"]["a"]["out_of_reach_share"] > 0.3
    assert "could not reach its sleeper targets" in result["notes"][0]


@pytest.mark.parametrize("name", BUNDLED_SCENARIOS)
def test_bundled_scenarios_run_cleanly_and_label_their_costs(name):
    scenario = permway.load_scenario(name)

    result = permway.compare(scenario, replications=3)

    assert scenario.notes == ()
    assert len(result["policies"]) >= 4
    assert "illustration" in result["scenario"]["description"]
    if "rails" in result["scenario"]:
        km_years = 30 * sum(entry["length_km"] for entry in result["scenario"]["sections"])
        breaks_per_km_year = [
            policy["metrics"]["broken_rails"]["mean"] / km_years
            for policy in result["policies"].values()
        ]
        # These lie between Britain's rate today and the US limit of 0.1 a mile a year.
        assert min(breaks_per_km_year) > 0.001
        assert max(breaks_per_km_year) < (0.1 / KM_PER_MILE if name == "regional" else 0.15)
