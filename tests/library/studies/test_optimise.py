"""Searching for a better policy, checked against trying every one and against fresh track."""

import itertools
import tomllib

import pytest
import tomli_w

import permway
from permway.studies.search import trials
from tests.support.scenarios import CAR, COSTS, GREEDY, LINE_15, rail_line, section, sleeper_line

FIXED_SETTINGS = {"sleeper_rule": "greedy", "horizon": "major", "preventive_age_years": 0}
CHOICES = {
    "performance": [0.5, 0.9],
    "safety": [0.9, 0.999],
    "inspection_months": [3, 6, 0],
    "major_months": [6, 12, 24],
}
REPLICATIONS = 40


@pytest.fixture(autouse=True)
def journal_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("permway.studies.search.journal.cache_root", lambda: tmp_path)
    return tmp_path / "searches"


def small_search(**search_changes):
    search = FIXED_SETTINGS | CHOICES | search_changes
    return sleeper_line(years=10, replications=REPLICATIONS, costs=COSTS, search=search)


def every_policy():
    """Return a policy for each combination of the CHOICES, with 0 (never) left out."""
    policies = {}
    for number, values in enumerate(itertools.product(*CHOICES.values())):
        settings = zip(CHOICES, values, strict=True)
        policies[str(number)] = {name: value for name, value in settings if value}
    return policies


def mean(policy_results, metric):
    return policy_results["metrics"][metric]["mean"]


def without_timing(result):
    """Blank the fields in which a resumed search may differ from one that was never stopped."""
    return result | {"search": result["search"] | {"seconds": 0, "resumed_runs": 0}}


def test_on_a_small_space_it_matches_exhaustive_search():
    policies = every_policy()
    fresh_track = {"seed": 77, "replications": 60}
    exhaustive = permway.compare(small_search() | {"policies": policies}, **fresh_track)

    for limit in (1.0, 12):
        least_cost = min(
            mean(policy, "cost")
            for policy in exhaustive["policies"].values()
            if mean(policy, "clusters_3") <= limit
        )

        result = permway.optimise(small_search(limits={"clusters_3": limit}))

        rerun = permway.compare(tomllib.loads(result["toml"]), **fresh_track)
        assert mean(rerun["policies"]["best"], "cost") == pytest.approx(least_cost, rel=1e-3)
        assert result["search"]["runs"] < 0.4 * len(policies) * REPLICATIONS


def test_it_beats_the_papers_policy_and_compare_repeats_its_figures():
    """benchmarks/search.py does this on the whole line, for 30 years."""
    scenario = sleeper_line(
        years=10,
        replications=16,
        costs=COSTS,
        sections=[section(length_km=2)],
        search={"inspection_months": [3, 4, 6, 0], "major_months": [6, 8, 12]},
    )

    result = permway.optimise(scenario)

    written = tomllib.loads(result["toml"])
    assert list(written["policies"]) == ["baseline", "best"]
    assert result["search"]["finished"] is True
    assert result["search"]["seed"] != result["seed"]

    repeated = permway.compare(written)["policies"]
    assert repeated["best"]["metrics"]["cost"] == result["policies"]["best"]["metrics"]["cost"]

    fresh = permway.compare(written, seed=99, replications=150)["policies"]
    assert mean(fresh["best"], "cost") < 0.85 * mean(fresh["baseline"], "cost")
    assert fresh["best"]["versus_baseline"]["clusters_3"]["high"] < 0


def test_a_stopped_search_resumes_to_the_same_answer(journal_folder):
    uninterrupted = permway.optimise(small_search())
    assert not list(journal_folder.iterdir())

    jobs_done = itertools.count()

    def interrupt_after_25_jobs(*_):
        if next(jobs_done) == 25:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        permway.optimise(small_search(), progress=interrupt_after_25_jobs)
    (journal,) = journal_folder.iterdir()
    journal.write_bytes(journal.read_bytes()[:-9])  # tear the last line, as a kill might

    resumed = permway.optimise(small_search())

    assert resumed["search"]["resumed_runs"] >= 50
    assert without_timing(resumed) == without_timing(uninterrupted)


def test_a_short_time_budget_still_gives_confirmed_figures(journal_folder):
    result = permway.optimise(small_search(), seconds=1e-6)

    assert result["search"]["finished"] is False
    assert result["best"] == "baseline"
    assert result["replications"] >= 4
    assert "time ran out" in result["notes"][-1]
    assert list(journal_folder.iterdir())


def test_limits_that_nothing_meets_are_reported_with_the_nearest():
    result = permway.optimise(small_search(limits={"yearly_spend": 1_000, "clusters_3": 1e6}))

    assert not result["feasible"]
    assert "The nearest has" in result["sentence"]
    assert "DOES NOT MEET" in result["toml"]
    baseline_spend = result["policies"]["baseline"]["limits"]["yearly_spend"]["value"]
    nearest_spend = result["policies"]["best"]["limits"]["yearly_spend"]["value"]
    assert 1_000 < nearest_spend < baseline_spend


def test_monitor_periods_are_chosen_by_the_exact_model(monkeypatch):
    periods_days = [30, 60, 120, 240, 480]
    car = CAR | {"cost_per_km": 9_000}
    settings = {"elements": 100, "years": 10, "replications": 4, "costs": COSTS}
    exact = {}
    for days in periods_days:
        scenario = rail_line(car | {"period_days": days}, **settings)
        exact[days] = permway.expect_rails(scenario)["policies"]["p"]
    limit = mean(exact[120], "broken_rails") * 1.001
    safe_periods = [days for days in periods_days if mean(exact[days], "broken_rails") <= limit]
    cheapest_period = min(safe_periods, key=lambda days: mean(exact[days], "cost"))

    real_ledgers = trials.simulate_replications

    def ledgers_without_rails(scenario, *arguments):
        if scenario.spec.rails:
            pytest.fail("rails were sampled")
        return real_ledgers(scenario, *arguments)

    monkeypatch.setattr(trials, "simulate_replications", ledgers_without_rails)
    search = {"monitor_periods": {"car": periods_days}, "limits": {"broken_rails": limit}}

    best = permway.optimise(rail_line(car, search=search, **settings))["policies"]["best"]

    assert best["policy"]["monitors"][0]["period_days"] == cheapest_period
    assert best["limits"]["broken_rails"]["exact"]


def test_renewal_is_chosen_where_it_pays():
    worn_sections = [
        section(name, 0.2, tonnage_mgt=700, sleeper_age_years=30, rail_age_years=0) for name in "AB"
    ]
    search = FIXED_SETTINGS | {
        "performance": 0.9,
        "safety": 0.9,
        "inspection_months": GREEDY["inspection_months"],
        "major_months": GREEDY["major_months"],
        "renewal_km_per_year": [0, 0.2, 0.4],
        "limits": {"broken_rails": 1e6},
    }
    scenario = sleeper_line(
        years=4,
        replications=4,
        sections=worn_sections,
        rails=LINE_15,
        costs=COSTS | {"renewal_per_km": 10},
        search=search,
    )

    assert "Renew up to 0.4 km a year." in permway.optimise(scenario)["points"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"costs": {}}, "nothing has a cost"),
        ({"search": {"safty": [0.9]}}, "did you mean 'safety'"),
        ({"search": {"safety": [1.2]}}, "search.safety is 1.2"),
        ({"search": {"major_months": []}}, "at least 1"),
        ({"search": {"monitor_periods": {"van": 3}}}, "no monitor of the baseline"),
    ],
)
def test_a_bad_search_is_refused(changes, message):
    with pytest.raises(permway.InputError, match=message):
        permway.optimise(small_search() | changes)


def test_best_toml_stands_in_any_folder_with_its_survey_and_rule_packs(write, tmp_path):
    survey_rows = "".join(f"A,{sleeper},sound,9\n" for sleeper in range(1, 151))
    write("s.csv", "section,sleeper,state,age_years\n" + survey_rows)
    scenario = small_search(performance=0.9, safety=0.99, inspection_months=6) | {
        "initial": {"survey": "s.csv"},
        "years": 3,
        "sections": [section(length_km=0.1, track_class=3)],
        "policies": {"p": GREEDY | {"rule_packs": ["us", "sweden"]}},
    }
    result = permway.optimise(write("line.toml", tomli_w.dumps(scenario)))

    (tmp_path / "elsewhere").mkdir()
    rerun = permway.compare(write("elsewhere/best.toml", result["toml"]))

    assert rerun["scenario"]["policies"]["baseline"] == result["scenario"]["policies"]["p"]
    rerun_cost = rerun["policies"]["best"]["metrics"]["cost"]
    assert rerun_cost == result["policies"]["best"]["metrics"]["cost"]
