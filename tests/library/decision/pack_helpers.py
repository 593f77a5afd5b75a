"""Short ways to apply rule packs to one section."""

import numpy as np

import permway
from permway.decision.decide import decide
from permway.scenario.policies import decision_policy
from permway.track.known import KnownTrack
from permway.track.layout import Layout, Section
from permway.track.reports import RailReport, SleeperReport
from permway.track.units import YEAR
from tests.support.scenarios import CAR, GREEDY, sleeper_line

INCH_MM = 25.4
MILE_KM = 1.609344
SHORT_TON_TONNES = 0.90718474

SLEEPERS = 30
SLEEPERS_PER_KM = 1600


def policy_with(*packs, monitor=CAR):
    """Return a policy with these packs, which of itself only breaks up clusters of sleepers."""
    settings = {"sleeper_rule": "clusters-only", "monitors": [monitor], "rule_packs": list(packs)}
    spec = permway.load_scenario(sleeper_line(GREEDY | settings)).spec
    return decision_policy(spec, spec.policies["p"])


def packs_of(*packs):
    return policy_with(*packs).packs


def sleeper_report(failed):
    """Return an inspection at time 0 that finds these sleepers, counted from 0, failed."""
    return SleeperReport(
        time=0,
        sections=np.array([0]),
        failed=np.array(sorted(failed), np.int64),
        tonnage_mgt=np.zeros(1),
        next_major=YEAR,
    )


def rail_report(state, head_percent=None):
    """Return a finding at time 0 in the first rail element, by the first monitor."""
    return RailReport(
        times=np.array([0]),
        elements=np.array([0]),
        states=np.array([state], np.uint8),
        monitors=np.array([0]),
        head_percent=None if head_percent is None else np.array([head_percent]),
    )


def decide_on_new_section(policy, report, **figures):
    """Decide on a report about a short, new section that has these figures in the register."""
    section = Section("A", SLEEPERS / SLEEPERS_PER_KM, SLEEPERS, elements_per_rail=2, **figures)
    layout = Layout([section], segment=56)
    known = KnownTrack(layout, laid=np.zeros(SLEEPERS), tonnage_mgt=np.zeros(1))
    known.record(report)
    return decide(known, policy, report)


def orders_for(packs, report, **figures):
    return decide_on_new_section(policy_with(*packs), report, **figures).orders


def rail_order(packs, state, **figures):
    """Return the one order for a rail defect of this state and of unknown size."""
    (order,) = orders_for(packs, rail_report(state), **figures)
    return order


def mph(restriction):
    return None if restriction is None else round(restriction.speed_kmh / MILE_KM)
