import csv
from collections import Counter

import pytest

from tests.support.live import PAPER, day, line
from tests.support.scenarios import GREEDY, TIMBER


def survey(numbers=range(1, 57), section="A"):
    rows = "".join(
        f"{section};{n};{'failed' if n in PAPER else 'sound'};5;03.02.2020\r\n" for n in numbers
    )
    return f"Section;Sleeper;State;Age (years);Date\r\n{rows}"


def test_a_preview_says_what_an_upload_does_and_a_repeat_does_nothing(stored_railway):
    railway, before = stored_railway, stored_railway.present()
    preview = railway.upload(survey(), 200, preview=True, name="walk.csv")
    assert railway.present() == before
    real = railway.upload(survey(), name="walk.csv")
    assert real == preview | {"preview": False, "id": 1}
    assert (
        real["kind"],
        real["work_orders"][0]["sleepers"][:2],
        real["work_orders"][0]["due"],
    ) == (
        "survey",
        [13, 39],
        day(33),
    )
    assert railway.upload(survey(), name="copy.csv")["events"] == {"new": 0, "repeated": 1}
    assert [entry["detail"]["name"] for entry in railway.all("/v1/audit")[1:]] == [
        "walk.csv",
        "copy.csv",
    ]


def test_one_bad_section_leaves_out_the_whole_table(railway):
    table = survey(range(1, 60)) + survey(section="B").partition("\n")[2]
    assert (
        "section 'A', from row 2: data.last has sleeper 59" in railway.upload(table, 422)["detail"]
    )
    assert railway.all("/v1/work-orders") == []


@pytest.mark.parametrize(
    ("table", "options", "failed"),
    [
        (survey(range(30, 45), "B"), {}, [32, 35, 39, 41]),
        ("section,sleeper\nB,9\nB,400\n", {"failed_only": True}, [9, 400]),
        (
            "line,chainage (km),state\n"
            + "".join(
                f"M,{10.14 + n / 1500:.5f},{'failed' if n == 4 else 'sound'}\n" for n in range(9)
            ),
            {},
            [155],
        ),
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
    register = "section,line,from_km,to_km,tonnage_mgt,line speed (mph),hazmat,track class\n"
    register += "X,1,0,1,100,60,yes,4\nY,1,1,3,,,,\n"
    assert railway.upload(register, time=day(0))["events"]["new"] == 2
    figures = railway.get("/v1/sections/X")["register"]
    assert (figures["speed_kmh"], figures["hazardous_goods"], figures["track_class"]) == (
        pytest.approx(96.56, abs=0.01),
        True,
        4,
    )
    (order,) = railway.upload("line,km,rail,head area (percent),date\n1,1.5,R,30,2020-02-01\n")[
        "work_orders"
    ]
    assert (order["section"], order["rail"], order["element"]) == ("Y", "right", 28)
    ledger = "line,from_km,to_km,month,mgt\n1,0,2,2019-12,9\n1,0,2,2020-01,2\n1,0,2,2020-02,3\n7,0,1,2020-02,1\n"
    assert railway.upload(ledger)["rows_on_no_section"] == [{"row": 5}]
    assert [section["tonnage_mgt"] for section in railway.all("/v1/sections")] == [105, 7]
    assert "other content" in railway.upload(ledger.replace(",3\n", ",4\n"), 422)["detail"]


def test_geometry_with_no_limit_is_said_to_be_unjudged(open_railway):
    table = "section,distance (m),parameter,value (mm),curve\nB,10,Crosslevel,-40,T\nB,90,Crosslevel,40,C\nB,50,Cant,70,T\n"
    result = open_railway(line(rule_packs=["us"])).upload(table)
    assert [order["where"]["from_m"] for order in result["work_orders"]] == [10]
    assert all(
        words in " ".join(result["notes"]) for words in ("'Cant'", "not judged: crosslevel, other")
    )


def test_the_freight_lines_defects(open_railway, field_data):
    scenario = {
        "sections": str(field_data / "freight_sections.csv"),
        "section_defaults": {"sleepers_per_km": 1840},
    }
    railway = open_railway(
        scenario | {"sleepers": TIMBER, "policies": {"us": GREEDY | {"rule_packs": ["us"]}}},
    )
    path = field_data / "freight_geometry_defects.csv"
    result = railway.upload(path.read_bytes(), map="size=[inches]")

    limits = {"SURFACE": [3, 2.75, 2.25, 2, 1.25], "XLEVEL": [3, 2, 1.75, 1.25, 1], "DIP": [99] * 5}
    rows = dict(enumerate(csv.DictReader(path.read_text().splitlines()), start=2))
    over = {
        n
        for n, r in rows.items()
        if abs(float(r["DEF_AMPLTD"])) > limits[r["DFCT_TYPE"]][int(r["CLASS"]) - 1]
    }
    strays = {stray["row"]: stray["needs_work"] for stray in result["rows_on_no_section"]}
    assert (len(rows), len(over), len(strays)) == (12_186, 2_909, 693)
    assert {row for row, needs_work in strays.items() if needs_work} == over & set(strays)

    orders = {order["id"]: order for order in railway.all("/v1/work-orders")}
    events, decisions = railway.all("/v1/events"), railway.all("/v1/decisions")
    found = Counter()
    for sent, decision in zip(events, decisions, strict=True):
        for defect, verdict in zip(
            sent["data"].get("defects", ()),
            decision["figures"].get("defects", ()),
            strict=True,
        ):
            found["all"] += 1
            if verdict["work_order"]:
                order = orders[verdict["work_order"]]
                assert abs(order["distance_km"] - defect["distance_km"]) <= 0.010001
                assert order["due"] <= sent["time"]
                assert order["speed_restriction"]
                found[
                    order["where"]["line"],
                    round(defect["size_mm"] / 25.4, 3),
                    defect["track_class"],
                ] += 1
    placed = (rows[n] for n in over - set(strays))
    assert found.pop("all") == 12_186 - 693
    assert found == Counter(
        (r["LINE_SEG_NBR"], float(r["DEF_AMPLTD"]), int(r["CLASS"])) for r in placed
    )
    assert found.total() == result["defects_needing_work"] == 2_756
