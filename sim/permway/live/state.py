"""All that is known of one section, and its stored form."""

import json
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from permway.live.clock import MICRO
from permway.live.event import Key
from permway.live.order_book import OrderBook
from permway.live.past import Past
from permway.scenario.size import laid_out
from permway.scenario.track_spec import GroundSpec, SectionSpec
from permway.track.known import ORDERED_LATER, ORDERED_NOW, KnownTrack
from permway.track.layout import Layout, Section
from permway.track.orders import GeometryJob, GroundJob, Restriction
from permway.track.units import NEVER

FORMAT_VERSION = 1
_STORED_AS = ("<f8", "<u2", "<f8", "?")
_REGISTER = tuple(SectionSpec.model_fields)


@dataclass
class Diary:
    """When things last happened, on the clock.

    `opened` is the key of the registration with which the section's history starts, whatever its time, and `last`
    that of its latest other event. `seen` has runs of sleepers: the first, the last, and when they were inspected.
    Sleepers known only by a range of ages are taken as laid at the first time in `laid_between`,
    which also has the other end of the range and when it was given. Only recent `tests` and `grindings` are kept.
    """

    opened: Key
    last: Key | None = None
    events: int = 0
    events_at_snapshot: int = 0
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
    breaks: list[int] = field(default_factory=list)

    @property
    def registered(self) -> int:
        return self.opened[0] // MICRO

    @property
    def latest_us(self) -> int:
        return max(self.last or self.opened, self.opened)[0]


@dataclass
class SectionState:
    register: SectionSpec
    known: KnownTrack
    diary: Diary
    past: Past
    book: OrderBook = field(default_factory=OrderBook)

    @property
    def section(self) -> Section:
        return self.known.layout.sections[0]

    def lives(self) -> bytes:
        """A figure or two for every asset. They are stored apart from the rest, being large and seldom changed."""
        arrays = (self.known.laid, self.past.beside_failed, self.past.rail_laid, self.past.rail_repaired)
        return b"".join(np.asarray(array, kind).tobytes() for array, kind in zip(arrays, _STORED_AS, strict=True))

    def as_text(self) -> str:
        known, cracked = self.known, np.flatnonzero(self.known.rail_due != NEVER)
        register = {key: value for key in _REGISTER if (value := getattr(self.register, key)) is not None}
        if self.register.substructure:
            register["substructure"] = self.register.substructure.model_dump()
        document = {
            "format_version": FORMAT_VERSION,
            "register": register,
            "assets": [self.section.sleepers, self.section.elements_per_rail, known.layout.segment],
            "failed": np.flatnonzero(known.failed).tolist(),
            "failed_since": sorted(self.past.failed_since.items()),
            "ordered": [np.flatnonzero(known.sleeper_order == how).tolist() for how in (ORDERED_LATER, ORDERED_NOW)],
            "rails": [cracked.tolist(), known.rail_state[cracked].tolist(), known.rail_due[cracked].tolist()],
            "head_percent": sorted(known.rail_head_percent.items()),
            "geometry": sorted(known.geometry.get(0, {}).values()),
            "tonnage_mgt": float(known.tonnage_mgt[0]),
            "failed_shares": [None if share != share else share for share in known.failed_shares[0].tolist()],
            "renewal_ordered": bool(known.renewal_ordered[0]),
            "ground_ordered": known.ground_ordered.get(0),
            "diary": vars(self.diary),
            "orders": [self.book.entries, self.book.latest],
        }
        return json.dumps(document, separators=(",", ":"), allow_nan=False)

    @staticmethod
    def stored(text: str, packed_lives: bytes) -> "SectionState":
        document: dict[str, Any] = json.loads(text)
        if result := document["register"].get("substructure"):
            document["register"]["substructure"] = GroundSpec.model_validate(result)
        register = SectionSpec.model_construct(**document["register"])
        sleepers, elements, segment = document["assets"]
        laid, *lives = _unpacked(packed_lives, sleepers, 2 * elements)
        known = KnownTrack(
            Layout([laid_out(register, sleepers, elements)], segment),
            laid,
            np.array([document["tonnage_mgt"]]),
            np.array([document["failed_shares"]], np.float64),
        )
        known.failed[document["failed"]] = True
        for how, ordered in zip((ORDERED_LATER, ORDERED_NOW), document["ordered"], strict=True):
            known.sleeper_order[ordered] = how
        cracked, known.rail_state[cracked], known.rail_due[cracked] = document["rails"]
        known.rail_head_percent = dict(document["head_percent"])
        for *figures, restriction in document["geometry"]:
            job = GeometryJob._make([*figures, restriction and Restriction(*restriction)])
            known.geometry.setdefault(0, {})[job.measure, job.distance_km] = job
        known.renewal_ordered[0] = document["renewal_ordered"]
        if document["ground_ordered"]:
            known.ground_ordered[0] = GroundJob(*document["ground_ordered"])
        diary = document["diary"]
        keys = {name: diary[name] and tuple(diary[name]) for name in ("opened", "last")}
        past = Past(lives[0], lives[1], lives[2], dict(document["failed_since"]))
        return SectionState(register, known, Diary(**diary | keys), past, OrderBook(*document["orders"]))


def packed(lives: bytes) -> bytes:
    packer = zlib.compressobj(1, wbits=12, memLevel=5)  # a small window is quick to set up, and runs are short
    return packer.compress(lives) + packer.flush()


def _unpacked(packed_lives: bytes, sleepers: int, elements: int) -> list[Any]:
    lives, arrays, at = zlib.decompress(packed_lives), [], 0
    for kind, count in zip(_STORED_AS, (sleepers, sleepers, elements, elements), strict=True):
        arrays.append(np.frombuffer(lives, kind, count, at).copy())
        at += arrays[-1].nbytes
    return arrays
