"""One section's unfinished work orders, and how each of them comes to an end.

An order's record is never changed once it is issued. Whatever happens to it afterwards, such as a
new status or a lower speed, is kept as its *progress*: fields that take the place of the record's
own when the order is shown. An *ending* is the progress that says when and why an order was closed.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from permway.live.defects import Record, stable_id
from permway.track.orders import SUBSTRUCTURE_KINDS
from permway.track.units import DAY

__all__ = ["STATUSES", "UNFINISHED", "OrderBook", "Record"]

UNFINISHED: tuple[str, ...] = ("open", "scheduled")
STATUSES = (*UNFINISHED, "done", "superseded", "cancelled")
_FIELDS_KEPT = ("kind", "urgency", "due", "speed_restriction")
_IDS_KEPT_SECONDS = 3 * DAY


class OrderBook:
    """Holds a section's unfinished orders, and gathers their changes until those are taken.

    Attributes:
        entries: For each order's id, a few fields of its record, and its `progress`.
        recent: For each recent time of issue, how many times each id was issued then, so that a
            repeat can be given a suffix. The times are text, since they are keys of a JSON object.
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
        """Open an order, and return its record with an id that no other order has.

        The id in *record* is a digest of what the order says, so two orders can have the same. A
        repeat at the same *time* gets a suffix. Give a *salt* to mix into the id if the other order
        may not be counted in `recent`.
        """
        order_id = stable_id(record["id"], salt) if salt else record["id"]
        times_issued = self._count_issue(order_id, time)
        if times_issued > 1:
            order_id = f"{order_id}-{times_issued}"

        self.entries[order_id] = {key: record[key] for key in _FIELDS_KEPT} | {"progress": {}}
        self.update(order_id, status="open", defects=[])
        if "sleepers" in record:
            self.update(order_id, remaining=sorted(record["sleepers"]))
        return record | {"id": order_id}

    def _count_issue(self, order_id: str, time: int) -> int:
        """Count one more issue of an id at a time, and return how many there have now been."""
        if str(time) not in self.recent:
            oldest_kept = time - _IDS_KEPT_SECONDS
            self.recent = {
                issued: counts
                for issued, counts in self.recent.items()
                if int(issued) >= oldest_kept
            }
        counts = self.recent.setdefault(str(time), {})
        counts[order_id] = counts.get(order_id, 0) + 1
        return counts[order_id]

    def adopt(self, order_id: str, entry: Record, **progress: object) -> None:
        """Take over another section's order."""
        self.entries[order_id] = dict(entry)
        self.update(order_id, **progress)

    def of_kind(self, *kinds: str) -> list[str]:
        """Return the ids of the unfinished orders of these kinds."""
        return [order_id for order_id, entry in self.entries.items() if entry["kind"] in kinds]

    def substructure_orders(self) -> list[str]:
        return self.of_kind(*SUBSTRUCTURE_KINDS)

    def progress(self, order_id: str) -> Record:
        """Return the fields of an order that have changed since it was issued."""
        progress: Record = self.entries[order_id]["progress"]
        return progress

    def update(self, order_id: str, **progress: object) -> None:
        """Set some fields of an order's progress. It counts as changed only if they differ."""
        before = self.progress(order_id)
        after = before | progress
        if after != before:
            self.entries[order_id]["progress"] = after
            self._changes[order_id] = after

    def set_speed(
        self,
        order_id: str,
        speed: Record | None,
        tightens: Record | None = None,
    ) -> None:
        """Show on an order the *speed* that is allowed until its work is done, or None for any.

        *tightens* is the lower speed that follows if a deadline passes, with that deadline.
        """
        shown = self.entries[order_id] | self.progress(order_id)
        if shown["speed_restriction"] != speed:
            self.update(order_id, speed_restriction=speed)
        if shown.get("tightens") != tightens:
            self.update(order_id, tightens=tightens)

    def close(self, order_id: str, status: str, ending: Record) -> None:
        """Give an order its last status and its ending, and take it out of the book."""
        self.update(order_id, status=status, **ending)
        del self.entries[order_id]

    def take_sleepers(
        self,
        endings: Mapping[int, Record],
        status: str,
        orders: Iterable[str],
    ) -> None:
        """Take some sleepers off some orders, and close any order that has none left.

        Args:
            endings: An ending for each sleeper to take, by its number. An order that is left with
                no sleepers is closed with the ending of its last one.
            status: The status for an order that is closed.
            orders: The ids of the orders.
        """
        for order_id in orders:
            on_order = self.progress(order_id)["remaining"]
            remaining = [sleeper for sleeper in on_order if sleeper not in endings]
            if len(remaining) == len(on_order):
                continue
            self.update(order_id, remaining=remaining)
            if not remaining:
                self.close(order_id, status, endings[on_order[-1]])

    def supersede(self, issued: Iterable[Record]) -> None:
        """Let newly issued orders for sleepers, the substructure or a renewal replace older ones.

        An order for sleepers takes over only its own sleepers. Any other takes over from every
        older order of its kind, and the two kinds of substructure order count as one.
        """
        new_orders = {record["id"]: record for record in issued}
        older_ids_by_kind = defaultdict(list)
        for order_id, entry in self.entries.items():
            if order_id not in new_orders:
                older_ids_by_kind[entry["kind"]].append(order_id)

        sleeper_endings: dict[int, Record] = {}
        for order_id, record in new_orders.items():
            ending = {"closed": record["issued"], "superseded_by": order_id}
            if "sleepers" in record:
                sleeper_endings.update(dict.fromkeys(record["sleepers"], ending))
                continue
            is_substructure = record["kind"] in SUBSTRUCTURE_KINDS
            replaced_kinds = SUBSTRUCTURE_KINDS if is_substructure else (record["kind"],)
            for kind in replaced_kinds:
                for older_id in older_ids_by_kind.pop(kind, []):
                    self.close(older_id, "superseded", ending)
        self.take_sleepers(sleeper_endings, "superseded", older_ids_by_kind["replace-sleepers"])

    def take_changes(self) -> dict[str, Record]:
        """Return the progress of each order that has changed since this was last called, by id."""
        changes = self._changes
        self._changes = {}
        return changes
