"""A register that changes: defects, ages and history follow the ground."""

import csv

import pytest

from permway_service.intake.rebuilding import rebuild
from tests.support.live import correction, day, event, walk, withdrawal
from tests.support.safety import (
    IN_2062,
    TODAY,
    TRACK,
    broken,
    complete,
    concerns,
    cracked,
    mph_at,
    open_defects,
    open_orders,
    out_of_level,
)
from tests.support.scenarios import GREEDY, TIMBER

NOW = TODAY + 0.5


def split(km=11, into=("W", "E"), subject="S"):
    return event("section.split", subject, NOW, at_km=km, into=list(into))


def ages(railway, section):
    """The youngest and the oldest of a section's sleepers, in years."""
    return [
        round(age, 1)
        for age in railway.send(walk(section, NOW, []))["decision"]["inputs"]["age_years"]
    ]


def test_a_split_and_a_merge_carry_everything(railway):
    railway.send_all(
        [broken(10.5), out_of_level(11.5), walk("S", TODAY, [*range(1491, 1511), 2900])],
    )
    railway.send(event("work.completed", "S", TODAY, kind="replace-sleepers", sleepers=[2000]))
    (order,) = railway.all("/v1/work-orders", kind="correct-geometry")
    railway.post(
        f"/v1/work-orders/{order['id']}/schedule",
        {"scheduled_for": day(TODAY + 2), "crew": "East"},
    )
    places = (10.5, 10.996, 11.004, 11.5)
    railway.send(split())
    assert [
        (each["section"], each["from_km"], each["sleepers"], each["tonnage_mgt"])
        for each in railway.all("/v1/sections")
    ] == [
        ("W", 10, 1500, 100),
        ("E", 11, 1500, 100),
    ]
    assert [railway.get(f"/v1/sections/{name}")["failed"] for name in "WE"] == [
        list(range(1491, 1501)),
        [*range(1, 11), 1400],
    ]
    assert [mph_at(railway, km) for km in places] == [0, 0, 0, 40]
    moved = railway.order(order)
    assert (moved["section"], moved["distance_km"], moved["crew"], moved["where"]["from_km"]) == (
        "E",
        0.5,
        "East",
        11.5,
    )
    assert (ages(railway, "W"), ages(railway, "E")) == ([5.3, 5.3], [0, 5.3])
    assert "its ground is now in 'W', 'E'" in railway.get("/v1/sections/S", 404)["detail"]
    assert railway.all("/v1/events", section="E")[1]["type"] == "permway.rail.broken"
    assert all(each["subject"] != "W" for each in railway.all("/v1/events", section="E"))

    railway.send(event("section.merged", "E", NOW, sections=["W"], into="S"))
    assert railway.get("/v1/sections/S")["failed"] == [*range(1491, 1511), 2900]
    assert [mph_at(railway, km) for km in places] == [0, 0, 0, 40]
    for each in railway.all("/v1/work-orders", status="unfinished"):
        complete(railway, each)
    assert (open_defects(railway), railway.all("/v1/restrictions")) == ([], [])


def test_a_merge_takes_the_more_demanding_figures_and_keeps_places(railway):
    other = TRACK | {
        "sleepers_per_km": 1840,
        "track_class": 5,
        "length_km": 0.8,
        "tonnage_mgt": 300,
    }
    railway.send(event("section.registered", "T", TODAY - 9, from_km=12, to_km=13, **other))
    railway.send_all(
        [out_of_level(11, size_mm=28), broken(12.5, subject="T"), walk("T", TODAY, [737])],
    )
    railway.send(event("section.merged", "S", NOW, sections="T"))
    whole = railway.get("/v1/sections/S")
    assert (
        whole["length_km"],
        whole["to_km"],
        whole["tonnage_mgt"],
        whole["register"]["track_class"],
    ) == (
        2.8,
        13,
        300,
        5,
    )
    assert [km for _, _, km in open_defects(railway)] == pytest.approx([11, 12.5, 12.5], abs=0.001)
    assert mph_at(railway, 11) == 60


def test_rechaining_moves_the_chainages_and_keeps_what_was_reported(railway):
    (order,) = railway.orders_for(broken(10.5))
    railway.send(event("section.rechained", "S", NOW, from_km=110, to_km=112.2))
    assert open_defects(railway) == [("break", "S", 110.55)]
    assert (railway.order(order)["where"]["from_km"], mph_at(railway, 110.55)) == (110.55, 0)
    assert railway.all("/v1/defects")[0]["reports"][0]["chainage_km"] == 10.5
    assert railway.get("/v1/sections/S")["length_km"] == 2


def test_a_feed_that_still_uses_the_old_name_is_followed(railway):
    railway.send(early := cracked(11.2, TODAY - 3))
    railway.send_all([split(), event("section.rechained", "E", NOW, from_km=21)])
    (order,) = railway.orders_for(broken(11.5, NOW))
    assert (order["section"], order["where"]["from_km"], mph_at(railway, 21.5)) == ("E", 21.5, 0)
    railway.send(withdrawal(early, NOW))
    assert open_defects(railway) == [("break", "E", 21.5)]
    railway.send(
        event(
            "work.completed",
            "S",
            NOW + 1e-4,
            kind="mend-broken-rail",
            rail="left",
            chainage_km=11.5,
        ),
    )
    assert open_defects(railway) == []


def test_failed_sleepers_follow_the_ground_off_one_section_and_onto_another(railway):
    railway.send(walk("S", TODAY, list(range(751, 771))))
    railway.send(event("section.changed", "S", NOW, from_km=11))
    assert (mph_at(railway, 10.505), railway.get("/v1/sections/S")["failed"]) == (0, [])
    railway.send(event("section.registered", "W", NOW, from_km=10, to_km=11, **TRACK))
    assert railway.get("/v1/sections/W")["failed"] == list(range(751, 771))
    assert (open_orders(railway), mph_at(railway, 10.505)) == ([("replace-sleepers", "W", 10.5)], 0)


@pytest.mark.parametrize(
    ("sent", "status", "words"),
    [
        (split(12.5), 422, "outside the section"),
        (split(10), 422, "a part with no length"),
        (split(into=("W", "W")), 422, "a different name for each"),
        (split(into=("S", "Far")), 422, "is a section already"),
        (split(subject="Nowhere"), 422, "not a registered section"),
        (split() | {"time": day(IN_2062)}, 422, "time is in the future"),
        (event("section.merged", "S", NOW, sections=["Far"]), 422, "1,000 m apart"),
        (event("section.merged", "S", NOW, sections=["Nowhere"]), 422, "not a registered section"),
        (event("section.renamed", "S", NOW, to="Far"), 422, "is a section already"),
        (event("section.rechained", "S", NOW, from_km=12), 409, "would overlap from km 13 to 14"),
        (event("section.changed", "S", NOW, to_km=13.5), 409, "would overlap"),
    ],
)
def test_a_change_that_does_not_fit_changes_nothing(railway, sent, status, words):
    railway.send_all(
        [broken(10.5), event("section.registered", "Far", TODAY, from_km=13, to_km=14, **TRACK)],
    )
    before = railway.present()
    assert words in railway.send(sent, status)["detail"]
    railway.acting_as("reporter").send(split(), 403)
    assert railway.present() == before


@pytest.mark.parametrize(
    ("slip", "words"),
    [({"from_km": 30, "to_km": 32}, "would move"), ({"track_class": 1}, "would ease")],
)
def test_correcting_the_register_cannot_move_a_defect_or_ease_it(railway, slip, words):
    railway.send(
        registered := event("section.registered", "T", TODAY - 9, from_km=20, to_km=22, **TRACK),
    )
    railway.send(
        event(
            "geometry.measured",
            "T",
            TODAY,
            defects=[{"measure": "profile", "size_mm": 60, "distance_km": 1}],
        ),
    )
    assert (
        words
        in railway.send(correction(registered, NOW, data=registered["data"] | slip), 422)["detail"]
    )


def test_a_register_that_would_overwrite_newer_knowledge_is_shown_first(railway, clock):
    header = "section,line,from_km,to_km,tonnage_mgt,sleeper_age_years,track class\n"
    railway.send(event("tonnage.recorded", "S", TODAY, added_mgt=20))
    railway.send(event("work.completed", "S", TODAY, kind="replace-sleepers", sleepers=[5]))
    railway.send(event("section.changed", "S", TODAY, track_class=5))
    stale = f"{header}S,M,10,12,105,9,3\n"
    conflicts = railway.upload(stale, 200, preview=True)["conflicts"]
    for conflict, words in zip(conflicts, ("fall from 120", "ages", "changed to 5"), strict=True):
        assert words in conflict
    assert "--accept-conflicts" in railway.upload(stale, 409)["detail"]
    assert railway.upload(f"{header}S,M,10,12,130,5,4\n")["conflicts"] == []
    section = railway.get("/v1/sections/S")
    assert (section["tonnage_mgt"], section["register"]["track_class"]) == (130, 5)
    railway.upload(stale, accept_conflicts=True)
    assert railway.get("/v1/sections/S")["tonnage_mgt"] == 105


def test_a_register_may_move_two_ends_at_once(railway):
    railway.send(broken(10.5))
    railway.upload("section,line,from_km,to_km\nW,M,10,11\nS,M,11,12\n")
    assert (open_defects(railway), concerns(railway)) == ([("break", "W", 10.5)], "")


def test_an_older_change_does_not_overrule_a_newer_one(railway):
    railway.send(event("section.changed", "S", TODAY, track_class=5))
    railway.send(event("section.changed", "S", TODAY - 30, track_class=2, annual_mgt=33))
    figures = railway.get("/v1/sections/S")["register"]
    assert (figures["track_class"], figures["annual_mgt"]) == (5, 33)


def test_the_freight_lines_defects_outlast_splitting_and_rechaining(open_railway, field_data):
    scenario = {
        "sections": str(field_data / "freight_sections.csv"),
        "section_defaults": {"sleepers_per_km": 1840},
    }
    railway = open_railway(
        scenario | {"sleepers": TIMBER, "policies": {"us": GREEDY | {"rule_packs": ["us"]}}},
    )
    path = field_data / "freight_geometry_defects.csv"
    strays = {
        stray["row"]
        for stray in railway.upload(path.read_bytes(), map="size=[inches]")["rows_on_no_section"]
    }
    assert "693, of which 153 need work" in concerns(railway, kind="unplaced")

    shift_km = 0.4
    for section in railway.all("/v1/sections"):
        name = section["section"]
        cut_km = round(0.63 * section["from_km"] + 0.37 * section["to_km"], 4)
        railway.send(event("section.split", name, 2_000, at_km=cut_km, into=[name, f"{name} east"]))
        for part, from_km in ((f"{name} east", cut_km), (name, section["from_km"])):
            railway.send(
                event(
                    "section.rechained",
                    part,
                    2_000,
                    from_km=from_km + shift_km,
                    accept_overlap=True,
                ),
            )

    sections = {each["section"]: each for each in railway.all("/v1/sections")}
    orders = {each["id"]: each for each in railway.all("/v1/work-orders", status="unfinished")}
    speeds = {each["defects"][0]: each for each in railway.all("/v1/restrictions")}
    by_track = {}
    for defect in railway.all("/v1/defects", needs_work=True):
        by_track.setdefault(
            (defect["where"]["line"], defect["where"]["track"], defect["kind"]),
            [],
        ).append(defect)
    limits = {
        "SURFACE": ("profile", [3, 2.75, 2.25, 2, 1.25]),
        "XLEVEL": ("crosslevel", [3, 2, 1.75, 1.25, 1]),
    }
    checked = 0
    for number, row in enumerate(csv.DictReader(path.read_text().splitlines()), start=2):
        measure, inches = limits.get(row["DFCT_TYPE"], ("dip", [99] * 5))
        size = abs(float(row["DEF_AMPLTD"]))
        if number in strays or size <= inches[int(row["CLASS"]) - 1]:
            continue
        km = float(row["MILEPOST"]) * 1.609344 + shift_km
        mph = [0, 10, 25, 40, 60][sum(size <= limit for limit in inches)]
        assert any(
            speeds[defect["id"]]["from_km"] - 1e-4 <= km <= speeds[defect["id"]]["to_km"] + 1e-4
            and speeds[defect["id"]]["speed_kmh"] <= mph * 1.609344 + 0.1
            and abs(orders[defect["work_order"]]["where"]["from_km"] - km) <= 0.0102
            and sections[defect["section"]]["from_km"] - 0.0102
            <= km
            <= sections[defect["section"]]["to_km"] + 0.0102
            for defect in by_track[row["LINE_SEG_NBR"], row["TRACK_SDTK_NBR"], measure]
        ), number
        checked += 1
    assert (checked, len(sections), len(orders)) == (2_756, 276, len(speeds))
    assert not any(rebuild(railway.database).values())
