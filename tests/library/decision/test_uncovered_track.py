"""Track that is past a pack's last class is held to a floor, and said to be not judged."""

import pytest

import permway
from permway.decision.geometry import judge_geometry
from permway.decision.packs import uncovered_section_caveat
from permway.track.layout import Section
from permway.track.reports import X2, GeometryMeasurement, GeometryReport
from tests.library.decision.pack_helpers import (
    INCH_MM,
    mph,
    orders_for,
    packs_of,
    rail_order,
    sleeper_report,
)
from tests.support.scenarios import GREEDY, section, sleeper_line


@pytest.mark.parametrize(
    ("pack_names", "figures", "words"),
    [
        (["us"], {"track_class": 5}, None),
        (["us"], {"track_class": 6}, "class 6 track"),
        (["us"], {"track_class": 9, "speed_kmh": 100}, "class 9 track"),
        (["us"], {"speed_kmh": 145}, None),
        (["us"], {"speed_kmh": 146}, "track at 146 km/h"),
        (["us"], {"track_class": 5, "speed_kmh": 177}, "track at 177 km/h"),
        (["us"], {}, None),
        (["sweden"], {"speed_kmh": 250, "track_class": 9}, None),
        (["sweden"], {"speed_kmh": 251}, "track at 251 km/h"),
        (["us", "sweden"], {"speed_kmh": 200}, None),
        (["us", "sweden"], {"track_class": 7}, "class 7 track"),
        (["uk", "us"], {"track_class": 7}, "class 7 track"),
        (["uk"], {"track_class": 9, "speed_kmh": 300}, None),
        ([], {"track_class": 9}, None),
    ],
)
def test_which_track_is_uncovered(pack_names, figures, words):
    sentence = uncovered_section_caveat(packs_of(*pack_names), Section("A", 1, **figures))
    if words is None:
        assert sentence is None
    else:
        assert f"{words} is not judged" in sentence


@pytest.mark.parametrize(
    ("section_figures", "defect_figures"),
    [
        ({"track_class": 6}, {}),
        ({"speed_kmh": 200}, {}),
        ({"track_class": 4}, {"track_class": 7}),
        ({}, {"speed_kmh": 200}),
        ({"track_class": 7}, {"track_class": 5}),
    ],
)
def test_geometry_on_uncovered_track_is_not_judged_but_keeps_the_floor(
    section_figures,
    defect_figures,
):
    us = packs_of("us")
    track = Section("A", 1, **section_figures)

    # The floor is class 5's limit of 1.25 inches. Over it, the track drops to class 4's 60 mph.
    under = judge_geometry(
        us,
        track,
        GeometryMeasurement("profile", 1.25 * INCH_MM, 0, **defect_figures),
    )
    over = judge_geometry(
        us,
        track,
        GeometryMeasurement("profile", 1.26 * INCH_MM, 0, **defect_figures),
    )

    assert (under.has_limit, under.days, under.restriction) == (False, None, None)
    assert (over.has_limit, over.days, mph(over.restriction)) == (False, 0, 60)
    assert "not judged" in under.words
    assert "not judged" in over.words


def test_a_second_pack_covers_only_the_measures_that_it_limits():
    packs = packs_of("us", "sweden")
    track = Section("A", 1, speed_kmh=200)
    assert judge_geometry(packs, track, GeometryMeasurement("alignment", 1, 0)).has_limit
    assert not judge_geometry(packs, track, GeometryMeasurement("warp", 1, 0)).has_limit


@pytest.mark.parametrize(("track_class", "says_so"), [(5, False), (6, True)])
def test_orders_on_uncovered_track_say_so(track_class, says_so):
    walk = sleeper_report(failed=[3, 4, 20])
    car_run = GeometryReport(time=0, section=0, defects=(GeometryMeasurement("warp", 50, 0),))

    orders = [
        *orders_for(["us"], walk, track_class=track_class),
        *orders_for(["us"], car_run, track_class=track_class),
        rail_order(["us"], X2, track_class=track_class),
    ]

    assert [order.urgency for order in orders[:2]] == ["immediate", "deferred"]
    assert ["not judged" in order.reason for order in orders] == [says_so] * 4
    assert mph(orders[-1].restriction) == 30


def test_a_scenario_notes_its_uncovered_sections():
    covered = section("A", speed_kmh=145)
    sections = [covered, section("B", track_class=6), section("C", speed_kmh=200)]
    scenario = sleeper_line(GREEDY | {"rule_packs": ["us"]}, sections=sections)

    (note,) = [note for note in permway.load_scenario(scenario).notes if "not judged" in note]
    assert note.startswith("Policy p has no class rule for section 'B' and 1 more.")

    all_covered = permway.load_scenario(scenario | {"sections": [covered]})
    assert "not judged" not in " ".join(all_covered.notes)
