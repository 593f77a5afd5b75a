import re
from datetime import date

import numpy as np
import pytest

import permway
from tests.support.generated import text

FAILED = [3, 11, 13, 15, 26, 32, 35, 39, 41, 49]
NUMBERS = range(1, 57)
REGISTER = "section,line,from_km,to_km,sleepers_per_km,sleeper_age_years\nexample,7,10,10.035,1600,5\nother,8,10,11,1600,5\n"


def answer(path, **options):
    (section,) = permway.decide(path, **options)["sections"]
    return section["replace"], section["wait"], section["after"]


@pytest.fixture(scope="module")
def expected():
    return answer("zhao_survey")


def graded(failed, *sound):
    rows = [
        ("example", n, failed[n % len(failed)] if n in FAILED else sound[n % len(sound)], 5)
        for n in NUMBERS
    ]
    return text("Section,Tie #,Condition,Age", rows)


@pytest.mark.parametrize(
    ("survey", "failing"),
    [
        (graded(["Poor"], "GOOD"), None),
        (graded(["poor"], "good", "marginal"), "poor"),
        (graded(["poor", "marginal"], "good"), "marginal"),
        (graded([3], 0, 1, 2), 3),
        (graded([2, 3], 0, 1), "2+"),
        (graded([2, 3], 0, 1), "2, 3"),
        (graded([0, 1], 2, 3), "<=1"),
        (graded(["D"], "A", "B"), "d"),
        (graded(["x"], "").replace("Condition", "Defective"), None),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_words_and_grades(write, expected, survey, failing):
    assert (
        answer(write("s.csv", survey), reading={"failing": failing} if failing else None)
        == expected
    )


@pytest.mark.parametrize(
    ("survey", "reading", "message"),
    [
        (graded(["poor"], "good", "marginal"), {}, "--failing"),
        (graded([1], 0), {}, "--failing"),
        (graded([2, 3], 0, 1), {"failing": "2"}, "which end is worse"),
        (graded(["faild"], "sound"), {}, "row 4, column Condition: 'faild' is not a condition"),
        (graded(["poor"], "good"), {"failing": "por"}, "no sleeper has the --failing grade"),
        (graded(["poor"], "good").replace("example,20,", "example,21,"), {}, "listed twice"),
        (graded(["poor"], "good").replace("example,56,", "example,58,"), {}, "has no sleeper 56"),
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


def state(number):
    return "failed" if number in FAILED else "sound"


def test_year_laid_and_set_values(write, expected):
    path = write(
        "s.csv",
        text("Sleeper no.,State,Year laid", [(n, state(n), 2015) for n in NUMBERS]),
    )
    assert answer(path, reading={"set": {"section": "example"}}, on=date(2020, 11, 1)) == expected


def test_a_whole_survey_by_distance(write, expected):
    rng = np.random.default_rng(1)
    rows = [("example", round(0.6 * n + rng.uniform(-0.08, 0.08), 2), state(n), 5) for n in NUMBERS]
    path = write("s.csv", text("section,Distance (m),state,age", rows[::-1]))
    assert answer(path) == expected
    assert permway.decide(path)["sections"][0]["located"][0] == {
        "sleeper": 3,
        "distance_km": pytest.approx(rows[2][1] / 1000),
    }


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("section,sleeper", lambda n: ("EXAMPLE", n)),
        ("section,distance (m)", lambda n: ("example", round((n - 1) * 0.625, 1))),
        ("section,distance (m)", lambda n: ("example", (n - 0.5) * 0.625)),
        ("line,chainage", lambda n: (7, f"10+{(n - 1) * 0.625:06.2f}")),
    ],
)
def test_a_list_of_only_the_failed(write, expected, header, row):
    path = write("s.csv", text(header, map(row, FAILED)))
    assert (
        answer(path, reading={"failed_only": True}, sections=write("r.csv", REGISTER)) == expected
    )


def test_failed_neighbours_stay_neighbours_whatever_the_rounding(write):
    for start in np.linspace(100, 100.625, 9):
        path = write(
            "s.csv",
            text(
                "section,distance (m)",
                [("other", f"{start:.2f}"), ("other", f"{start + 0.7:.2f}")],
            ),
        )
        result = permway.decide(
            path,
            reading={"failed_only": True},
            sections=write("r.csv", REGISTER),
        )
        assert result["sections"][0]["before"]["r2"] == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [("line,pk\n7,10.5", "lies on no section"), ("pk\n10.01", "on several sections")],
)
def test_a_record_that_cannot_be_placed_is_named(write, table, message):
    with pytest.raises(permway.InputError, match=f"row 2, column pk.*{message}"):
        permway.decide(
            write("s.csv", table),
            reading={"failed_only": True},
            sections=write("r.csv", REGISTER),
        )


def test_the_latest_of_several_surveys_counts(write, expected):
    rows = [
        ("example", n, s, 5, day)
        for n in NUMBERS
        for s, day in ((state(n), "2026-02-01"), ("failed", "2020-02-01"))
    ]
    assert answer(write("s.csv", text("section,sleeper,state,age,date", rows))) == expected


def test_a_skipped_sleeper_is_taken_as_failed_and_said_to_be(write):
    survey = graded(["failed"], "sound").replace("example,4,sound", "example,4,smudged")
    result = permway.decide(write("s.csv", survey), reading={"skip_bad_rows": True})
    assert result["sections"][0]["before"]["r2"] == 0
    assert "taken as failed" in result["notes"][-1]
