"""All that is known of one section, and the form in which that is stored.

A state is stored in two parts. Its *lives* are the arrays that have a figure for every sleeper or
rail element, as bytes. They are large and seldom change. All the rest is lines of JSON: a head, and
then lists, each of which may be spread over several lines.
"""

import json
import math
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from permway.live.asset_history import AssetHistory
from permway.live.clock import US_PER_SECOND
from permway.live.defect_book import DefectBook
from permway.live.defects import stored_defect
from permway.live.event import SortKey
from permway.live.order_book import OrderBook
from permway.live.restrictions import RestrictionBook, SpeedRestriction
from permway.scenario.size import build_section
from permway.scenario.track_spec import SectionSpec, SubstructureResultSpec
from permway.track.known import ORDERED_LATER, ORDERED_NOW, KnownTrack
from permway.track.layout import RAILS, Layout, Section
from permway.track.orders import SubstructureJob
from permway.track.referencing import TOLERANCE_KM
from permway.track.units import NEVER

FORMAT_VERSION = 2  # a state of version 1 is worked out again from the log
THIS_SECTION_INDEX = 0  # a state's `KnownTrack` holds its own section and no other

_REGISTER_FIELDS = tuple(SectionSpec.model_fields)
_JSON = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)
_ITEMS_PER_LINE = 500


class _Lives(NamedTuple):
    """The arrays that are stored as bytes, in the order in which they are stored."""

    laid: NDArray[Any]
    beside_failed: NDArray[Any]
    rail_laid: NDArray[Any]
    rail_repaired: NDArray[Any]


_LIVES_DTYPES = ("<f8", "<u2", "<f8", "?")


@dataclass
class Timeline:
    """When things last happened to a section. Its fields are stored, so they cannot be renamed.

    A section's history runs in epochs. Each change to its layout or its class begins a new one.
    Times are seconds on the clock, unless they are said to be microseconds. A time of -NEVER means
    that the thing has not happened yet.

    Attributes:
        opened: The sort key of the registration with which its history starts, whatever its time.
        last: The sort key of the last event applied in this epoch, other than that registration.
        latest_us: The latest time of any of its events, in microseconds.
        events: How many events it has had.
        events_at_snapshot: How many it had had when a copy was last saved to replay events from.
        epoch: When the change that began this epoch arrived, in microseconds, or 0 in the first.
        laid_out: The latest time of that change, or of any event before it.
        rechained: When it was last given new chainages, and its `from_km` and `to_km` before that.
        retired: Whether it has been taken out of the register.
        registered_as: Each figure as a registration last gave it, and when.
        changed_keys: The register's figures that other events have changed since, and when.
        sleepers_learned: When work or a survey last told of the sleepers' ages.
        seen: Runs of sleepers, in order. Each is its first number, its last, and when it was last
            inspected.
        next_inspection: When the last sleeper inspection said that the next would be, if it did.
        campaign: The time of a major campaign, from which the later ones recur.
        campaign_named: Whether an inspection gave that time as its `next_major`.
        laid_between: For sleepers known only by a range of ages: the earliest time at which they
            may have been laid (which is the one assumed), the latest, and when the range was given.
        rails_laid: When its rails were new.
        tonnage_at: When its tonnage was last recorded.
        tested: The time from which its next rail test is counted, which is usually the last one.
        tested_mgt: Its tonnage at that time.
        tests: The times of its recent rail tests.
        grindings: The times of its recent grindings.
        breaks: The time and the distance of each recent break.
        recent_work: The time, `Defect.lane` and distance of each rail or geometry defect that was
            closed in the last few days.
    """

    opened: SortKey
    last: SortKey | None = None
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
        """The time of the section's first registration."""
        registered_us = self.opened[0]
        return registered_us // US_PER_SECOND

    @staticmethod
    def stored(fields: dict[str, Any]) -> "Timeline":
        """Return a timeline from its stored fields, in which JSON has made each tuple a list."""
        for name in ("opened", "last", "rechained"):
            if fields[name]:
                fields[name] = tuple(fields[name])
        for name in ("breaks", "recent_work"):
            fields[name] = [tuple(entry) for entry in fields[name]]
        return Timeline(**fields)


@dataclass
class SectionState:
    """All that a section's events have told of it.

    Attributes:
        register: Its entry in the register.
        known: The decision function's view of it.
        timeline: When things last happened to it.
        asset_history: What forecasts need to know of the past of its sleepers and rails.
        orders: Its unfinished work orders.
        defects: Its open defects.
        restrictions: The speed restrictions on it.
    """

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
        """Return a section of whose assets nothing is known.

        It has so many *sleepers*, *segment* of them to a segment, and *elements* in each rail.
        """
        layout = Layout([build_section(register, sleepers, elements)], segment)
        known = KnownTrack(layout, laid=np.full(sleepers, np.nan), tonnage_mgt=np.zeros(1))
        return SectionState(register, known, timeline, AssetHistory.blank(sleepers, elements))

    @property
    def section(self) -> Section:
        return self.known.layout.sections[THIS_SECTION_INDEX]

    def stranded_stretches(self) -> list[tuple[float, float]]:
        """Return the start and end, in km, of each stranded defect and planner's restriction.

        Those are the ones that the section no longer reaches, or all of them once it is retired.
        """
        section = self.section
        defects = list(self.defects.open.values())
        restrictions = self.restrictions.caused_by("planner")
        if not self.timeline.retired:
            defects = [defect for defect in defects if not defect.lies_on(section)]
            furthest_km = section.length_km + TOLERANCE_KM
            restrictions = [
                restriction
                for restriction in restrictions
                if restriction.start_km < -TOLERANCE_KM or restriction.end_km > furthest_km
            ]
        ends_km = [(defect.start_km, defect.end_km) for defect in defects]
        ends_km += [(restriction.start_km, restriction.end_km) for restriction in restrictions]
        return ends_km

    def lay_out(self, sleepers: int, elements: int) -> None:
        """Bring the decision function's view up to date after a change to the register.

        The change must have left the number of *sleepers*, and of *elements* in a rail, as it was.
        """
        known = self.known
        section = build_section(self.register, sleepers, elements)
        known.layout = Layout([section], known.layout.segment)
        substructure = section.substructure
        if substructure and substructure != known.substructure.get(THIS_SECTION_INDEX):
            known.set_substructure(THIS_SECTION_INDEX, substructure)
            known.reconsider_substructure(THIS_SECTION_INDEX)

    def copy(self) -> "SectionState":
        """Return a copy that shares nothing, just as if it had been stored and read back."""
        return _read_state(self.as_lines(), self.lives())

    def lives(self) -> bytes:
        """Return the arrays that have a figure for every asset, as uncompressed bytes."""
        arrays = _Lives(
            self.known.laid,
            self.asset_history.beside_failed,
            self.asset_history.rail_laid,
            self.asset_history.rail_repaired,
        )
        return b"".join(
            np.asarray(array, dtype).tobytes()
            for array, dtype in zip(arrays, _LIVES_DTYPES, strict=True)
        )

    def as_lines(self) -> list[str]:
        """Return all but the lives, as lines of JSON.

        Each line is short, so that other threads can run between one line and the next.
        """
        known = self.known
        lists: dict[str, Iterable[object]] = {
            "failed": np.flatnonzero(known.failed).tolist(),
            "ordered_later": np.flatnonzero(known.sleeper_order == ORDERED_LATER).tolist(),
            "ordered_now": np.flatnonzero(known.sleeper_order == ORDERED_NOW).tolist(),
            "failed_since": sorted(self.asset_history.failed_since.items()),
            "orders": self.orders.entries.items(),
            "defects": ((defect.asset, vars(defect)) for defect in self.defects.open.values()),
            "restrictions": map(vars, self.restrictions.open.values()),
        }
        lines = [_JSON.encode(_head(self))]
        for name, items in lists.items():
            lines += _list_lines(name, items)
        return lines

    @staticmethod
    def stored(lines: Iterable[str], packed_lives: bytes) -> "SectionState":
        """Return a state from its stored lines of JSON and its compressed lives."""
        return _read_state(lines, zlib.decompress(packed_lives))


def compress_lives(lives: bytes) -> bytes:
    """Return a state's lives compressed for storing."""
    # A small window (`wbits`) is quick to set up, and is enough because what repeats is short.
    compressor = zlib.compressobj(level=1, wbits=12, memLevel=5)
    return compressor.compress(lives) + compressor.flush()


def _head(state: SectionState) -> dict[str, Any]:
    """Return the first line of a stored state. Its keys are part of the stored format."""
    known = state.known
    on_order = np.flatnonzero(known.rail_due != NEVER)
    failed_shares = known.failed_shares[THIS_SECTION_INDEX].tolist()
    return {
        "format_version": FORMAT_VERSION,
        "register": _register_fields(state.register),
        "assets": [state.section.sleepers, state.section.elements_per_rail, known.layout.segment],
        "rails": [
            on_order.tolist(),
            known.rail_state[on_order].tolist(),
            known.rail_due[on_order].tolist(),
        ],
        "tonnage_mgt": float(known.tonnage_mgt[THIS_SECTION_INDEX]),
        "failed_shares": [None if math.isnan(share) else share for share in failed_shares],
        "renewal_ordered": bool(known.renewal_ordered[THIS_SECTION_INDEX]),
        "ground_ordered": known.substructure_ordered.get(THIS_SECTION_INDEX),
        "diary": vars(state.timeline),
        "recent_orders": state.orders.recent,
    }


def _register_fields(register: SectionSpec) -> dict[str, Any]:
    """Return the figures that a section's entry in the register has."""
    fields = {}
    for name in _REGISTER_FIELDS:
        value = getattr(register, name)
        if value is not None:
            fields[name] = value
    if register.substructure:
        fields["substructure"] = register.substructure.model_dump()
    return fields


def _list_lines(name: str, items: Iterable[object]) -> list[str]:
    """Return a list as lines of JSON, each of which has its name and some of its items."""
    remaining = iter(items)
    lines = []
    while batch := list(islice(remaining, _ITEMS_PER_LINE)):
        lines.append(_JSON.encode([name, batch]))
    return lines


def _read_state(lines: Iterable[str], lives_bytes: bytes) -> SectionState:
    """Return a state from its lines of JSON and its uncompressed lives."""
    documents = map(json.loads, lines)
    head: dict[str, Any] = next(documents)
    lists: dict[str, list[Any]] = defaultdict(list)
    for name, items in documents:
        lists[name] += items

    register = _read_register(head["register"])
    sleepers, elements_per_rail, segment = head["assets"]
    layout = Layout([build_section(register, sleepers, elements_per_rail)], segment)
    lives = _read_lives(lives_bytes, sleepers, elements=len(RAILS) * elements_per_rail)
    asset_history = AssetHistory(
        beside_failed=lives.beside_failed,
        rail_laid=lives.rail_laid,
        rail_repaired=lives.rail_repaired,
        failed_since=dict(lists["failed_since"]),
    )
    return SectionState(
        register=register,
        known=_read_known_track(layout, lives, head, lists),
        timeline=Timeline.stored(head["diary"]),
        asset_history=asset_history,
        orders=OrderBook(dict(lists["orders"]), head["recent_orders"]),
        defects=DefectBook(stored_defect(asset, fields) for asset, fields in lists["defects"]),
        restrictions=RestrictionBook(map(SpeedRestriction.stored, lists["restrictions"])),
    )


def _read_register(fields: dict[str, Any]) -> SectionSpec:
    """Return a section's entry in the register. It was valid when stored, so it is not checked."""
    if substructure := fields.get("substructure"):
        fields["substructure"] = SubstructureResultSpec.model_validate(substructure)
    return SectionSpec.model_construct(**fields)


def _read_known_track(
    layout: Layout,
    lives: _Lives,
    head: dict[str, Any],
    lists: dict[str, list[Any]],
) -> KnownTrack:
    known = KnownTrack(
        layout,
        laid=lives.laid,
        tonnage_mgt=np.array([head["tonnage_mgt"]]),
        failed_shares=np.array([head["failed_shares"]], np.float64),
    )
    known.failed[lists["failed"]] = True
    known.sleeper_order[lists["ordered_later"]] = ORDERED_LATER
    known.sleeper_order[lists["ordered_now"]] = ORDERED_NOW

    elements_on_order, rail_states, rail_dues = head["rails"]
    known.rail_state[elements_on_order] = rail_states
    known.rail_due[elements_on_order] = rail_dues

    known.renewal_ordered[THIS_SECTION_INDEX] = head["renewal_ordered"]
    if substructure_job := head["ground_ordered"]:
        known.substructure_ordered[THIS_SECTION_INDEX] = SubstructureJob(*substructure_job)
    return known


def _read_lives(lives_bytes: bytes, sleepers: int, elements: int) -> _Lives:
    """Return writable arrays from the bytes of a section with so many sleepers and elements."""
    lengths = (sleepers, sleepers, elements, elements)
    arrays = []
    offset = 0
    for dtype, length in zip(_LIVES_DTYPES, lengths, strict=True):
        array = np.frombuffer(lives_bytes, dtype, length, offset).copy()
        arrays.append(array)
        offset += array.nbytes
    return _Lives(*arrays)
