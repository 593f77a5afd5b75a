"""Ordinary slips by those who report, mend and plan.

None may leave a defect unprotected and unremarked.
"""

import pytest

from permway_service.store import backup, sections
from tests.support.live import day, event, walk
from tests.support.safety import (
    KMH_PER_MPH,
    TODAY,
    TRACK,
    break_table,
    broken,
    complete,
    concern_words,
    cracked,
    date,
    mph_at,
    open_defects,
    out_of_level,
)


def change(subject="S", kind="section.changed", **data):
    return event(kind, subject, TODAY + 0.4, **data)


@pytest.mark.parametrize(
    ("collection", "verb", "body", "mph"),
    [
        ("defects", "close", {"outcome": "mended"}, None),
        ("defects", "close", {"outcome": "not-found"}, None),
        ("defects", "ease", {}, 50),
        ("restrictions", "lift", {"reason": "examined"}, None),
    ],
)
def test_an_act_on_a_crack_is_not_one_on_the_break_since(railway, collection, verb, body, mph):
    railway.send(cracked(10.5, TODAY))
    item = railway.all(f"/v1/{collection}")[0]
    path = f"/v1/{collection}/{item['id']}/{verb}"
    railway.send(broken(10.5))

    assert '"broken": true' in railway.post(path, body, 409)["detail"]
    assert mph_at(railway, 10.5) == 0

    railway.post(path, body | {"broken": True})
    assert mph_at(railway, 10.5) == mph


def test_completing_a_cracks_order_points_to_the_breaks(railway):
    (old,) = railway.orders_for(cracked(10.5, TODAY))
    (new,) = railway.orders_for(broken(10.5))
    assert new["id"] in complete(railway, old, 409)["detail"]


def test_a_section_that_changes_track_takes_its_restrictions_and_asks(railway):
    railway.send(change(track="up"))
    railway.send(broken(10.5))
    railway.send(walk("S", TODAY + 0.3, list(range(10, 22))))
    assert concern_words(railway) == ""

    register = "section,line,track,from_km,to_km\nS,M,down,10,12\n"
    preview = railway.upload(register, status=200, preview=True)
    assert "from line 'M', track 'up' to line 'M', track 'down'" in " ".join(preview["conflicts"])

    railway.send(change(track="down"))
    places = railway.all("/v1/restrictions")
    places += [order["where"] for order in railway.all("/v1/work-orders", status="unfinished")]
    places += [defect["where"] for defect in railway.all("/v1/defects")]
    assert {place["track"] for place in places} == {"down"}
    assert mph_at(railway, 10.5) == 0
    assert "was on line 'M', track 'up'" in concern_words(railway)


def test_a_retired_name_does_not_take_its_break_to_another_line(railway):
    railway.send(broken(10.5))
    railway.send(change(kind="section.retired", reason="closed"))
    elsewhere = TRACK | {"line": "N", "from_km": 50, "to_km": 52}

    refusal = railway.send(change(kind="section.registered", **elsewhere), 409)

    assert "another name" in refusal["detail"]
    (restriction,) = railway.all("/v1/restrictions")
    assert (restriction["line"], restriction["from_km"]) == ("M", 10.5)


def test_a_slip_in_a_new_chainage_is_refused(railway):
    refusal = railway.send(change(kind="section.rechained", from_km=700, to_km=720), 422)
    assert "2 km long" in refusal["detail"]
    railway.send(change(kind="section.rechained", from_km=700, to_km=702.1))


@pytest.mark.parametrize("report", [broken(11.2), out_of_level(11.2, size_mm=90)])
def test_a_chainage_and_a_distance_that_differ_are_both_protected(railway, report):
    data = report["data"]
    place = data["defects"][0] if "defects" in data else data
    place["distance_km"] = 0.1  # which is km 10.1
    railway.send(report)
    assert mph_at(railway, 10.1) == mph_at(railway, 11.2) == 0
    assert "gives km 11.200 too" in concern_words(railway)


def test_work_or_a_row_with_two_places_is_refused(railway):
    railway.send(broken(10.1))
    work = {"kind": "mend-broken-rail", "rail": "left", "distance_km": 0.1, "chainage_km": 11.2}
    refusal = railway.send(event("work.completed", "S", TODAY + 0.4, **work), 422)
    assert "two places" in refusal["detail"]

    def table(chainage_km):
        heading = "section,chainage (km),distance (km),rail,state,date"
        return f"{heading}\nS,{chainage_km},0.4,left,broken,{date(TODAY)}\n"

    assert "is not at the row's distance" in railway.upload(table(11.2), status=422)["detail"]
    railway.upload(table(10.402))  # 2 m from its distance, which is the same place
    assert open_defects(railway) == [("break", "S", 10.1), ("break", "S", 10.4)]


def test_a_row_that_names_no_rail_is_not_put_on_the_left(railway):
    table = break_table(10.5) + f"M,11,,broken,{date(TODAY)}\n"
    assert "row 3, column rail" in railway.upload(table, status=422)["detail"]
    assert open_defects(railway) == []


def test_a_refused_table_is_shown_until_it_is_entered(railway):
    spoilt = break_table(10.5) + f"M,48,left,x1,{date(TODAY)}\n"
    railway.upload(spoilt, status=422, preview=True)
    railway.upload("section,from_km,to_km\nT,9,8\n", status=422)
    assert concern_words(railway) == ""
    railway.upload(spoilt, status=422)
    assert "row 3" in concern_words(railway, kind="refused")
    railway.upload(break_table(11.5))  # another file of the same name, such as the next day's
    assert "row 3" in concern_words(railway, kind="refused")
    railway.upload(spoilt, skip_bad_rows=True)
    assert concern_words(railway, kind="refused") == ""


def test_rows_on_no_section_are_shown_until_they_are_placed(railway):
    rows = "".join(f"M,{km},crosslevel,60,{date(TODAY)}\n" for km in (10.5, 12.5))
    table = f"line,km,parameter,value (mm),date\n{rows}"
    railway.upload(table)
    assert "On no section: 1" in concern_words(railway)

    railway.send(event("section.registered", "T", 1, from_km=12, to_km=13, **TRACK))
    railway.upload(table)
    assert concern_words(railway) == ""
    assert open_defects(railway) == [("crosslevel", "S", 10.5), ("crosslevel", "T", 12.5)]


def test_a_misspelt_type_is_shown_on_its_section(railway):
    railway.send(broken(10.5) | {"type": "permway.rail.broke"}, 422)
    assert concern_words(railway, kind="refused", section="S").endswith("'permway.rail.broken'?")


@pytest.mark.parametrize("stated", [{"track_class": 1}, {"speed_kmh": 15}])
def test_a_reports_lower_class_does_not_hide_its_defect(railway, stated):
    railway.send(out_of_level(10.5, measure="profile", size_mm=70, **stated))
    assert mph_at(railway, 10.5) == 10  # 2.76 in is over class 2's 2.75, and within class 1's 3
    assert "lower class or speed" in concern_words(railway)


def test_narrow_gauge_is_not_the_wide_gauge_beside_it(railway):
    (wide,) = railway.orders_for(out_of_level(10.5, TODAY, measure="gauge", size_mm=26))
    railway.send(out_of_level(10.5, measure="gauge", size_mm=-20))
    complete(railway, wide)
    assert [defect["size_mm"] for defect in railway.all("/v1/defects")] == [-20]
    assert mph_at(railway, 10.5) == 0


def test_joint_bars_allow_no_more_than_the_pack_or_the_line_does(railway):
    railway.send(broken(10.5))
    railway.send(change(speed_kmh=96))
    defect = railway.all("/v1/defects")[0]
    path = f"/v1/defects/{defect['id']}/ease"

    over_the_pack = railway.post(path, {"speed_kmh": 90}, 422)
    assert "at most 80.5" in over_the_pack["detail"]  # 50 mph
    over_the_line = railway.post(path, {"speed_kmh": 300, "repair": "a clamp"}, 422)
    assert "at most 96" in over_the_line["detail"]

    railway.post(path, {"speed_kmh": 20 * KMH_PER_MPH})
    assert mph_at(railway, 10.5) == 20


def test_work_on_the_other_rail_closes_nothing_and_asks(railway):
    railway.send(broken(10.5, TODAY))
    work = {"kind": "mend-broken-rail", "rail": "right", "chainage_km": 10.5}
    railway.send(event("work.completed", "S", TODAY + 0.3, **work))
    assert mph_at(railway, 10.5) == 0
    assert "near the break in the left rail" in concern_words(railway)


def test_a_row_goes_to_its_own_line_before_a_section_with_none(railway):
    railway.send(event("section.registered", "Yard", 1, from_km=9, to_km=13))
    assert "registered with none" not in str(railway.upload(break_table(10.5))["notes"])
    assert "registered with none: 1" in str(railway.upload(break_table(12.5))["notes"])
    assert open_defects(railway) == [("break", "S", 10.5), ("break", "Yard", 12.5)]


def test_sleepers_that_an_older_survey_had_found_were_not_in_error(railway):
    railway.send(walk("S", TODAY, [10, 11, 12]))
    (first,) = railway.all("/v1/defects")
    railway.post(f"/v1/defects/{first['id']}/close", {"outcome": "mended"})
    railway.send(walk("S", TODAY - 50, [10, 11, 12, 900]))
    (earlier,) = railway.all("/v1/defects")
    assert earlier["sleepers"] == [900]
    (merged,) = railway.all("/v1/defects", status="merged")
    assert (merged["id"], merged["merged_into"]) == (first["id"], earlier["id"])


def test_a_register_is_entered_some_seconds_after_its_preview(railway, clock):
    clock.set(TODAY + 0.5 + 20 / 86_400)
    entered = railway.upload("section,line,from_km,to_km\nT,M,12,13\n", time=day(TODAY + 0.5))
    assert entered["events"]["new"] == 1


def test_a_change_is_not_blamed_for_work_whose_time_has_just_come(railway, clock):
    (order,) = railway.orders_for(broken(10.5))
    complete(railway, order, time=day(TODAY + 3))
    clock.set(TODAY + 4)
    railway.send(event("section.changed", "S", TODAY + 4, annual_mgt=12))
    assert open_defects(railway) == []


def test_an_uploaded_register_is_not_blamed_for_work_whose_time_has_just_come(railway, clock):
    (order,) = railway.orders_for(broken(10.5))
    complete(railway, order, time=day(TODAY + 3))
    clock.set(TODAY + 4)
    railway.upload("section,annual_mgt\nS,12\n", kind="sections")
    assert open_defects(railway) == []


def test_a_restore_tells_of_the_break_that_it_drops(railway, tmp_path):
    database = railway.ingestor.database
    backup.back_up(database, tmp_path / "before.db")
    railway.send(broken(10.5))
    with backup.checked_backup(tmp_path / "before.db") as source:
        restored = backup.restore(source, database, "before.db", tmp_path / "replaced.db")
    assert (restored.defects_dropped, restored.restrictions_dropped) == (1, 1)
    (concern,) = railway.all("/v1/concerns", kind="possible-loss")
    assert concern["detail"]["restrictions"][0]["from_km"] == 10.5


def test_a_restriction_past_the_end_is_refused_by_the_name_of_its_own_key(railway):
    ends = {"from_distance_km": 1, "to_distance_km": 9}
    imposing = change(kind="restriction.imposed", speed_kmh=30, reason="flood", **ends)
    assert railway.send(imposing, 422)["detail"].startswith("data.to_distance_km is 9,")


def test_a_grinding_recorded_late_after_a_change_keeps_its_place_in_time(railway):
    railway.send(event("work.completed", "S", 50, kind="grind-rails"))
    railway.send(change(track_class=3))
    railway.send(event("work.completed", "S", 20, kind="grind-rails"))
    with railway.database.reading() as connection:
        earlier, later = sections.load(connection, "S").timeline.grindings
    assert later - earlier == 30 * 86_400
