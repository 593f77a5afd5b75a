"""Numbers, units, chainages and dates, as the trade writes them."""

import re
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

import permway
from permway.files.dates import as_date, read_dates
from permway.files.numbers import read_number

MILE_KM = 1.609344


@pytest.fixture
def read(write):
    """Return a function that gives one column of a register as it is understood.

    A heading or a cell with a tab in it makes several columns, of which the first understood is
    returned.
    """

    def read(heading, *cells, separator="\t", **reading):
        header = f"section{separator}{heading}"
        rows = [f"S{number}{separator}{cell}" for number, cell in enumerate(cells)]
        path = write("t.txt", "\n".join([header, *rows]))
        result = permway.check(path, kind="sections", reading=reading)
        if result["error"]:
            raise permway.InputError(result["error"])
        values = []
        for row in result["sample"]:
            _row_number, _section, value, *_ = row.values()
            values.append(value)
        return values

    return read


@pytest.mark.parametrize(
    ("heading", "cell", "expected"),
    [
        ("From (km)", "12.345", 12.345),
        ("From", "12+345", 12.345),
        ("Start PK", "PK 12+345.5", 12.3455),
        ("From km", "-0+250", -0.25),
        ("PK début", "80,240", 80.24),
        ("From [m]", "80 240", 80.24),
        ("Milepost start", "12.5", 12.5 * MILE_KM),
        ("From", "12m 40ch", 12.5 * MILE_KM),
        ("From", "12 miles 880 yds", 12.5 * MILE_KM),
        ("From (miles.chains)", "12.4", 12.5 * MILE_KM),
        ("From (miles and yards)", "12.0880", 12.5 * MILE_KM),
        ("From miles\tFrom chains", "12\t40", 12.5 * MILE_KM),
        ("From station (ft)", "52+80", MILE_KM),
        ("Length", "250 m", 0.25),
        ("Length in miles", "2", 2 * MILE_KM),
        ("Tonnage (tonnes)", "180,000,000", 180),
        ("Cumulative tonnage (short tons)", "1e8", 90.718474),
        ("Accumulated MGT (short tons)", "100", 90.718474),
        ("Tonnage (MGT/year)", "12", 12),
        ("MGTPA", "12", 12),
        ("Ties per mile", "3,219", 3219 / MILE_KM),
        ("Sleepers/km", "1.500", 1500),
        ("Crosstie age (months)", "18", 1.5),
        ("Rail age", "n/a", None),
    ],
)
def test_the_trades_ways_of_saying_things(read, heading, cell, expected):
    assert read(heading, cell) == [pytest.approx(expected)]


@pytest.mark.parametrize(
    ("heading", "cell", "message"),
    [
        ("Tonnage (MGT)", "1,234", "pass --decimal point or --decimal comma"),
        ("Tonnage (tons)", "5", 'pass --map "tonnage_mgt=[UNIT]"'),
        ("Tonnage", "5", "has no unit"),
        ("Length", "250", "has no unit"),
        ("Start mileage", "12.40", "miles.chains"),
        ("From", "12+34", "is not a chainage"),
        ("From (miles)", "12+345", "is not a chainage"),
        ("From (miles.chains)", "12.85", "is not a chainage"),
        ("From", "12m 80ch", "is not a chainage"),
        ("length_km", "NaN", "is not a number"),
        ("length_km", "1e999", "is not a number"),
        ("length_km", "1_000", "is not a number"),
        ("length_km", "1.2.3", "is not a number"),
        ("length_km", "-4", "must be from 0"),
        ("Length (km)\tLength (m)", "1\t2", "could each be length_km"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_mend(read, heading, cell, message):
    with pytest.raises(permway.InputError, match=re.escape(message)):
        read(heading, cell)


def test_an_ambiguous_number_is_settled_by_its_column_its_file_or_an_option(read):
    assert read("tonnage_mgt", "1,234", "2,5") == [1.234, 2.5]
    assert read("tonnage_mgt", "1,234", "2.5") == [1234, 2.5]
    assert read("tonnage_mgt\tannual_mgt", "1,234\t0,5") == [1.234]
    assert read("tonnage_mgt", "1,234", decimal="point") == [1234]
    assert read("tonnage_mgt", "1.234") == [1.234]
    # With semicolons, a point is not taken for granted. Nor is a column that proves both marks.
    for cells in (["1.234"], ["1,234", "2,5", "3.5"]):
        with pytest.raises(permway.InputError, match="--decimal"):
            read("tonnage_mgt", *cells, separator=";", skip_bad_rows=True)


def test_a_lone_m_among_miles_and_chains_is_miles(read):
    assert read("From", "12m", "12m 40ch") == pytest.approx([12 * MILE_KM, 12.5 * MILE_KM])
    assert read("From", "12m", "500 m") == [0.012, 0.5]


def test_from_and_to_may_be_the_names_of_stations(read):
    rows = ["Harbour\tSummit\t4", "Summit\tJunction 2\t5", "Mill\tQuay\t6"]
    assert read("From\tTo\tLength (km)", *rows) == [4, 5, 6]


def test_a_map_names_a_column_or_its_unit_or_leaves_it_out(read):
    assert read("LGTH", "2", map={"length_km": "lgth [miles]"}) == [2 * MILE_KM]
    assert read("Length", "500", map={"length_km": "[m]"}) == [0.5]
    assert read("Length\ttonnage_mgt", "long\t7", map={"length_km": ""}) == [7]
    for mapping, message in (
        ({"lenght_km": "x"}, "did you mean 'length_km'"),
        ({"length_km": "LGT"}, "not there"),
    ):
        with pytest.raises(permway.InputError, match=message):
            read("LGTH", "2", map=mapping)


@given(
    digits=st.integers(-(10**12), 10**12),
    places=st.integers(0, 4),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_any_formatted_number_reads_back(digits, places, marks):
    thousands_mark, decimal_mark = marks
    number = digits / 10**places
    in_english = f"{number:,.{places}f}"
    text = in_english.translate(str.maketrans({",": thousands_mark, ".": decimal_mark}))
    assert read_number(text, decimal_mark) == number


@pytest.mark.parametrize(
    "text",
    [
        "2013-02-13",
        "2013/2/13",
        "20130213",
        "13/02/2013",
        "2/13/2013",
        "13.2.13",
        "13-02-2013",
        "41318",  # a spreadsheet's count of days
        "13Feb2013",
        "13-Feb-13",
        "February 13th, 2013",
        "Wed, 13 Feb 2013",
        "13 février 2013",
        "2013-02-13 11:59 PM",
    ],
)
def test_the_usual_spellings_of_a_date(text):
    days, _ambiguous = read_dates([text], order=None)
    assert as_date(days[0]) == date(2013, 2, 13)


def test_an_ambiguous_date_is_settled_by_its_column_or_an_option(write):
    def first_month(*dates, **reading):
        rows = [f"A,{day},1" for day in dates]
        path = write("t.csv", "\n".join(["section,date,mgt", *rows]))
        return permway.accumulate_tonnage(path, reading=reading)["first_month"]

    assert first_month("03/04/2026", "25/04/2026") == "2026-04"
    assert first_month("03/04/2026", date_order="dmy") == "2026-04"
    assert first_month("03/04/2026", "04/25/2026") == "2026-03"
    assert first_month("Mar 2026") == "2026-03"
    assert first_month("2026-03") == "2026-03"
    for dates in (["03/04/2026"], ["25/04/2026", "04/25/2026"]):
        with pytest.raises(permway.InputError, match="--date-order"):
            first_month(*dates)
    with pytest.raises(permway.InputError, match="row 2, column date: '2026-02-30' is not"):
        first_month("2026-02-30")
