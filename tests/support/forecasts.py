"""Trials of forecasts against the truth.

A trial simulates a line's whole history, gives the first ten years of its events to the live code,
and forecasts from what that then knows. The rest of the history is the truth.
"""

from typing import NamedTuple

import numpy as np

import permway
from permway.live import history
from permway.live.clock import midnight
from permway.live.event import read_event
from permway.live.policy import make_live_policy
from permway.scenario.load import read_scenario
from permway.simulation.calendar import run
from permway.simulation.log import EventLog
from permway.simulation.setup import Setup
from permway.studies.compare import comparison
from permway.studies.compare.forecast import start_from_live_track
from permway.track.units import YEAR
from tests.support.scenarios import CAR, LINE_15, TIMBER, section

# Year 10 falls between inspections, campaigns and tests, so there is plenty that nobody has seen.
KNOWN_YEARS = 10
_CAR = CAR | {
    "period_days": 300,
    "confuse_x2": 0.2,
    "false_alarm": 0.005,
    "repair_x1_days": 200,
    "repair_x2_days": 60,
}
_SENSOR = {"name": "sensor", "period_days": 1, "detect_x2": 0.001, "repair_x2_days": 30}
_POLICY = {
    "inspection_months": 7,
    "major_months": 14,
    "miss_chance": 0.2,
    "monitors": [_CAR, _SENSOR],
}
LINE = {
    "years": 15,
    "sections": [
        section("A", 0.7, annual_mgt=20, rail_age_years=2),
        section("B", 0.3, annual_mgt=12, rail_age_years=0),
    ],
    "sleepers": TIMBER | {"neighbour_wear": [2, 4]},
    "rails": LINE_15 | {"x2": {"shape": 1.37, "scale_mgt": 20}, "repair_success": 0.8},
    "policies": {"p": _POLICY},
}
# A railway that knows ages only as a range decides differently, unless its rule ignores ages.
AGE_BLIND = LINE | {"policies": {"p": _POLICY | {"sleeper_rule": "clusters-only"}}}
# Each outcome that a forecast predicts, and the items of the ledger that add up to it.
OUTCOMES = {
    "sleepers_replaced": ["sleepers_immediate", "sleepers_major"],
    "broken_rails": ["broken_rails"],
    "rail_repairs": ["rail_repairs"],
    "clusters_3": ["clusters_3"],
}


class Prediction(NamedTuple):
    """What one outcome truly came to, and the mean and 90% range that were forecast for it."""

    truth: float
    mean: float
    low: float
    high: float


class Score(NamedTuple):
    """How well one outcome was forecast over many trials.

    Attributes:
        share_covered: The share of the ranges that held the truth.
        bias: The mean error, as a share of the mean truth.
        standard_error: That of the bias.
    """

    share_covered: float
    bias: float
    standard_error: float


def live_state_after(scenario, events, years, edit_event=None):
    """Return a service's section states, policy and time after the first *years* of a log.

    *edit_event*, if there is one, returns what the service is sent in place of each event.
    """
    live_policy = make_live_policy(scenario.spec, "p")
    now = midnight(scenario.spec.start) + round(years * YEAR)
    states = {}
    for sent in events:
        event = read_event(edit_event(sent) if edit_event else sent)
        if event.time <= now:
            history.apply_event(states, event, live_policy)
    return list(states.values()), live_policy, now


def with_ages_as_a_range(sent):
    """Return an event with any list of the sleepers' ages replaced by "0 to 20 years"."""
    if "sleeper_ages_years" not in sent["data"]:
        return sent
    data = sent["data"] | {"sleeper_age_years": [0, 20]}
    del data["sleeper_ages_years"]
    return sent | {"data": data}


def forecast_trial(seed, replications, line=LINE, years_ahead=5, edit_event=None):
    """Forecast one simulated history, and return a `Prediction` for each of the `OUTCOMES`."""
    scenario = permway.load_scenario(line | {"seed": seed, "years": KNOWN_YEARS + years_ahead})
    setup = Setup(scenario, "p")
    events = []
    ledger = run(setup, 1, EventLog(setup, 1, on_event=events.append, on_order=None))

    states, live_policy, now = live_state_after(scenario, events, KNOWN_YEARS, edit_event)
    changes = {"sections": [], "years": years_ahead, "replications": replications, "seed": seed}
    study = start_from_live_track(read_scenario(line | changes), states, live_policy, now)
    forecast = comparison.compare(study).document["policies"]["p"]["prediction"]

    predictions = []
    for outcome, items in OUTCOMES.items():
        truth = sum(ledger.quantity(item)[KNOWN_YEARS:].sum() for item in items)
        predictions.append(Prediction(truth, **forecast[outcome]))
    return predictions


def score_trials(trials):
    """Return a `Score` for each of the `OUTCOMES`, from the results of many calls of `trial`."""
    # Each of these has a row for each outcome, and a column for each trial.
    truths, means, lows, highs = np.array(trials).transpose(2, 1, 0)
    covered = (lows <= truths) & (truths <= highs)
    errors = (means - truths) / truths.mean(axis=1, keepdims=True)
    shares_covered = covered.mean(axis=1)
    biases = errors.mean(axis=1)
    standard_errors = errors.std(axis=1) / len(trials) ** 0.5
    return {
        outcome: Score(shares_covered[row], biases[row], standard_errors[row])
        for row, outcome in enumerate(OUTCOMES)
    }
