"""The reports of `compare` and `fit`, as a browser shows them."""

import numpy as np
import pytest

import permway
from permway_service.reports.comparison_page import render_comparison
from permway_service.reports.fit_page import render_fit
from permway_service.reports.line_diagram import track_diagrams
from tests.support import generated
from tests.support.scenarios import CAR, GREEDY, full_scenario, rail_line, section, sleeper_line

# Text that a page would take for a script, and Plotly for markup and for a template.
HOSTILE = "</script><img src=x onerror=alert(1)><b>%{x}&amp;"


@pytest.fixture(scope="module")
def result():
    return permway.compare("regional", replications=3)


@pytest.mark.parametrize("width", [1280, 390])
def test_the_report_opens_with_its_conclusion_and_draws_every_chart_offline(show, result, width):
    page = show(render_comparison(result), width)

    assert page.locator("p").first.inner_text() == result["conclusion"]["sentence"]
    assert page.locator("h2").all_inner_texts() == [
        "Cost against risk",
        "Cost by year and cause",
        "Broken rails and clusters over time",
        "Backlog",
        "Risk along the line",
        "Every measure",
        "Assumptions",
    ]
    assert page.locator(".chart").count() == 12
    first_block = page.locator(".block").first
    assert first_block.get_attribute("title") == "Junction: urgent, reliability 0.846"
    assert page.evaluate("() => document.documentElement.scrollWidth") <= width


def test_users_text_stays_text(show):
    scenario = full_scenario() | {"name": HOSTILE, "description": HOSTILE, "currency": "<i>EUR"}
    scenario["sections"][0] |= {"section": HOSTILE, "line": HOSTILE}
    scenario["policies"][HOSTILE] = GREEDY | {
        "description": HOSTILE,
        "monitors": [CAR | {"name": HOSTILE}],
    }

    page = show(render_comparison(permway.compare(scenario)))

    assert page.locator("h1").inner_text().startswith(HOSTILE)
    assert page.locator("img").count() == 0
    assert HOSTILE in page.locator(".legendtext").all_text_contents()
    assert "Discounted cost (<i>EUR)" in page.locator(".ytitle").all_text_contents()


@pytest.mark.parametrize("scenario", [sleeper_line(years=0.5), rail_line(CAR, elements=20)])
def test_the_barest_scenarios_have_a_report(show, scenario):
    page = show(render_comparison(permway.compare(scenario, replications=1)))
    assert "One replication gives no intervals." in page.locator(".notes").inner_text()


def test_the_diagram_keeps_gaps_and_separates_tracks():
    sections = [
        section("a", from_km=10, track="1"),
        section("b", from_km=13, track="1"),
        section("c", 2, track="2"),
    ]
    result = permway.compare(sleeper_line(sections=sections, years=1), replications=1)

    first, second = track_diagrams(result)

    # Track 1 runs from km 10 to km 14, with a section of 1 km at each end.
    places = [(block.left_percent, block.width_percent) for block in first.rows[0].blocks]
    assert places == [(0, 25), (75, 25)]
    assert first.title == "Track 1"
    assert first.start_label == "km 10"
    assert second.end_label == "km 2"  # with no chainage, it starts at 0


@pytest.mark.parametrize(
    ("generate", "plot_count"),
    [(generated.lifetimes, 1), (generated.rail_histories, 3), (generated.defect_counts, 1)],
)
def test_a_fit_is_plotted_against_what_was_observed(show, write, generate, plot_count):
    records = write("records.csv", generate(np.random.default_rng(1)))
    result = permway.fit(records)

    page = show(render_fit(result))

    assert page.locator(".legendtext").all_text_contents() == ["Observed", "Fitted"] * plot_count
    assert page.locator("pre").text_content() == result["toml"]


def test_a_policys_rule_packs_are_named_and_may_change_its_rails():
    scenario = full_scenario() | {"years": 2}
    baseline = scenario["policies"]["p"]
    scenario["policies"] |= {"us": baseline | {"rule_packs": ["us", "uk"]}}

    result = permway.compare(scenario)

    assert "United States, 49 CFR 213; United Kingdom" in render_comparison(result)
    assert result["policies"]["us"]["versus_baseline"]["broken_rails"]["verdict"] != "same"
