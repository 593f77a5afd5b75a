"""Small scenarios as dictionaries, for each test to vary, and short ways to simulate them.

Every scenario here has one policy, named "p".
"""

import numpy as np

import permway
from permway.simulation.calendar import run
from permway.simulation.setup import Setup

# Tables of a scenario: `sleepers`, `rails`, `costs`, `hours` and `limits`, then a policy and one of
# a policy's monitors.
TIMBER = {"life": {"shape": 3.0, "scale_years": 20.0}}
LINE_15 = {
    "ok": {"shape": 1.76, "scale_months": 74.61},
    "x1": {"shape": 2.19, "scale_months": 29.91},
    "x2": {"shape": 1.37, "scale_months": 33.55},
}
COSTS = {
    "sleeper_immediate": 250,
    "sleeper_major": 110,
    "immediate_visit": 150,
    "inspection_per_km": 60,
    "major_per_km": 1500,
    "rail_repair": 1500,
    "broken_rail": 12000,
}
HOURS = {
    "sleeper_immediate": 1,
    "immediate_visit": 1,
    "sleeper_major": 0.2,
    "rail_repair": 4,
    "broken_rail": 6,
}
TIGHT_LIMITS = {"crews": 1, "hours_per_week": 3, "yearly_budget": 60_000}
GREEDY = {"sleeper_rule": "greedy", "inspection_months": 6, "major_months": 12}
CAR = {"name": "car", "period_days": 182.625, "detect_x1": 0.5, "detect_x2": 0.9}

# What one element of `LINE_15` comes to in 30 years, with no monitor and then with one.
LINE_15_ANSWERS = [
    # ((period_days, detect_x1, detect_x2), breaks, repairs)
    (None, 2.484, 0),
    ((365.25, 0.5, 0.9), 0.1244, 4.006),
    ((182.625, 0.5, 0.9), 0.02263, 4.469),
    ((91.3125, 0.5, 0.9), 0.00277, 4.753),
    ((182.625, 0, 0.9), 0.1717, 3.182),
    ((1, 0, 0.05), 0.01836, 3.426),
]
_TRACK_KM_PER_ELEMENT = 0.009  # An element is 18 m of one rail, and there are two rails.


def section(name="A", length_km=1.0, **changes):
    """Return a row of the register, with 1,500 sleepers a km that are 0 to 20 years old."""
    row = {
        "section": name,
        "length_km": length_km,
        "sleepers_per_km": 1500,
        "sleeper_age_years": [0, 20],
    }
    return row | changes


def sleeper_line(policy=GREEDY, sleepers=None, **changes):
    """Return 1 km of timber sleepers with no rails. *sleepers* adds to that table."""
    scenario = {
        "sections": [section()],
        "sleepers": TIMBER | (sleepers or {}),
        "policies": {"p": policy},
    }
    return scenario | changes


def rail_line(*monitors, elements=2000, rails=None, policy=None, **changes):
    """Return a section of line 15's rails with no sleepers. *rails* and *policy* add to those."""
    length_km = elements * _TRACK_KM_PER_ELEMENT
    scenario = {
        "sections": [{"section": "A", "length_km": length_km, "annual_mgt": 12}],
        "rails": LINE_15 | (rails or {}),
        "policies": {"p": {"monitors": list(monitors)} | (policy or {})},
    }
    return scenario | changes


def full_scenario(**policy_changes):
    """Return two short sections with every feature of the simulator switched on."""
    rails = LINE_15 | {
        "x2": {"shape": 1.4, "scale_mgt": 4},
        "repair_success": 0.8,
        "driver_report_days": 3,
        "break_closure_hours": 5,
        "derailment_per_break": 0.01,
        "derailment_per_mgt": 0.1,
    }
    costs = COSTS | {
        "false_alarm": 300,
        "grinding_per_km": 2000,
        "renewal_per_km": 1e5,
        "cluster_3": 5000,
    }
    return {
        "years": 12,
        "replications": 3,
        "discount_rate": 0.03,
        "tonnage_growth": 0.02,
        "sections": [
            section("A", 0.3, tonnage_mgt=560, annual_mgt=25, rail_age_years=4),
            section("B", 0.2, tonnage_mgt=600, annual_mgt=10, rail_age_years=0),
        ],
        "sleepers": TIMBER | {"neighbour_wear": [2, 4]},
        "rails": rails,
        "costs": costs,
        "hours": HOURS | {"renewal_per_km": 50, "grinding_per_km": 2, "major_per_km": 3},
        "policies": {"p": _policy_with_every_feature() | policy_changes},
    }


def _policy_with_every_feature():
    car = CAR | {
        "period_mgt": 8,
        "confuse_x1": 0.2,
        "confuse_x2": 0.2,
        "false_alarm": 0.01,
        "cost_per_km": 100,
    }
    sensor = {
        "name": "sensor",
        "period_days": 1,
        "detect_x2": 0.02,
        "detect_broken": 0.5,
        "false_alarm": 1e-4,
    }
    delays = {"repair_x1_days": 200, "repair_x2_days": 30}
    return GREEDY | {
        "miss_chance": 0.2,
        "preventive_age_years": 22,
        "count_limit": {"failed": 3, "within": 26},
        "monitors": [car | delays, sensor | delays],
        "renewals": {"km_per_year": 0.2},
        "grinding": {"period_months": 30, "removes_x1": 0.5},
    }


def ledger_of(scenario, policy="p", replication=1):
    """Simulate one replication, and return its ledger."""
    return run(Setup(permway.load_scenario(scenario), policy), replication)


def by_year(ledger, item):
    """Return an item's quantity in each year, over all sections."""
    return ledger.quantity(item).sum(axis=1)


def by_section(ledger, item):
    """Return an item's quantity on each section, over all years."""
    return ledger.quantity(item).sum(axis=0)


def metrics_of(scenario, policy="p", **options):
    """Simulate one replication, and return its metrics by name."""
    return permway.simulate(scenario, policy, **options)["metrics"]


def sample(scenario, replications, policy="p"):
    """Simulate several replications, and return each metric's values as an array, by name."""
    loaded = permway.load_scenario(scenario)
    numbers = range(1, replications + 1)
    results = [metrics_of(loaded, policy, replication=number) for number in numbers]
    return {name: np.array([metrics[name] for metrics in results]) for name in results[0]}


def assert_mean(values, expected, errors=4, slack=0.0):
    """Check that a sample's mean is within *errors* standard errors, plus *slack*, of a figure."""
    standard_error = values.std(ddof=1) / len(values) ** 0.5
    tolerance = errors * standard_error + slack
    assert abs(values.mean() - expected) <= tolerance, (values.mean(), expected, standard_error)
