"""The two forms in which the decision function asks for work.

`Work` holds it as arrays, which is all that the simulator needs. A `WorkOrder` is one job with its
reason in words, for people.
"""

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
    """The highest speeds that are allowed until some work is done.

    These compare as tuples, so `min` gives the one with the lowest `speed_kmh`.

    Attributes:
        speed_kmh: The speed of all but passenger trains. At 0, no train may pass unless `words`
            allow it.
        passenger_kmh: The speed of passenger trains.
        words: The restriction as it is shown to people.
    """

    speed_kmh: float
    passenger_kmh: float
    words: str


class Tightening(NamedTuple):
    """A lower `speed` that comes into force by itself `at` a deadline."""

    at: int
    speed: Restriction


class Risk(NamedTuple):
    """What a job is worth: the chance of some harm without the work, and with it.

    Attributes:
        of: The harm, in words that follow "the chance of".
    """

    of: str
    before: float
    after: float


class GeometryJob(NamedTuple):
    """A place where the track is out of shape, and whose correction is on order.

    Attributes:
        measure: What is out of shape, such as "gauge" or "twist".
        distance_km: How far the place is from the start of its section.
        size_mm: How far out it is, without a sign.
    """

    measure: str
    distance_km: float
    size_mm: float
    due: int
    restriction: Restriction | None


class SubstructureJob(NamedTuple):
    """What a section's substructure calls for.

    Attributes:
        level: An index into SUBSTRUCTURE_LEVELS. At 0, nothing is called for.
        work: The name of the improvement to make, if the policy has chosen one.
        due: When the work is due, at the levels that need work.
        stale: Whether the job was ordered on figures that have since changed.
    """

    level: int
    work: str | None
    due: int | None
    stale: bool = False


@dataclass(frozen=True)
class Work:
    """The work that one decision newly asks for, as ascending indices into a `Layout`'s arrays.

    Attributes:
        sleepers_now: The sleepers to replace at once.
        sleepers_later: The sleepers to replace in the next major campaign.
        elements: The rail elements to repair.
        elements_state: The worst state that has been reported of each of those.
        elements_due: When each of them is due.
        elements_head_percent: The share of the rail's head that is cracked in each, or NaN where it
            was not measured. It is None if the report gave no sizes.
        renewals: The sections that need new rails and sleepers.
        geometry: Pairs of a section and a job, which replaces any job open at the same place.
        substructure: Pairs of a section and a job, which replaces any job open on that section.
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
    """One job, with the reason for it. Times are seconds on the clock.

    Attributes:
        section: The section's name.
        due: When the work must be done, or None if it has no date yet.
        sleepers: The sleepers to replace, numbered from 1 in the section.
        rail: "left" or "right", for work on a rail.
        element: The element of that rail, numbered from 1.
        restriction: The speeds that are allowed until the work is done.
        priority: A rule pack's name for how pressing the work is.
        deadline: The latest time that a rule pack allows. The policy may want the work sooner, so
            `due` may be earlier than this, but never later.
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
