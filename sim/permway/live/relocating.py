"""Moving what is known of a stretch of track from one section to another.

That is needed when sections are split, merged, renamed or given new ends. The *source* is the
section that had the stretch, and the *target* is the one that gets it. This module has the tools
that every kind of asset uses. `handover.py` calls on each kind in turn.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.live import protection
from permway.live.defects import stable_id
from permway.live.protection import AnyDefect
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.track.events import place_record
from permway.track.layout import Section

ROUNDING_KM = 1e-9
_NEGLIGIBLE_KM = 1e-5  # a restriction is not divided for the sake of a part as short as this


@dataclass(frozen=True)
class DistanceShift:
    """Turns a distance along one section into the distance of the same place along another."""

    scale: float = 1.0
    offset_km: float = 0.0

    @staticmethod
    def between(old: Section, new: Section, offset_km: float = 0.0) -> "DistanceShift":
        """Return the shift under which each place keeps its chainage.

        If either section has no chainages, the shift just adds *offset_km*.
        """
        if old.from_km is None or new.from_km is None:
            return DistanceShift(1.0, offset_km)
        scale = (old.span_km / old.length_km) / (new.span_km / new.length_km)
        return DistanceShift(scale, new.distance_at(old.from_km))

    def to_target(self, distance_km: float) -> float:
        """Return a distance along the old section as one along the new, to the millimetre."""
        return round(distance_km * self.scale + self.offset_km, 6)

    def to_source(self, distances_km: Floats) -> Floats:
        """Return distances along the new section as distances along the old."""
        return (distances_km - self.offset_km) / self.scale


class IndexPairs(NamedTuple):
    """The indices of sleepers or elements on the target, and of those in the same places before."""

    on_target: Ints
    on_source: Ints


@dataclass(frozen=True)
class Relocation:
    """A stretch of track that passes from one section to another.

    Defects, restrictions and orders that are moved are taken out of the source.

    Attributes:
        source: The section that gives up the stretch.
        update: The update of the section that receives it.
        shift: How distances along the source become distances along the target.
        start_km: The distance along the source at which the stretch begins.
        end_km: The distance before which it ends. By default the stretch has no ends, and so also
            takes in any defect that an earlier change left beyond the source's ends.
    """

    source: SectionState
    update: SectionUpdate
    shift: DistanceShift
    start_km: float = -math.inf
    end_km: float = math.inf

    @property
    def target(self) -> SectionState:
        return self.update.state

    def covers(self, distance_km: float) -> bool:
        """Return whether a place on the source is in the stretch."""
        return self.start_km - ROUNDING_KM <= distance_km < self.end_km - ROUNDING_KM

    def pair_indices(self, source_count: int, target_count: int) -> IndexPairs:
        """Pair each of the target's sleepers, or elements, with the source's one at its middle.

        The counts are how many each section has, evenly spaced. Any that lie beyond the source's
        ends are left out.
        """
        target_length_km = self.target.section.length_km
        middles_km = (np.arange(target_count) + 0.5) * target_length_km / max(target_count, 1)
        shares_of_source = self.shift.to_source(middles_km) / self.source.section.length_km
        on_source = np.floor(shares_of_source * source_count).astype(np.int64)
        on_target = np.flatnonzero((on_source >= 0) & (on_source < source_count))
        return IndexPairs(on_target, on_source[on_target])

    def move_defect(self, defect: AnyDefect) -> AnyDefect:
        """Move a rail or geometry defect and its restriction, and return the defect as moved.

        Both keep their ids. The caller moves its order.
        """
        moved = replace(
            defect,
            at_km=self.shift.to_target(defect.at_km),
            start_km=self.shift.to_target(defect.start_km),
            end_km=self.shift.to_target(defect.end_km),
        )
        self.source.defects.remove(defect.id)
        self.target.defects.put(moved)
        if restriction := self.source.restrictions.open.get(protection.restriction_id(defect)):
            self.source.restrictions.remove(restriction.id)
            self.target.restrictions.put(self._shifted(restriction))
        return moved

    def move_order(self, order_id: str, start_km: float, end_km: float, **fields: object) -> None:
        """Move an order to these distances on the target, with new values for any *fields*."""
        section = self.target.section
        where = place_record(section, start_km, end_km)
        entry = self.source.orders.entries.pop(order_id)
        self.target.orders.adopt(order_id, entry, section=section.name, where=where, **fields)

    def move_restriction(self, restriction: SpeedRestriction) -> None:
        """Move the part of a restriction that is in the stretch. What is left gets a new id."""
        start_km = max(restriction.start_km, self.start_km)
        end_km = min(restriction.end_km, self.end_km)
        overlaps = end_km - start_km > _NEGLIGIBLE_KM
        is_point = restriction.end_km - restriction.start_km <= _NEGLIGIBLE_KM
        if not (overlaps or (is_point and self.covers(restriction.start_km))):
            return
        left_behind = self.source.restrictions
        left_behind.remove(restriction.id)
        part = replace(restriction, start_km=start_km, end_km=end_km)
        self.target.restrictions.put(self._shifted(part))
        if restriction.start_km < self.start_km - _NEGLIGIBLE_KM:
            new_id = self.remainder_id(restriction.id, "before")
            left_behind.put(replace(restriction, id=new_id, end_km=self.start_km))
        if restriction.end_km > self.end_km + _NEGLIGIBLE_KM:
            new_id = self.remainder_id(restriction.id, "after")
            left_behind.put(replace(restriction, id=new_id, start_km=self.end_km))

    def remainder_id(self, old_id: str, side: str = "") -> str:
        """Return an id for the part of a defect or a restriction that is left on the source."""
        event = self.update.event
        return stable_id(old_id, side, event.source, event.id)

    def _shifted(self, restriction: SpeedRestriction) -> SpeedRestriction:
        return replace(
            restriction,
            start_km=self.shift.to_target(restriction.start_km),
            end_km=self.shift.to_target(restriction.end_km),
        )
