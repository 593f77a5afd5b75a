"""The graphical duration model, against the known answers and the simulator."""

import numpy as np
import pytest

import permway
from permway import InputError
from permway.rails.expectation import Element, at_step, expect
from permway.rails.model import RailModel, Stage
from permway.rails.monitors import Monitor
from permway.rails.time_grid import MonitorSchedule, edges_for, halved
from permway.studies.rails.rail_expectation import MEASURES
from permway.track.units import DAY, YEAR
from tests.support.scenarios import CAR, LINE_15_ANSWERS, assert_mean, everything, rail_line, sample

LINE_15 = RailModel((Stage(1.76, 74.61 / 12), Stage(2.19, 29.91 / 12), Stage(1.37, 33.55 / 12)))


def expected(scenario, **options):
    return permway.expect_rails(scenario, **options)["policies"]["p"]


@pytest.mark.parametrize(("monitor", "breaks", "repairs"), LINE_15_ANSWERS)
def test_the_known_answers_for_line_15(monitor, breaks, repairs):
    monitors = (
        [dict(zip(("name", "period_days", "detect_x1", "detect_x2"), ("m", *monitor), strict=True))]
        if monitor
        else []
    )
    metrics = expected(rail_line(*monitors, elements=1000))["metrics"]
    assert [
        metrics[key]["mean"] / 1000 for key in ("broken_rails", "rail_repairs")
    ] == pytest.approx([breaks, repairs], rel=0.005)


def test_exponential_stays_give_the_markov_chains_closed_form():
    """With no monitor and equal rates r, the state is a Poisson count modulo 3."""
    result = expect(Element(RailModel((Stage(1, 2.0),) * 3), (), 10 * YEAR))
    rt = (np.arange(120) + 0.5) / 12 / 2
    states = [
        (1 + 2 * np.exp(-1.5 * rt) * np.cos(np.sqrt(3) / 2 * rt - 2 * np.pi * k / 3)) / 3
        for k in range(3)
    ]
    assert result.states[:3, 6:] == pytest.approx(np.array(states)[:, 6:], abs=0.01)
    assert result.book[0, 0].sum() == pytest.approx(states[2].sum() / 12 / 2, rel=5e-4)


@pytest.mark.parametrize(
    "monitor",
    [Monitor("car", 182.625, None, 0.5, 0.9), Monitor("sensor", 1, None, 0, 0.05)],
)
def test_it_converges_as_the_step_shrinks(monitor):
    watches = (
        MonitorSchedule(
            monitor.passes(0, 0, 15 * YEAR),
            monitor.report_chances(),
            np.array([0, 90, 14, 0]) * DAY,
        ),
    )
    element, breaks = Element(LINE_15, watches, 15 * YEAR), []
    edges = edges_for(watches, np.zeros(1, np.int64), element.end, 28 * DAY)
    for _ in range(5):
        breaks.append(at_step(element, edges)[0][0, 0].sum())
        edges = halved(edges)
    changes = np.abs(np.diff(breaks))
    assert changes[-1] < changes[0] / 10
    assert changes[-1] < 0.003 * breaks[-1]
    assert expect(element).book[0, 0].sum() == pytest.approx(breaks[-1], rel=0.005)


def random_scenario(seed):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(rng.uniform(low, high))

    def stage(months):
        scale = (
            {"scale_mgt": months * 2 * between(0.5, 1.5)}
            if rng.random() < 0.5
            else {"scale_months": months * between(0.5, 1.5)}
        )
        return {"shape": between(0.8, 3)} | scale

    def monitor(name, days, sharpness, **more):
        chances = {key: between(0.2, 1) * sharpness for key in ("detect_x1", "detect_x2")}
        chances |= {
            "confuse_x1": between(0, 0.3),
            "confuse_x2": between(0, 0.3),
            "false_alarm": between(0, 0.03) * sharpness,
        }
        delays = {
            "repair_x1_days": between(20, 200),
            "repair_x2_days": between(0, 30),
            "cost_per_km": days,
        }
        return (
            {"name": name, "period_days": days, "detect_broken": between(0, 0.5)}
            | chances
            | delays
            | more
        )

    monitors = [
        monitor("car", between(150, 500), 1, period_mgt=between(10, 30)),
        monitor("patrol", between(20, 60), 0.1),
        monitor("sensor", between(0.5, 3), 0.004),
    ]
    rails = {
        "ok": stage(70),
        "x1": stage(12),
        "x2": stage(6),
        "repair_success": between(0.6, 1),
        "driver_report_days": between(1, 20),
    }
    rails |= {"break_closure_hours": 5, "repair_closure_hours": 1, "false_alarm_closure_hours": 0.5}
    ages = {
        "rail_age_years": between(0, 10),
        "tonnage_mgt": between(0, 200),
        "annual_mgt": between(15, 35),
    }
    return {
        "years": between(6, 14),
        "seed": seed,
        "discount_rate": 0.05,
        "tonnage_growth": between(-0.03, 0.05),
        "sections": [{"section": "A", "length_km": 45} | ages],
        "rails": rails | {"derailment_per_break": 0.01, "derailment_per_mgt": between(0, 0.5)},
        "costs": everything()["costs"] | {"closure_per_hour": 300, "derailment": 1e5},
        "policies": {
            "p": {
                "monitors": monitors,
                "grinding": {"period_months": between(12, 40), "removes_x1": between(0, 0.6)},
            },
        },
    }


def check_against_the_simulator(scenario, replications=16):
    exact, runs = expected(scenario), sample(scenario, replications)
    assert exact["left_out"] == []
    for measure in MEASURES:
        assert_mean(runs[measure], exact["metrics"][measure]["mean"], errors=4.5, slack=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_the_simulator_on_random_scenarios(seed):
    check_against_the_simulator(random_scenario(seed))


def test_so_it_does_with_listed_defects_a_rule_pack_and_periods_by_section(write):
    rows = "".join(f"A,left,{n},{('x1', 'x2', 'x2', 'broken')[n % 4]}\n" for n in range(1, 1001))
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
    scenario = rail_line(
        car,
        years=3,
        sections=sections,
        initial={"rail_defects": str(write("d.csv", f"section,rail,element,state\n{rows}"))},
    )
    check_against_the_simulator(scenario)
    scenario["policies"]["p"]["rule_packs"] = ["us"]
    check_against_the_simulator(scenario)


def test_the_states_sum_to_one_and_a_breaks_share_is_its_time_unseen():
    policy = expected(random_scenario(1) | {"years": 8})
    states = np.array([policy["states"][key] for key in ("ok", "x1", "x2", "broken")])
    assert states.sum(axis=0) == pytest.approx(1)
    assert states[3].mean() * 5000 * 8 * 8766 == pytest.approx(
        policy["metrics"]["break_exposure_hours"]["mean"],
        rel=1e-3,
    )


def test_it_says_what_it_cannot_represent():
    result = permway.expect_rails(everything(limits={"crews": 1, "yearly_budget": 1e5}))
    assert result["policies"]["p"]["left_out"] == [
        "limits on crews",
        "a budget that may hold up grinding",
        "renewals",
    ]
    assert all(
        words in " ".join(result["notes"]) for words in ("limits on crews", "Sleepers are left out")
    )
    with pytest.raises(InputError, match=r"no \[rails\]"):
        permway.expect_rails("sleeper-paper")
    with pytest.raises(InputError, match="step_days"):
        permway.expect_rails("metro-15", step_days=0.01)


def test_a_monitor_too_quick_for_the_step_is_owned_up_to():
    result = permway.expect_rails(
        rail_line({"name": "m", "period_days": 0.1, "detect_x2": 0.9}),
        step_days=10,
    )
    assert "faster than the step resolves" in " ".join(result["notes"])


@pytest.mark.parametrize(
    "keys",
    [{"years": 0.01}, {"sections": [{"section": "A", "length_km": 1, "annual_mgt": 0}]}],
)
def test_a_moment_or_no_traffic_gives_no_breaks(keys):
    scenario = rail_line(CAR, rails={"x2": {"shape": 2, "scale_mgt": 10}}) | keys
    assert expected(scenario)["metrics"]["broken_rails"]["mean"] == pytest.approx(0, abs=1e-9)
