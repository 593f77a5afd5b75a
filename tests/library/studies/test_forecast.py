"""Forecasts that start from what a service would know, part of the way through a simulated log."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import permway
from permway.live.state import SectionState
from permway.rails.hidden import Evidence, HiddenRails, LastKnownSound, Passes
from permway.rails.model import RailModel, Stage
from permway.scenario.load import Scenario, read_scenario
from permway.simulation.calendar import run
from permway.simulation.log import EventLog
from permway.simulation.setup import Setup
from permway.studies.compare.forecast import start_from_live_track
from permway.studies.compare.replications import run_batch
from permway.track.units import DAY, YEAR
from tests.support.forecasts import LINE, forecast_trial, live_state_after, score_trials
from tests.support.scenarios import GREEDY, TIGHT_LIMITS, full_scenario, section, sleeper_line
from tests.support.substructure import SUBSTRUCTURE_RESULT


class Forecast(NamedTuple):
    """A scenario that starts from the live track, and the states and time that it was made from."""

    scenario: Scenario
    states: list[SectionState]
    now: int


def forecast_from(line, after_years, **changes):
    """Simulate a line's history, and forecast from part of it with some changes to the scenario."""
    history = permway.load_scenario(line)
    events = []
    permway.simulate(history, on_event=events.append)
    states, live_policy, now = live_state_after(history, events, after_years)
    without_sections = read_scenario(line | {"sections": []} | changes)
    return Forecast(start_from_live_track(without_sections, states, live_policy, now), states, now)


def test_ninety_percent_ranges_hold_what_simulated_histories_go_on_to_do():
    """benchmarks/calibration.py does this on more histories."""
    histories = 24
    min_covered = stats.binom.ppf(0.005, histories, 0.9)

    trials = [forecast_trial(seed, 19) for seed in range(histories)]

    for outcome, (share_covered, bias, standard_error) in score_trials(trials).items():
        assert share_covered * histories >= min_covered, outcome
        assert abs(bias) < 3.5 * standard_error, outcome


def test_a_forecast_does_not_reuse_the_random_draws_of_the_history_that_it_follows():
    line = sleeper_line(years=4, sections=[section(length_km=5)])
    scenario = forecast_from(line, after_years=3.6).scenario

    # The history was replication 1, so that is the one which would stand out.
    first, *others = run_batch(scenario, "p", range(1, 12)).metrics()["sleeper_failures"]

    assert abs(first - np.mean(others)) < 4 * np.std(others)


def test_open_work_is_done_and_the_calendar_goes_on_from_where_it_was():
    # Tight limits leave work waiting. They are lifted for the forecast, so that it can all be done.
    line = full_scenario(limits=TIGHT_LIMITS, renewals=None)
    scenario, states, now = forecast_from(line, after_years=5.7, years=1)
    policies = scenario.spec.policies
    policies["p"] = policies["p"].model_copy(update={"limits": None})
    ordered = {
        (state.section.name, index + 1)
        for state in states
        for index in np.flatnonzero(state.known.sleeper_order).tolist()
    }

    events = []
    setup = Setup(scenario, "p")
    run(setup, 1, EventLog(setup, 1, events.append, None))

    completions = [event for event in events if event["type"].endswith("completed")]
    replaced = {
        (event["subject"], sleeper)
        for event in completions
        for sleeper in event["data"].get("sleepers", ())
    }
    assert ordered
    assert ordered <= replaced

    # Inspections come every half year, and the last was at 5.5 years.
    start = np.datetime64(scenario.spec.start, "s")
    times = {event["time"].removesuffix("Z") for event in events if "sleepers." in event["type"]}
    inspected_after = sorted((np.datetime64(time) - start).astype(int) for time in times)
    assert inspected_after == pytest.approx([0.3 * YEAR, 0.8 * YEAR], abs=1)
    assert now - DAY < start.astype(int) <= now


def test_another_length_of_element_and_another_policy_can_be_forecast():
    scenario, states, _ = forecast_from(
        LINE | {"years": 10},
        after_years=10,
        rails=LINE["rails"] | {"element_m": 50},
        years=1,
        policies={"p": {}},
    )

    assert scenario.baseline == "p (live)"
    assert scenario.policies == ("p (live)", "p")
    # The elements are longer, so two known cracks may now share one.
    live_cracks = sum(np.count_nonzero(state.known.rail_state) for state in states)
    assert 0 < np.count_nonzero(scenario.start.present.rail_state) <= live_cracks
    assert run(Setup(scenario, "p"), 1).quantity("rail_repairs").sum() > 0


def sample_by_rejection(model, annual_mgt, repaired_at, evidence, rng):
    """Simulate many repaired elements, and keep those that fit the evidence and have not broken.

    Return when each enters X1, enters X2 and breaks, in years from now, as three rows.
    """
    count = 1_500_000
    stage_years = []
    for stage in model.stages:
        units_per_year = annual_mgt if stage.by_tonnage else 1
        stage_years.append(rng.weibull(stage.shape, count) * stage.scale / units_per_year)
    stage_years[0] *= rng.random(count) < model.repair_success  # a bad repair leaves a crack
    transitions = np.cumsum(stage_years, axis=0) + repaired_at

    is_kept = transitions[-1] > 0
    for times, chances in evidence:
        chance_by_state = np.array([*chances, 0])
        for time in times:
            states = (transitions <= time).sum(axis=0)
            is_kept &= rng.random(count) < chance_by_state[states]
    return transitions[:, is_kept]


@pytest.mark.parametrize("found_as_x1_at", [None, -0.6])
def test_hidden_cracks_are_those_that_rejection_sampling_leaves(found_as_x1_at):
    """The elements were repaired four years ago, and have since passed three tests."""
    stages = (Stage(1.76, 5.0), Stage(2.19, 30.0, by_tonnage=True), Stage(1.37, 1.5))
    model = RailModel(stages, repair_success=0.7)
    annual_mgt = 20.0
    repaired_at = -4.0
    # Each has the chances of what was reported, for an element in Ok, X1 and X2.
    evidence = [Passes(np.array([-3.0, -2.1, -1.2]), (1.0, 0.6, 0.2))]
    if found_as_x1_at:
        evidence.append(Passes(np.array([found_as_x1_at]), (0.01, 0.4, 0.16)))
    rng = np.random.default_rng(2)
    transitions = sample_by_rejection(model, annual_mgt, repaired_at, evidence, rng)
    true_states = (transitions <= 0).sum(axis=0)
    true_shares = np.bincount(true_states) / len(true_states)
    true_mgt_in_x1 = -annual_mgt * transitions[0, true_states == 1].mean()
    true_years_in_x2 = -transitions[1, true_states == 2].mean()

    count = 40_000
    lives = LastKnownSound(np.full(count, repaired_at), np.zeros(count), np.ones(count, np.bool_))
    rails = HiddenRails(lives, Evidence(model, annual_mgt, repaired_at, evidence), {})
    states, ages = rails.draw(rng)

    assert np.bincount(states) / len(states) == pytest.approx(true_shares, abs=0.01)
    assert ages[states == 0] == pytest.approx(4)
    assert ages[states == 1].mean() == pytest.approx(true_mgt_in_x1, rel=0.03)
    assert ages[states == 2].mean() == pytest.approx(true_years_in_x2, rel=0.03)


def test_open_substructure_work_keeps_its_date():
    policy = GREEDY | {"substructure": {"work": "drain", "days": 3 * 365.25}}
    line = sleeper_line(policy, years=4, section_defaults={"substructure": SUBSTRUCTURE_RESULT})

    scenario = forecast_from(line, after_years=1.5).scenario

    # The work is due at three years, so the line's one km stays restricted for another 1.5.
    assert permway.simulate(scenario)["metrics"]["restricted_km_years"] == pytest.approx(1.5)
