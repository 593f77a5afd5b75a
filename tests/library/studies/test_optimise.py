import itertools
import tomllib

import pytest
import tomli_w

import permway
from permway.studies.search import trials
from tests.support.scenarios import CAR, COSTS, GREEDY, LINE_15, rail_line, section, sleeper_line

HELD = {"sleeper_rule": "greedy", "horizon": "major", "preventive_age_years": 0}
CHOICES = {
    "performance": [0.5, 0.9],
    "safety": [0.9, 0.999],
    "inspection_months": [3, 6, 0],
    "major_months": [6, 12, 24],
}


@pytest.fixture(autouse=True)
def journals(tmp_path, monkeypatch):
    monkeypatch.setattr("permway.studies.search.journal.cache_root", lambda: tmp_path)
    return tmp_path / "searches"


def line(**search):
    return sleeper_line(years=10, replications=40, costs=COSTS, search=HELD | CHOICES | search)


def without_times(result):
    return result | {"search": result["search"] | {"seconds": 0, "resumed_runs": 0}}


def test_on_a_small_space_it_matches_exhaustive_search():
    every = [
        dict(zip(CHOICES, values, strict=True)) for values in itertools.product(*CHOICES.values())
    ]
    policies = {
        str(n): {key: value for key, value in keys.items() if value} for n, keys in enumerate(every)
    }
    truth = permway.compare(line() | {"policies": policies}, seed=77, replications=60)["policies"]
    means = sorted(
        (p["metrics"]["cost"]["mean"], p["metrics"]["clusters_3"]["mean"], name)
        for name, p in truth.items()
    )
    for limit in (1.0, 12):
        least = next(cost for cost, clusters, _ in means if clusters <= limit)
        result = permway.optimise(line(limits={"clusters_3": limit}))
        found = permway.compare(tomllib.loads(result["toml"]), seed=77, replications=60)[
            "policies"
        ]["best"]["metrics"]
        assert found["cost"]["mean"] == pytest.approx(least, rel=1e-3)
        assert result["search"]["runs"] < 0.4 * len(every) * 40


def test_it_beats_the_papers_policy_and_compare_repeats_its_figures():
    """benchmarks/search.py does this on the whole line, for 30 years."""
    result = permway.optimise(
        sleeper_line(
            years=10,
            replications=16,
            costs=COSTS,
            sections=[section(length_km=2)],
            search={"inspection_months": [3, 4, 6, 0], "major_months": [6, 8, 12]},
        ),
    )
    best = tomllib.loads(result["toml"])
    assert (list(best["policies"]), result["search"]["finished"]) == (["baseline", "best"], True)
    assert result["search"]["seed"] != result["seed"]
    assert (
        permway.compare(best)["policies"]["best"]["metrics"]["cost"]
        == result["policies"]["best"]["metrics"]["cost"]
    )
    fresh = permway.compare(best, seed=99, replications=150)["policies"]
    assert (
        fresh["best"]["metrics"]["cost"]["mean"]
        < 0.85 * fresh["baseline"]["metrics"]["cost"]["mean"]
    )
    assert fresh["best"]["versus_baseline"]["clusters_3"]["high"] < 0


def test_a_stopped_search_resumes_to_the_same_answer(journals):
    whole, calls = permway.optimise(line()), itertools.count()
    assert not list(journals.iterdir())

    def interrupt(*_):
        if next(calls) == 25:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        permway.optimise(line(), progress=interrupt)
    (journal,) = journals.iterdir()
    journal.write_bytes(journal.read_bytes()[:-9])
    resumed = permway.optimise(line())
    assert resumed["search"]["resumed_runs"] >= 50
    assert without_times(resumed) == without_times(whole)


def test_a_short_time_budget_still_gives_confirmed_figures(journals):
    result = permway.optimise(line(), seconds=1e-6)
    assert (result["search"]["finished"], result["best"], result["replications"] >= 4) == (
        False,
        "baseline",
        True,
    )
    assert "time ran out" in result["notes"][-1]
    assert list(journals.iterdir())


def test_limits_that_nothing_meets_are_reported_with_the_nearest():
    result = permway.optimise(line(limits={"yearly_spend": 1_000, "clusters_3": 1e6}))
    assert not result["feasible"]
    assert "The nearest has" in result["sentence"]
    assert "DOES NOT MEET" in result["toml"]
    spends = [found["limits"]["yearly_spend"]["value"] for found in result["policies"].values()]
    assert 1_000 < spends[1] < spends[0]


def test_monitor_periods_are_chosen_by_the_exact_model(monkeypatch):
    periods, keys = [30, 60, 120, 240, 480], {"years": 10, "replications": 4, "costs": COSTS}
    car = CAR | {"cost_per_km": 9_000}
    exact = [
        permway.expect_rails(rail_line(car | {"period_days": days}, elements=100, **keys))[
            "policies"
        ]["p"]["metrics"]
        for days in periods
    ]
    limit = exact[2]["broken_rails"]["mean"] * 1.001
    expected = min(
        (m["cost"]["mean"], days)
        for m, days in zip(exact, periods, strict=True)
        if m["broken_rails"]["mean"] <= limit
    )
    monkeypatch.setattr(
        trials,
        "ledgers",
        lambda scenario, *rest, real=trials.ledgers: (
            real(scenario, *rest) if not scenario.spec.rails else pytest.fail("rails were sampled")
        ),
    )
    search = {"monitor_periods": {"car": periods}, "limits": {"broken_rails": limit}}
    result = permway.optimise(rail_line(car, elements=100, search=search, **keys))
    assert result["policies"]["best"]["policy"]["monitors"][0]["period_days"] == expected[1]
    assert result["policies"]["best"]["limits"]["broken_rails"]["exact"]


def test_renewal_is_chosen_where_it_pays():
    track = [
        section(name, 0.2, tonnage_mgt=700, sleeper_age_years=30, rail_age_years=0) for name in "AB"
    ]
    search = (
        HELD
        | {key: GREEDY.get(key, 0.9) for key in CHOICES}
        | {"renewal_km_per_year": [0, 0.2, 0.4], "limits": {"broken_rails": 1e6}}
    )
    keys = {
        "sections": track,
        "rails": LINE_15,
        "costs": COSTS | {"renewal_per_km": 10},
        "search": search,
    }
    result = permway.optimise(sleeper_line(years=4, replications=4, **keys))
    assert "Renew up to 0.4 km a year." in result["points"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"costs": {}}, "nothing has a cost"),
        ({"search": {"safty": [0.9]}}, "did you mean 'safety'"),
        ({"search": {"safety": [1.2]}}, "search.safety is 1.2"),
        ({"search": {"major_months": []}}, "at least 1"),
        ({"search": {"monitor_periods": {"van": 3}}}, "no monitor of the baseline"),
    ],
)
def test_a_bad_search_is_refused(keys, words):
    with pytest.raises(permway.InputError, match=words):
        permway.optimise(line() | keys)


def test_best_toml_stands_in_any_folder_with_its_survey_and_rule_packs(write, tmp_path):
    write(
        "s.csv",
        "section,sleeper,state,age_years\n" + "".join(f"A,{n},sound,9\n" for n in range(1, 151)),
    )
    keys = line(performance=0.9, safety=0.99, inspection_months=6) | {
        "initial": {"survey": "s.csv"},
        "years": 3,
    }
    keys |= {
        "sections": [section(length_km=0.1, track_class=3)],
        "policies": {"p": GREEDY | {"rule_packs": ["us", "sweden"]}},
    }
    result = permway.optimise(write("line.toml", tomli_w.dumps(keys)))
    (tmp_path / "elsewhere").mkdir()
    again = permway.compare(write("elsewhere/best.toml", result["toml"]))
    assert again["scenario"]["policies"]["baseline"] == result["scenario"]["policies"]["p"]
    assert (
        again["policies"]["best"]["metrics"]["cost"]
        == result["policies"]["best"]["metrics"]["cost"]
    )
