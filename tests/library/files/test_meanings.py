"""Whatever could change what a figure means is used, or asked about."""

import re

import pytest

import permway
from permway.files.reading import load_reading_options
from tests.support.tables import (
    as_reading,
    read_geometry_rows,
    read_items,
    read_rail_rows,
    read_sections,
    read_traffic,
    refusal,
)

MILE_KM = 1.609344


# Chainages


@pytest.mark.parametrize(
    ("heading", "cell", "expected_km"),
    [
        ("From", "1541 + 604,0 m", 1541.604),
        ("From", "1538 + 92,0 m", 1538.092),
        ("From", "12,3+45", 12.345),
        ("From", "12k345", 12.345),
        ("From", "K12+345", 12.345),
        ("From km", "260+1006", 261.006),
        ("From (m)", "12+34", 1.234),
        ("From", "MP 12.5", 12.5 * MILE_KM),
        ("From", "12 mi 2640 ft", 12.5 * MILE_KM),
        ("From (miles+feet)", "12+2640", 12.5 * MILE_KM),
        ("From (miles.chains)", "12-40", 12.5 * MILE_KM),
        ("From km;From m", "0;-403", -0.403),
        ("From km;From m", "-1;200", -1.2),
        ("From km;From m", "12;", 12),
        ("From km;From m", "12,345;12345", 12.345),
        ("From km;From m", "12;12000", 12),
        ("From km;offset (m)", "12;345", 12.345),
    ],
)
def test_a_chainage_in_parts(table, heading, cell, expected_km):
    (section,) = read_sections(
        table(f"section;{heading}|A;{cell}"),
        {"decimal": "comma"} if "12,345" in cell else {},
    )
    assert section.from_km == pytest.approx(expected_km)


@pytest.mark.parametrize(
    ("text", "cause", "answer", "expected_km"),
    [
        ("MP,Feet|12.5,100", "may or may not", '--map "chainage_km=MP + Feet"', 20.14728),
        ("MP,Feet|12.5,100", "may or may not", '--ignore "Feet"', 20.1168),
        ("km,m|12,12345", "may or may not", '--ignore "km"', 12.345),
        ("MP,Side,Feet|12,L,2640", "could each be", '--map "chainage_km=MP + Feet"', 20.1168),
        ("Post no,m|12,345", "may be part of", '--map "chainage_km=Post no [km] + m"', 12.345),
        ("km|12+34", "only two digits", '--map "chainage_km=[m]"', 1.234),
        ("km|12345", "hard to believe in km", '--map "chainage_km=[m]"', 12.345),
        ("km,km|12,13", "column 2", '--map "chainage_km=column 2"', 13),
    ],
)
def test_an_unclear_chainage_is_asked_about(table, text, cause, answer, expected_km):
    header, row = text.split("|")
    path = table(f"{header},state|{row},broken")
    assert cause in refusal(read_rail_rows, path, "--skip-bad-rows")
    assert read_rail_rows(path, as_reading([answer]))[0][0] == pytest.approx(expected_km)


def test_naming_one_heading_does_not_lose_its_metres(table):
    path = table("Naam,Van km,Van m|A,12,345")
    (section,) = read_sections(path, {"map": {"section": "Naam", "from_km": "Van km"}})
    assert section.from_km == 12.345


def test_miles_and_yards_are_suspected_from_the_figures_alone(table):
    rows = "|".join(f"{miles},broken" for miles in ("12.0881", "14.0220", "15.1703"))
    assert "miles.yards" in refusal(read_rail_rows, table(f"miles,state|{rows}"))
    assert len(read_rail_rows(table(f"miles,state|{rows}|16.5,broken"))) == 4
    assert len(read_rail_rows(table("miles,state|12.1,x1|13.15,x1|14.05,x1|15.1,x1"))) == 4


def test_a_prefix_sets_a_run_of_mileposts_apart(table, write):
    register = write("r.csv", "section,line,from mp,to mp\nA,Main,10,15\nB,Main,QX10,QX15\n")
    assert [section.line for section in read_sections(register)] == ["Main", "Main QX"]
    for log in ("line,milepost,state|Main,QX 12.4,x2", "line,MP prefix,MP,state|Main,QX,12.4,x2"):
        result = permway.check(table(log), sections=register)
        assert (result["sample"][0]["line"], result["error"]) == ("Main QX", None)
    assert "another prefix" in refusal(read_sections, table("from mp,to mp|QX10,QY15"))
    assert "is not a chainage" in refusal(read_rail_rows, table("milepost,state|O12.4,x2"))


def test_a_range_that_falls_by_more_than_its_length_keeps_only_its_length(table):
    path = table("from km,to km,length km|1,2,1|2,3,1|167.4,15.5,18.5")
    section = read_sections(path, {"descending": True})[-1]
    assert (section.section, section.from_km, section.length_km) == ("167.400", None, 18.5)


# Registers


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from km,to km,length km|0,1.6,1|2,5.2,2|6,7.6,1", "far from the distance"),
        ("section,length km|A,2500|B,3100", "hard to believe in km"),
        ("section,annual MGT|A,900|B,1500", "hard to believe in MGT"),
        ("section,sleeper age|A,120|B,180", "hard to believe in years"),
        ("section,sleeper age|A,12|B,300|C,480", "so check the unit"),
        ("section,length km,Failed sleepers (%)|A,1,5", "is a share or a rate"),
        ("section,Tonnage (tonnes per working day)|A,5000", "is a rate, but not per day"),
        ("section,Tonnage (net tonnes)|A,5000000", "gross tonnage"),
        ("section,Traffic (MGT)|A,12", "yearly or accumulated"),
        ("section,from km,to km,m|A,10,11,1000", "may be part of to_km"),
    ],
)
def test_an_odd_register_is_questioned_even_if_bad_rows_may_be_skipped(table, text, cause):
    assert cause in refusal(read_sections, table(text), "--skip-bad-rows")


def test_a_total_cannot_be_mapped_into_a_rate(table):
    path = table("section,Cumulative MGT|A,300")
    assert "a running total" in refusal(read_sections, path, '--map "annual_mgt=Cumulative MGT"')


def test_counts_for_each_mile_are_multiplied_out(table):
    (section,) = read_sections(table("section,length (miles),Bad ties per mile|A,2.5,400"))
    assert section.failed_sleepers == pytest.approx(1000)


def test_an_age_in_years_and_months(table):
    (section,) = read_sections(table("section,Sleeper age years,Sleeper age months|A,10,6"))
    assert section.sleeper_age_years == [10.5, 10.5]


def test_unknown_years_and_spacings_are_blank_and_noted(table):
    path = table("section,laid,spacing (mm)|A,0,0|B,1900,600|C,2016,600")
    reading = {"blanks": {"all": 1900}}
    assert [section.rail_age_years for section in read_sections(path, reading)] == [None, None, 10]
    assert (
        "t.csv: Under 'laid', '0' is taken to mean unknown: row 2." in permway.check(path)["notes"]
    )


def test_a_named_total_is_left_out_only_if_it_adds_up(table):
    path = table("section,length km|A,1|B,2|North total,3|Total Depot,5|C,2.5|South total,2.5")
    assert [section.section for section in read_sections(path)] == ["A", "B", "Total Depot", "C"]


def test_a_heading_over_others_may_only_group_them_or_may_change_them(table):
    path = table("Location,,,Daily|Section,From km,To km,Tonnage (t)|A,0,1,48000")
    (section,) = read_sections(path)
    assert (section.to_km, section.tonnage_mgt, section.annual_mgt) == (1, None, 17.532)


# Ledgers


@pytest.mark.parametrize(
    ("text", "total", "annual"),
    [
        ("section,year,mgt|A,2022/23,10|A,2023/24,12", 22, 12),
        ("section,period,mgt|A,2010-11,10|A,2011-12,12", 22, 12),
        ("section,period,mgt|A,2011-12,1", 1, 12),
        ("section,period,mgt|A,H1 2023,5|A,H2 2023,6|A,H1 2024,7", 18, 13),
        ("section,year,quarter,mgt|A,2023,Q4,3", 3, 12),
        ("section,from,to,mgt|A,2023-01-01,2023-07-01,5|A,2023-07-01,2024-01-01,6", 11, 11),
        ("section,from,to,mgt|A,Jan 2023,Mar 2023,3", 3, 12),
        ("section,month,MGT per year|A,2023-01,12|A,2023-02,24", 3, 18),
        ("section,year ending,mgt|A,2023-03-31,9", 9, 9),
        ("section,date,mgt|" + "|".join(f"A,2023-04-{day:02},0.1" for day in range(1, 11)), 1, 36),
        ("section,week ending,mgt|A,2023-02-07,1|A,2023-02-14,1", 2, 48),
        ("section,year,week,mgt|A,2021,5,1|A,2021,6,1", 2, 48),
    ],
)
def test_a_ledgers_period_may_be_any(table, text, total, annual):
    assert read_traffic(table(text)) == [pytest.approx((total, annual))]


def test_a_ledger_of_running_totals_is_refused(table):
    path = table("section,month,Cumulative MGT|A,2023-01,100|A,2023-02,101")
    assert "a running total" in refusal(read_traffic, path, '--map "mgt=[MGT]"')


def test_traffic_in_two_directions_can_be_added(table):
    path = table("section,month,MGT east,MGT west|A,2023-01,1,0.5")
    assert '--map "mgt=MGT east + MGT west"' in refusal(read_traffic, path)
    assert read_traffic(path, {"map": {"mgt": "MGT east + MGT west"}}) == [(1.5, 18)]


# Lifetimes, surveys and defects


def test_a_code_that_many_items_have_cannot_be_skipped(table):
    path = table("time,status|5,2|6,2|7,1|8,1")
    assert "whether the item failed" in refusal(read_items, path, "--skip-bad-rows")
    reading = {"values": {"event": {"2": "failed", "1": "censored"}}}
    assert set(read_items(path, reading)) == {
        (0, 5, True),
        (0, 6, True),
        (0, 7, False),
        (0, 8, False),
    }


def test_a_column_that_numbers_the_rows_is_not_a_count(table):
    assert read_items(table("No,time,event|1,5,1|2,6,1|3,7,0")).total() == 3


def test_a_column_of_units_applies_to_every_age(table):
    path = table("entry,age,unit,event|6,24,months,1|1,3,years,0")
    assert set(read_items(path)) == {(0.5, 2, True), (1, 3, False)}


def test_a_billion_items_are_fitted_like_a_few(table):
    def fit(times):
        rows = "|".join(f"{age},1,{count * times}" for age, count in ((5, 2), (9, 5), (12, 3)))
        return permway.fit(table(f"time,event,count|{rows}"))

    assert fit(10**8)["scale"] == pytest.approx(fit(1)["scale"], rel=1e-4)


def test_a_survey_row_that_stands_for_several_sleepers_is_questioned(table):
    path = table("section,distance (m),No. of ties|A,10,3|A,90,1")
    with pytest.raises(permway.InputError, match="stands for several sleepers"):
        permway.decide(path, reading={"failed_only": True})


def test_a_sleeper_that_is_marked_failed_is_failed_whatever_its_state(table):
    path = table("section,sleeper,state,failed|A,1,sound,yes|A,Tie 2,sound,no")
    assert permway.check(path)["summary"]["failed"] == 1


@pytest.mark.parametrize(
    ("text", "state", "percent"),
    [
        ("defect,size (%)|TDD - detail fracture,3", "x1", 3),
        ("defect,size (%)|VSH,3", "x2", None),
        ("defect,size (mm)|Vertical split head,2", "x2", None),
        ("defect,size (mm)|Squat,1500", "x2", None),
        ("defect,size (%)|TDD,0", "x2", None),
        ("defect,state|TDD,ok", "x2", None),
        ("defect,state|Ordinary break,x1", "broken", None),
        ("UIC code,side|211,L", "x2", None),
        ("UIC code,side|200,L", "broken", None),
        ("defect,state|Q7,x1", "x1", None),
        ("finding,side|Detail fracture,L", "x2", None),
        ("head percent,broken|10,yes", "broken", 10),
        ("head percent,crack (mm)|100,1", "broken", 100),
        ("defect length (in),side|4,L", "x2", None),
        ("state,found by|ok,service", "ok", None),
    ],
)
def test_the_state_of_a_rail_defect(table, text, state, percent):
    header, row = text.split("|")
    assert read_rail_rows(table(f"km,{header}|1,{row}")) == [(1, state, percent)]


@pytest.mark.parametrize("text", ["defect,side|Q7,L", "defect,size (%)|Rail broke at weld,10"])
def test_a_code_that_may_be_a_break_cannot_be_skipped(table, text):
    header, row = text.split("|")
    path = table(f"km,{header}|1,{row}")
    assert '--value "kind:CODE=MEANING"' in refusal(read_rail_rows, path, "--skip-bad-rows")


def test_a_skipped_break_is_pointed_out(table):
    path = table("km,state|1,x1|oops,broken")
    notes = permway.check(path, reading={"skip_bad_rows": True})["notes"]
    assert any("are or may be broken rails: 3." in note for note in notes)


def test_tracks_that_a_program_wrote_as_decimals(table):
    result = permway.check(table("line,track,km,state|7.0,1.0,1,x1|7.1,2.0,1,x1"))
    assert [(row["line"], row["track"]) for row in result["sample"]] == [("7.0", "1"), ("7.1", "2")]


def test_a_date_in_three_columns(table):
    result = permway.check(table("km,state,Day,Month,Year|1,x1,3,4,2026"))
    assert result["sample"][0]["date"] == "2026-04-03"


def test_a_whole_gauge_that_is_not_standard_is_asked_about(table):
    path = table("km,measure,size (mm)|1,gauge,1548|2,tight gauge,1512")
    assert "nominal_gauge" in refusal(read_geometry_rows, path)
    rows = read_geometry_rows(path, {"set": {"nominal_gauge": "1520 mm"}})
    assert [size_mm for _, _, size_mm in rows] == [28, -8]


def test_sizes_with_no_unit_are_asked_about_once(table):
    assert "problems" not in refusal(
        read_geometry_rows,
        table("km,measure,size|1.5,twist,20|2,gauge,9"),
    )


def test_a_measure_on_another_chord_is_not_judged_by_the_wrong_limits(table):
    assert read_geometry_rows(table("km,measure,size (mm)|1,Align 31 L,20"))[0][1] == "other"


def test_a_list_of_defects_by_range_is_not_taken_for_a_register(table):
    path = table("section,from km,to km,measure,size (mm)|A,1,1.01,twist,20")
    with pytest.raises(permway.InputError, match="most like geometry defects"):
        permway.check(path)


# The options


def test_every_option_survives_saving(write):
    options = {
        "descending": True,
        "ignore": ['a "b"'],
        "values": {"kind": {"a.b = c": "break", "": "none"}},
        "blanks": {"size": ["9999", "?"]},
    }
    reading = load_reading_options(options)
    assert load_reading_options(write("m.toml", reading.as_toml())) == reading


def test_advice_does_not_let_a_heading_run_in_a_shell(table):
    path = table("section,Tonnage (MGT) $(),Tonnage (MGT) ``|A,1,2")
    assert re.search(r"--map 'tonnage_mgt=Tonnage \(MGT\) \$\(\)'", refusal(read_sections, path))
