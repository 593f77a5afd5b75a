"""One section's unfinished orders, and how each comes to an end."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from permway.track.orders import GROUND_KINDS

Record: TypeAlias = dict[str, Any]

STATUSES = ("open", "scheduled", "done", "superseded", "cancelled")
UNFINISHED = STATUSES[:2]
_TARGET = ("kind", "urgency", "rail", "element", "measure", "distance_km")


class OrderBook:
    """`entries` has each unfinished order's target, and its `progress`, which is what changes once it is issued.

    `changes` gathers the progress of every order touched, until someone takes it.
    """

    def __init__(self, entries: dict[str, Record] | None = None, latest: Sequence[str] = ("",)) -> None:
        self.entries = entries or {}
        self.latest = list(latest)  # a time, and the ids issued at it
        self.changes: dict[str, Record] = {}

    def issue(self, record: Record) -> Record:
        """Open an order, which takes over whatever older ones asked of the same assets."""
        if self.latest[0] != record["issued"]:
            self.latest = [record["issued"]]
        repeats = self.latest.count(record["id"])  # ordered, finished and ordered again within one second
        self.latest.append(record["id"])
        record = record | {"id": f"{record['id']}-{repeats + 1}" if repeats else record["id"]}
        ending = {"closed": record["issued"], "superseded_by": record["id"]}
        if "sleepers" in record:
            self._take_sleepers(record["sleepers"], ending, done=False)
        elif record["kind"] in GROUND_KINDS:
            for order in self.on_the_ground():
                self.close(order, "superseded", ending)
        else:
            for order in list(self.matching(**{key: record[key] for key in _TARGET[2:] if key in record} or _RENEWAL)):
                self.close(order, "superseded", ending)
        progress = {"status": "open"} | ({"remaining": sorted(record["sleepers"])} if "sleepers" in record else {})
        self.entries[record["id"]] = {key: record[key] for key in _TARGET if key in record} | {"progress": progress}
        self.changes[record["id"]] = progress
        return record

    def matching(self, **target: object) -> Iterator[str]:
        return (order for order, entry in self.entries.items() if target.items() <= entry.items())

    def on_the_ground(self) -> list[str]:
        return [order for order, entry in self.entries.items() if entry["kind"] in GROUND_KINDS]

    def update(self, order: str, **progress: object) -> None:
        self.changes[order] = self.entries[order]["progress"] = self.entries[order]["progress"] | progress

    def close(self, order: str, status: str, ending: Record) -> None:
        self.update(order, status=status, **ending)
        del self.entries[order]

    def sleepers_replaced(self, sleepers: Sequence[int], ending: Record) -> None:
        self._take_sleepers(sleepers, ending, done=True)

    def _take_sleepers(self, sleepers: Sequence[int], ending: Record, *, done: bool) -> None:
        """An order is done when its last sleeper is replaced, and superseded when its last is ordered afresh."""
        taken = set(sleepers)
        for order in list(self.matching(kind="replace-sleepers")):
            remaining = self.entries[order]["progress"]["remaining"]
            if not taken.isdisjoint(remaining):
                left = [sleeper for sleeper in remaining if sleeper not in taken]
                self.update(order, remaining=left)
                if not left:
                    self.close(order, "done" if done else "superseded", ending)

    def take_changes(self) -> dict[str, Record]:
        changes, self.changes = self.changes, {}
        return changes


_RENEWAL = {"kind": "renew-section"}
