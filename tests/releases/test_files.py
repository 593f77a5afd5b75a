"""The files that users kept from a release give what they gave then."""

import json

import pytest

import permway
from tests.releases.comparing import assert_kept, pick_keys
from tests.releases.running import TODAY, run_command

ORDER_KEYS = ("section", "kind", "urgency", "due", "sleepers", "rail", "element")
RESPONSES = ("rail_deflection_mm", "sleeper_deflection_mm", "sleeper_acceleration_m_s2")


@pytest.fixture(scope="session")
def results(release):
    """What each command made of the release's files, at the time."""
    return release.read("results")


def read_lines(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


def orders_by_id(orders):
    return {order["id"]: pick_keys(order, ORDER_KEYS) for order in orders}


def test_a_simulated_log_gives_the_orders_that_it_gave(release, files, open_railway):
    railway = open_railway(files / "replay.db", files / "logged.toml")
    railway.send_all(read_lines(release.unpack("events.jsonl", files)))
    simulated = read_lines(release.unpack("orders.jsonl", files))
    issued = railway.all("/v1/work-orders")
    assert orders_by_id(issued) == orders_by_id(simulated)


def test_a_scenario_gives_its_results(files, results):
    now = run_command(files, "compare", "study.toml", "--workers", 1)
    for name, policy in results["compare"]["policies"].items():
        assert_kept(pick_keys(policy, ("metrics", "versus_baseline")), now["policies"][name])


def test_the_scenario_inside_a_result_repeats_that_result(results):
    now = permway.compare(results["compare"]["scenario"])
    for name, policy in results["compare"]["policies"].items():
        assert_kept(policy["metrics"], now["policies"][name]["metrics"])


def test_a_saved_mapping_reads_its_table(files, results):
    now = run_command(files, "rank", "register.csv", "--map", "mapping.toml", "--on", TODAY)
    keys = ("section", "length_km", "tonnage_mgt", "reliability", "class")
    sections = [pick_keys(section, keys) for section in results["rank"]["sections"]]
    assert_kept(sections, now["sections"])


def test_decide_gives_its_answer_with_no_options(files, results):
    keys = ("section", "feasible", "replace", "wait", "before", "after")
    sections = [pick_keys(section, keys) for section in results["decide"]["sections"]]
    assert_kept(sections, run_command(files, "decide", "zhao_survey")["sections"])
    assert_kept(sections, permway.decide("zhao_survey")["sections"])


def test_a_substructure_case_gives_its_results(files, results):
    now = permway.study_substructure(files / "site.toml")
    for name, state in results["substructure"]["states"].items():
        for response in RESPONSES:
            assert_kept(pick_keys(state[response], ("mean", "sd")), now["states"][name][response])


def test_a_rail_transfer_case_gives_its_stages(files, results):
    now = permway.transfer_rails(files / "line-7-to-15.toml")
    assert_kept(pick_keys(results["transfer"], ("ratios", "rails")), now)


def test_copies_of_a_bundled_scenario_and_rule_pack_load(files):
    assert permway.load_scenario(files / "regional.toml").policies
    text = (files / "live.toml").read_text(encoding="utf-8")
    (files / "own.toml").write_text(text.replace('["us"]', '["us.toml"]'), encoding="utf-8")
    assert permway.simulate(files / "own.toml")["metrics"]
