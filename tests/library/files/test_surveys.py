"""Sleeper surveys, however they are graded and however their sleepers are identified.

Most tests write the bundled `zhao_survey` in another way, and expect the same decision from it.
"""

import re
from datetime import date

import numpy as np
import pytest

import permway
from tests.support.generated import text

# The sleepers of zhao_survey, which are all 5 years old.
NUMBERS = range(1, 57)
FAILED = [3, 11, 13, 15, 26, 32, 35, 39, 41, 49]

# At 1,600 a km, sleepers are 0.625 m apart, and the 35 m of "example" hold 56.
REGISTER = """\
section,line,from_km,to_km,sleepers_per_km,sleeper_age_years
example,7,10,10.035,1600,5
other,8,10,11,1600,5
"""


def decision(path, **options):
    """Return what is decided for the one section of a survey."""
    (section,) = permway.decide(path, **options)["sections"]
    return section["replace"], section["wait"], section["after"]


@pytest.fixture(scope="module")
def expected():
    return decision("zhao_survey")


@pytest.fixture
def failed_only(write):
    """Return the options for reading a list of only the failed sleepers."""
    return {"reading": {"failed_only": True}, "sections": write("r.csv", REGISTER)}


def state(number):
    return "failed" if number in FAILED else "sound"


def graded(failed_grades, sound_grades):
    """Return the survey with its failed and its sound sleepers given these grades in turn."""
    rows = []
    for number in NUMBERS:
        grades = failed_grades if number in FAILED else sound_grades
        rows.append(("example", number, grades[number % len(grades)], 5))
    return text("Section,Tie #,Condition,Age", rows)


@pytest.mark.parametrize(
    ("survey", "failing"),
    [
        (graded(["Poor"], ["GOOD"]), None),
        (graded(["poor"], ["good", "marginal"]), "poor"),
        (graded(["poor", "marginal"], ["good"]), "marginal"),
        (graded([3], [0, 1, 2]), 3),
        (graded([2, 3], [0, 1]), "2+"),
        (graded([2, 3], [0, 1]), "2, 3"),
        (graded([0, 1], [2, 3]), "<=1"),
        (graded(["D"], ["A", "B"]), "d"),
        (graded(["x"], [""]).replace("Condition", "Defective"), None),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_words_and_grades(write, expected, survey, failing):
    reading = {"failing": failing} if failing else None
    assert decision(write("s.csv", survey), reading=reading) == expected


@pytest.mark.parametrize(
    ("survey", "reading", "message"),
    [
        (graded(["poor"], ["good", "marginal"]), {}, "--failing"),
        (graded([1], [0]), {}, "--failing"),
        (graded([2, 3], [0, 1]), {"failing": "2"}, "which end is worse"),
        (graded(["faild"], ["sound"]), {}, "row 4, column Condition: 'faild' is not a condition"),
        (graded(["poor"], ["good"]), {"failing": "por"}, "no sleeper has the --failing grade"),
        (graded(["poor"], ["good"]).replace("example,20,", "example,21,"), {}, "listed twice"),
        (graded(["poor"], ["good"]).replace("example,56,", "example,58,"), {}, "has no sleeper 56"),
        ("section,sleeper,age_years\nA,3,5", {}, "--failed-only"),
        ("section,sleeper,age_years\nA,3,5", {"failed_only": True}, "--sections"),
        ("sleeper,state,age_years\n1,sound,5", {}, "--set section=NAME"),
        ("section,sleeper,state\nA,1,sound", {}, "--set age_years=N"),
        ("section,sleeper,state,year laid\nA,1,sound,2999", {}, "is later than"),
        ("section,distance (m),state,age\nA,0,failed,5\nA,9,failed,5", {}, "9 m apart"),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_unclear_surveys_are_refused_with_their_mend(write, survey, reading, message):
    with pytest.raises(permway.InputError, match=re.escape(message)):
        permway.decide(write("s.csv", survey), reading=reading)


def test_year_laid_and_set_values(write, expected):
    rows = [(number, state(number), 2015) for number in NUMBERS]
    path = write("s.csv", text("Sleeper no.,State,Year laid", rows))
    reading = {"set": {"section": "example"}}
    assert decision(path, reading=reading, on=date(2020, 11, 1)) == expected


def test_a_whole_survey_by_distance(write, expected):
    rng = np.random.default_rng(1)
    distances_m = {number: round(0.6 * number + rng.uniform(-0.08, 0.08), 2) for number in NUMBERS}
    rows = [("example", distances_m[number], state(number), 5) for number in reversed(NUMBERS)]
    path = write("s.csv", text("section,Distance (m),state,age", rows))

    assert decision(path) == expected
    first_failed = permway.decide(path)["sections"][0]["located"][0]
    assert first_failed == {"sleeper": 3, "distance_km": pytest.approx(distances_m[3] / 1000)}


@pytest.mark.parametrize(
    ("header", "row_for"),
    [
        ("section,sleeper", lambda number: ("EXAMPLE", number)),
        ("section,distance (m)", lambda number: ("example", round((number - 1) * 0.625, 1))),
        ("section,distance (m)", lambda number: ("example", (number - 0.5) * 0.625)),
        ("line,chainage", lambda number: (7, f"10+{(number - 1) * 0.625:06.2f}")),
    ],
)
def test_a_list_of_only_the_failed(write, expected, failed_only, header, row_for):
    path = write("s.csv", text(header, map(row_for, FAILED)))
    assert decision(path, **failed_only) == expected


def test_failed_neighbours_stay_neighbours_whatever_the_rounding(write, failed_only):
    # The pair is a little more than one spacing apart, and is moved along through one spacing.
    for start_m in np.linspace(100, 100.625, 9):
        rows = [("other", f"{start_m:.2f}"), ("other", f"{start_m + 0.7:.2f}")]
        path = write("s.csv", text("section,distance (m)", rows))
        result = permway.decide(path, **failed_only)
        assert result["sections"][0]["before"]["r2"] == 0  # two have failed in a row


@pytest.mark.parametrize(
    ("table", "message"),
    [("line,pk\n7,10.5", "lies on no section"), ("pk\n10.01", "on several sections")],
)
def test_a_record_that_cannot_be_placed_is_named(write, failed_only, table, message):
    with pytest.raises(permway.InputError, match=f"row 2, column pk.*{message}"):
        permway.decide(write("s.csv", table), **failed_only)


def test_the_latest_of_several_surveys_counts(write, expected):
    rows = []
    for number in NUMBERS:
        rows.append(("example", number, state(number), 5, "2026-02-01"))
        rows.append(("example", number, "failed", 5, "2020-02-01"))
    assert decision(write("s.csv", text("section,sleeper,state,age,date", rows))) == expected


def test_a_skipped_sleeper_is_taken_as_failed_and_said_to_be(write):
    survey = graded(["failed"], ["sound"]).replace("example,4,sound", "example,4,smudged")
    result = permway.decide(write("s.csv", survey), reading={"skip_bad_rows": True})
    assert result["sections"][0]["before"]["r2"] == 0  # sleeper 3 has failed too
    assert "taken as failed" in result["notes"][-1]
