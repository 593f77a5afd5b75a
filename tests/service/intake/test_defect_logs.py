"""A railway's own log of rail defects goes into the service as it is."""

import csv
from collections import defaultdict
from pathlib import Path

from tests.support.live import line
from tests.support.scenarios import GREEDY, TIMBER, rail_line

ORDINARY_FILES = Path(__file__).parents[2] / "library" / "files" / "ordinary"
MILE_KM = 1.609344
US_LINE = {
    "sections": [{"section": "A", "line": "M", "from_km": 10, "to_km": 11, "track_class": 4}],
    "section_defaults": {"sleepers_per_km": 1840},
    "sleepers": TIMBER,
    "policies": {"us": GREEDY | {"rule_packs": ["us"]}},
}
LOG_MAPPING = """\
skip_bad_rows = true

[map]
track = "TRACK TYPE"
size = "[percent or inches]"
"""


def test_a_cell_that_shows_100_percent_is_a_restricted_break(open_railway):
    railway = open_railway(US_LINE)
    railway.upload((ORDINARY_FILES / "percent_cells.xlsx").read_bytes())
    defects = railway.all("/v1/defects")
    assert sorted((defect["head_percent"], defect["kind"]) for defect in defects) == [
        (30, "crack"),
        (70, "crack"),
        (100, "break"),
    ]
    assert len(railway.all("/v1/restrictions")) == 3


def test_a_profile_over_the_limit_gets_an_order_on_either_rail(open_railway):
    result = open_railway(US_LINE).upload((ORDINARY_FILES / "profile_left_right.csv").read_bytes())
    assert result["work_orders_issued"] == 4


def test_breaks_at_one_place_on_two_tracks_are_mended_apart(open_railway):
    railway = open_railway(US_LINE)
    log = "line,track,km,side,defect,date\nM,1,10.5,L,BRO,2020-02-03\nM,2,10.5,L,BRO,2020-02-03\n"
    orders = railway.upload(log)["work_orders"]
    assert sorted(order["where"]["track"] for order in orders) == ["1", "2"]

    railway.post(f"/v1/work-orders/{orders[0]['id']}/complete", {})

    (still_open,) = railway.all("/v1/defects")
    assert still_open["where"] == orders[1]["where"]


def test_codes_can_be_translated_by_a_mapping_or_by_parameters(open_railway):
    railway = open_railway(US_LINE)
    log = "km,side,defect,size (%),Feet\n10.5,N,K9,?!,3\n"
    mapping = 'values.rail.N = "right"\nvalues.kind.K9 = "transverse"'
    options = {"value": "kind:K9=break", "blank": "all=?!", "ignore": "Feet"}
    (order,) = railway.upload(log, mapping=mapping, **options)["work_orders"]
    assert (order["kind"], order["rail"]) == ("mend-broken-rail", "right")


def test_a_log_that_is_not_understood_is_not_taken_for_a_register(open_railway):
    railway = open_railway(line())
    refusal = railway.upload("section,Whereabouts,Trouble\nA,bridge,snapped\n", 422)
    assert "only the names in it are understood" in refusal["detail"]
    assert [concern["kind"] for concern in railway.all("/v1/concerns")] == ["refused"]


def is_break(row):
    return row["FOUND BY"] == "SERV" or row["DEFECT TYPE"] == "BRO"


def test_every_break_in_a_real_log_is_open_and_restricted(open_railway, field_data):
    register = str(field_data / "rail_lines.csv")
    railway = open_railway(rail_line(sections=register, policies=US_LINE["policies"]))
    path = field_data / "rail_defects.csv"
    rows = dict(enumerate(csv.DictReader(path.read_text().splitlines()), start=2))

    result = railway.upload(path.read_bytes(), mapping=LOG_MAPPING)

    skipped = set(result["skipped_rows"])
    assert len(skipped) == 90
    assert {problem["row"] for problem in result["problems"]} == skipped
    restricted = {
        defect_id: restriction
        for restriction in railway.all("/v1/restrictions")
        for defect_id in restriction["defects"]
    }
    defects_by_rail = defaultdict(list)
    for defect in railway.all("/v1/defects"):
        where = defect["where"]
        defects_by_rail[where["line"], where["track"], defect["rail"][0].upper()].append(defect)

    for number, row in rows.items():
        if number in skipped:
            continue
        at_km = round(float(row["MILEPOST"]) * MILE_KM, 4)
        on_the_rail = defects_by_rail[row["LINE"], row["TRACK TYPE"], row["SIDE"]]
        there = [
            defect
            for defect in on_the_rail
            if defect["where"]["from_km"] - 2e-4 <= at_km <= defect["where"]["to_km"] + 2e-4
        ]
        assert there, number
        if is_break(row):
            breaks = [defect for defect in there if defect["kind"] == "break"]
            assert breaks, number
            assert all(defect["status"] == "open" and defect["work_order"] for defect in breaks)
            assert all(restricted[defect["id"]]["speed_kmh"] <= 16.1 for defect in breaks)

    (concern,) = (entry for entry in railway.all("/v1/concerns") if entry["kind"] == "unplaced")
    skipped_breaks = {number for number in skipped if is_break(rows[number])}
    assert skipped_breaks <= set(concern["detail"]["skipped_breaks"])
