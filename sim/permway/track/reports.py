"""What inspections say. These are all that the decision function ever learns about the track."""

from dataclasses import dataclass
from typing import TypeAlias

from permway.arrays import Codes, Floats, Ints

OK, X1, X2, BROKEN = range(4)
RAIL_STATES = ("ok", "x1", "x2", "broken")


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
    """Findings on distinct rail elements, each with its own time and the monitor that made it."""

    times: Ints
    elements: Ints
    states: Codes
    monitors: Ints


@dataclass(frozen=True)
class TonnageReport:
    """The tonnage that `sections` have carried since their renewal."""

    time: int
    sections: Ints
    tonnage_mgt: Floats


Report: TypeAlias = SleeperReport | RailReport | TonnageReport
