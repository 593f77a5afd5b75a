"""A register that changes: defects, ages and history keep their places."""

import csv
from collections import defaultdict

import pytest

from permway_service.intake.rebuilding import rebuild
from tests.support.live import correction, day, event, walk, withdrawal
from tests.support.safety import (
    IN_2062,
    KMH_PER_MPH,
    TODAY,
    TRACK,
    broken,
    complete,
    concern_words,
    cracked,
    mph_at,
    open_defects,
    open_orders,
    out_of_level,
)
from tests.support.scenarios import GREEDY, TIMBER

NOW = TODAY + 0.5
KM_PER_MILE = 1.609344
# The freight data's kinds of defect that the US pack limits: the measure, and the limits in inches
# for classes 1 to 5.
US_LIMITS = {
    "SURFACE": ("profile", [3, 2.75, 2.25, 2, 1.25]),
    "XLEVEL": ("crosslevel", [3, 2, 1.75, 1.25, 1]),
}
UNLIMITED = ("dip", [99] * 5)
# The speed over a defect, by the highest class whose limit it is within. 0 is none.
MPH_BY_CLASS = [0, 10, 25, 40, 60]


def split(km=11, into=("W", "E"), subject="S"):
    return event("section.split", subject, NOW, at_km=km, into=list(into))


def ages(railway, section):
    """Return the youngest and the oldest of a section's sleepers, in years."""
    answer = railway.send(walk(section, NOW, []))
    return [round(age, 1) for age in answer["decision"]["inputs"]["age_years"]]


def test_a_split_and_a_merge_carry_everything(railway):
    # Km 11, where the cut will be, is at sleeper 1501.
    failed = [*range(1491, 1511), 2900]
    railway.send_all([broken(10.5), out_of_level(11.5), walk("S", TODAY, failed)])
    railway.send(event("work.completed", "S", TODAY, kind="replace-sleepers", sleepers=[2000]))
    (order,) = railway.all("/v1/work-orders", kind="correct-geometry")
    booking = {"scheduled_for": day(TODAY + 2), "crew": "East"}
    railway.post(f"/v1/work-orders/{order['id']}/schedule", booking)
    restricted_km = (10.5, 10.996, 11.004, 11.5)

    railway.send(split())
    parts = [
        (part["section"], part["from_km"], part["sleepers"], part["tonnage_mgt"])
        for part in railway.all("/v1/sections")
    ]
    assert parts == [("W", 10, 1500, 100), ("E", 11, 1500, 100)]
    assert railway.get("/v1/sections/W")["failed"] == list(range(1491, 1501))
    assert railway.get("/v1/sections/E")["failed"] == [*range(1, 11), 1400]
    assert [mph_at(railway, km) for km in restricted_km] == [0, 0, 0, 40]
    moved = railway.order(order)
    assert (moved["section"], moved["distance_km"], moved["where"]["from_km"]) == ("E", 0.5, 11.5)
    assert moved["crew"] == "East"
    assert ages(railway, "W") == [5.3, 5.3]
    assert ages(railway, "E") == [0, 5.3]  # it has the sleeper that was replaced
    assert "its ground is now in 'W', 'E'" in railway.get("/v1/sections/S", 404)["detail"]
    east_events = railway.all("/v1/events", section="E")
    assert east_events[1]["type"] == "permway.rail.broken"
    assert all(logged["subject"] != "W" for logged in east_events)

    railway.send(event("section.merged", "E", NOW, sections=["W"], into="S"))
    assert railway.get("/v1/sections/S")["failed"] == failed
    assert [mph_at(railway, km) for km in restricted_km] == [0, 0, 0, 40]

    for unfinished in railway.all("/v1/work-orders", status="unfinished"):
        complete(railway, unfinished)
    assert (open_defects(railway), railway.all("/v1/restrictions")) == ([], [])


def test_a_merge_takes_the_more_demanding_figures_and_keeps_places(railway):
    other = TRACK | {
        "sleepers_per_km": 1840,
        "track_class": 5,
        "length_km": 0.8,
        "tonnage_mgt": 300,
    }
    railway.send(event("section.registered", "T", TODAY - 9, from_km=12, to_km=13, **other))
    # 28 mm is within class 4's limit, and over class 5's. Sleeper 737 is halfway along T.
    railway.send_all(
        [out_of_level(11, size_mm=28), broken(12.5, subject="T"), walk("T", TODAY, [737])],
    )

    railway.send(event("section.merged", "S", NOW, sections="T"))

    whole = railway.get("/v1/sections/S")
    assert (whole["length_km"], whole["to_km"]) == (2.8, 13)
    assert (whole["tonnage_mgt"], whole["register"]["track_class"]) == (300, 5)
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
    early = cracked(11.2, TODAY - 3)
    railway.send(early)
    railway.send_all([split(), event("section.rechained", "E", NOW, from_km=21)])

    (order,) = railway.orders_for(broken(11.5, NOW))
    assert (order["section"], order["where"]["from_km"], mph_at(railway, 21.5)) == ("E", 21.5, 0)

    railway.send(withdrawal(early, NOW))
    assert open_defects(railway) == [("break", "E", 21.5)]

    work = {"kind": "mend-broken-rail", "rail": "left", "chainage_km": 11.5}
    railway.send(event("work.completed", "S", NOW + 1e-4, **work))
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
    registered = event("section.registered", "T", TODAY - 9, from_km=20, to_km=22, **TRACK)
    railway.send(registered)
    defect = {"measure": "profile", "size_mm": 60, "distance_km": 1}
    railway.send(event("geometry.measured", "T", TODAY, defects=[defect]))

    refusal = railway.send(correction(registered, NOW, data=registered["data"] | slip), 422)

    assert words in refusal["detail"]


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
    assert (open_defects(railway), concern_words(railway)) == ([("break", "W", 10.5)], "")


def test_an_older_change_does_not_overrule_a_newer_one(railway):
    railway.send(event("section.changed", "S", TODAY, track_class=5))
    railway.send(event("section.changed", "S", TODAY - 30, track_class=2, annual_mgt=33))
    figures = railway.get("/v1/sections/S")["register"]
    assert (figures["track_class"], figures["annual_mgt"]) == (5, 33)


def split_and_rechain_every_section(railway, shift_km):
    """Cut each section in two, 37% of the way along, and add *shift_km* to every chainage."""
    for section in railway.all("/v1/sections"):
        west = section["section"]
        east = f"{west} east"
        cut_km = round(0.63 * section["from_km"] + 0.37 * section["to_km"], 4)
        railway.send(event("section.split", west, 2_000, at_km=cut_km, into=[west, east]))
        for part, from_km in ((east, cut_km), (west, section["from_km"])):
            chainage = {"from_km": from_km + shift_km, "accept_overlap": True}
            railway.send(event("section.rechained", part, 2_000, **chainage))


def test_the_freight_lines_defects_outlast_splitting_and_rechaining(open_railway, field_data):
    scenario = {
        "sections": str(field_data / "freight_sections.csv"),
        "section_defaults": {"sleepers_per_km": 1840},
        "sleepers": TIMBER,
        "policies": {"us": GREEDY | {"rule_packs": ["us"]}},
    }
    railway = open_railway(scenario)
    path = field_data / "freight_geometry_defects.csv"
    upload = railway.upload(path.read_bytes(), map="size=[inches]")
    unplaced_rows = {stray["row"] for stray in upload["rows_on_no_section"]}
    assert "693, of which 153 need work" in concern_words(railway, kind="unplaced")

    shift_km = 0.4
    split_and_rechain_every_section(railway, shift_km)

    sections = {section["section"]: section for section in railway.all("/v1/sections")}
    orders = {order["id"]: order for order in railway.all("/v1/work-orders", status="unfinished")}
    restriction_by_defect = {
        restriction["defects"][0]: restriction for restriction in railway.all("/v1/restrictions")
    }
    defects_by_track = defaultdict(list)
    for defect in railway.all("/v1/defects", needs_work=True):
        where = defect["where"]
        defects_by_track[where["line"], where["track"], defect["kind"]].append(defect)

    def protects(defect, km, mph):
        """Return whether a defect's restriction, order and section are all at a chainage."""
        restriction = restriction_by_defect[defect["id"]]
        order = orders[defect["work_order"]]
        section = sections[defect["section"]]
        same_defect_km = 0.0102  # findings within 10 m are one defect
        return (
            restriction["from_km"] - 1e-4 <= km <= restriction["to_km"] + 1e-4
            and restriction["speed_kmh"] <= mph * KMH_PER_MPH + 0.1
            and abs(order["where"]["from_km"] - km) <= same_defect_km
            and section["from_km"] - same_defect_km <= km <= section["to_km"] + same_defect_km
        )

    # Every row of the file that is over its class's limit must still be protected.
    rows_checked = 0
    for row_number, row in enumerate(csv.DictReader(path.read_text().splitlines()), start=2):
        measure, limits_inches = US_LIMITS.get(row["DFCT_TYPE"], UNLIMITED)
        size_inches = abs(float(row["DEF_AMPLTD"]))
        if row_number in unplaced_rows or size_inches <= limits_inches[int(row["CLASS"]) - 1]:
            continue
        km = float(row["MILEPOST"]) * KM_PER_MILE + shift_km
        highest_class_met = sum(size_inches <= limit for limit in limits_inches)
        mph = MPH_BY_CLASS[highest_class_met]
        candidates = defects_by_track[row["LINE_SEG_NBR"], row["TRACK_SDTK_NBR"], measure]
        assert any(protects(defect, km, mph) for defect in candidates), row_number
        rows_checked += 1
    assert (rows_checked, len(sections)) == (2_756, 276)
    assert len(orders) == len(restriction_by_defect)
    assert not any(rebuild(railway.database).values())
