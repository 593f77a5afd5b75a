"""An everyday title, footer or extra column neither changes the answer nor gets a file refused."""

import pytest

import permway
from tests.support.tables import (
    as_reading,
    read_geometry_rows,
    read_items,
    read_rail_rows,
    read_sections,
    read_traffic,
    refusal,
)


@pytest.mark.parametrize(
    "footer",
    ["End of report", "4 records", "(4 rows affected)", "Signed ____", "Page 1"],
)
def test_a_footer_is_no_section(table, footer):
    assert len(read_sections(table(f"Section,From (km),To (km)|A,0,2|B,2,5|{footer}"))) == 2


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("Inspection", "Weekly"), ("Passenger service", "Daily"), ("Remarks", "Weekly patrol")],
)
def test_how_often_something_else_is_done(table, heading, cell):
    path = table(f"Section,Length (km),Cumulative MGT,{heading}|A,2,660,{cell}|B,3,480,{cell}")
    assert len(read_sections(path)) == 2


@pytest.mark.parametrize(
    "heading",
    ["Entry no", "Failure year", "Failure code", "Time to repair (hours)", "Crew size"],
)
def test_other_figures_beside_lifetimes(table, heading):
    path = table(f"{heading},Age (years),Event|3,12,1|7,25,0|8,18,1")
    assert read_items(path) == {(0, 12, True): 1, (0, 25, False): 1, (0, 18, True): 1}


def test_a_span_of_time_in_a_title_is_no_unit(table):
    path = table("Defects found in the last 30 days||km,head %,Rail age|1,20,12")
    assert read_rail_rows(path) == [(1, "x2", 20)]


def test_a_length_is_no_part_of_a_milepost(table):
    path = table("Milepost,Length (ft),Measure,Size (in)|10,12,warp,1|11,62,warp,2")
    assert [km for km, _, _ in read_geometry_rows(path)] == [16.09344, 17.702784]


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("Section,Sleeper,Condition,Defect|A,1,good,|A,2,failed,broken|A,3,failed,rotten", {}),
        (
            "Failed sleepers||Km,Condition,Defect|1.2,broken,broken|1.2007,broken,split",
            {"failed_only": True},
        ),
    ],
)
def test_broken_sleepers_are_not_broken_rails(table, text, reading):
    assert permway.check(table(text), reading=reading)["kind"] == "survey"


@pytest.mark.parametrize(
    "text",
    [
        "Cumulative tonnage||Month,Section,MGT|2025-01,A,4.1|2025-02,A,5.3|2025-03,A,6.6",
        "Month,Section,MGT|2025-01,A,41.3|2025-02,A,42.5|2025-03,A,43.9",
    ],
)
def test_a_short_ledger_of_running_totals(table, text):
    assert "running total" in refusal(read_traffic, table(text))


def test_a_daily_rate_is_never_to_be_added_to_a_monthly_one(table):
    path = table(
        "Month,Section,Monthly MGT,Daily average (tonnes)|2025-01,A,1.1,35484|2025-02,A,1.0,35714",
    )
    assert " + " not in refusal(read_traffic, path)
    ((total_mgt, _),) = read_traffic(path, as_reading(['--map "mgt=Monthly MGT"']))
    assert total_mgt == pytest.approx(2.1)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("Count by mode", "3 7"), ("Age at repair", "3 7"), ("Test basis", "days days")],
)
def test_a_column_that_may_matter_is_still_asked_about(table, heading, cells):
    first, second = cells.split()
    path = table(f"Age,Event,{heading}|12,1,{first}|25,0,{second}")
    assert heading in refusal(read_items, path)


@pytest.mark.parametrize("year", ["FY25", "24/25", "2024-25"])
def test_a_financial_year_beside_months_that_have_their_own(table, year):
    path = table(f"Month,Section,MGT,FY|2025-01,A,1.1,{year}|2025-02,A,1.0,{year}")
    ((total_mgt, _),) = read_traffic(path)
    assert total_mgt == pytest.approx(2.1)


@pytest.mark.parametrize("heading", ["Rail (kg/m)", "Rail (lb/yd)"])
def test_a_rails_weight_is_not_its_side(table, heading):
    path = table(f"km,Rail,head %,{heading}|1,L,20,60")
    assert permway.check(path)["sample"][0]["rail"] == "L"


def test_lifetimes_of_numbered_sleepers_are_no_survey(table):
    path = table("Sleeper no,Age (years),Event|1,12,1|2,25,0|3,18,1")
    assert permway.check(path)["summary"] == {"failures": 2, "survivors": 1}
