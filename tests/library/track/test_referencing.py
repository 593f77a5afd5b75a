"""Placing a chainage on a section, and finding a register's gaps and overlaps."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import permway
from permway.track.referencing import NOWHERE, SEVERAL, Extent, Network

TRACK_START_AND_LENGTH = st.tuples(st.sampled_from("12"), st.integers(0, 20), st.integers(1, 8))


def search_every_section(extents, track, chainage_km):
    """Return the section at a chainage, the slow way. A blank track matches either."""
    covering = [
        index
        for index, extent in enumerate(extents)
        if track in ("", extent.track) and extent.from_km < chainage_km < extent.to_km
    ]
    if not covering:
        return NOWHERE
    return covering[0] if len(covering) == 1 else SEVERAL


@given(st.lists(TRACK_START_AND_LENGTH, min_size=1, max_size=8))
def test_placing_equals_a_search_through_every_section(spans):
    extents = [
        Extent(f"S{index}", "L", track, from_km, from_km + length_km)
        for index, (track, from_km, length_km) in enumerate(spans)
    ]
    chainages_km = np.arange(-1, 30) + 0.5  # never on a boundary
    for track in ("1", ""):
        expected = [search_every_section(extents, track, km) for km in chainages_km]
        assert Network(extents).sections_at("l", track, chainages_km).tolist() == expected


def test_a_boundary_belongs_to_the_section_that_it_starts_and_the_last_end_to_the_last():
    network = Network([Extent("b", "", "", 1, 2), Extent("a", "", "", 0, 1)])
    assert network.sections_at("any", "", np.array([0, 1, 2, 2.01])).tolist() == [1, 0, 0, NOWHERE]


def test_gaps_and_overlaps_are_reported_track_by_track(write):
    register = (
        "section,track,from_km,to_km\n"
        "a,1,0,10\n"
        "b,1,2,3\n"
        "c,1,10.0002,12\n"  # this gap is only rounding
        "d,1,13,14\n"
        "e,2,0,14\n"
    )

    summary = permway.check(write("r.csv", register))["summary"]

    problems = [
        (problem["kind"], problem["from_km"], problem["to_km"], problem["sections"])
        for problem in summary["overlaps"] + summary["gaps"]
    ]
    assert problems == [("overlap", 2, 3, ["a", "b"]), ("gap", 12, 13, ["c", "d"])]


def test_the_french_line_speeds_keep_their_zeros_and_name_their_six_bad_ranges(field_data):
    path = field_data / "sncf_line_speeds.csv"

    refused = permway.check(path)
    assert len(refused["bad_rows"]) == refused["error"].count("the start of its range") == 6

    loaded = permway.check(path, reading={"skip_bad_rows": True})
    assert (loaded["error"], loaded["skipped_rows"]) == (None, refused["bad_rows"])
    assert loaded["summary"]["sections"] == 2469 - 6

    rows = path.read_text(encoding="utf-8").splitlines()[1:]
    line_codes = {row.split(",")[0] for row in rows}
    written_with_zero = {code for code in line_codes if code[0] == "0"}
    read_with_zero = {code for code in loaded["summary"]["lines"] if code[0] == "0"}
    assert read_with_zero == written_with_zero
