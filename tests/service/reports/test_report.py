import numpy as np
import pytest

import permway
from permway_service.reports.fit_page import render_fit
from permway_service.reports.line_diagram import tracks
from permway_service.reports.page import render
from tests.support import generated
from tests.support.scenarios import CAR, GREEDY, everything, rail_line, section, sleeper_line

HOSTILE = "</script><img src=x onerror=alert(1)><b>%{x}&amp;"


@pytest.fixture(scope="module")
def result():
    return permway.compare("regional", replications=3)


@pytest.mark.parametrize("width", [1280, 390])
def test_the_report_opens_with_its_conclusion_and_draws_every_chart_offline(show, result, width):
    page = show(render(result), width)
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
    assert (
        page.locator(".block").first.get_attribute("title") == "Junction: urgent, reliability 0.846"
    )
    assert page.evaluate("() => document.documentElement.scrollWidth") <= width


def test_users_text_stays_text(show):
    scenario = everything() | {"name": HOSTILE, "description": HOSTILE, "currency": "<i>EUR"}
    scenario["sections"][0] |= {"section": HOSTILE, "line": HOSTILE}
    scenario["policies"][HOSTILE] = GREEDY | {
        "description": HOSTILE,
        "monitors": [CAR | {"name": HOSTILE}],
    }
    page = show(render(permway.compare(scenario)))
    assert page.locator("h1").inner_text().startswith(HOSTILE)
    assert page.locator("img").count() == 0
    assert HOSTILE in page.locator(".legendtext").all_text_contents()
    assert "Discounted cost (<i>EUR)" in page.locator(".ytitle").all_text_contents()


@pytest.mark.parametrize("scenario", [sleeper_line(years=0.5), rail_line(CAR, elements=20)])
def test_the_barest_scenarios_have_a_report(show, scenario):
    page = show(render(permway.compare(scenario, replications=1)))
    assert "One replication gives no intervals." in page.locator(".notes").inner_text()


def test_the_diagram_keeps_gaps_and_separates_tracks():
    track = [
        section("a", from_km=10, track="1"),
        section("b", from_km=13, track="1"),
        section("c", 2, track="2"),
    ]
    first, second = tracks(permway.compare(sleeper_line(sections=track, years=1), replications=1))
    assert [(block.left, block.width) for block in first.rows[0][1]] == [(0, 25), (75, 25)]
    assert (first.title, first.start, second.end) == ("Track 1", "km 10", "km 2")


@pytest.mark.parametrize(
    ("generate", "plots"),
    [(generated.lifetimes, 1), (generated.rail_histories, 3), (generated.defect_counts, 1)],
)
def test_a_fit_is_plotted_against_what_was_observed(show, write, generate, plots):
    result = permway.fit(write("records.csv", generate(np.random.default_rng(1))))
    page = show(render_fit(result))
    assert page.locator(".legendtext").all_text_contents() == ["Observed", "Fitted"] * plots
    assert page.locator("pre").text_content() == result["toml"]


def test_a_policys_rule_packs_are_named_and_may_change_its_rails():
    scenario = everything() | {"years": 2}
    scenario["policies"] |= {"us": scenario["policies"]["p"] | {"rule_packs": ["us", "uk"]}}
    result = permway.compare(scenario)
    assert "United States, 49 CFR 213; United Kingdom" in render(result)
    assert result["policies"]["us"]["versus_baseline"]["broken_rails"]["verdict"] != "same"
