"""Small files, with invented values, that each stand for a way of being misread or refused."""

import re
from pathlib import Path

import pytest
from scipy import stats

import permway
from tests.support.tables import read_geometry_rows, read_sections

FOLDER = Path(__file__).parent / "ordinary"
MILE_KM = 1.609344
YARD_KM = MILE_KM / 1760
FOOT_KM = MILE_KM / 5280


def column_of(name, column, **reading):
    """Return a column of a file's first rows, as it is understood."""
    result = permway.check(FOLDER / name, reading=reading)
    assert result["error"] is None
    return [row[column] for row in result["sample"]]


def refusal_of(name, **reading):
    try:
        return permway.check(FOLDER / name, reading=reading)["error"]
    except permway.InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("percent_cells.xlsx", "head_percent", [30, 70, 100]),
        ("percent_sign.csv", "head_percent", [30, 70]),
        ("percent_heading.csv", "head_percent", [30, 70]),
        ("plus_format.xlsx", "from_km", [12.345, 13.1]),
        ("day_numbers_1904.xlsx", "sleepers_laid", ["2004-06-01"]),
        ("km_and_m.csv", "from_km", [12.345, 13.1]),
        ("km_and_m.csv", "to_km", [13.1, 15.02]),
        ("milepost_and_feet.csv", "chainage_km", [12.5 * MILE_KM, 12 * MILE_KM + 4100 * FOOT_KM]),
        ("tonnes_per_day.csv", "annual_mgt", [0.048 * 365.25, 0.022 * 365.25]),
        ("two_row_mileage.xlsx", "from_km", [12.5 * MILE_KM, 14.125 * MILE_KM]),
        ("two_row_mileage.xlsx", "to_km", [14.125 * MILE_KM, 15 * MILE_KM + 1100 * YARD_KM]),
        ("two_row_tonnage.xlsx", "annual_mgt", [21, 12]),
        ("two_row_tonnage.xlsx", "tonnage_mgt", [640, 310]),
        ("km_prefix.csv", "chainage_km", [41.637, 37.437, 15.5, 48]),
        ("negative_pk.csv", "from_km", [-0.35]),
        ("prefixed_milepost.csv", "chainage_km", [12.4 * MILE_KM, 13.1 * MILE_KM]),
        ("prefixed_milepost.csv", "line", ["QX", ""]),
    ],
)
def test_a_column_is_read_with_no_help(name, column, expected):
    assert column_of(name, column) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "reading", "failures", "shape", "scale"),
    [
        ("grouped_counts.csv", {}, 160, 2.906, 56.04),
        ("censored_flag.csv", {}, 12, 4.716, 25.72),
    ],
)
def test_lifetimes_give_the_known_fit(name, reading, failures, shape, scale):
    fit = permway.fit(FOLDER / name, reading=reading)
    assert permway.check(FOLDER / name)["summary"]["failures"] == failures
    assert fit["shape"] == pytest.approx(shape, abs=0.0005)
    assert fit["scale"] == pytest.approx(scale, abs=0.005)


@pytest.mark.parametrize(
    ("name", "survivors"),
    [("age_at_removal.csv", list(range(10, 22))), ("total_row.csv", [])],
)
def test_lifetimes_in_an_engineers_words_give_scipys_fit(name, survivors):
    failures = [9, 12, 14, 15, 17, 18, 19, 20, 21, 22, 23, 25]
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(failures, right=survivors), floc=0)
    fit = permway.fit(FOLDER / name)
    assert (fit["shape"], fit["scale"]) == pytest.approx((shape, scale), rel=1e-4)


def test_a_total_is_left_out_with_a_note():
    assert (
        "total_row.csv: Left out as totals: row 14."
        in permway.fit(FOLDER / "total_row.csv")["notes"]
    )


def test_survivors_cannot_be_mapped_into_failures():
    assert '--map "censored=censored"' in refusal_of("censored_flag.csv", map={"event": "censored"})


def test_a_daily_rate_cannot_be_mapped_into_a_total():
    path = FOLDER / "tonnes_per_day.csv"
    with pytest.raises(permway.InputError, match="is the traffic in a day"):
        permway.rank(path, reading={"map": {"tonnage_mgt": "Tonnage (tonnes per day) [tonnes]"}})
    with pytest.raises(permway.InputError, match="tonnage_mgt is missing"):
        permway.rank(path, reading={"map": {"tonnage_mgt": "[tonnes]"}})


def test_a_yearly_ledger_gives_each_year_its_traffic():
    sections = permway.accumulate_tonnage(FOLDER / "yearly_ledger.csv")["sections"]
    assert [section["annual_mgt"] for section in sections] == pytest.approx([12, 20])
    assert [section["tonnage_mgt"] for section in sections] == pytest.approx([12, 20])
    assert '--set "covers=year"' in refusal_of("yearly_ledger.csv", set={"month": 12})


def test_ages_of_thousands_of_years_are_questioned():
    with pytest.raises(permway.InputError, match=r"hard to believe in years.*days"):
        permway.fit(FOLDER / "ages_in_days.csv")
    fit = permway.fit(FOLDER / "ages_in_days.csv", reading={"map": {"time": "[days]"}})
    assert fit["scale"] == pytest.approx(16.24, abs=0.005)


def test_british_mileages_are_questioned():
    assert "[miles.yards]" in refusal_of("elr_miles_yards.csv")
    assert "End Miles" in refusal_of("elr_miles_yards.csv", map={"from_km": "[miles.yards]"})
    units = {"from_km": "[miles.yards]", "to_km": "[miles.yards]"}
    assert column_of("elr_miles_yards.csv", "to_km", map=units)[1] == pytest.approx(
        24.085,
        abs=5e-4,
    )


def test_a_profile_is_one_on_either_rail():
    assert permway.check(FOLDER / "profile_left_right.csv")["summary"] == {"profile": 4}


def test_a_whole_gauge_is_taken_from_the_standard():
    assert read_geometry_rows(FOLDER / "absolute_gauge.csv") == [(0.1, "gauge", 27)]


def test_a_range_may_run_downward_if_the_user_says_so():
    assert "--descending" in refusal_of("descending.csv")
    up, down = read_sections(FOLDER / "descending.csv", {"descending": True})
    assert (down.from_km, down.to_km, down.length_km) == (up.from_km, up.to_km, 2.3)


def test_a_bare_mgt_is_asked_about():
    assert "could be yearly or accumulated" in refusal_of("bare_mgt.csv")
    assert column_of("bare_mgt.csv", "annual_mgt", map={"annual_mgt": "MGT"}) == [180, 220]


def test_every_problem_is_counted():
    assert "has 250 problems" in refusal_of("many_errors.csv")
    problems = permway.check(FOLDER / "many_errors.csv")["problems"]
    assert [problem["row"] for problem in problems] == list(range(2, 252))


@pytest.mark.parametrize("name", ["stations.csv", "unknown_headings.csv"])
def test_a_table_of_no_known_kind_is_called_so(name):
    headings = (FOLDER / name).read_text().splitlines()[0].split(";")
    listed = f"row 1 has {', '.join(map(repr, headings))}"
    assert f"no kind of table fits its headings ({listed})" in refusal_of(name)
    with pytest.raises(permway.InputError, match=re.escape(listed)):
        permway.rank(FOLDER / name)
