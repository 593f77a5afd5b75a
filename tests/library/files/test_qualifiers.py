"""Words outside a figure's own cell may change it: thousands, running totals, codes and periods."""

import pytest

import permway
from tests.support.tables import (
    as_reading,
    read_geometry_rows,
    read_items,
    read_sections,
    read_traffic,
    refusal,
)

MONTHS = "|A,2025-01,1|A,2025-02,1.2|A,2025-03,0.9"


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_traffic, ",,Year to date|section,month,MGT" + MONTHS, "a running total"),
        (read_traffic, "section,month,MGT to date" + MONTHS, "a running total"),
        (read_traffic, "section,month,MGT|,,(cumulative)" + MONTHS, "a running total"),
        (read_traffic, "section,month,MGT|A,2025-01,1|A,2025-02,2.1|A,2025-03,3", "running total"),
        (read_traffic, "Figures in thousands|section,month,Tonnes|A,2025-01,900", "in thousands"),
        (read_traffic, "section,month,Tonnes,Scale|A,2025-01,900,thousands", "may change what"),
        (read_traffic, "section,month,MGT,Basis|A,2025-01,12,per year", "may change what"),
        (read_traffic, "section,year,Spell,MGT|A,2025,1,1|A,2025,2,1", "only part of it"),
        (read_traffic, "section,year,month,MGT|A,2024/25,Apr,1", "is a financial year"),
        (read_sections, "Annual traffic|section,Tonnage (MGT)|A,12", "yearly or accumulated"),
        (read_sections, "section,Tonnage 2025 (MGT)|A,12", "yearly or accumulated"),
        (read_sections, "section,Tonnage,Unit|A,12,MGT/yr", "make it a rate"),
        (read_sections, "section,length km,Failed sleepers (000s)|A,4,1.2", "write it out in full"),
        (read_sections, ",,Defects per km|section,length km,Failed sleepers|A,4,300", "may count"),
        (read_sections, "section,PK début,PK fin|A,0,850|B,850,2400", "over 1,000 km"),
        (read_items, "All times in months|time,status|60,F|96,S", "may not be in years"),
        (read_items, ",Cumulative,|age,Failures,Suspensions|5,2,0|8,5,4", "no column holds"),
        (read_items, "age,Cumulative failures,Suspensions|5,2,0|8,5,4", "seems to count items"),
        (read_items, "age,Failures,Survivors|5,10,90|10,20,60|15,30,20", "all that are left"),
        (read_items, "age,status,Pcs|5,F,2|8,F,3", "how many items"),
        (read_items, "age,status,#|5,F,2|8,F,7", "how many items"),
        (read_items, "time,time2,event|2,5,1|1,8,0", "another age"),
    ],
)
def test_it_is_refused_even_if_bad_rows_may_be_skipped(table, read, text, cause):
    assert cause in refusal(read, table(text), "--skip-bad-rows")


@pytest.mark.parametrize(
    ("read", "heading", "option", "cause"),
    [
        (read_traffic, "Tonnes x 1000", "mgt", "in thousands"),
        (read_traffic, "Average gross tonnes", "mgt", "gross tonnage that passes"),
        (read_items, "Not failed", "event", "or that it did not"),
        (read_items, "Still in track?", "event", "or that it did not"),
        (read_items, "CNSR", "event", "or that it did not"),
        (read_items, "Cumulative failures", "event", "a running total"),
    ],
)
def test_mapping_a_heading_does_not_change_what_it_says(table, read, heading, option, cause):
    text = f"section,month,{heading}|A,2025-01,900" if option == "mgt" else f"age,{heading}|5,1|8,0"
    assert cause in refusal(read, table(text), f'--map "{option}={heading}"')


@pytest.mark.parametrize(
    ("text", "options", "total", "annual"),
    [
        (",,Thousand|section,month,Gross tonnes|A,2025-01,900", [], 0.9, 10.8),
        ("section,month,Annualised MGT|A,2025-01,12", [], 1, 12),
        ("section,year,Mth,MGT|A,2025,1,1|A,2025,2,1|A,2025,3,1", [], 3, 12),
        ("section,week,MGT|A,2021-05,1|A,2021-06,1", [], 2, 48),
        ("section,month,MGT|A,2025.09,1|A,2025.1,1|A,2025.11,1", [], 3, 12),
        ("section,month,MGT|A,2024M01,1", [], 1, 12),
        ("section,month,Way,MGT|A,2025-01,Up,0.6|A,2025-01,Down,0.4|A,2025-01,Both,1", [], 1, 12),
        ("section,period,MGT" + MONTHS + "|A,Q1 2025,3.1", [], 3.1, 12.4),
        (
            "section,year,month,MGT|A,2024/25,Dec,1|A,2024/25,Jan,2",
            ['--set "year_starts=4"'],
            3,
            18,
        ),
    ],
)
def test_a_ledger_counts_its_traffic_once(table, text, options, total, annual):
    assert read_traffic(table(text), as_reading(options)) == [pytest.approx((total, annual))]


def test_a_ledger_whose_dates_are_unclear_is_asked_only_that(table):
    rows = "|".join(f"A,01/{month:02}/{year},1" for year in (2024, 2025) for month in (1, 2, 3))
    assert "problems" not in refusal(read_traffic, table(f"section,date,MGT|{rows}"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,Status (0=failed),Qty|5,0,2|8,0,3|9,1,4", []),
        ("age,Status (1 = censored),Qty|5,0,2|8,0,3|9,1,4", []),
        (
            "age,status,Qty|5,2,2|8,2,3|9,1,4",
            ['--value "event:2=failed"', '--value "event:1=censored"'],
        ),
        ("age,Failures,Survivors|5,2,7|8,3,4|9,0,4", []),
    ],
)
def test_five_failures_and_four_survivors(table, text, options):
    expected = {(0, 5, True): 2, (0, 8, True): 3, (0, 9, False): 4}
    assert read_items(table(text), as_reading(options)) == expected


def test_explaining_one_figure_does_not_leave_the_other_to_be_guessed(table):
    path = table("age,status|5,2|8,2|9,1|10,1")
    assert "'1' (and 1 more" in refusal(read_items, path, '--value "event:2=failed"')


def test_intervals_with_no_column_of_events(table):
    path = table("Start,End,Frequency|*,5,2|5,8,3|8,*,4")
    options = ['--map "last_sound=Start"', '--map "time=End"', '--set "event=1"']
    options += ['--value "last_sound:*=0"', '--blank "time=*"']
    assert read_items(path, as_reading(options)) == {
        (0, 0, True): 2,
        (0, 5, True): 3,
        (0, 8, False): 4,
    }


@pytest.mark.parametrize("name", ["All sections", "Network", "Whole line", "Weighted average"])
def test_a_total_by_another_name(table, name):
    assert len(read_sections(table(f"section,length km|A,2|B,3|{name},5"))) == 2


@pytest.mark.parametrize(
    "heading",
    ["Failed sleepers", "No. in a row", "Cluster size", "Run length"],
)
def test_a_patrols_count_of_sleepers_is_not_dropped(table, heading):
    path = table(f"section,distance (m),{heading}|A,17,3|A,95,1")
    with pytest.raises(permway.InputError, match="stands for several sleepers"):
        permway.decide(path, reading={"failed_only": True})


@pytest.mark.parametrize("headings", ["Condition 2024,Condition 2025", "Fastening condition,Notes"])
def test_a_draft_does_not_guess_between_two_conditions(table, headings):
    draft = permway.check(table(f"section,sleeper,{headings}|A,1,good,failed"))["draft"]
    assert "GUESS" not in draft


def test_a_chord_in_a_column_of_its_own(table):
    path = table("km,measure,size (in),chord (ft)|1.5,profile,2¼,31|2.5,profile,2¼,62")
    assert read_geometry_rows(path) == [(1.5, "other", 57.15), (2.5, "profile", 57.15)]
