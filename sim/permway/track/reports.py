"""What inspections say. These are all that the decision function ever learns about the track."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from permway.arrays import Codes, Floats, Ints

OK, X1, X2, BROKEN = range(4)
RAIL_STATES = ("ok", "x1", "x2", "broken")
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
    """Every failed sleeper seen in `sections`, in ascending order, with the tonnage that each has carried.

    `campaign` marks the survey with which a major campaign begins.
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
    """Findings on distinct rail elements, each with its own time and the monitor that made it.

    `head_percent` is each defect's share of the head, NaN if not measured. `reporter` names one that is no monitor.
    """

    times: Ints
    elements: Ints
    states: Codes
    monitors: Ints
    head_percent: Floats | None = None
    reporter: str | None = None


@dataclass(frozen=True)
class TonnageReport:
    """The tonnage that `sections` have carried since their renewal."""

    time: int
    sections: Ints
    tonnage_mgt: Floats


class GeometryMeasurement(NamedTuple):
    """Its own class or speed, if it has one, takes the place of its section's."""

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
