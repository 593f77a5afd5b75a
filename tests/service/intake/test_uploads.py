"""What an uploaded table does: surveys, registers, lists of defects and ledgers of tonnage."""

import csv
from collections import Counter

import pytest

from tests.support.live import PAPER_FAILURES, day, line
from tests.support.scenarios import GREEDY, TIMBER

MM_PER_INCH = 25.4

# The US limit on each type of defect in the freight line's file, for track classes 1 to 5.
# A dip has none.
LIMITS_INCHES = {
    "SURFACE": [3, 2.75, 2.25, 2, 1.25],
    "XLEVEL": [3, 2, 1.75, 1.25, 1],
    "DIP": [99] * 5,
}


def survey(sleepers=range(1, 57), section="A"):
    """Return a survey, as a European spreadsheet saves it, with the paper's failed sleepers."""
    table = "Section;Sleeper;State;Age (years);Date\r\n"
    for sleeper in sleepers:
        state = "failed" if sleeper in PAPER_FAILURES else "sound"
        table += f"{section};{sleeper};{state};5;03.02.2020\r\n"
    return table


def survey_by_chainage():
    """Return a survey of nine sleepers from km 10.14, of which the fifth has failed.

    Section B begins at km 10.04 and has 1,500 sleepers to the kilometre, so that is sleeper 155.
    """
    table = "line,chainage (km),state\n"
    for index in range(9):
        state = "failed" if index == 4 else "sound"
        table += f"M,{10.14 + index / 1500:.5f},{state}\n"
    return table


def is_over_limit(row):
    limit_inches = LIMITS_INCHES[row["DFCT_TYPE"]][int(row["CLASS"]) - 1]
    return abs(float(row["DEF_AMPLTD"])) > limit_inches


def test_a_preview_says_what_an_upload_does_and_a_repeat_does_nothing(stored_railway):
    railway = stored_railway
    before = railway.present()

    preview = railway.upload(survey(), 200, preview=True, name="walk.csv")
    assert railway.present() == before

    entered = railway.upload(survey(), name="walk.csv")
    assert entered == preview | {"preview": False, "id": 1}
    assert entered["kind"] == "survey"
    first_order = entered["work_orders"][0]
    assert first_order["sleepers"][:2] == [13, 39]
    assert first_order["due"] == day(33)  # 3 February, the day of the survey

    assert railway.upload(survey(), name="copy.csv")["events"] == {"new": 0, "repeated": 1}
    audited = railway.all("/v1/audit")[1:]
    assert [entry["detail"]["name"] for entry in audited] == ["walk.csv", "copy.csv"]


def test_one_bad_section_leaves_out_the_whole_table(railway):
    too_long_for_a = survey(range(1, 60))  # Section A has 56 sleepers.
    _, _, rows_for_b = survey(section="B").partition("\n")

    refusal = railway.upload(too_long_for_a + rows_for_b, 422)

    assert "section 'A', from row 2: data.last has sleeper 59" in refusal["detail"]
    assert railway.all("/v1/work-orders") == []


@pytest.mark.parametrize(
    ("table", "options", "failed"),
    [
        (survey(range(30, 45), "B"), {}, [32, 35, 39, 41]),
        ("section,sleeper\nB,9\nB,400\n", {"failed_only": True}, [9, 400]),
        (survey_by_chainage(), {}, [155]),
    ],
    ids=["a stretch", "only the failed", "a stretch by chainage"],
)
def test_a_survey_may_cover_part_of_a_section(railway, table, options, failed):
    railway.upload(table, time=day(9), **options)
    assert railway.get("/v1/sections/B")["failed"] == failed


def test_a_survey_with_gaps_is_not_taken_for_a_whole_one(railway):
    assert "--failed-only" in railway.upload(survey([3, 11, 13]), 422)["detail"]


def test_a_register_a_defect_list_and_a_ledger(open_railway):
    railway = open_railway(None)
    assert "upload the register" in railway.upload(survey(), 422)["detail"]

    register = (
        "section,line,from_km,to_km,tonnage_mgt,line speed (mph),hazmat,track class\n"
        "X,1,0,1,100,60,yes,4\n"
        "Y,1,1,3,,,,\n"
    )
    assert railway.upload(register, time=day(0))["events"]["new"] == 2
    registered = railway.get("/v1/sections/X")["register"]
    assert registered["speed_kmh"] == pytest.approx(96.56, abs=0.01)
    assert registered["hazardous_goods"] is True
    assert registered["track_class"] == 4

    defect_list = "line,km,rail,head area (percent),date\n1,1.5,R,30,2020-02-01\n"
    (order,) = railway.upload(defect_list)["work_orders"]
    assert (order["section"], order["rail"], order["element"]) == ("Y", "right", 28)

    ledger = (
        "line,from_km,to_km,month,mgt\n"
        "1,0,2,2019-12,9\n"
        "1,0,2,2020-01,2\n"
        "1,0,2,2020-02,3\n"
        "7,0,1,2020-02,1\n"
    )
    assert railway.upload(ledger)["rows_on_no_section"] == [{"row": 5}]
    assert [section["tonnage_mgt"] for section in railway.all("/v1/sections")] == [105, 7]
    altered_ledger = ledger.replace(",3\n", ",4\n")
    assert "other content" in railway.upload(altered_ledger, 422)["detail"]


def test_geometry_with_no_limit_is_said_to_be_unjudged(open_railway):
    table = (
        "section,distance (m),parameter,value (mm),curve\n"
        "B,10,Crosslevel,-40,T\n"
        "B,90,Crosslevel,40,C\n"
        "B,50,Cant,70,T\n"
    )

    result = open_railway(line(rule_packs=["us"])).upload(table)

    assert [order["where"]["from_m"] for order in result["work_orders"]] == [10]
    notes = " ".join(result["notes"])
    assert "'Cant'" in notes
    assert "not judged: crosslevel, other" in notes


def test_the_freight_lines_defects(open_railway, field_data):
    """In a real railway's file, each defect over its limit gets an order, and no other does."""
    scenario = {
        "sections": str(field_data / "freight_sections.csv"),
        "section_defaults": {"sleepers_per_km": 1840},
        "sleepers": TIMBER,
        "policies": {"us": GREEDY | {"rule_packs": ["us"]}},
    }
    railway = open_railway(scenario)
    path = field_data / "freight_geometry_defects.csv"
    rows = dict(enumerate(csv.DictReader(path.read_text().splitlines()), start=2))
    rows_over_limit = {number for number, row in rows.items() if is_over_limit(row)}

    result = railway.upload(path.read_bytes(), map="size=[inches]")

    # The rows that lie on no section are judged too.
    strays = {stray["row"]: stray["needs_work"] for stray in result["rows_on_no_section"]}
    assert len(rows) == 12_186
    assert len(rows_over_limit) == 2_909
    assert len(strays) == 693
    strays_needing_work = {number for number, needs_work in strays.items() if needs_work}
    assert strays_needing_work == rows_over_limit & set(strays)

    # Count the defects that got an order by line, size and class, as the file has them.
    orders = {order["id"]: order for order in railway.all("/v1/work-orders")}
    defects_judged = 0
    ordered = Counter()
    for sent, decision in zip(railway.all("/v1/events"), railway.all("/v1/decisions"), strict=True):
        defects = sent["data"].get("defects", ())
        verdicts = decision["figures"].get("defects", ())
        for defect, verdict in zip(defects, verdicts, strict=True):
            defects_judged += 1
            if not verdict["work_order"]:
                continue
            order = orders[verdict["work_order"]]
            assert abs(order["distance_km"] - defect["distance_km"]) <= 0.010001
            assert order["due"] <= sent["time"]
            assert order["speed_restriction"]
            size_inches = round(defect["size_mm"] / MM_PER_INCH, 3)
            ordered[order["where"]["line"], size_inches, defect["track_class"]] += 1

    expected = Counter()
    for number in rows_over_limit - set(strays):
        row = rows[number]
        expected[row["LINE_SEG_NBR"], float(row["DEF_AMPLTD"]), int(row["CLASS"])] += 1
    assert defects_judged == 12_186 - 693
    assert ordered == expected
    assert ordered.total() == result["defects_needing_work"] == 2_756
