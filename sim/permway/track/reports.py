"""What inspections report. Reports are all that the decision function learns of the track.

Sections, sleepers and rail elements are given as indices into the arrays of a `Layout`. Times are
seconds on the clock.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from permway.arrays import Codes, Floats, Ints

# The states of a rail element, from best to worst: sound, a small crack, a large crack, broken.
OK, X1, X2, BROKEN = range(4)
RAIL_STATES = ("ok", "x1", "x2", "broken")

# The ways in which track can be out of shape. Gauge is the distance between the two rails. Profile,
# level and dip are unevenness up and down, and alignment is unevenness from side to side.
# Crosslevel is one rail's height over the other's, and twist and warp are how that changes along
# the track.
Measure: TypeAlias = Literal[
    "profile",
    "crosslevel",
    "warp",
    "level",
    "alignment",
    "twist",
    "gauge",
    "dip",
    "other",
]


@dataclass(frozen=True)
class SleeperReport:
    """The result of inspecting the sleepers of some whole sections.

    Attributes:
        failed: Every failed sleeper that was seen, in ascending order.
        tonnage_mgt: What each of `sections` has carried since its renewal.
        next_inspection: When the sleepers will next be inspected, if that is known.
        next_major: When the next major maintenance campaign is, if that is known.
        campaign: Whether this is the survey with which a major campaign begins.
    """

    time: int
    sections: Ints
    failed: Ints
    tonnage_mgt: Floats
    next_inspection: int | None = None
    next_major: int | None = None
    campaign: bool = False


@dataclass(frozen=True)
class RailReport:
    """Cracks and breaks that were found. Each array has one entry for each finding.

    Attributes:
        elements: The rail element of each finding. No element appears twice.
        states: X1, X2 or BROKEN, as reported.
        monitors: Who made each finding, as an index into the policy's `reporters`.
        head_percent: The share of the rail's head (its top part) that is cracked, or NaN if that
            was not measured. It is None if the report gives no sizes.
        reporter: A name to show in orders, in place of the one that `monitors` gives.
    """

    times: Ints
    elements: Ints
    states: Codes
    monitors: Ints
    head_percent: Floats | None = None
    reporter: str | None = None


@dataclass(frozen=True)
class TonnageReport:
    """The tonnage that each of some sections has carried since its renewal."""

    time: int
    sections: Ints
    tonnage_mgt: Floats


class GeometryMeasurement(NamedTuple):
    """One place where a recording car, which measures the track as it runs, found it out of shape.

    Attributes:
        size_mm: How far out it is. For gauge this is the widening, which is negative if narrow.
        distance_km: How far it is from the start of its section.
        track_class: The class at that place, if given. It takes the place of the section's.
        speed_kmh: The speed at that place, if given. It takes the place of the section's.
    """

    measure: str
    size_mm: float
    distance_km: float
    track_class: int | None = None
    speed_kmh: float | None = None
    on_curve: bool = False


@dataclass(frozen=True)
class GeometryReport:
    """What a recording car found in one section."""

    time: int
    section: int
    defects: tuple[GeometryMeasurement, ...]


Report: TypeAlias = SleeperReport | RailReport | TonnageReport | GeometryReport
