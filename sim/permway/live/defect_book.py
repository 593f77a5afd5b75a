"""One section's open defects, which can be looked up by id or by place."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from permway.live.defects import FAILED_SLEEPERS, Defect, Record, SleeperDefect
from permway.track.layout import Section

AnyDefect = TypeVar("AnyDefect", bound=Defect)

# These sort before and after every id, which is in hexadecimal digits.
_BEFORE_ANY_ID = ""
_AFTER_ANY_ID = "~"


@dataclass
class _Lane:
    """An index of the defects that share a `Defect.lane`, such as those of the left rail.

    Attributes:
        places: The distance and the id of each defect, in order along the section.
        longest_km: The greatest length that any of them has had, which bounds a search by place.
    """

    places: list[tuple[float, str]] = field(default_factory=list)
    longest_km: float = 0.0


class DefectBook:
    """Holds a section's open defects, and gathers their changes until those are taken for storing.

    Attributes:
        open: The open defects, by id.
    """

    def __init__(self, defects: Iterable[Defect] = ()) -> None:
        self.open: dict[str, Defect] = {}
        self._lanes: dict[str, _Lane] = {}
        # Each changed defect, and the fields that say how it ended if it has.
        self._changes: dict[str, tuple[Defect, Record]] = {}
        for defect in defects:
            self._add(defect)

    def put(self, defect: Defect) -> None:
        """Open a defect, or replace the one that has its id."""
        self.remove(defect.id)
        self._add(defect)
        self._changes[defect.id] = (defect, {})

    def close(self, defect: Defect, status: str, ending: Record) -> None:
        """Close a defect. *ending* has the fields of its record that say when, how and why."""
        self.remove(defect.id)
        self._changes[defect.id] = (defect, {"status": status} | ending)

    def remove(self, defect_id: str) -> None:
        """Forget a defect without closing it, because it is being put somewhere else."""
        self._changes.pop(defect_id, None)
        if defect := self.open.pop(defect_id, None):
            places = self._lanes[defect.lane].places
            del places[bisect_left(places, (defect.at_km, defect_id))]

    def of_kind(self, kind: type[AnyDefect]) -> list[AnyDefect]:
        """Return the defects of one kind, lane by lane along the section."""
        return [defect for lane in sorted(self._lanes) for defect in self._in_lane(kind, lane)]

    def sleeper_defects(self) -> list[SleeperDefect]:
        """Return the defects that are failed sleepers, in order along the section."""
        return list(self._in_lane(SleeperDefect, FAILED_SLEEPERS))

    def count(self, *lanes: str) -> int:
        """Return how many defects are open in these lanes."""
        return sum(len(self._lanes[lane].places) for lane in lanes if lane in self._lanes)

    def near(
        self,
        kind: type[AnyDefect],
        lane: str,
        start_km: float,
        end_km: float,
    ) -> list[AnyDefect]:
        """Return the defects in a lane that reach into a stretch."""
        index = self._lanes.get(lane, _Lane())
        # A defect is indexed by one point, and may reach from there as far as it is long.
        first = bisect_left(index.places, (start_km - index.longest_km, _BEFORE_ANY_ID))
        end = bisect_right(index.places, (end_km + index.longest_km, _AFTER_ANY_ID))
        candidates = (self.open[defect_id] for _, defect_id in index.places[first:end])
        return [
            defect
            for defect in candidates
            if isinstance(defect, kind) and defect.start_km <= end_km and defect.end_km >= start_km
        ]

    def with_ids(self, ids: Sequence[str]) -> list[Defect]:
        """Return the open defects that have these ids, or failing any, whose reports have them.

        A defect takes the id of its first report, so an earlier report that arrives late gives it
        a new id. The old one is then found among its reports.
        """
        by_own_id = [self.open[defect_id] for defect_id in ids if defect_id in self.open]
        if by_own_id:
            return by_own_id
        report_ids = set(ids)
        return [
            defect
            for defect in self.open.values()
            if any(report["id"] in report_ids for report in defect.reports)
        ]

    def take_changes(self, section: Section) -> dict[str, Record]:
        """Return the record of each defect that has changed since this was last called, by id."""
        records = {
            defect_id: defect.record(section) | ending
            for defect_id, (defect, ending) in self._changes.items()
        }
        self._changes = {}
        return records

    def _in_lane(self, kind: type[AnyDefect], lane: str) -> Iterator[AnyDefect]:
        for _, defect_id in self._lanes.get(lane, _Lane()).places:
            defect = self.open[defect_id]
            if not isinstance(defect, kind):
                return  # a lane holds defects of only one kind
            yield defect

    def _add(self, defect: Defect) -> None:
        self.open[defect.id] = defect
        lane = self._lanes.setdefault(defect.lane, _Lane())
        insort(lane.places, (defect.at_km, defect.id))
        lane.longest_km = max(lane.longest_km, defect.end_km - defect.start_km)
