"""The graphical duration model, against the known answers and the simulator."""

import numpy as np
import pytest

import permway
from permway import InputError
from permway.rails.expectation import QUANTITIES, Element, expect_element, solve_on_grid
from permway.rails.model import RailModel, Stage
from permway.rails.monitors import Monitor
from permway.rails.time_grid import MonitorSchedule, cell_edges, halve_cells
from permway.studies.rails.rail_expectation import RAIL_MEASURES
from permway.track.reports import BROKEN, OK, X1, X2
from permway.track.units import DAY, YEAR
from tests.support.scenarios import (
    CAR,
    LINE_15_ANSWERS,
    assert_mean,
    full_scenario,
    rail_line,
    sample,
)

# The stays of Grand Paris line 15 in Bouillaut et al. 2020, whose scales are in months.
LINE_15 = RailModel((Stage(1.76, 74.61 / 12), Stage(2.19, 29.91 / 12), Stage(1.37, 33.55 / 12)))


def expected(scenario, **options):
    return permway.expect_rails(scenario, **options)["policies"]["p"]


def total_breaks(result):
    undiscounted, _ = result.yearly
    return undiscounted[QUANTITIES.index("breaks")].sum()


@pytest.mark.parametrize(("monitor", "breaks", "repairs"), LINE_15_ANSWERS)
def test_the_known_answers_for_line_15(monitor, breaks, repairs):
    monitors = []
    if monitor:
        days, detect_x1, detect_x2 = monitor
        monitors.append(
            {"name": "m", "period_days": days, "detect_x1": detect_x1, "detect_x2": detect_x2},
        )

    metrics = expected(rail_line(*monitors, elements=1000))["metrics"]

    assert metrics["broken_rails"]["mean"] / 1000 == pytest.approx(breaks, rel=0.005)
    assert metrics["rail_repairs"]["mean"] / 1000 == pytest.approx(repairs, rel=0.005)


def test_exponential_stays_give_the_markov_chains_closed_form():
    """With no monitor and equal rates, the state is a Poisson count modulo 3."""
    stay_years = 2.0
    model = RailModel((Stage(shape=1, scale=stay_years),) * 3)
    mid_month_years = (np.arange(120) + 0.5) / 12
    mean_count = mid_month_years / stay_years
    phases = np.sqrt(3) / 2 * mean_count - 2 * np.pi * np.array([[OK], [X1], [X2]]) / 3
    state_chances = (1 + 2 * np.exp(-1.5 * mean_count) * np.cos(phases)) / 3

    result = expect_element(Element(model, (), 10 * YEAR))

    assert result.states[:BROKEN, 6:] == pytest.approx(state_chances[:, 6:], abs=0.01)
    years_in_x2 = state_chances[X2].sum() / 12
    assert total_breaks(result) == pytest.approx(years_in_x2 / stay_years, rel=5e-4)


@pytest.mark.parametrize(
    "monitor",
    [
        Monitor("car", period_days=182.625, detect_x1=0.5, detect_x2=0.9),
        Monitor("sensor", period_days=1, detect_x1=0, detect_x2=0.05),
    ],
)
def test_it_converges_as_the_step_shrinks(monitor):
    end = 15 * YEAR
    schedule = MonitorSchedule(
        passes=monitor.passes(annual_mgt=0, growth=0, end=end),
        chances=monitor.report_chances(),
        delays=np.array([0, 90, 14, 0]) * DAY,
    )
    element = Element(LINE_15, (schedule,), end)

    breaks = []
    edges = cell_edges([schedule], fixed_times=np.zeros(1, np.int64), end=end, step=28 * DAY)
    for _ in range(5):
        breaks.append(solve_on_grid(element, edges).total_breaks)
        edges = halve_cells(edges)

    changes = np.abs(np.diff(breaks))
    assert changes[-1] < changes[0] / 10
    assert changes[-1] < 0.003 * breaks[-1]
    assert total_breaks(expect_element(element)) == pytest.approx(breaks[-1], rel=0.005)


def random_scenario(seed):
    """Return a scenario that uses every feature of the rail model, with random settings."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(rng.uniform(low, high))

    def stage(months):
        if rng.random() < 0.5:
            scale = {"scale_mgt": months * 2 * between(0.5, 1.5)}
        else:
            scale = {"scale_months": months * between(0.5, 1.5)}
        return {"shape": between(0.8, 3), **scale}

    def monitor(name, days, sharpness, **settings):
        return {
            "name": name,
            "period_days": days,
            "detect_x1": between(0.2, 1) * sharpness,
            "detect_x2": between(0.2, 1) * sharpness,
            "confuse_x1": between(0, 0.3),
            "confuse_x2": between(0, 0.3),
            "false_alarm": between(0, 0.03) * sharpness,
            "repair_x1_days": between(20, 200),
            "repair_x2_days": between(0, 30),
            "detect_broken": between(0, 0.5),
            "cost_per_km": days,
            **settings,
        }

    monitors = [
        monitor("car", between(150, 500), sharpness=1, period_mgt=between(10, 30)),
        monitor("patrol", between(20, 60), sharpness=0.1),
        monitor("sensor", between(0.5, 3), sharpness=0.004),
    ]
    rails = {
        "ok": stage(70),
        "x1": stage(12),
        "x2": stage(6),
        "repair_success": between(0.6, 1),
        "driver_report_days": between(1, 20),
        "break_closure_hours": 5,
        "repair_closure_hours": 1,
        "false_alarm_closure_hours": 0.5,
    }
    section = {
        "section": "A",
        "length_km": 45,
        "rail_age_years": between(0, 10),
        "tonnage_mgt": between(0, 200),
        "annual_mgt": between(15, 35),
    }
    return {
        "years": between(6, 14),
        "seed": seed,
        "discount_rate": 0.05,
        "tonnage_growth": between(-0.03, 0.05),
        "sections": [section],
        "rails": rails | {"derailment_per_break": 0.01, "derailment_per_mgt": between(0, 0.5)},
        "costs": full_scenario()["costs"] | {"closure_per_hour": 300, "derailment": 1e5},
        "policies": {
            "p": {
                "monitors": monitors,
                "grinding": {"period_months": between(12, 40), "removes_x1": between(0, 0.6)},
            },
        },
    }


def check_against_the_simulator(scenario, replications=16):
    exact = expected(scenario)
    simulated = sample(scenario, replications)
    assert exact["left_out"] == []
    for measure in RAIL_MEASURES:
        assert_mean(simulated[measure], exact["metrics"][measure]["mean"], errors=4.5, slack=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_the_simulator_on_random_scenarios(seed):
    check_against_the_simulator(random_scenario(seed))


def test_so_it_does_with_listed_defects_a_rule_pack_and_periods_by_section(write):
    states = ("x1", "x2", "x2", "broken")
    rows = "".join(f"A,left,{element},{states[element % 4]}\n" for element in range(1, 1001))
    defects_file = write("d.csv", f"section,rail,element,state\n{rows}")
    car = CAR | {
        "period_days": 900,
        "repair_x1_days": 300,
        "repair_x2_days": 200,
        "section_period_days": {"B": 100},
    }
    sections = [
        {"section": name, "length_km": 18, "rail_age_years": 3, "track_class": 5, "speed_kmh": 100}
        for name in "AB"
    ]
    initial = {"rail_defects": str(defects_file)}
    scenario = rail_line(car, years=3, sections=sections, initial=initial)

    check_against_the_simulator(scenario)
    scenario["policies"]["p"]["rule_packs"] = ["us"]
    check_against_the_simulator(scenario)


def test_the_states_sum_to_one_and_a_breaks_share_is_its_time_unseen():
    years = 8
    elements = 5000  # two rails of 45 km, in lengths of 18 m
    hours_a_year = 8766

    policy = expected(random_scenario(1) | {"years": years})

    states = np.array([policy["states"][state] for state in ("ok", "x1", "x2", "broken")])
    assert states.sum(axis=0) == pytest.approx(1)
    hours_broken = states[BROKEN].mean() * elements * years * hours_a_year
    exposure_hours = policy["metrics"]["break_exposure_hours"]["mean"]
    assert hours_broken == pytest.approx(exposure_hours, rel=1e-3)


def test_it_says_what_it_cannot_represent():
    result = permway.expect_rails(full_scenario(limits={"crews": 1, "yearly_budget": 1e5}))
    assert result["policies"]["p"]["left_out"] == [
        "limits on crews",
        "a budget that may hold up grinding",
        "renewals",
    ]
    notes = " ".join(result["notes"])
    assert "limits on crews" in notes
    assert "Sleepers are left out" in notes

    with pytest.raises(InputError, match=r"no \[rails\]"):
        permway.expect_rails("sleeper-paper")
    with pytest.raises(InputError, match="step_days"):
        permway.expect_rails("metro-15", step_days=0.01)


def test_a_monitor_too_quick_for_the_step_is_owned_up_to():
    scenario = rail_line({"name": "m", "period_days": 0.1, "detect_x2": 0.9})
    result = permway.expect_rails(scenario, step_days=10)
    assert "faster than the step resolves" in " ".join(result["notes"])


@pytest.mark.parametrize(
    "changes",
    [{"years": 0.01}, {"sections": [{"section": "A", "length_km": 1, "annual_mgt": 0}]}],
)
def test_a_moment_or_no_traffic_gives_no_breaks(changes):
    scenario = rail_line(CAR, rails={"x2": {"shape": 2, "scale_mgt": 10}}) | changes
    assert expected(scenario)["metrics"]["broken_rails"]["mean"] == pytest.approx(0, abs=1e-9)
