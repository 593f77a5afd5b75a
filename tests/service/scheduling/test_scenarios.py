import pytest

from permway.scenario.bundled import bundled_files
from permway_service.scheduling import scenarios
from permway_service.store import log
from tests.support.live import SMALL, line, walk


def test_saving_adds_a_version_only_for_a_change(stored_railway):
    railway, changed = stored_railway, SMALL.replace("years = 3", "years = 4 # \u00e5r")
    saves = [
        railway.store(SMALL),
        railway.store(SMALL, status=200),
        railway.store(changed.encode("utf-16")),
    ]
    assert [(saved["version"], saved["by"]) for saved in saves] == [
        (1, "admin"),
        (1, "admin"),
        (2, "admin"),
    ]
    assert [
        railway.ask("GET", f"/v1/scenarios/small{query}").text for query in ("", "?version=1")
    ] == [changed, SMALL]
    assert [len(railway.all("/v1/scenarios", every_version=every)) for every in (False, True)] == [
        1,
        2,
    ]


def test_every_bundled_scenario_can_be_stored(railway):
    files = {name: path for name, path in bundled_files().items() if path.suffix == ".toml"}
    assert all(railway.store(path.read_bytes(), name)["policies"] for name, path in files.items())


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ('initial.survey = "{file}"', "cannot name a file"),
        ('policies.b.rule_packs = ["{file}"]', "keys in place"),
        ("yeers = 3", "did you mean 'years'"),
        ('baseline = "best"', "not a policy"),
        ("years = ", "not valid TOML"),
    ],
)
def test_a_wrong_scenario_is_refused_when_it_is_saved(railway, write, extra, words):
    file = write("a.toml", 'name = "x"')
    assert words in railway.store(SMALL + extra.format(file=file.as_posix()), status=422)["detail"]
    for named in (f'"{file.as_posix()}"', f'{{ file = "{file.as_posix()}" }}'):
        assert "cannot name a file" in railway.store(f"sections = {named}", status=422)["detail"]
    assert railway.all("/v1/scenarios") == []


def test_a_new_scenario_begins_as_the_live_policy(open_railway):
    railway = open_railway(line(rule_packs=["us", "sweden"]))
    with railway.database.reading() as connection:
        live = log.live_policy(connection)
    railway.store(scenarios.starter(live))
    assert railway.schedule()["start_from"] == "live"
    railway.post("/v1/policy", {"scenario": "small", "policy": "p"}, 201)
    assert railway.get("/v1/policy")["scenario"] == live.scenario | {"name": "small"}


def test_adopting_a_policy_is_an_event_that_a_planner_sends(open_railway):
    railway = open_railway(line() | {"rails": None})
    railway.store(SMALL + 'policies.all = { sleeper_rule = "replace-all", major_months = 12 }')
    asked = {"scenario": "small", "policy": "all", "reason": "it is simpler"}
    railway.acting_as("reporter").post("/v1/policy", asked, 403)
    assert (
        "did you mean 'all'" in railway.post("/v1/policy", asked | {"policy": "al"}, 422)["detail"]
    )
    assert (
        railway.acting_as("planner").post("/v1/policy", asked, 201)["decision"]["event"]["by"]
        == "planner"
    )
    assert railway.all("/v1/events", type="policy.adopted")[-1]["data"]["reason"] == "it is simpler"
    assert railway.orders_for(walk("A", 300, [9]))[0]["urgency"] == "immediate"


def test_a_scenario_that_lacks_a_live_model_cannot_be_adopted(railway):
    railway.store(SMALL)
    assert (
        "has no [rails]"
        in railway.post("/v1/policy", {"scenario": "small", "policy": "greedy"}, 409)["detail"]
    )
