"""Defects: things seen at a place on the line, which stay open until someone answers for each.

Places are true distances from the start of the section that holds the defect. One that the register
has left behind has a distance below zero, or past the section's end.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

from permway.files.rail_records import X1_UNDER_PERCENT
from permway.live.clock import stamp
from permway.live.event import Event
from permway.track.events import place_record
from permway.track.layout import Section
from permway.track.orders import Restriction
from permway.track.referencing import TOLERANCE_KM
from permway.track.reports import BROKEN, RAIL_STATES, X1

Record: TypeAlias = dict[str, Any]

STATUSES = ("open", "mended", "not-found", "in-error", "merged")
REPORTS_KEPT = 20


def stable_id(*parts: object) -> str:
    """Return an id that is the same whenever the history is worked out again."""
    return hashlib.blake2b(ascii(parts).encode(), digest_size=8).hexdigest()


def report_of(event: Event, reported: Record) -> Record:
    """Return one sighting, with its place, size and kind as *reported*, and an id of its own."""
    return {
        "id": stable_id(event.source, event.id, reported),
        "source": event.source,
        "event": event.id,
        "time": stamp(event.time),
        "section": event.section,
        **reported,
    }


@dataclass(frozen=True, kw_only=True)
class Defect:
    """What every kind of defect has.

    Attributes:
        id: The id of its first report.
        reports: Its first report, and its latest ones.
        at_km: Where its work is ordered. It reaches from `start_km` to `end_km`.
        received_us: When the last report to arrive did so.
        placed_us: The place of its latest report in the section's history.
        simulated: Whether only a simulation has reported it.
        order: The open order that answers it. Sleeper orders list their defects instead.
        temporary_repair: What has eased its restriction, if anything has.
    """

    asset: ClassVar[str]

    id: str
    reports: tuple[Record, ...]
    at_km: float
    start_km: float
    end_km: float
    first_seen: int
    last_seen: int
    received_us: int
    placed_us: int
    simulated: bool
    judged: bool = True
    needs_work: bool = True
    order: str | None = None
    due: int | None = None
    temporary_repair: Record | None = None

    @classmethod
    def first_seen_in(
        cls,
        event: Event,
        report: Record,
        ends_km: tuple[float, float],
        **own: Any,
    ) -> Self:
        """Return the defect that a report opens."""
        return cls(
            id=report["id"],
            reports=(report,),
            at_km=round(sum(ends_km) / 2, 6),
            start_km=ends_km[0],
            end_km=ends_km[1],
            first_seen=event.time,
            last_seen=event.time,
            received_us=event.received_us,
            placed_us=event.key[0],
            simulated=event.is_simulated,
            **own,
        )

    def seen_again(self, event: Event, report: Record) -> Self:
        """Return this defect with one more report."""
        latest = (*self.reports[1:], report)[1 - REPORTS_KEPT :]
        return replace(
            self,
            reports=(self.reports[0], *latest),
            first_seen=min(self.first_seen, event.time),
            last_seen=max(self.last_seen, event.time),
            received_us=max(self.received_us, event.received_us),
            placed_us=max(self.placed_us, event.key[0]),
            simulated=self.simulated and event.is_simulated,
        )

    @property
    def kind(self) -> str:
        """What it is, in a word."""
        raise NotImplementedError

    @property
    def lane(self) -> str:
        """Two reports can be of one defect only if they are in the same lane: a rail, or a measure."""
        return self.kind

    @property
    def worst(self) -> Record:
        """How bad it has been reported to be."""
        return {}

    def is_worse_than(self, known: Mapping[str, Any]) -> bool:
        """Return whether it is worse than an earlier `worst`."""
        return False

    def lies_on(self, section: Section) -> bool:
        return -TOLERANCE_KM <= self.at_km <= section.length_km + TOLERANCE_KM

    def in_words(self, section: Section) -> str:
        """Return its kind and place, for a message."""
        return f"the {self.kind} at {place_in_words(section, self.at_km)}"

    def record(self, section: Section) -> Record:
        """Return it as the API shows an open defect."""
        return {
            "id": self.id,
            "section": section.name,
            "asset": self.asset,
            "kind": self.kind,
            "status": "open",
            "where": place_record(section, self.start_km, self.end_km),
            "on_section": self.lies_on(section),
            **self.worst,
            **self._details(section),
            "judged": self.judged,
            "needs_work": self.needs_work,
            "first_seen": stamp(self.first_seen),
            "last_seen": stamp(self.last_seen),
            "work_order": self.order,
            "temporary_repair": self.temporary_repair,
            "reports": list(self.reports),
            "closed": None,
            "closed_by": None,
            "note": None,
        }

    def _details(self, section: Section) -> Record:
        return {}


class RailSize(NamedTuple):
    """How bad a rail defect is: its state, and its share of the head if that was measured."""

    state: int
    head_percent: float | None

    @property
    def judged_percent(self) -> float:
        """The share to judge it by. It is NaN, for unknown, if the state is worse than the share."""
        if self.head_percent is None or (self.state > X1 and self.head_percent < X1_UNDER_PERCENT):
            return math.nan
        return self.head_percent


@dataclass(frozen=True, kw_only=True)
class RailDefect(Defect):
    """A crack or a break.

    Attributes:
        exact: Whether it was reported at a place, and not only in an element.
        grown: When it was first seen at its present size, and `monitor` is who saw that.
    """

    asset = "rail"

    rail: str
    exact: bool
    state: int
    head_percent: float | None
    grown: int
    monitor: str | None

    @property
    def kind(self) -> str:
        return "break" if self.state == BROKEN else "crack"

    @property
    def lane(self) -> str:
        return self.rail

    @property
    def has_broken_since(self) -> bool:
        """Whether it is a break that was also reported as a crack, which is all that some people know of."""
        as_cracks = (
            each.get("state") != "broken" and each.get("head_percent") != 100
            for each in self.reports
        )
        return self.state == BROKEN and any(as_cracks)

    @property
    def size(self) -> RailSize:
        return RailSize(self.state, self.head_percent)

    @property
    def worst(self) -> Record:
        return {"state": RAIL_STATES[self.state], "head_percent": self.head_percent}

    def is_worse_than(self, known: Mapping[str, Any]) -> bool:
        known_state = RAIL_STATES.index(known["state"])
        if self.state != known_state or self.state == BROKEN:
            return self.state > known_state
        return bool((self.head_percent or 0) > (known["head_percent"] or 0))

    def in_words(self, section: Section) -> str:
        return f"the {self.kind} in the {self.rail} rail at {place_in_words(section, self.at_km)}"

    def _details(self, section: Section) -> Record:
        return {"rail": self.rail, "element": section.element_at(self.at_km)}


@dataclass(frozen=True, kw_only=True)
class GeometryDefect(Defect):
    """A place where the track is out of shape. The class, speed and curve are its largest report's.

    Attributes:
        level: The worst of a rule pack's levels that it has passed.
        ordered_speed: The speed that its open order was issued with.
    """

    asset = "geometry"

    measure: str
    size_mm: float
    track_class: int | None
    speed_kmh: float | None
    on_curve: bool
    level: str | None = None
    ordered_speed: Restriction | None = None

    @property
    def kind(self) -> str:
        return self.measure

    @property
    def worst(self) -> Record:
        return {"size_mm": self.size_mm}

    def is_worse_than(self, known: Mapping[str, Any]) -> bool:
        return bool(abs(self.size_mm) > abs(known["size_mm"]))

    def in_words(self, section: Section) -> str:
        return f"the {self.measure} defect at {place_in_words(section, self.at_km)}"

    def _details(self, section: Section) -> Record:
        return {"measure": self.measure, "level": self.level}


@dataclass(frozen=True, kw_only=True)
class SleeperDefect(Defect):
    """The failed sleepers that one inspection was the first to report, less those since dealt with."""

    asset = "sleepers"

    sleepers: tuple[int, ...]

    @property
    def kind(self) -> str:
        return "failed sleepers"

    def holding(self, sleepers: tuple[int, ...], section: Section) -> Self:
        """Return this defect with only these ascending *sleepers*, and reaching as far as they do."""
        start_km = section.sleeper_km(sleepers[0])
        end_km = section.sleeper_km(sleepers[-1])
        return replace(self, sleepers=sleepers, at_km=start_km, start_km=start_km, end_km=end_km)

    def lies_on(self, section: Section) -> bool:
        return self.sleepers[0] >= 1 and self.sleepers[-1] <= section.sleepers

    def _details(self, section: Section) -> Record:
        numbered = [number for number in self.sleepers if 1 <= number <= section.sleepers]
        return {"sleepers": numbered, "count": len(self.sleepers)}


def place_in_words(section: Section, distance_km: float) -> str:
    """Return a chainage if the section has them, and otherwise a distance from its start."""
    chainage_km = section.chainage_at(distance_km)
    if chainage_km is None:
        return f"{distance_km * 1000:,.0f} m along"
    return f"km {chainage_km:.3f}"


def stored_defect(asset: str, fields: Record) -> Defect:
    """Return a defect from the fields that were stored as JSON."""
    fields["reports"] = tuple(fields["reports"])
    if asset == RailDefect.asset:
        return RailDefect(**fields)
    if asset == SleeperDefect.asset:
        fields["sleepers"] = tuple(fields["sleepers"])
        return SleeperDefect(**fields)
    fields["ordered_speed"] = fields["ordered_speed"] and Restriction(*fields["ordered_speed"])
    return GeometryDefect(**fields)
