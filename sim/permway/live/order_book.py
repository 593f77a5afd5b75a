"""One section's unfinished orders, and how each comes to an end."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from permway.live.defects import Record, stable_id
from permway.track.orders import SUBSTRUCTURE_KINDS
from permway.track.units import DAY

__all__ = ["STATUSES", "UNFINISHED", "OrderBook", "Record"]

STATUSES = ("open", "scheduled", "done", "superseded", "cancelled")
UNFINISHED = STATUSES[:2]
_KEPT = ("kind", "urgency", "due", "speed_restriction")
_IDS_KEPT_SECONDS = 3 * DAY


class OrderBook:
    """Holds the unfinished orders, and gathers their changes until someone takes them.

    Attributes:
        entries: For each order, a few of its fields as issued, and its `progress`. That is whatever
            has changed since, and it takes the place of the order's own fields when it is shown.
        recent: How often each id has been issued of late, by the time of issue.
    """

    def __init__(
        self,
        entries: dict[str, Record] | None = None,
        recent: dict[str, dict[str, int]] | None = None,
    ) -> None:
        self.entries = entries or {}
        self.recent = recent or {}
        self._changes: dict[str, Record] = {}

    def issue(self, record: Record, time: int, salt: str = "") -> Record:
        """Open an order, and return it with an id that no other order has.

        An order's id comes from what it says. *salt* sets apart one that an older order may match.
        """
        name = stable_id(record["id"], salt) if salt else record["id"]
        if str(time) not in self.recent:
            oldest = time - _IDS_KEPT_SECONDS
            self.recent = {when: ids for when, ids in self.recent.items() if int(when) >= oldest}
        counts = self.recent.setdefault(str(time), {})
        counts[name] = counts.get(name, 0) + 1
        if counts[name] > 1:
            name = f"{name}-{counts[name]}"
        self.entries[name] = {key: record[key] for key in _KEPT} | {"progress": {}}
        self.update(name, status="open", defects=[])
        if "sleepers" in record:
            self.update(name, remaining=sorted(record["sleepers"]))
        return record | {"id": name}

    def adopt(self, name: str, entry: Record, **progress: object) -> None:
        """Take over another section's order."""
        self.entries[name] = dict(entry)
        self.update(name, **progress)

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, entry in self.entries.items() if entry["kind"] in kinds]

    def substructure_orders(self) -> list[str]:
        return self.of_kind(*SUBSTRUCTURE_KINDS)

    def progress(self, name: str) -> Record:
        progress: Record = self.entries[name]["progress"]
        return progress

    def update(self, name: str, **progress: object) -> None:
        changed = self.progress(name) | progress
        if changed != self.progress(name):
            self.entries[name]["progress"] = changed
            self._changes[name] = changed

    def set_speed(self, name: str, speed: Record | None, tightens: Record | None = None) -> None:
        """Show on an order the restriction that protects its work."""
        shown = self.entries[name] | self.progress(name)
        if shown["speed_restriction"] != speed:
            self.update(name, speed_restriction=speed)
        if shown.get("tightens") != tightens:
            self.update(name, tightens=tightens)

    def close(self, name: str, status: str, ending: Record) -> None:
        self.update(name, status=status, **ending)
        del self.entries[name]

    def take_sleepers(
        self,
        endings: Mapping[int, Record],
        status: str,
        orders: Iterable[str],
    ) -> None:
        """Take sleepers off these *orders*. One with none left ends as its last sleeper did."""
        for name in orders:
            remaining = self.progress(name)["remaining"]
            taken = [sleeper for sleeper in remaining if sleeper in endings]
            if not taken:
                continue
            self.update(
                name,
                remaining=[sleeper for sleeper in remaining if sleeper not in endings],
            )
            if len(taken) == len(remaining):
                self.close(name, status, endings[taken[-1]])

    def supersede(self, issued: Iterable[Record]) -> None:
        """Let new orders for sleepers, the substructure or a renewal take over from older ones."""
        new = {record["id"]: record for record in issued}
        older = defaultdict(list)
        for name, entry in self.entries.items():
            if name not in new:
                older[entry["kind"]].append(name)
        endings: dict[int, Record] = {}
        for name, record in new.items():
            ending = {"closed": record["issued"], "superseded_by": name}
            if "sleepers" in record:
                endings.update(dict.fromkeys(record["sleepers"], ending))
                continue
            for kind in (
                SUBSTRUCTURE_KINDS if record["kind"] in SUBSTRUCTURE_KINDS else [record["kind"]]
            ):
                for old in older.pop(kind, []):
                    self.close(old, "superseded", ending)
        self.take_sleepers(endings, "superseded", older["replace-sleepers"])

    def take_changes(self) -> dict[str, Record]:
        """Return the progress of each order that has changed since this was last called."""
        changes = self._changes
        self._changes = {}
        return changes
