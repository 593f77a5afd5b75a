"""Packs that the first release stored keep their digest and their meaning."""

import math
import tomllib
from pathlib import Path

import pytest

from permway.decision.geometry import judge_geometry
from permway.decision.rail_limits import defect_rules, required_test_period
from permway.live.policy import read_policy
from permway.track.layout import Section
from permway.track.reports import X2, GeometryMeasurement
from tests.library.decision.pack_helpers import SHORT_TON_TONNES, mph, packs_of

FIRST_US = tomllib.loads((Path(__file__).parent / "first_release" / "us.toml").read_text("utf-8"))


@pytest.mark.parametrize(
    ("pack", "digest"),
    [
        (FIRST_US, "82cb3f85a1239d365a158291d3caad4454beba66d0a9975234684d806fe575fb"),
        ("sweden", "22e7f60b36acf69ab174f2e37b83f6bbfcf76a9449e98a25c02b719eab0941f6"),
        ("uk", "af1fc43b85080e54bc147136aabb85e868849bb8c65422ea92050d9e27cc75a2"),
    ],
    ids=["us", "sweden", "uk"],
)
def test_a_stored_policy_keeps_its_digest(pack, digest):
    stored = read_policy({"name": "Stored", "policies": {"p": {"rule_packs": [pack]}}})
    assert stored.digest == digest
    assert read_policy(stored.scenario).digest == digest


def test_the_first_us_pack_gains_no_rule():
    packs = packs_of(FIRST_US)
    class_4 = Section("A", 1, track_class=4)

    (rule,) = defect_rules(packs, class_4, X2, 30)
    assert (mph(rule.restriction), rule.barred, rule.overdue) == (30, None, None)

    # It excuses no single break in a year, and has no tests for other class 3 track.
    over_limit_period = (370, 10 * SHORT_TON_TONNES)
    assert required_test_period(packs, class_4, breaks=(1, 1)) == pytest.approx(over_limit_period)
    assert required_test_period(packs, Section("A", 1, track_class=3)) == (math.inf, math.inf)

    assert not judge_geometry(packs, class_4, GeometryMeasurement("gauge", 50, 0)).has_limit
    words = judge_geometry(packs, class_4, GeometryMeasurement("profile", -60, 0)).words
    assert words.startswith("Profile is 60 mm, over the safety limit of 50.8 mm for class 4")
    assert words.endswith("(49 CFR 213.63).")
