"""The programme against enumeration, and its risks against the simulator."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

import permway
from permway.parallel.worker_pool import WorkerPool
from permway.studies.plan.planning import build_problem, resolve_plan_spec
from permway.studies.plan.works import MONEY, RESOURCES, Job
from tests.support.scenarios import (
    CAR,
    COSTS,
    GREEDY,
    LINE_15,
    TIMBER,
    assert_mean,
    sample,
    section,
    sleeper_line,
)
from tests.support.substructure import SUBSTRUCTURE_RESULT

PRICES = {"cluster_2": 1_500, "cluster_3": 20_000}
CLOSURE_COST = 9_000
YEARS = (1, 2)  # of a small case's plan
MOST_JOBS = 4  # on one section in those years: two campaigns, new rails and a substructure work


def problem_for(scenario):
    loaded = permway.load_scenario(scenario)
    return build_problem(loaded, resolve_plan_spec(loaded, {}), WorkerPool())


def small_case(seed):
    """Return a scenario of three sections, with few enough programmes to list them all."""
    rng = np.random.default_rng(seed)
    ends_km = np.append(0, rng.uniform(0.3, 1, 3).cumsum()).round(3).tolist()
    sections = [
        section(
            name,
            to_km - from_km,
            from_km=from_km,
            sleeper_age_years=float(rng.uniform(5, 25)),
            tonnage_mgt=100,
            rail_age_years=float(rng.uniform(0, 9)),
        )
        for name, (from_km, to_km) in zip("ABC", itertools.pairwise(ends_km), strict=True)
    ]
    first, second, third = sections
    # In odd cases, the substructure is past the intervention level.
    first["substructure"] = SUBSTRUCTURE_RESULT | {"failure_probability": 0.2 if seed % 2 else 0.04}
    if seed % 4 == 0:
        second["tonnage_mgt"] = 700  # its renewal is urgent
    if seed % 3 == 0:
        third["from_km"] += 1  # it cannot share a closure with the second

    plan = {
        "years": len(YEARS),
        "budget": rng.uniform(40_000, 260_000, 2).tolist(),
        "crew_days": float(rng.uniform(8, 30)),
        "closure_hours": float(rng.uniform(20, 60)),
        "closure_cost": CLOSURE_COST,
        "closure_setup_hours": 8,
        "rail_renewal_per_km": 40_000,
        "closed_hours_per_km": {"campaign": 4, "track_renewal": 20, "substructure": 10},
        "least_return": 0.3 if seed % 5 == 0 else 0.0,
    }
    return sleeper_line(
        {"monitors": [CAR]},
        sections=sections,
        years=8,
        rails=LINE_15,
        costs=COSTS | PRICES | {"renewal_per_km": 90_000, "substructure_per_km_year": 90_000},
        hours={"sleeper_major": 0.2, "renewal_per_km": 90},
        plan=plan,
    )


class Choices(NamedTuple):
    """Some choices of jobs for one section, with a row for each in every array."""

    risk: np.ndarray
    use: np.ndarray  # by resource and year
    closed: np.ndarray  # by year

    def take(self, rows):
        return Choices(self.risk[rows], self.use[rows], self.closed[rows])


def every_choice(works):
    """Return each set of jobs that can go together on a section, and that does its duties."""
    allowed = []
    for count in range(MOST_JOBS + 1):
        for jobs in map(set, itertools.combinations(works.jobs, count)):
            steps = works.steps_for(jobs)
            if steps and all(jobs & duty.jobs for duty in works.duties):
                allowed.append(steps)

    use = np.zeros((len(allowed), len(RESOURCES), len(YEARS)))
    closed = np.zeros((len(allowed), len(YEARS)), bool)
    for row, steps in enumerate(allowed):
        for step in steps:
            if step.job.year in YEARS:
                use[row, :, step.job.year - 1] += step.use
                closed[row, step.job.year - 1] = True
    return Choices(np.array([works.risk_after(steps) for steps in allowed]), use, closed)


def every_programme(problem):
    """Return the objective, and the use by resource and year, of each combination of choices."""
    choices = [every_choice(works) for works in problem.sections]
    counts = [len(section_choices.risk) for section_choices in choices]
    rows = np.indices(counts).reshape(len(choices), -1)
    chosen = [section_choices.take(rows[index]) for index, section_choices in enumerate(choices)]

    # Each closed section needs a closure, unless it shares that of the section before it.
    closures = np.sum([choice.closed for choice in chosen], axis=0)
    for choice, works in zip(chosen, problem.sections, strict=True):
        if works.previous_section is not None:
            closures -= choice.closed & chosen[works.previous_section].closed

    closure_use = closures[:, np.newaxis, :] * problem.closure_use[:, np.newaxis]
    use = sum(choice.use for choice in chosen) + closure_use
    risk = sum(choice.risk for choice in chosen)
    return risk + use[:, MONEY] @ problem.spending_weights, use


@pytest.mark.parametrize("seed", range(8))
def test_it_equals_enumeration(seed):
    scenario = small_case(seed)
    problem = problem_for(scenario)
    objectives, use = every_programme(problem)

    result = permway.plan(scenario)

    by_budget = {0.9: result["budgets"]["less"], 1: result, 1.1: result["budgets"]["more"]}
    spending_weight = problem.spending_weights[0]  # it is the same each year, with no discounting
    for factor, totals in by_budget.items():
        limits = problem.limits.copy()
        limits[MONEY] *= factor
        fits = (use <= limits).all(axis=(1, 2))
        assert totals["feasible"] == fits.any()
        if totals["feasible"]:
            objective = totals["risk_left"] + totals["cost"] * spending_weight
            assert objective == pytest.approx(objectives[fits].min())
            assert totals["gap"] < 1e-6

    if not problem.spending_weights.any():  # or else it may rightly leave more risk, to save money
        assert result["risk_left"] <= result["worst_first"]["risk_left"] * (1 + 1e-9)
    closures = {(job["year"], job["closure"]) for job in result["jobs"]}
    jobs_cost = sum(job["cost"] for job in result["jobs"])
    assert jobs_cost + CLOSURE_COST * len(closures) == pytest.approx(result["cost"])


@pytest.mark.parametrize("replacement", ["new", "serviceable"])
def test_sleeper_risks_and_costs_agree_with_the_simulator(replacement):
    length_km = 20
    costs = {"sleeper_major": 110, "major_per_km": 1_500} | PRICES
    scenario = sleeper_line(
        {"major_months": 24},
        {"replacement": replacement},
        sections=[section(length_km=length_km)],
        years=4,
        costs=costs,
        plan={"years": 3, "budget": 1e9},
    )

    (works,) = problem_for(scenario).sections
    steps = works.steps_for({Job(2, "campaign")})

    runs = sample(scenario, 30)
    risks = costs["cluster_2"] * runs["clusters_2"] + costs["cluster_3"] * runs["clusters_3"]
    planned_risk = works.risk_after(steps)
    assert_mean(risks, planned_risk, slack=0.01 * planned_risk)

    replaced = sample(scenario | {"years": 2}, 30)["sleepers_major"]
    campaign_costs = costs["sleeper_major"] * replaced + costs["major_per_km"] * length_km
    assert_mean(campaign_costs, steps[0].use.cost)


def test_a_renewals_risk_agrees_with_the_simulator():
    # Work is all but free, so that the simulator's cost is the plan's risk.
    scenario = {
        "sections": [section(length_km=5, tonnage_mgt=700, rail_age_years=6, annual_mgt=10)],
        "years": 12,
        "sleepers": TIMBER,
        "rails": LINE_15,
        "costs": PRICES | {"broken_rail": 9_000, "renewal_per_km": 1e-6},
        "policies": {"p": {"major_months": 12, "monitors": [CAR], "renewals": {"km_per_year": 9}}},
        "discount_rate": 0.02,
    }

    result = permway.plan(scenario, budget=1, years=1)

    (job,) = result["jobs"]
    assert job["work"] == "track-renewal"
    assert job["mandatory"] == "it is urgent now"
    assert_mean(sample(scenario, 30)["cost"], result["risk_left"], slack=0.01 * result["risk_left"])


@pytest.mark.parametrize(
    ("policy", "mandatory"),
    [
        ({}, []),
        ({"renewals": {"km_per_year": 1}}, []),
        (
            {"renewals": {"km_per_year": 1, "below": 0.92}},
            [("track-renewal", "its reliability is under 0.92 now")],
        ),
    ],
    ids=["no renewals", "no threshold", "own threshold"],
)
def test_the_baselines_threshold_decides_which_renewals_are_mandatory(policy, mandatory):
    # At 400 MGT the reliability is 0.9055, which lies between `plan_from` and `below`.
    scenario = sleeper_line(
        GREEDY | policy,
        sections=[section(tonnage_mgt=400, annual_mgt=0)],
        tonnage={"plan_from": 0.85},
        costs=COSTS | {"renewal_per_km": 100_000},
    )

    jobs = permway.plan(scenario, budget=150_000, years=2)["jobs"]

    assert [(job["work"], job["mandatory"]) for job in jobs if job["mandatory"]] == mandatory


def test_a_budget_below_the_mandatory_work_gives_the_shortfall():
    # A is urgent, and its 2 km cost 200,000 to renew.
    scenario = sleeper_line(
        sections=[section("A", 2, tonnage_mgt=700), section("B", 1, tonnage_mgt=0)],
        costs=COSTS | {"renewal_per_km": 100_000},
        plan={"years": 2},
    )

    result = permway.plan(scenario, budget=150_000)

    assert result["feasible"] is False
    assert result["shortfall"] == [{"limit": "budget", "year": 1, "amount": pytest.approx(50_000)}]
    assert "short by 50,000 in year 1" in result["sentence"]
    unfunded = [(job["section"], job["work"], job["year"]) for job in result["unfunded"]]
    assert ("B", "campaign", 1) in unfunded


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
