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


def lead_by_compare(**changes):
    """Return what `often` saves on `yearly` in a plain comparison, with some changes to LINE."""
    policies = permway.compare(LINE | changes)["policies"]
    costs = {name: policy["metrics"]["cost"]["mean"] for name, policy in policies.items()}
    return costs["yearly"] - costs["often"]


def lead_with_sleeper_life(scale_years):
    return lead_by_compare(sleepers={"life": {"shape": 3, "scale_years": scale_years}})


def test_each_bar_is_what_compare_gives_there(result):
    # By default each assumption swings by 20%: from a price of 250, a rate of 0.03 and 20 years.
    with_dearer_sleepers = lead_by_compare(costs=COSTS | {"sleeper_immediate": 300})
    with_lower_rate = lead_by_compare(discount_rate=0.024)
    with_shorter_life = lead_with_sleeper_life(16)

    bars = {bar["key"]: bar for bar in result["assumptions"]}
    assert result["preferred"] == "often"
    assert result["lead"] == pytest.approx(lead_by_compare())
    assert bars["costs.sleeper_immediate"]["high"]["lead"] == pytest.approx(with_dearer_sleepers)
    assert bars["discount_rate"]["low"]["lead"] == pytest.approx(with_lower_rate)
    assert bars["sleepers.life.scale_years"]["low"]["lead"] == pytest.approx(with_shorter_life)
    # Both policies have the same monitor, so a better one changes nothing between them.
    assert bars["monitors.car.detect_x1"]["high"]["lead"] == pytest.approx(result["lead"])
    widths = [abs(bar["high"]["lead"] - bar["low"]["lead"]) for bar in result["assumptions"]]
    assert widths == sorted(widths, reverse=True)


def test_at_a_break_even_the_two_cost_the_same(result):
    break_evens = {bar["key"]: bar["break_even"] for bar in result["assumptions"]}

    # A price that no decision reads has an exact break-even.
    price = break_evens["costs.major_per_km"]["above"]
    assert price["policy"] == "yearly"
    assert price["cause"] == "cost"
    assert break_evens["costs.major_per_km"]["below"] is None
    lead_at_price = lead_by_compare(costs=COSTS | {"major_per_km": price["value"]})
    assert lead_at_price == pytest.approx(0, abs=0.01)

    # One that must be simulated is found to 2%, so the lead changes sign within 3% of it.
    life_years = break_evens["sleepers.life.scale_years"]["above"]["value"]
    assert lead_with_sleeper_life(life_years * 0.97) > 0
    assert lead_with_sleeper_life(life_years * 1.03) < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": ["cost.x"]}, "not assumed here"),
        ({"swing": 20}, "swing is 20"),
        ({"policies": ["yearly"]}, "no rival"),
    ],
)
def test_bad_questions_are_refused(options, message):
    with pytest.raises(permway.InputError, match=message):
        permway.sensitivity(LINE, **options)


def eight_km_line():
    sections = [{"section": "A", "length_km": 8, "sleepers_per_km": 1500}]
    return sleeper_line(years=10, costs=COSTS, sections=sections)


def test_compare_runs_until_the_precision_is_reached():
    result = permway.compare(eight_km_line(), precision=0.002)

    cost = result["policies"]["p"]["metrics"]["cost"]
    relative_half_width = (cost["high"] - cost["low"]) / 2 / cost["mean"]
    assert result["precision"]["reached"] == pytest.approx(relative_half_width)
    assert result["precision"]["reached"] <= 0.002
    assert relative_half_width > 0.0012  # it did not run far more than was needed
    assert permway.compare(result["scenario"])["policies"] == result["policies"]


def test_compare_says_when_the_replications_run_out_before_the_precision_is_reached():
    result = permway.compare(eight_km_line(), precision=0.01, metric="clusters_3", replications=30)

    assert result["replications"] == 30
    assert result["precision"]["met"] is False
    assert "allow more replications" in result["notes"][-1]
