"""Forecasts from the first years of simulated histories, against what those histories went on to do."""

import numpy as np

import permway
from permway.live import history
from permway.live.clock import midnight
from permway.live.event import read_event
from permway.live.policy import policy_of
from permway.scenario.load import read_scenario
from permway.simulation.calendar import run
from permway.simulation.log import EventLog
from permway.simulation.setup import Setup
from permway.studies.compare import comparison
from permway.studies.compare.forecast import from_the_present
from permway.track.units import YEAR
from tests.support.scenarios import CAR, LINE_15, TIMBER, section

_MONITORS = [
    CAR
    | {
        "period_days": 300,
        "confuse_x2": 0.2,
        "false_alarm": 0.005,
        "repair_x1_days": 200,
        "repair_x2_days": 60,
    },
    {"name": "sensor", "period_days": 1, "detect_x2": 0.001, "repair_x2_days": 30},
]
# Year 10 falls between inspections, campaigns and tests, so that there is plenty that nobody has seen.
LINE = {
    "years": 15,
    "sections": [
        section("A", 0.7, annual_mgt=20, rail_age_years=2),
        section("B", 0.3, annual_mgt=12, rail_age_years=0),
    ],
    "sleepers": TIMBER | {"neighbour_wear": [2, 4]},
    "rails": LINE_15 | {"x2": {"shape": 1.37, "scale_mgt": 20}, "repair_success": 0.8},
    "policies": {
        "p": {
            "inspection_months": 7,
            "major_months": 14,
            "miss_chance": 0.2,
            "monitors": _MONITORS,
        },
    },
}
# A railway that knows ages only as a range decides differently, unless its rule takes no account of ages.
AGE_BLIND = LINE | {"policies": {"p": LINE["policies"]["p"] | {"sleeper_rule": "clusters-only"}}}
OUTCOMES = {
    "sleepers_replaced": ["sleepers_immediate", "sleepers_major"],
    "broken_rails": ["broken_rails"],
    "rail_repairs": ["rail_repairs"],
    "clusters_3": ["clusters_3"],
}


def known_after(scenario, events, years, edit=lambda event: event):
    """What a service would know from the first years of a log, its policy, and the time."""
    live, now, states = (
        policy_of(scenario.spec, "p"),
        midnight(scenario.spec.start) + round(years * YEAR),
        {},
    )
    for event in (read_event(edit(sent)) for sent in events):
        if event.time <= now:
            history.apply(states, event, live)
    return list(states.values()), live, now


def with_ages_as_a_range(sent):
    data = {key: value for key, value in sent["data"].items() if key != "sleeper_ages_years"}
    return (
        sent | {"data": data | {"sleeper_age_years": [0, 20]}}
        if len(data) < len(sent["data"])
        else sent
    )


def trial(seed, replications, line=LINE, ahead=5, **knowing):
    """For each outcome of the years after the tenth: the truth, and the forecast's mean, low and high."""
    scenario, events = permway.load_scenario(line | {"seed": seed, "years": 10 + ahead}), []
    setup = Setup(scenario, "p")
    ledger = run(setup, 1, EventLog(setup, 1, events.append, None))
    study = read_scenario(
        line | {"sections": [], "years": ahead, "replications": replications, "seed": seed},
    )
    forecast = comparison.compare(
        from_the_present(study, *known_after(scenario, events, 10, **knowing)),
    )
    ranges = forecast.document["policies"]["p"]["prediction"]
    return [
        [sum(ledger.quantity(item)[10:].sum() for item in items), *ranges[name].values()]
        for name, items in OUTCOMES.items()
    ]


def judged(trials):
    """For each outcome: the share of ranges that held the truth, the mean error, and its standard error."""
    truth, mean, low, high = np.array(trials).transpose(2, 1, 0)
    errors = (mean - truth) / truth.mean(axis=1, keepdims=True)
    held = ((low <= truth) & (truth <= high)).mean(axis=1)
    return dict(
        zip(
            OUTCOMES,
            zip(held, errors.mean(axis=1), errors.std(axis=1) / len(trials) ** 0.5, strict=True),
            strict=True,
        ),
    )
