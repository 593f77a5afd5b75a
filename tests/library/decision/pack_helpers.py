"""Short ways to apply rule packs to one section."""

import numpy as np

import permway
from permway.decision.decide import decide
from permway.scenario.policies import decision_policy
from permway.track.known import KnownTrack
from permway.track.layout import Layout, Section
from permway.track.reports import RailReport
from tests.support.scenarios import CAR, GREEDY, sleeper_line

FIRST = np.array([0])


def policy_with(*packs):
    keys = GREEDY | {"sleeper_rule": "clusters-only", "monitors": [CAR], "rule_packs": list(packs)}
    spec = permway.load_scenario(sleeper_line(keys)).spec
    return decision_policy(spec, spec.policies["p"])


def packs_of(*packs):
    return policy_with(*packs).packs


def orders_for(packs, report, **duty):
    layout = Layout([Section("A", 30 / 1600, 30, 2, **duty)], 56)
    known = KnownTrack(layout, np.zeros(30), np.zeros(1))
    known.record(report)
    return decide(known, policy_with(*packs), report).orders


def rail_order(packs, state, **duty):
    report = RailReport(FIRST, FIRST, np.array([state], np.uint8), FIRST)
    (order,) = orders_for(packs, report, **duty)
    return order


def mph(restriction):
    return None if restriction is None else round(restriction.speed_kmh / 1.609344)
