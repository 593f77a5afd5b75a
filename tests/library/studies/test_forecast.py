import numpy as np
import pytest
from scipy import stats

import permway
from permway.rails.hidden import Evidence, HiddenRails, Lives, Passes
from permway.rails.model import RailModel, Stage
from permway.scenario.load import read_scenario
from permway.simulation.calendar import run
from permway.simulation.log import EventLog
from permway.simulation.setup import Setup
from permway.studies.compare.forecast import from_the_present
from permway.studies.compare.replications import run_batch
from permway.track.units import DAY, YEAR
from tests.support.forecasts import LINE, judged, known_after, trial
from tests.support.scenarios import GREEDY, TIGHT, everything, section, sleeper_line
from tests.support.substructure import RESULT


def test_ninety_percent_ranges_hold_what_simulated_histories_go_on_to_do():
    """benchmarks/calibration.py does this on more histories."""
    histories = 24
    for outcome, (held, bias, error) in judged(
        [trial(seed, 19) for seed in range(histories)],
    ).items():
        assert held * histories >= stats.binom.ppf(0.005, histories, 0.9), outcome
        assert abs(bias) < 3.5 * error, outcome


def forecast(line, years, /, **changes):
    scenario, events = permway.load_scenario(line), []
    permway.simulate(scenario, on_event=events.append)
    states, live, now = known_after(scenario, events, years)
    return (
        from_the_present(read_scenario(line | {"sections": []} | changes), states, live, now),
        states,
        now,
    )


def test_a_forecast_does_not_reuse_the_luck_of_the_history_that_it_follows():
    study, _, _ = forecast(sleeper_line(years=4, sections=[section(length_km=5)]), 3.6)
    first, *others = run_batch(study, "p", range(1, 12)).metrics()["sleeper_failures"]
    assert abs(first - np.mean(others)) < 4 * np.std(others)


def test_open_work_is_done_and_the_calendar_goes_on_from_where_it_was():
    study, states, now = forecast(everything(limits=TIGHT, renewals=None), 5.7, years=1)
    free = study.spec.policies["p"].model_copy(update={"limits": None})
    study.spec.policies["p"], events = free, []
    setup = Setup(study, "p")
    run(setup, 1, EventLog(setup, 1, events.append, None))
    done = {
        (e["subject"], n)
        for e in events
        if e["type"].endswith("completed")
        for n in e["data"].get("sleepers", ())
    }
    ordered = {
        (s.section.name, n + 1)
        for s in states
        for n in np.flatnonzero(s.known.sleeper_order).tolist()
    }
    assert ordered
    assert ordered <= done
    looks = sorted(
        {
            (np.datetime64(e["time"][:-1]) - np.datetime64(study.spec.start)).astype(int)
            for e in events
            if "sleepers." in e["type"]
        },
    )
    assert looks == pytest.approx([0.3 * YEAR, 0.8 * YEAR], abs=1)
    assert now - DAY < np.datetime64(study.spec.start, "s").astype(int) <= now


def test_another_length_of_element_and_another_policy_can_be_forecast():
    rails = LINE["rails"] | {"element_m": 50}
    study, states, _ = forecast(LINE | {"years": 10}, 10, rails=rails, years=1, policies={"p": {}})
    assert (study.baseline, study.policies) == ("p (live)", ("p (live)", "p"))
    assert (
        0
        < np.count_nonzero(study.start.present.rail_state)
        <= sum(np.count_nonzero(s.known.rail_state) for s in states)
    )
    assert run(Setup(study, "p"), 1).quantity("rail_repairs").sum() > 0


@pytest.mark.parametrize("found_as_x1_at", [None, -0.6])
def test_hidden_cracks_are_those_that_rejection_sampling_leaves(found_as_x1_at):
    """Elements repaired four years ago, which have since passed some tests and have not broken."""
    model = RailModel(
        (Stage(1.76, 5.0), Stage(2.19, 30.0, True), Stage(1.37, 1.5)),
        repair_success=0.7,
    )
    rng, n, tests, missed = (
        np.random.default_rng(2),
        1_500_000,
        np.array([-3.0, -2.1, -1.2]),
        (1.0, 0.6, 0.2),
    )
    stays = [rng.weibull(s.shape, n) * s.scale / (20 if s.by_tonnage else 1) for s in model.stages]
    stays[0] *= rng.random(n) < 0.7
    entered, passes = np.cumsum(stays, axis=0) - 4, [Passes(tests, missed)]
    passes += [Passes(np.array([found_as_x1_at]), (0.01, 0.4, 0.16))] if found_as_x1_at else []
    kept = entered[2] > 0
    for times, chances in passes:
        for time in times:
            kept &= rng.random(n) < np.array([*chances, 0])[(entered <= time).sum(axis=0)]
    true_states = (entered[:, kept] <= 0).sum(axis=0)

    lives = Lives(np.full(40_000, -4.0), np.zeros(40_000), np.ones(40_000, np.bool_))
    states, ages = HiddenRails(lives, Evidence(model, 20.0, -4.0, passes), {}).draw(rng)
    assert np.bincount(states) / len(states) == pytest.approx(
        np.bincount(true_states) / kept.sum(),
        abs=0.01,
    )
    assert ages[states == 0] == pytest.approx(4)
    assert ages[states == 1].mean() == pytest.approx(
        -20 * entered[0, kept][true_states == 1].mean(),
        rel=0.03,
    )
    assert ages[states == 2].mean() == pytest.approx(
        -entered[1, kept][true_states == 2].mean(),
        rel=0.03,
    )


def test_open_substructure_work_keeps_its_date():
    policy = GREEDY | {"substructure": {"work": "drain", "days": 3 * 365.25}}
    study, _, _ = forecast(
        sleeper_line(policy, years=4, section_defaults={"substructure": RESULT}),
        1.5,
    )
    assert permway.simulate(study)["metrics"]["restricted_km_years"] == pytest.approx(1.5)
