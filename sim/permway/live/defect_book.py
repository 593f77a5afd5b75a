"""One section's open defects, indexed by place."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from permway.live.defects import Defect, Record, SleeperDefect
from permway.track.layout import Section

Kind = TypeVar("Kind", bound=Defect)


@dataclass
class _Lane:
    """The defects of one rail or measure, in order along the section."""

    places: list[tuple[float, str]] = field(default_factory=list)
    widest_km: float = 0.0


class DefectBook:
    """Holds the open defects by id, and gathers what has changed until someone takes it."""

    def __init__(self, defects: Iterable[Defect] = ()) -> None:
        self.open: dict[str, Defect] = {}
        self._lanes: dict[str, _Lane] = {}
        self._changes: dict[str, tuple[Defect, Record]] = {}
        for defect in defects:
            self._index(defect)

    def put(self, defect: Defect) -> None:
        """Open a defect, or replace the one that has its id."""
        self.remove(defect.id)
        self._index(defect)
        self._changes[defect.id] = (defect, {})

    def close(self, defect: Defect, status: str, ending: Record) -> None:
        self.remove(defect.id)
        self._changes[defect.id] = (defect, {"status": status} | ending)

    def remove(self, name: str) -> None:
        """Forget a defect without closing it, because it is being put somewhere else."""
        self._changes.pop(name, None)
        if defect := self.open.pop(name, None):
            places = self._lanes[defect.lane].places
            del places[bisect_left(places, (defect.at_km, name))]

    def every(self, kind: type[Kind]) -> list[Kind]:
        """Return the defects of one kind, lane by lane along the section."""
        return [defect for lane in sorted(self._lanes) for defect in self._in_lane(kind, lane)]

    def sleeper_defects(self) -> list[SleeperDefect]:
        return list(self._in_lane(SleeperDefect, "failed sleepers"))

    def count(self, *lanes: str) -> int:
        return sum(len(self._lanes[lane].places) for lane in lanes if lane in self._lanes)

    def near(self, kind: type[Kind], lane: str, start_km: float, end_km: float) -> list[Kind]:
        """Return the defects in a lane that reach into a stretch."""
        found = self._lanes.get(lane, _Lane())
        first = bisect_left(found.places, (start_km - found.widest_km, ""))
        end = bisect_right(found.places, (end_km + found.widest_km, "~"))
        nearby = (self.open[name] for _, name in found.places[first:end])
        return [
            defect
            for defect in nearby
            if isinstance(defect, kind) and defect.start_km <= end_km and defect.end_km >= start_km
        ]

    def named(self, names: Sequence[str]) -> list[Defect]:
        """Return the open defects that have any of these ids, as their own or as a report's."""
        if found := [self.open[name] for name in names if name in self.open]:
            return found
        wanted = set(names)
        return [
            defect
            for defect in self.open.values()
            if any(report["id"] in wanted for report in defect.reports)
        ]

    def take_changes(self, section: Section) -> dict[str, Record]:
        """Return the record of each defect that has changed since this was last called."""
        changes = {
            name: defect.record(section) | ending
            for name, (defect, ending) in self._changes.items()
        }
        self._changes = {}
        return changes

    def _in_lane(self, kind: type[Kind], lane: str) -> Iterator[Kind]:
        for _, name in self._lanes.get(lane, _Lane()).places:
            defect = self.open[name]
            if not isinstance(defect, kind):
                return
            yield defect

    def _index(self, defect: Defect) -> None:
        self.open[defect.id] = defect
        lane = self._lanes.setdefault(defect.lane, _Lane())
        insort(lane.places, (defect.at_km, defect.id))
        lane.widest_km = max(lane.widest_km, defect.end_km - defect.start_km)
