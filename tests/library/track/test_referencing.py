import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import permway
from permway.track.referencing import NOWHERE, SEVERAL, Extent, Network


@given(
    st.lists(
        st.tuples(st.sampled_from("12"), st.integers(0, 20), st.integers(1, 8)),
        min_size=1,
        max_size=8,
    ),
)
def test_placing_equals_a_search_through_every_section(spans):
    extents = [
        Extent(f"S{n}", "L", track, start, start + km) for n, (track, start, km) in enumerate(spans)
    ]
    points = np.arange(-1, 30) + 0.5
    for track in ("1", ""):
        holders = [
            [
                n
                for n, e in enumerate(extents)
                if track in ("", e.track) and e.from_km < km < e.to_km
            ]
            for km in points
        ]
        expected = [
            found[0] if len(found) == 1 else SEVERAL if found else NOWHERE for found in holders
        ]
        assert Network(extents).place("l", track, points).tolist() == expected


def test_a_boundary_belongs_to_the_section_that_it_starts_and_the_last_end_to_the_last():
    network = Network([Extent("b", "", "", 1, 2), Extent("a", "", "", 0, 1)])
    assert network.place("any", "", np.array([0, 1, 2, 2.01])).tolist() == [1, 0, 0, NOWHERE]


def test_gaps_and_overlaps_are_reported_track_by_track(write):
    register = (
        "section,track,from_km,to_km\na,1,0,10\nb,1,2,3\nc,1,10.0002,12\nd,1,13,14\ne,2,0,14\n"
    )
    summary = permway.check(write("r.csv", register))["summary"]
    found = [
        (m["kind"], m["from_km"], m["to_km"], m["sections"])
        for m in summary["overlaps"] + summary["gaps"]
    ]
    assert found == [("overlap", 2, 3, ["a", "b"]), ("gap", 12, 13, ["c", "d"])]


def test_the_french_line_speeds_keep_their_zeros_and_name_their_six_bad_ranges(field_data):
    path = field_data / "sncf_line_speeds.csv"
    refused = permway.check(path)
    assert len(refused["bad_rows"]) == refused["error"].count("at or before the start") == 6
    loaded = permway.check(path, reading={"skip_bad_rows": True})
    assert (loaded["error"], loaded["skipped_rows"]) == (None, refused["bad_rows"])
    assert loaded["summary"]["sections"] == 2469 - 6
    codes = {line.split(",")[0] for line in path.read_text(encoding="utf-8").splitlines()[1:]}
    assert {line for line in loaded["summary"]["lines"] if line[0] == "0"} == {
        code for code in codes if code[0] == "0"
    }
