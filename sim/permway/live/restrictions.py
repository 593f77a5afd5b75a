"""Speed restrictions, which last as long as what they protect unless a planner lifts them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

from permway.live.clock import stamp
from permway.live.defects import Record
from permway.track.events import place_record, restriction_record
from permway.track.layout import Section
from permway.track.orders import Restriction, Tightening

Cause: TypeAlias = Literal["rail", "geometry", "sleepers", "substructure", "planner"]

STATUSES = ("in-force", "pending", "lifted", "ended")
NO_SPEED = {"speed_kmh": None, "passenger_kmh": None, "words": None}


def is_slower(one: Restriction | None, other: Restriction | None) -> bool:
    """Return whether *one* is the slower. None is no restriction at all."""
    return one is not None and (other is None or one[:2] < other[:2])


@dataclass(frozen=True)
class SpeedRestriction:
    """A restriction on a stretch of one section.

    Attributes:
        speed: What is in force before any tightening. It is None once lifted.
        lifted_speed: The speed that a planner lifted. Only a lower one brings the restriction back.
        sleepers: For failed sleepers, the numbers of the first and the last.
        outlasts_rule: Whether today's rules would be milder. It then stays until its defects go.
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
        """Return this restriction with whatever of these is stricter. Nothing is ever eased."""
        result = self
        if is_slower(speed, self.speed) and is_slower(speed, self.lifted_speed):
            result = replace(result, speed=speed, lifted_speed=None, lifted=None)
        pending = [each for each in (self.tightening, tightening) if each]
        pending = [
            each for each in pending if is_slower(each.speed, result.speed or result.lifted_speed)
        ]
        if not pending:
            return replace(result, tightening=None)
        soonest = min(each.at for each in pending)
        return replace(result, tightening=Tightening(soonest, min(each.speed for each in pending)))

    def lifted_by(self, time: int, lifted: Record) -> Self:
        """Return this restriction as a planner's lifting at *time* leaves it."""
        speed = self.speed_at(time)
        if speed is None and self.tightening:
            speed = self.tightening.speed
        tightening = (
            self.tightening if self.tightening and is_slower(self.tightening.speed, speed) else None
        )
        return replace(self, speed=None, tightening=tightening, lifted_speed=speed, lifted=lifted)

    def tightens_record(self) -> Record | None:
        if self.tightening is None:
            return None
        return {"at": stamp(self.tightening.at)} | self.tightening.speed._asdict()

    def record(self, section: Section) -> Record:
        """Return it as the API shows it, before any tightening. Its ends are rounded outward to a metre."""
        place = place_record(section, self.start_km, self.end_km)
        if place["from_km"] is not None:
            place["from_km"] = math.floor(round(place["from_km"] * 1000, 3)) / 1000
            place["to_km"] = math.ceil(round(place["to_km"] * 1000, 3)) / 1000
        waiting = "lifted" if self.lifted else "pending"
        return {
            "id": self.id,
            "section": section.name,
            "status": "in-force" if self.speed else waiting,
            **place,
            **(restriction_record(self.speed) or NO_SPEED),
            "cause": self.cause,
            "reason": self.reason,
            "defects": list(self.defects),
            "since": stamp(self.since),
            "tightens": self.tightens_record(),
            "lifted": self.lifted,
            "closed": None,
            "closed_by": None,
            "note": None,
        }

    @staticmethod
    def stored(fields: Record) -> "SpeedRestriction":
        """Return a restriction from the fields that were stored as JSON."""
        for name in ("speed", "lifted_speed"):
            fields[name] = fields[name] and Restriction(*fields[name])
        if fields["tightening"]:
            at, speed = fields["tightening"]
            fields["tightening"] = Tightening(at, Restriction(*speed))
        fields["defects"] = tuple(fields["defects"])
        fields["sleepers"] = fields["sleepers"] and tuple(fields["sleepers"])
        return SpeedRestriction(**fields)


class RestrictionBook:
    """One section's restrictions by id, lifted ones too while their defects last."""

    def __init__(self, restrictions: Iterable[SpeedRestriction] = ()) -> None:
        self.open = {restriction.id: restriction for restriction in restrictions}
        self._changes: dict[str, tuple[SpeedRestriction, Record]] = {}

    def put(self, restriction: SpeedRestriction) -> None:
        """Impose a restriction, or replace the one that has its id."""
        if self.open.get(restriction.id) != restriction:
            self.open[restriction.id] = restriction
            self._changes[restriction.id] = (restriction, {})

    def end(self, name: str, ending: Record) -> None:
        """End a restriction, if there is one with this id."""
        if restriction := self.open.pop(name, None):
            status = "lifted" if restriction.lifted else "ended"
            self._changes[name] = (restriction, {"status": status, "tightens": None} | ending)

    def remove(self, name: str) -> None:
        """Forget a restriction without ending it, because it is being put somewhere else."""
        self.open.pop(name, None)
        self._changes.pop(name, None)

    def caused_by(self, cause: Cause) -> list[SpeedRestriction]:
        """Return those with one cause, in order along the section."""
        found = [restriction for restriction in self.open.values() if restriction.cause == cause]
        return sorted(found, key=lambda restriction: (restriction.start_km, restriction.id))

    def take_changes(self, section: Section) -> dict[str, Record]:
        """Return the record of each restriction that has changed since this was last called."""
        changes = {
            name: each.record(section) | ending for name, (each, ending) in self._changes.items()
        }
        self._changes = {}
        return changes
