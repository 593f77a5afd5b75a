"""Speed restrictions, which slow trains over a defect until it is closed or a planner lifts them.

A `SpeedRestriction` has a place, a cause and a history. A `Restriction` is only its speeds.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

from permway.live.clock import format_timestamp
from permway.live.defects import Record
from permway.track.events import place_record, restriction_record
from permway.track.layout import Section
from permway.track.orders import Restriction, Tightening

Cause: TypeAlias = Literal["rail", "geometry", "sleepers", "substructure", "planner"]

# A restriction is "pending" if it has no speed yet, but will have one once a deadline passes.
STATUSES = ("in-force", "pending", "lifted", "ended")
_NO_SPEED = {"speed_kmh": None, "passenger_kmh": None, "words": None}


def is_slower(one: Restriction | None, other: Restriction | None) -> bool:
    """Return whether *one* is the slower. None is no restriction at all."""
    if one is None:
        return False
    if other is None:
        return True
    return (one.speed_kmh, one.passenger_kmh) < (other.speed_kmh, other.passenger_kmh)


@dataclass(frozen=True)
class SpeedRestriction:
    """A restriction on a stretch of one section. Its fields are stored, so they cannot be renamed.

    Attributes:
        start_km: The distance from the section's start at which it begins. It runs to `end_km`.
        since: When it was imposed.
        speed: What is in force before any tightening. It is None while pending, and once lifted.
        tightening: A lower speed that follows by itself if a deadline passes.
        defects: The ids of the defects that it protects.
        lifted_speed: The speed that a planner lifted. Only a lower one brings the restriction back.
        lifted: The record of that lifting.
        sleepers: For failed sleepers, the numbers of the first and the last.
        outlasts_rule: For failed sleepers, whether it is stricter than today's rules call for. If
            so, replacing some of them does not ease it, and it stays until all are closed.
    """

    id: str
    cause: Cause
    start_km: float
    end_km: float
    since: int
    reason: str
    speed: Restriction | None = None
    tightening: Tightening | None = None
    defects: tuple[str, ...] = ()
    lifted_speed: Restriction | None = None
    lifted: Record | None = None
    sleepers: tuple[int, int] | None = None
    outlasts_rule: bool = False

    def speed_at(self, time: int) -> Restriction | None:
        """Return the speed in force at *time*."""
        if self.tightening and self.tightening.at <= time:
            return self.tightening.speed
        return self.speed

    def tightened(self, speed: Restriction | None, tightening: Tightening | None = None) -> Self:
        """Return this restriction with a new speed and tightening, as far as those are stricter.

        Nothing is ever eased. Two tightenings become one, with the sooner time and the lower speed.
        """
        restriction = self
        if is_slower(speed, self.speed) and is_slower(speed, self.lifted_speed):
            restriction = replace(self, speed=speed, lifted_speed=None, lifted=None)

        speed_so_far = restriction.speed or restriction.lifted_speed
        still_to_come = [
            candidate
            for candidate in (self.tightening, tightening)
            if candidate and is_slower(candidate.speed, speed_so_far)
        ]
        if not still_to_come:
            return replace(restriction, tightening=None)
        soonest = min(candidate.at for candidate in still_to_come)
        lowest_speed = min(candidate.speed for candidate in still_to_come)
        return replace(restriction, tightening=Tightening(soonest, lowest_speed))

    def lifted_by(self, time: int, lifted: Record) -> Self:
        """Return this restriction as a planner's lifting at *time* leaves it.

        The planner lifts the speed that is in force, or the one to come if none is. A tightening to
        a still lower speed will happen all the same.
        """
        lifted_speed = self.speed_at(time)
        if lifted_speed is None and self.tightening:
            lifted_speed = self.tightening.speed
        still_tightens = self.tightening and is_slower(self.tightening.speed, lifted_speed)
        return replace(
            self,
            speed=None,
            tightening=self.tightening if still_tightens else None,
            lifted_speed=lifted_speed,
            lifted=lifted,
        )

    def tightens_record(self) -> Record | None:
        """Return its tightening as the API shows it, if it has one."""
        if self.tightening is None:
            return None
        return {"at": format_timestamp(self.tightening.at)} | self.tightening.speed._asdict()

    def record(self, section: Section) -> Record:
        """Return the restriction as the API shows it, before any tightening."""
        return {
            "id": self.id,
            "section": section.name,
            "status": self._open_status(),
            **self._place_record(section),
            **(restriction_record(self.speed) or _NO_SPEED),
            "cause": self.cause,
            "reason": self.reason,
            "defects": list(self.defects),
            "since": format_timestamp(self.since),
            "tightens": self.tightens_record(),
            "lifted": self.lifted,
            "closed": None,
            "closed_by": None,
            "note": None,
        }

    def _open_status(self) -> str:
        if self.speed:
            return "in-force"
        return "lifted" if self.lifted else "pending"

    def _place_record(self, section: Section) -> Record:
        """Return where the restriction is, with its chainages rounded outward to a metre."""
        place = place_record(section, self.start_km, self.end_km)
        if place["from_km"] is not None:
            # Rounding to a millimetre first keeps floating-point error from adding a metre.
            from_m = round(place["from_km"] * 1000, 3)
            to_m = round(place["to_km"] * 1000, 3)
            place["from_km"] = math.floor(from_m) / 1000
            place["to_km"] = math.ceil(to_m) / 1000
        return place

    @staticmethod
    def stored(fields: Record) -> "SpeedRestriction":
        """Return a restriction from its stored fields, in which JSON has made each tuple a list."""
        for name in ("speed", "lifted_speed"):
            if fields[name]:
                fields[name] = Restriction(*fields[name])
        if fields["tightening"]:
            time, speed = fields["tightening"]
            fields["tightening"] = Tightening(time, Restriction(*speed))
        if fields["sleepers"]:
            fields["sleepers"] = tuple(fields["sleepers"])
        fields["defects"] = tuple(fields["defects"])
        return SpeedRestriction(**fields)


class RestrictionBook:
    """Holds a section's restrictions, and gathers their changes until those are taken for storing.

    Attributes:
        open: The restrictions by id. A lifted one stays here for as long as its defects last.
    """

    def __init__(self, restrictions: Iterable[SpeedRestriction] = ()) -> None:
        self.open = {restriction.id: restriction for restriction in restrictions}
        # Each changed restriction, and the fields that say how it ended if it has.
        self._changes: dict[str, tuple[SpeedRestriction, Record]] = {}

    def put(self, restriction: SpeedRestriction) -> None:
        """Impose a restriction, or replace the one that has its id."""
        if self.open.get(restriction.id) != restriction:
            self.open[restriction.id] = restriction
            self._changes[restriction.id] = (restriction, {})

    def end(self, restriction_id: str, ending: Record) -> None:
        """End a restriction, if there is one with this id. *ending* says when, how and why."""
        if restriction := self.open.pop(restriction_id, None):
            status = "lifted" if restriction.lifted else "ended"
            last_fields = {"status": status, "tightens": None} | ending
            self._changes[restriction_id] = (restriction, last_fields)

    def remove(self, restriction_id: str) -> None:
        """Forget a restriction without ending it, because it is being put somewhere else."""
        self.open.pop(restriction_id, None)
        self._changes.pop(restriction_id, None)

    def caused_by(self, cause: Cause) -> list[SpeedRestriction]:
        """Return the restrictions that have one cause, in order along the section."""
        matching = [restriction for restriction in self.open.values() if restriction.cause == cause]
        return sorted(matching, key=lambda restriction: (restriction.start_km, restriction.id))

    def take_changes(self, section: Section) -> dict[str, Record]:
        """Return the record of each restriction that has changed since this was last called."""
        records = {
            restriction_id: restriction.record(section) | ending
            for restriction_id, (restriction, ending) in self._changes.items()
        }
        self._changes = {}
        return records
