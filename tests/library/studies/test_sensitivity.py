"""Break-evens, checked by comparing on either side of them; and comparing to a precision."""

import pytest

import permway
from tests.support import scenarios
from tests.support.scenarios import CAR, GREEDY, LINE_15, sleeper_line

COSTS = scenarios.COSTS | {"major_per_km": 2_500}
MONITORS = {"monitors": [CAR | {"cost_per_km": 100}]}
POLICIES = {
    "yearly": GREEDY | MONITORS,
    "often": {"sleeper_rule": "risk-priced", "inspection_months": 3, "major_months": 6} | MONITORS,
}
LINE = sleeper_line(
    years=8,
    replications=20,
    rails=LINE_15,
    costs=COSTS,
    discount_rate=0.03,
    policies=POLICIES,
)


@pytest.fixture(scope="module")
def result():
    return permway.sensitivity(LINE)


def lead(**keys):
    costs = [
        p["metrics"]["cost"]["mean"] for p in permway.compare(LINE | keys)["policies"].values()
    ]
    return costs[0] - costs[1]


def test_each_bar_is_what_compare_gives_there(result):
    bars = {entry["key"]: entry for entry in result["assumptions"]}
    assert (result["preferred"], result["lead"]) == ("often", pytest.approx(lead()))
    assert bars["costs.sleeper_immediate"]["high"]["lead"] == pytest.approx(
        lead(costs=COSTS | {"sleeper_immediate": 300}),
    )
    assert bars["discount_rate"]["low"]["lead"] == pytest.approx(lead(discount_rate=0.024))
    assert bars["sleepers.life.scale_years"]["low"]["lead"] == pytest.approx(
        lead(sleepers={"life": {"shape": 3, "scale_years": 16}}),
    )
    assert bars["monitors.car.detect_x1"]["high"]["lead"] == pytest.approx(result["lead"])
    swings = [abs(entry["high"]["lead"] - entry["low"]["lead"]) for entry in result["assumptions"]]
    assert swings == sorted(swings, reverse=True)


def test_at_a_break_even_the_two_cost_the_same(result):
    turns = {entry["key"]: entry["break_even"] for entry in result["assumptions"]}
    price, life = turns["costs.major_per_km"]["above"], turns["sleepers.life.scale_years"]["above"]
    assert (price["policy"], price["cause"], turns["costs.major_per_km"]["below"]) == (
        "yearly",
        "cost",
        None,
    )
    assert lead(costs=COSTS | {"major_per_km": price["value"]}) == pytest.approx(0, abs=0.01)
    short, long = (
        lead(sleepers={"life": {"shape": 3, "scale_years": life["value"] * f}})
        for f in (0.97, 1.03)
    )
    assert short > 0 > long


def test_bad_questions_are_refused():
    for options, words in (
        ({"vary": ["cost.x"]}, "not assumed here"),
        ({"swing": 20}, "swing is 20"),
        ({"policies": ["yearly"]}, "no rival"),
    ):
        with pytest.raises(permway.InputError, match=words):
            permway.sensitivity(LINE, **options)


def test_compare_runs_until_the_precision_is_reached():
    line = sleeper_line(
        years=10,
        costs=COSTS,
        sections=[{"section": "A", "length_km": 8, "sleepers_per_km": 1500}],
    )
    result = permway.compare(line, precision=0.002)
    cost = result["policies"]["p"]["metrics"]["cost"]
    assert (
        0.0012
        < (cost["high"] - cost["low"]) / 2 / cost["mean"]
        == pytest.approx(result["precision"]["reached"])
    )
    assert result["precision"]["reached"] <= 0.002
    assert permway.compare(result["scenario"])["policies"] == result["policies"]
    short = permway.compare(line, precision=0.01, metric="clusters_3", replications=30)
    assert (short["replications"], short["precision"]["met"]) == (30, False)
    assert "allow more replications" in short["notes"][-1]
