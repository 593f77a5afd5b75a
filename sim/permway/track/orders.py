"""Work orders: as arrays for machines, and one by one with reasons for people."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from permway.arrays import Codes, Floats, Ints, no_indices

SubstructureKind: TypeAlias = Literal["watch-substructure", "improve-substructure"]
OrderKind: TypeAlias = Literal[
    "replace-sleepers",
    "repair-rail",
    "mend-broken-rail",
    "renew-section",
    "correct-geometry",
    SubstructureKind,
]
SUBSTRUCTURE_KINDS: tuple[str, ...] = get_args(SubstructureKind)
SUBSTRUCTURE_LEVELS = ("none", "alarm", "intervention", "speed restriction")
Urgency: TypeAlias = Literal["immediate", "deferred"]


class Restriction(NamedTuple):
    """The highest speeds until the work is done. At 0, no train may pass unless `words` allow it."""

    speed_kmh: float
    passenger_kmh: float
    words: str


class Tightening(NamedTuple):
    """A lower speed that comes into force by itself once a deadline has passed."""

    at: int
    speed: Restriction


class Risk(NamedTuple):
    """The chance `of` something, without the work and with it."""

    of: str
    before: float
    after: float


class GeometryJob(NamedTuple):
    """A geometry defect that is on order."""

    measure: str
    distance_km: float
    size_mm: float
    due: int
    restriction: Restriction | None


class SubstructureJob(NamedTuple):
    """What a section's substructure calls for: its level, the work if one is chosen, and by when.

    Level 0 is nothing. A `stale` job was ordered on figures that have since changed.
    """

    level: int
    work: str | None
    due: int | None
    stale: bool = False


@dataclass(frozen=True)
class Work:
    """The work that one decision newly asks for, as ascending indices into the network's arrays.

    `geometry` has each job's section, and the job; it takes the place of any open at the same spot. So with `ground`.
    """

    sleepers_now: Ints = field(default_factory=no_indices)
    sleepers_later: Ints = field(default_factory=no_indices)
    elements: Ints = field(default_factory=no_indices)
    elements_state: Codes = field(default_factory=lambda: np.empty(0, np.uint8))
    elements_due: Ints = field(default_factory=no_indices)
    elements_head_percent: Floats | None = None
    renewals: Ints = field(default_factory=no_indices)
    geometry: tuple[tuple[int, GeometryJob], ...] = ()
    substructure: tuple[tuple[int, SubstructureJob], ...] = ()


@dataclass(frozen=True)
class WorkOrder:
    """One job. Times are on the clock, and `due` is None for work that has no date yet.

    `priority` and `deadline` are a rule pack's. The policy may want the work sooner, so `due` is never later.
    """

    section: str
    kind: OrderKind
    urgency: Urgency
    issued: int
    due: int | None
    reason: str
    sleepers: tuple[int, ...] = ()
    rail: str | None = None
    element: int | None = None
    geometry: GeometryJob | None = None
    substructure: SubstructureJob | None = None
    risk: Risk | None = None
    restriction: Restriction | None = None
    priority: str | None = None
    deadline: int | None = None
