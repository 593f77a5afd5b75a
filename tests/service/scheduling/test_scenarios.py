"""Storing scenarios in the service, and adopting their policies."""

import pytest

from permway.scenario.bundled import bundled_files
from permway_service.scheduling import scenarios
from permway_service.store import log
from tests.support.live import SMALL_STUDY, line, walk


def test_saving_adds_a_version_only_for_a_change(stored_railway):
    railway = stored_railway
    changed = SMALL_STUDY.replace("years = 3", "years = 4 # \u00e5r")

    saves = [
        railway.store(SMALL_STUDY),
        railway.store(SMALL_STUDY, status=200),
        railway.store(changed.encode("utf-16")),
    ]

    assert [saved["version"] for saved in saves] == [1, 1, 2]
    assert {saved["by"] for saved in saves} == {"admin"}
    assert railway.ask("GET", "/v1/scenarios/small").text == changed
    assert railway.ask("GET", "/v1/scenarios/small?version=1").text == SMALL_STUDY
    assert len(railway.all("/v1/scenarios", every_version=False)) == 1
    assert len(railway.all("/v1/scenarios", every_version=True)) == 2


def test_every_bundled_scenario_can_be_stored(railway):
    for name, path in bundled_files().items():
        if path.suffix == ".toml":
            assert railway.store(path.read_bytes(), name)["policies"], name


@pytest.mark.parametrize(
    ("extra_line", "words"),
    [
        ('initial.survey = "{file}"', "cannot name a file"),
        ('policies.b.rule_packs = ["{file}"]', "keys in place"),
        ("yeers = 3", "did you mean 'years'"),
        ('baseline = "best"', "not a policy"),
        ("years = ", "not valid TOML"),
    ],
)
def test_a_wrong_scenario_is_refused_when_it_is_saved(railway, write, extra_line, words):
    file = write("a.toml", 'name = "x"').as_posix()

    assert words in railway.store(SMALL_STUDY + extra_line.format(file=file), status=422)["detail"]
    for toml in (f'sections = "{file}"', f'sections = {{ file = "{file}" }}'):
        assert "cannot name a file" in railway.store(toml, status=422)["detail"]
    assert railway.all("/v1/scenarios") == []


def test_a_new_scenario_begins_as_the_live_policy(open_railway):
    railway = open_railway(line(rule_packs=["us", "sweden"]))
    with railway.database.reading() as connection:
        live_policy = log.live_policy(connection)

    railway.store(scenarios.starter_toml(live_policy))

    assert railway.schedule()["start_from"] == "live"
    railway.post("/v1/policy", {"scenario": "small", "policy": "p"}, 201)
    assert railway.get("/v1/policy")["scenario"] == live_policy.scenario | {"name": "small"}


def test_adopting_a_policy_is_an_event_that_a_planner_sends(open_railway):
    railway = open_railway(line() | {"rails": None})
    railway.store(
        SMALL_STUDY + 'policies.all = { sleeper_rule = "replace-all", major_months = 12 }',
    )
    adoption = {"scenario": "small", "policy": "all", "reason": "it is simpler"}

    railway.acting_as("reporter").post("/v1/policy", adoption, 403)
    misspelt = railway.post("/v1/policy", adoption | {"policy": "al"}, 422)
    assert "did you mean 'all'" in misspelt["detail"]

    answer = railway.acting_as("planner").post("/v1/policy", adoption, 201)
    assert answer["decision"]["event"]["by"] == "planner"
    assert railway.all("/v1/events", type="policy.adopted")[-1]["data"]["reason"] == "it is simpler"
    # The new rule replaces even a lone failed sleeper at once.
    assert railway.orders_for(walk("A", 300, [9]))[0]["urgency"] == "immediate"


def test_a_scenario_that_lacks_a_live_model_cannot_be_adopted(railway):
    railway.store(SMALL_STUDY)
    problem = railway.post("/v1/policy", {"scenario": "small", "policy": "greedy"}, 409)
    assert "has no [rails]" in problem["detail"]
