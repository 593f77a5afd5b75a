"""All that is known of one section, and its stored form."""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from permway.live.asset_history import AssetHistory
from permway.live.clock import MICRO
from permway.live.defect_book import DefectBook
from permway.live.defects import stored_defect
from permway.live.event import Key
from permway.live.order_book import OrderBook
from permway.live.restrictions import RestrictionBook, SpeedRestriction
from permway.scenario.size import laid_out
from permway.scenario.track_spec import SectionSpec, SubstructureResultSpec
from permway.track.known import ORDERED_LATER, ORDERED_NOW, KnownTrack
from permway.track.layout import Layout, Section
from permway.track.orders import SubstructureJob
from permway.track.referencing import TOLERANCE_KM
from permway.track.units import NEVER

FORMAT_VERSION = 2  # a state of version 1 is worked out again from the log
_STORED_AS = ("<f8", "<u2", "<f8", "?")
_REGISTER = tuple(SectionSpec.model_fields)
_JSON = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)
_ITEMS_A_LINE = 500


@dataclass
class Timeline:
    """When things last happened, on the clock.

    A section's history runs in epochs. Each change to its layout or its class begins a new one.

    Attributes:
        opened: The key of the registration with which its history starts, whatever its time.
        last: The key of the latest other event in this epoch.
        latest_us: The latest time of any of its events.
        epoch: When the change that began this epoch arrived, or 0.
        laid_out: The latest time of that change, or of any event before it.
        rechained: When it was last re-chained, and its `from_km` and `to_km` before that.
        registered_as: Each figure as a registration last gave it, and when.
        changed_keys: The register's figures that other events have changed since, and when.
        sleepers_learned: When work or a survey last told of the sleepers' ages.
        seen: Runs of sleepers: the first, the last, and when they were inspected.
        laid_between: For sleepers known only by a range of ages: when they are taken as laid, the
            other end of the range, and when it was given.
        tests: The recent rail tests. So with `grindings`.
        breaks: The time and the distance of each recent break.
        recent_work: The time, lane and distance of each defect that was closed in the last days.
    """

    opened: Key
    last: Key | None = None
    latest_us: int = 0
    events: int = 0
    events_at_snapshot: int = 0
    epoch: int = 0
    laid_out: int = -NEVER
    rechained: tuple[int, float, float] | None = None
    retired: bool = False
    registered_as: dict[str, list[Any]] = field(default_factory=dict)
    changed_keys: dict[str, int] = field(default_factory=dict)
    sleepers_learned: int = -NEVER
    seen: list[list[int]] = field(default_factory=list)
    next_inspection: int | None = None
    campaign: int = 0
    campaign_named: bool = False
    laid_between: list[float] | None = None
    rails_laid: float = 0.0
    tonnage_at: int = -NEVER
    tested: int = 0
    tested_mgt: float = 0.0
    tests: list[int] = field(default_factory=list)
    grindings: list[int] = field(default_factory=list)
    breaks: list[tuple[int, float]] = field(default_factory=list)
    recent_work: list[tuple[int, str, float]] = field(default_factory=list)

    @property
    def registered(self) -> int:
        return self.opened[0] // MICRO

    @staticmethod
    def stored(fields: dict[str, Any]) -> "Timeline":
        for name in ("opened", "last", "rechained"):
            fields[name] = fields[name] and tuple(fields[name])
        for name in ("breaks", "recent_work"):
            fields[name] = [tuple(each) for each in fields[name]]
        return Timeline(**fields)


@dataclass
class SectionState:
    """A section's register, the decision function's view of it, and its three books."""

    register: SectionSpec
    known: KnownTrack
    timeline: Timeline
    asset_history: AssetHistory
    orders: OrderBook = field(default_factory=OrderBook)
    defects: DefectBook = field(default_factory=DefectBook)
    restrictions: RestrictionBook = field(default_factory=RestrictionBook)

    @staticmethod
    def blank(
        register: SectionSpec,
        sleepers: int,
        elements: int,
        segment: int,
        timeline: Timeline,
    ) -> "SectionState":
        """Return a section with so many sleepers, and elements in each rail, and nothing known of them."""
        layout = Layout([laid_out(register, sleepers, elements)], segment)
        known = KnownTrack(layout, np.full(sleepers, np.nan), np.zeros(1))
        return SectionState(register, known, timeline, AssetHistory.blank(sleepers, elements))

    @property
    def section(self) -> Section:
        return self.known.layout.sections[0]

    def stranded(self) -> list[tuple[float, float]]:
        """Return the ends of each defect, and each planner's restriction, that lies on no section in use."""
        section = self.section
        imposed = self.restrictions.caused_by("planner")
        defects = list(self.defects.open.values())
        if not self.timeline.retired:
            defects = [each for each in defects if not each.lies_on(section)]
            last_km = section.length_km + TOLERANCE_KM
            imposed = [
                each for each in imposed if each.start_km < -TOLERANCE_KM or each.end_km > last_km
            ]
        return [(each.start_km, each.end_km) for each in defects] + [
            (each.start_km, each.end_km) for each in imposed
        ]

    def lay_out(self, sleepers: int, elements: int) -> None:
        """Bring the decision function's view up to date with a register whose assets are as they were."""
        section = laid_out(self.register, sleepers, elements)
        self.known.layout = Layout([section], self.known.layout.segment)
        if section.substructure and section.substructure != self.known.substructure.get(0):
            self.known.set_substructure(0, section.substructure)
            self.known.reconsider_substructure(0)

    def copy(self) -> "SectionState":
        return SectionState._read(self.as_lines(), self.lives())

    def lives(self) -> bytes:
        """A figure or two for every asset. They are stored apart from the rest, being large and seldom changed."""
        arrays = (
            self.known.laid,
            self.asset_history.beside_failed,
            self.asset_history.rail_laid,
            self.asset_history.rail_repaired,
        )
        return b"".join(
            np.asarray(array, kind).tobytes()
            for array, kind in zip(arrays, _STORED_AS, strict=True)
        )

    def as_lines(self) -> list[str]:
        """Return all but the lives, as lines of JSON. Each is short, so other threads get their turns."""
        known = self.known
        cracked = np.flatnonzero(known.rail_due != NEVER)
        register = {
            key: value for key in _REGISTER if (value := getattr(self.register, key)) is not None
        }
        if self.register.substructure:
            register["substructure"] = self.register.substructure.model_dump()
        head = {
            "format_version": FORMAT_VERSION,
            "register": register,
            "assets": [self.section.sleepers, self.section.elements_per_rail, known.layout.segment],
            "rails": [
                cracked.tolist(),
                known.rail_state[cracked].tolist(),
                known.rail_due[cracked].tolist(),
            ],
            "tonnage_mgt": float(known.tonnage_mgt[0]),
            "failed_shares": [
                None if share != share else share for share in known.failed_shares[0].tolist()
            ],
            "renewal_ordered": bool(known.renewal_ordered[0]),
            "ground_ordered": known.substructure_ordered.get(0),
            "diary": vars(self.timeline),
            "recent_orders": self.orders.recent,
        }
        lines = [_JSON.encode(head)]
        lines += _lines("failed", np.flatnonzero(known.failed).tolist())
        lines += _lines(
            "ordered_later",
            np.flatnonzero(known.sleeper_order == ORDERED_LATER).tolist(),
        )
        lines += _lines("ordered_now", np.flatnonzero(known.sleeper_order == ORDERED_NOW).tolist())
        lines += _lines("failed_since", sorted(self.asset_history.failed_since.items()))
        lines += _lines("orders", self.orders.entries.items())
        lines += _lines(
            "defects",
            ((each.asset, vars(each)) for each in self.defects.open.values()),
        )
        lines += _lines("restrictions", map(vars, self.restrictions.open.values()))
        return lines

    @staticmethod
    def stored(lines: Iterable[str], packed_lives: bytes) -> "SectionState":
        return SectionState._read(lines, zlib.decompress(packed_lives))

    @staticmethod
    def _read(lines: Iterable[str], lives: bytes) -> "SectionState":
        documents = map(json.loads, lines)
        head: dict[str, Any] = next(documents)
        lists: dict[str, list[Any]] = defaultdict(list)
        for name, items in documents:
            lists[name] += items
        if result := head["register"].get("substructure"):
            head["register"]["substructure"] = SubstructureResultSpec.model_validate(result)
        register = SectionSpec.model_construct(**head["register"])
        sleepers, elements, segment = head["assets"]
        laid, beside_failed, rail_laid, rail_repaired = _unpacked(lives, sleepers, 2 * elements)
        known = KnownTrack(
            Layout([laid_out(register, sleepers, elements)], segment),
            laid,
            np.array([head["tonnage_mgt"]]),
            np.array([head["failed_shares"]], np.float64),
        )
        known.failed[lists["failed"]] = True
        known.sleeper_order[lists["ordered_later"]] = ORDERED_LATER
        known.sleeper_order[lists["ordered_now"]] = ORDERED_NOW
        cracked, known.rail_state[cracked], known.rail_due[cracked] = head["rails"]
        known.renewal_ordered[0] = head["renewal_ordered"]
        if head["ground_ordered"]:
            known.substructure_ordered[0] = SubstructureJob(*head["ground_ordered"])
        return SectionState(
            register,
            known,
            Timeline.stored(head["diary"]),
            AssetHistory(beside_failed, rail_laid, rail_repaired, dict(lists["failed_since"])),
            OrderBook(dict(lists["orders"]), head["recent_orders"]),
            DefectBook(stored_defect(*each) for each in lists["defects"]),
            RestrictionBook(map(SpeedRestriction.stored, lists["restrictions"])),
        )


def _lines(name: str, items: Iterable[object]) -> list[str]:
    remaining = iter(items)
    lines = []
    while part := list(islice(remaining, _ITEMS_A_LINE)):
        lines.append(_JSON.encode([name, part]))
    return lines


def packed(lives: bytes) -> bytes:
    packer = zlib.compressobj(
        1,
        wbits=12,
        memLevel=5,
    )  # a small window is quick to set up, and runs are short
    return packer.compress(lives) + packer.flush()


def _unpacked(lives: bytes, sleepers: int, elements: int) -> list[Any]:
    arrays = []
    at = 0
    for kind, count in zip(_STORED_AS, (sleepers, sleepers, elements, elements), strict=True):
        arrays.append(np.frombuffer(lives, kind, count, at).copy())
        at += arrays[-1].nbytes
    return arrays
