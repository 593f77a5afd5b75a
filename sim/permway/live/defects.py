"""Defects: cracked or broken rails, track that is out of shape, and failed sleepers.

Each stays open until an event closes it, as mended, not found or reported in error.

A defect may be seen many times, and each sighting is one of its reports. Its place is a true
distance from the start of the section that holds it. If a change to the register leaves a defect
outside that section, its distance is below zero or past the section's end.

The fields of these classes are stored, so they cannot be renamed.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

from permway.files.rail_records import X1_UNDER_PERCENT
from permway.live.clock import format_timestamp
from permway.live.event import Event
from permway.track.events import place_record
from permway.track.layout import Section
from permway.track.orders import Restriction
from permway.track.referencing import TOLERANCE_KM
from permway.track.reports import BROKEN, RAIL_STATES, X1

Record: TypeAlias = dict[str, Any]  # a JSON object, as it is stored or as the API shows it

STATUSES = ("open", "mended", "not-found", "in-error", "merged")
FAILED_SLEEPERS = "failed sleepers"  # the kind, and the lane, of every sleeper defect
REPORTS_KEPT = 20
DISTANCE_DECIMALS = 6  # distances in km are kept to a millimetre


def stable_id(*parts: object) -> str:
    """Return an id made from *parts*, so that it is the same whenever the history is replayed."""
    return hashlib.blake2b(ascii(parts).encode(), digest_size=8).hexdigest()


def sighting_record(event: Event, reported: Record) -> Record:
    """Return one sighting, with its place, size and kind as *reported*, and an id of its own."""
    return {
        "id": stable_id(event.source, event.id, reported),
        "source": event.source,
        "event": event.id,
        "time": format_timestamp(event.time),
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
        first_seen: The time of its earliest report.
        last_seen: The time of its latest report.
        received_us: When the service last received a report of it, in microseconds.
        placed_us: The time by which its latest report is sorted among the section's events, in
            microseconds. See `Event.history_us`.
        simulated: Whether only a simulation has reported it.
        judged: Whether the rules in force cover it. If not, it is shown to a person as not judged.
        needs_work: Whether it is bad enough for an order.
        order: The id of the open order that answers it. Sleeper orders list their defects instead.
        due: When its work is due.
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
        **own_fields: Any,
    ) -> Self:
        """Return the defect that a report opens. *own_fields* are those of its kind of defect."""
        start_km, end_km = ends_km
        return cls(
            id=report["id"],
            reports=(report,),
            at_km=round(sum(ends_km) / 2, DISTANCE_DECIMALS),
            start_km=start_km,
            end_km=end_km,
            first_seen=event.time,
            last_seen=event.time,
            received_us=event.received_us,
            placed_us=event.history_us,
            simulated=event.is_simulated,
            **own_fields,
        )

    def seen_again(self, event: Event, report: Record) -> Self:
        """Return this defect with one more report. It keeps its first, and the latest others."""
        first_report, *later_reports = self.reports
        later_reports.append(report)
        latest_reports = later_reports[-(REPORTS_KEPT - 1) :]
        return replace(
            self,
            reports=(first_report, *latest_reports),
            first_seen=min(self.first_seen, event.time),
            last_seen=max(self.last_seen, event.time),
            received_us=max(self.received_us, event.received_us),
            placed_us=max(self.placed_us, event.history_us),
            simulated=self.simulated and event.is_simulated,
        )

    @property
    def kind(self) -> str:
        """What the defect is, such as "crack" or "twist"."""
        raise NotImplementedError

    @property
    def lane(self) -> str:
        """What the defect lies along: one rail, one measure of geometry, or the sleepers.

        Two reports can be of the same defect only if they are in the same lane.
        """
        return self.kind

    @property
    def worst(self) -> Record:
        """How bad the defect has been reported to be, as fields of its record."""
        return {}

    def is_worse_than(self, known: Mapping[str, Any]) -> bool:
        """Return whether the defect is now worse than a `worst` that was *known* earlier."""
        return False

    def lies_on(self, section: Section) -> bool:
        """Return whether the defect is between the ends of the section that holds it."""
        return -TOLERANCE_KM <= self.at_km <= section.length_km + TOLERANCE_KM

    def in_words(self, section: Section) -> str:
        """Return the defect's kind and place, for a message."""
        return f"the {self.kind} at {place_in_words(section, self.at_km)}"

    def where(self, section: Section) -> Record:
        """Return the defect's place, as its record and its orders give it."""
        return place_record(section, self.start_km, self.end_km)

    def record(self, section: Section) -> Record:
        """Return the defect as the API shows it while it is open."""
        return {
            "id": self.id,
            "section": section.name,
            "asset": self.asset,
            "kind": self.kind,
            "status": "open",
            "where": self.where(section),
            "on_section": self.lies_on(section),
            **self.worst,
            **self._details(section),
            "judged": self.judged,
            "needs_work": self.needs_work,
            "first_seen": format_timestamp(self.first_seen),
            "last_seen": format_timestamp(self.last_seen),
            "work_order": self.order,
            "temporary_repair": self.temporary_repair,
            "reports": list(self.reports),
            "closed": None,
            "closed_by": None,
            "note": None,
        }

    def _details(self, section: Section) -> Record:
        """Return the fields of its record that only this kind of defect has."""
        return {}


class RailSize(NamedTuple):
    """How bad a rail defect is: its state, and its share of the head if that was measured."""

    state: int
    head_percent: float | None

    @property
    def judged_percent(self) -> float:
        """The share of the head to judge the defect by, or NaN if it must go by its state.

        It goes by its state if it was not measured, or if it is reported as X2 or broken but was
        measured as small enough for X1.
        """
        if self.head_percent is None:
            return math.nan
        is_state_worse = self.state > X1 and self.head_percent < X1_UNDER_PERCENT
        return math.nan if is_state_worse else self.head_percent


@dataclass(frozen=True, kw_only=True)
class RailDefect(Defect):
    """A crack or a break.

    Attributes:
        rail: "left" or "right".
        exact: Whether it was reported at a point, and not just as somewhere in a rail element.
        state: The worst state that has been reported: X1, X2 or BROKEN.
        head_percent: The share of the rail's head that is cracked, if that was measured.
        grown: When it was first seen at its present size.
        monitor: Who saw it then.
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
    def track(self) -> str | None:
        """The track that it was reported on, if any report names one."""
        return next((report["track"] for report in self.reports if "track" in report), None)

    @property
    def was_reported_as_crack(self) -> bool:
        """Whether it is a break that was also reported as a crack.

        Someone who acts on such a defect may know only of the crack.
        """
        return self.state == BROKEN and not all(map(_reports_a_break, self.reports))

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
        known_percent: float = known["head_percent"] or 0
        return (self.head_percent or 0) > known_percent

    def in_words(self, section: Section) -> str:
        rail = f"{self.rail} rail of track {self.track}" if self.track else f"{self.rail} rail"
        return f"the {self.kind} in the {rail} at {place_in_words(section, self.at_km)}"

    def where(self, section: Section) -> Record:
        where = super().where(section)
        return where | {"track": where["track"] or self.track}

    def _details(self, section: Section) -> Record:
        return {"rail": self.rail, "element": section.element_at(self.at_km)}


def _reports_a_break(report: Record) -> bool:
    return report.get("state") == "broken" or report.get("head_percent") == 100


@dataclass(frozen=True, kw_only=True)
class GeometryDefect(Defect):
    """A place where the track is out of shape.

    Attributes:
        measure: What is out of shape, such as "gauge" or "twist".
        size_mm: The size that its largest report gave. `track_class`, `speed_kmh` and `on_curve`
            are from that report too.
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
    """The failed sleepers that one inspection was the first to report.

    Attributes:
        sleepers: Their numbers, in ascending order, less those that have since been dealt with.
    """

    asset = "sleepers"

    sleepers: tuple[int, ...]

    @property
    def kind(self) -> str:
        return FAILED_SLEEPERS

    def with_sleepers(self, sleepers: tuple[int, ...], section: Section) -> Self:
        """Return this defect with only these sorted *sleepers*, reaching as far as they do."""
        start_km = section.sleeper_km(sleepers[0])
        end_km = section.sleeper_km(sleepers[-1])
        return replace(self, sleepers=sleepers, at_km=start_km, start_km=start_km, end_km=end_km)

    def lies_on(self, section: Section) -> bool:
        return self.sleepers[0] >= 1 and self.sleepers[-1] <= section.sleepers

    def _details(self, section: Section) -> Record:
        on_section = [number for number in self.sleepers if 1 <= number <= section.sleepers]
        return {"sleepers": on_section, "count": len(self.sleepers)}


def place_in_words(section: Section, distance_km: float) -> str:
    """Return a chainage if the section has them, and otherwise a distance from its start."""
    chainage_km = section.chainage_at(distance_km)
    if chainage_km is None:
        return f"{distance_km * 1000:,.0f} m along"
    return f"km {chainage_km:.3f}"


def stored_defect(asset: str, fields: Record) -> Defect:
    """Return a defect from its stored fields, in which JSON has made each tuple a list."""
    fields["reports"] = tuple(fields["reports"])
    if asset == RailDefect.asset:
        return RailDefect(**fields)
    if asset == SleeperDefect.asset:
        fields["sleepers"] = tuple(fields["sleepers"])
        return SleeperDefect(**fields)
    if fields["ordered_speed"]:
        fields["ordered_speed"] = Restriction(*fields["ordered_speed"])
    return GeometryDefect(**fields)
