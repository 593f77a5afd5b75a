"""The programme against enumeration, and its risks against the simulator."""

import itertools

import numpy as np
import pytest

import permway
from permway.parallel.worker_pool import WorkerPool
from permway.studies.plan.planning import plan_keys, problem_of
from permway.studies.plan.works import Job
from tests.support.scenarios import (
    CAR,
    COSTS,
    LINE_15,
    TIMBER,
    assert_mean,
    sample,
    section,
    sleeper_line,
)
from tests.support.substructure import RESULT

PRICES = {"cluster_2": 1_500, "cluster_3": 20_000}


def small_case(seed):
    rng = np.random.default_rng(seed)
    ends = np.append(0, rng.uniform(0.3, 1, 3).cumsum()).round(3).tolist()
    track = [
        section(
            name,
            ends[n + 1] - ends[n],
            from_km=ends[n] + (n == 2 and seed % 3 == 0),
            sleeper_age_years=float(rng.uniform(5, 25)),
        )
        | {
            "tonnage_mgt": 700 if (n, seed % 4) == (1, 0) else 100,
            "rail_age_years": float(rng.uniform(0, 9)),
        }
        for n, name in enumerate("ABC")
    ]
    track[0]["substructure"] = RESULT | {"failure_probability": 0.2 if seed % 2 else 0.04}
    plan = {
        "years": 2,
        "budget": rng.uniform(40_000, 260_000, 2).tolist(),
        "crew_days": float(rng.uniform(8, 30)),
    }
    plan |= {
        "closure_hours": float(rng.uniform(20, 60)),
        "closure_cost": 9_000,
        "closure_setup_hours": 8,
        "rail_renewal_per_km": 40_000,
    }
    plan |= {
        "closed_hours_per_km": {"campaign": 4, "track_renewal": 20, "substructure": 10},
        "least_return": 0.3 * (seed % 5 == 0),
    }
    costs = COSTS | PRICES | {"renewal_per_km": 90_000, "substructure_per_km_year": 90_000}
    hours = {"sleeper_major": 0.2, "renewal_per_km": 90}
    return sleeper_line(
        {"monitors": [CAR]},
        sections=track,
        years=8,
        rails=LINE_15,
        costs=costs,
        hours=hours,
        plan=plan,
    )


def enumerated(problem):
    """The objective and the yearly use of every programme that does its duties."""
    options = []
    for works in problem.sections:
        sets = (set(jobs) for n in range(5) for jobs in itertools.combinations(works.jobs, n))
        allowed = [
            steps
            for jobs in sets
            if (steps := works.steps_of(jobs)) and all(jobs & duty.jobs for duty in works.duties)
        ]
        use = np.array(
            [
                [
                    sum((np.array(s.use) for s in steps if s.job.year == y), np.zeros(3))
                    for y in (1, 2)
                ]
                for steps in allowed
            ],
        )
        closed = np.array(
            [[any(s.job.year == y for s in steps) for y in (1, 2)] for steps in allowed],
        )
        options.append((np.array([works.risk_of(steps) for steps in allowed]), use, closed))
    picks = np.indices([len(risks) for risks, _, _ in options]).reshape(3, -1)
    risk, use, closed = (
        [option[part][pick] for option, pick in zip(options, picks, strict=True)]
        for part in range(3)
    )
    joined = sum(
        closed[at] & closed[works.follows]
        for at, works in enumerate(problem.sections)
        if works.follows is not None
    )
    use = sum(use) + (np.sum(closed, axis=0) - joined)[:, :, None] * problem.closure
    return sum(risk) + use[:, :, 0] @ problem.spending_weights, use.transpose(0, 2, 1)


@pytest.mark.parametrize("seed", range(8))
def test_it_equals_enumeration(seed):
    scenario = permway.load_scenario(small_case(seed))
    problem, result = (
        problem_of(scenario, plan_keys(scenario, {}), WorkerPool()),
        permway.plan(scenario),
    )
    objective, use = enumerated(problem)
    for share, found in (
        (0.9, result["budgets"]["less"]),
        (1, result),
        (1.1, result["budgets"]["more"]),
    ):
        fits = (use <= problem.limits * [[share], [1], [1]]).all(axis=(1, 2))
        assert found["feasible"] == fits.any()
        if found["feasible"]:
            assert found["risk_left"] + found["cost"] * problem.spending_weights[
                0
            ] == pytest.approx(objective[fits].min())
            assert found["gap"] < 1e-6
    assert (
        result["risk_left"] <= result["worst_first"]["risk_left"] * (1 + 1e-9)
        or problem.spending_weights.any()
    )
    closures = {(job["year"], job["closure"]) for job in result["jobs"]}
    assert sum(job["cost"] for job in result["jobs"]) + 9_000 * len(closures) == pytest.approx(
        result["cost"],
    )


def test_sleeper_risks_and_costs_agree_with_the_simulator():
    costs = {"sleeper_major": 110, "major_per_km": 1_500} | PRICES
    for replacement in ("new", "serviceable"):
        keys = {
            "sections": [section(length_km=20)],
            "years": 4,
            "costs": costs,
            "plan": {"years": 3, "budget": 1e9},
        }
        line = sleeper_line({"major_months": 24}, {"replacement": replacement}, **keys)
        scenario = permway.load_scenario(line)
        (works,) = problem_of(scenario, plan_keys(scenario, {}), WorkerPool()).sections
        steps, runs = works.steps_of({Job(2, "campaign")}), sample(line, 30)
        assert_mean(
            1_500 * runs["clusters_2"] + 20_000 * runs["clusters_3"],
            works.risk_of(steps),
            slack=0.01 * works.risk_of(steps),
        )
        assert_mean(
            110 * sample(line | {"years": 2}, 30)["sleepers_major"] + 20 * 1_500,
            steps[0].use[0],
        )


def test_a_renewals_risk_agrees_with_the_simulator():
    track, costs = (
        [section(length_km=5, tonnage_mgt=700, rail_age_years=6, annual_mgt=10)],
        PRICES | {"broken_rail": 9_000, "renewal_per_km": 1e-6},
    )
    policy = {"major_months": 12, "monitors": [CAR], "renewals": {"km_per_year": 9}}
    line = {
        "sections": track,
        "years": 12,
        "sleepers": TIMBER,
        "rails": LINE_15,
        "costs": costs,
        "policies": {"p": policy},
        "discount_rate": 0.02,
    }
    result = permway.plan(line, budget=1, years=1)
    assert [(job["work"], job["mandatory"]) for job in result["jobs"]] == [
        ("track-renewal", "it is urgent now"),
    ]
    assert_mean(sample(line, 30)["cost"], result["risk_left"], slack=0.01 * result["risk_left"])


def test_a_budget_below_the_mandatory_work_gives_the_shortfall():
    track = [section("A", 2, tonnage_mgt=700), section("B", 1, tonnage_mgt=0)]
    line = sleeper_line(
        sections=track,
        costs=COSTS | {"renewal_per_km": 100_000},
        plan={"years": 2},
    )
    result = permway.plan(line, budget=150_000)
    assert (result["feasible"], result["shortfall"]) == (
        False,
        [{"limit": "budget", "year": 1, "amount": pytest.approx(50_000)}],
    )
    assert "short by 50,000 in year 1" in result["sentence"]
    assert ("B", "campaign", 1) in [
        (job["section"], job["work"], job["year"]) for job in result["unfunded"]
    ]


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({}, "plan.budget is missing"),
        ({"budget": [1, 2]}, "one for each of the 5 years"),
        ({"budget": 1, "required": [{"section": "Z", "work": "campaign"}]}, "no section"),
        (
            {"budget": 1, "required": [{"section": "A", "work": "substructure"}]},
            "substructure result",
        ),
        ({"budget": 1, "required": [{"section": "A", "wrk": "campaign"}]}, r"required\[1\].wrk"),
    ],
)
def test_a_bad_plan_is_refused(plan, words):
    with pytest.raises(permway.InputError, match=words):
        permway.plan(sleeper_line(costs=COSTS, plan=plan))
