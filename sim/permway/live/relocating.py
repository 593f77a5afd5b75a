"""Carrying what is known of some ground from one section to another, when the register changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from permway.arrays import Floats, Ints
from permway.live import protection
from permway.live.assets import sleeper_defects
from permway.live.assets.rails import update_element
from permway.live.clock import seconds
from permway.live.defects import Defect, GeometryDefect, RailDefect, SleeperDefect, stable_id
from permway.live.event import EventError
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.scenario.track_spec import SectionSpec
from permway.track.events import place_record
from permway.track.known import NO_ORDER, ORDERED_LATER, ORDERED_NOW
from permway.track.layout import Section
from permway.track.orders import SUBSTRUCTURE_KINDS, WorkOrder

_NO_LIMIT = float("inf")


@dataclass(frozen=True)
class DistanceShift:
    """Turns a distance along one section into the distance of the same ground along another."""

    scale: float = 1.0
    offset_km: float = 0.0

    @staticmethod
    def between(old: Section, new: Section, offset_km: float = 0.0) -> "DistanceShift":
        """Return the shift that keeps chainages as they are. Without chainages, it is *offset_km*."""
        if old.from_km is None or new.from_km is None:
            return DistanceShift(1.0, offset_km)
        scale = (old.span_km / old.length_km) / (new.span_km / new.length_km)
        return DistanceShift(scale, new.distance_at(old.from_km))

    def of(self, distance_km: float) -> float:
        return round(distance_km * self.scale + self.offset_km, 6)

    def back(self, distances_km: Floats) -> Floats:
        return (distances_km - self.offset_km) / self.scale


@dataclass(frozen=True)
class Relocation:
    """Hands the ground from `start_km` up to `end_km` of `source` to the section of `turn`.

    What is handed over is taken out of `source`. The ends are distances along the source, and by
    default take in what lies off it too.
    """

    source: SectionState
    update: SectionUpdate
    shift: DistanceShift
    start_km: float = -_NO_LIMIT
    end_km: float = _NO_LIMIT

    @property
    def target(self) -> SectionState:
        return self.update.state

    def covers(self, distance_km: float) -> bool:
        return self.start_km - 1e-9 <= distance_km < self.end_km - 1e-9

    def carry_ages(self) -> None:
        """Give each of the target's sleepers and elements the past of the one that lay there."""
        source = self.source
        target = self.target
        count = target.section.sleepers
        here, there = self._matching(source.section.sleepers, count)
        target.known.laid[here] = source.known.laid[there]
        target.asset_history.beside_failed[here] = source.asset_history.beside_failed[there]
        seen = _times_seen(target.timeline.seen, count)
        seen[here] = _times_seen(source.timeline.seen, source.section.sleepers)[there]
        target.timeline.seen = _runs_seen(seen)
        here, there = self._matching(
            source.section.elements_per_rail,
            target.section.elements_per_rail,
        )
        for name in ("rail_laid", "rail_repaired"):
            getattr(target.asset_history, name).reshape(2, -1)[:, here] = getattr(
                source.asset_history,
                name,
            ).reshape(2, -1)[:, there]
        target.timeline.breaks += [
            (time, self.shift.of(km)) for time, km in source.timeline.breaks if self.covers(km)
        ]
        target.timeline.recent_work += [
            (time, lane, self.shift.of(km))
            for time, lane, km in source.timeline.recent_work
            if self.covers(km)
        ]

    def _matching(self, old_count: int, new_count: int) -> tuple[Ints, Ints]:
        """Return the indices of the target's assets that lie on the source, and of those that were there."""
        middles_km = (
            (np.arange(new_count) + 0.5) * self.target.section.length_km / max(new_count, 1)
        )
        there = np.floor(
            self.shift.back(middles_km) / self.source.section.length_km * old_count,
        ).astype(np.int64)
        here = np.flatnonzero((there >= 0) & (there < old_count))
        return here, there[here]

    def carry_defects(self) -> None:
        """Move the open defects, with their restrictions and orders, keeping each one's id."""
        for defect in list(self.source.defects.open.values()):
            if not isinstance(defect, SleeperDefect) and self.covers(defect.at_km):
                self._carry_defect(defect)
        if self._numbers:
            self._carry_sleepers()
        for restriction in self.source.restrictions.caused_by("planner"):
            self._carry_stretch(restriction)

    def carry_whole_section_work(self, *, as_it_is: bool) -> None:
        """Move what is about the whole section. Unless it goes *as_it_is*, it is ordered afresh."""
        source = self.source
        target = self.target
        for restriction in source.restrictions.caused_by("substructure"):
            self._carry_stretch(restriction)
        if job := source.known.substructure_ordered.get(0):
            other = target.known.substructure_ordered.get(0, job)
            soonest = min(job, other, key=lambda each: _NO_LIMIT if each.due is None else each.due)
            is_stale = not as_it_is or source.known.substructure != target.known.substructure
            target.known.substructure_ordered[0] = soonest._replace(stale=job.stale or is_stale)
        for order in source.orders.of_kind("renew-section", *SUBSTRUCTURE_KINDS):
            if as_it_is:
                self._carry_order(order, 0.0, target.section.length_km)
            else:
                source.orders.close(
                    order,
                    "superseded",
                    self.update.ending("The section's ends have changed."),
                )
        if as_it_is:
            target.known.renewal_ordered[0] = source.known.renewal_ordered[0]

    def _carry_defect(self, old: Defect) -> None:
        source = self.source
        section = self.target.section
        defect = replace(
            old,
            at_km=self.shift.of(old.at_km),
            start_km=self.shift.of(old.start_km),
            end_km=self.shift.of(old.end_km),
        )
        source.defects.remove(old.id)
        self.target.defects.put(defect)
        if restriction := source.restrictions.open.get(protection.restriction_id(old)):
            source.restrictions.remove(restriction.id)
            self.target.restrictions.put(self._shifted(restriction))
        if isinstance(defect, RailDefect):
            update_element(source, defect.rail, old.at_km)
            update_element(self.target, defect.rail, defect.at_km)
            if defect.order:
                self._carry_order(
                    defect.order,
                    defect.start_km,
                    defect.end_km,
                    element=section.element_at(defect.at_km),
                )
        elif isinstance(defect, GeometryDefect) and defect.order:
            self._carry_order(defect.order, defect.at_km, defect.at_km, distance_km=defect.at_km)

    def _carry_order(self, order: str, start_km: float, end_km: float, **assets: object) -> None:
        section = self.target.section
        where = place_record(section, start_km, end_km)
        entry = self.source.orders.entries.pop(order)
        self.target.orders.adopt(order, entry, section=section.name, where=where, **assets)

    def _shifted(self, restriction: SpeedRestriction) -> SpeedRestriction:
        start_km = self.shift.of(restriction.start_km)
        return replace(restriction, start_km=start_km, end_km=self.shift.of(restriction.end_km))

    def _carry_stretch(self, old: SpeedRestriction) -> None:
        """Move the part of a restriction that is on this ground. What is left behind gets a new id."""
        shared_km = min(old.end_km, self.end_km) - max(old.start_km, self.start_km)
        if shared_km <= 1e-5 and not (
            self.covers(old.start_km) and old.end_km - old.start_km <= 1e-5
        ):
            return
        book = self.source.restrictions
        book.remove(old.id)
        part = replace(
            old,
            start_km=max(old.start_km, self.start_km),
            end_km=min(old.end_km, self.end_km),
        )
        self.target.restrictions.put(self._shifted(part))
        if old.start_km < self.start_km - 1e-5:
            book.put(replace(old, id=self._new_id(old.id, "before"), end_km=self.start_km))
        if old.end_km > self.end_km + 1e-5:
            book.put(replace(old, id=self._new_id(old.id, "after"), start_km=self.end_km))

    def _new_id(self, name: str, part: str = "") -> str:
        return stable_id(name, part, self.update.event.source, self.update.event.id)

    @cached_property
    def _numbers(self) -> dict[int, int]:
        """The new number of each sleeper on this ground that is failed or on order."""
        source = self.source
        failed = sleeper_defects.sleepers_of(source.defects.sleeper_defects())
        numbers = np.union1d(failed, np.flatnonzero(source.known.sleeper_order != NO_ORDER) + 1)
        if not len(numbers):
            return {}
        distances_km = (numbers - 1) * source.section.length_km / source.section.sleepers
        covered = (distances_km >= self.start_km - 1e-9) & (distances_km < self.end_km - 1e-9)
        if not covered.any():
            return {}
        if not self.target.section.sleepers:
            raise EventError(
                "data leaves failed sleepers on a section with none; give it its sleepers_per_km",
            )
        moved_km = distances_km[covered] * self.shift.scale + self.shift.offset_km
        renumbered = _renumbered(numbers[covered], moved_km, self.target.section)
        return dict(zip(numbers[covered].tolist(), renumbered.tolist(), strict=True))

    def _carry_sleepers(self) -> None:
        source = self.source
        target = self.target
        numbers = self._numbers
        for defect in source.defects.sleeper_defects():
            self._carry_sleeper_defect(defect)
        for restriction in source.restrictions.caused_by("sleepers"):
            self._carry_sleeper_restriction(restriction)
        returned = []
        for old, new in numbers.items():
            was_on = 1 <= old <= source.section.sleepers
            if 1 <= new <= target.section.sleepers:
                target.known.failed[new - 1] |= source.known.failed[old - 1] if was_on else True
                if old - 1 in source.asset_history.failed_since:
                    target.asset_history.failed_since[new - 1] = source.asset_history.failed_since[
                        old - 1
                    ]
                if not was_on and target.known.sleeper_order[new - 1] == NO_ORDER:
                    returned.append(new)
            if was_on:
                source.known.sleepers_replaced(slice(old - 1, old), 0, new=False)
                source.asset_history.failed_since.pop(old - 1, None)
        for order in source.orders.of_kind("replace-sleepers"):
            self._carry_sleeper_order(order)
        if returned:
            reason = "These failed sleepers lay on no section, and now lie on this one."
            _order_sleepers(self.update, returned, "immediate", self.update.event.time, reason)
        sleeper_defects.list_defects_on(target, target.orders.of_kind("replace-sleepers"))

    def _carry_sleeper_defect(self, defect: SleeperDefect) -> None:
        numbers = self._numbers
        moved = tuple(sorted({numbers[old] for old in defect.sleepers if old in numbers}))
        left = tuple(old for old in defect.sleepers if old not in numbers)
        if not moved:
            return
        self.source.defects.remove(defect.id)
        self.target.defects.put(defect.holding(moved, self.target.section))
        if left:
            self.source.defects.put(
                replace(defect, id=self._new_id(defect.id)).holding(left, self.source.section),
            )

    def _carry_sleeper_restriction(self, old: SpeedRestriction) -> None:
        assert old.sleepers is not None
        span = range(old.sleepers[0], old.sleepers[1] + 1)
        moved = [self._numbers[number] for number in span if number in self._numbers]
        if not moved:
            return
        section = self.target.section
        book = self.source.restrictions
        book.remove(old.id)
        ends = (min(moved), max(moved))
        start_km = min(self.shift.of(max(old.start_km, self.start_km)), section.sleeper_km(ends[0]))
        end_km = max(self.shift.of(min(old.end_km, self.end_km)), section.sleeper_km(ends[1]))
        self.target.restrictions.put(replace(old, start_km=start_km, end_km=end_km, sleepers=ends))
        for part, end in zip(("before", "after"), old.sleepers, strict=True):
            if end in self._numbers:
                continue
            taken = [number for number in span if number in self._numbers]
            name = self._new_id(old.id, part)
            if part == "before":
                book.put(replace(old, id=name, end_km=self.start_km, sleepers=(end, taken[0] - 1)))
            else:
                book.put(replace(old, id=name, start_km=self.end_km, sleepers=(taken[-1] + 1, end)))

    def _carry_sleeper_order(self, order: str) -> None:
        """An order goes with the last of its sleepers to be moved. Earlier ones get a copy of it."""
        book = self.source.orders
        section = self.target.section
        entry = book.entries[order]
        remaining = book.progress(order)["remaining"]
        left = [old for old in remaining if old not in self._numbers]
        if len(left) == len(remaining):
            return
        moved = sorted({self._numbers[old] for old in remaining if old in self._numbers})
        moved = [number for number in moved if 1 <= number <= section.sleepers]
        if left:
            book.update(order, remaining=left)
            due = entry["due"] and seconds(entry["due"])
            reason = f"Carried over from order {order}, when the register changed."
            _order_sleepers(self.update, moved, entry["urgency"], due, reason)
        elif moved:
            ends_km = (section.sleeper_km(moved[0]), section.sleeper_km(moved[-1]))
            self._carry_order(order, *ends_km, sleepers=moved, remaining=moved)
            _mark_ordered(self.target, moved, entry["urgency"])
        else:
            book.close(
                order,
                "superseded",
                self.update.ending("Its sleepers now lie on no section, and stay open."),
            )


def _order_sleepers(
    update: SectionUpdate,
    numbers: list[int],
    urgency: str,
    due: int | None,
    reason: str,
) -> None:
    if not numbers:
        return
    order = WorkOrder(
        update.state.section.name,
        "replace-sleepers",
        "immediate" if urgency == "immediate" else "deferred",
        update.event.time,
        due,
        reason,
        tuple(numbers),
    )
    update.issue(order)
    _mark_ordered(update.state, numbers, urgency)


def _mark_ordered(state: SectionState, numbers: list[int], urgency: str) -> None:
    state.known.sleeper_order[np.array(numbers) - 1] = (
        ORDERED_NOW if urgency == "immediate" else ORDERED_LATER
    )


def _renumbered(numbers: Ints, distances_km: Floats, section: Section) -> Ints:
    """Return the numbers that sleepers at these distances have on a section, off its ends too.

    Each run of neighbours starts at its place and stays a run, and no two sleepers become one.
    """
    nearest = np.rint(distances_km / section.length_km * section.sleepers).astype(np.int64) + 1
    side = np.digitize(distances_km, [-1e-6, section.length_km - 1e-9])
    result = np.empty_like(nearest)
    bounds: list[Callable[[Ints, Ints], Ints]] = [
        lambda new, steps: np.minimum(new, steps - steps[-1]),
        lambda new, steps: np.minimum(new, section.sleepers + steps - steps[-1]),
        lambda new, steps: np.maximum(new, section.sleepers + 1 + steps),
    ]
    for which, bounded in enumerate(bounds):
        part = np.flatnonzero(side == which)
        if not len(part):
            continue
        steps = np.arange(len(part))
        begins_run = np.diff(numbers[part], prepend=numbers[part[0]] - 2) > 1
        wanted = np.where(begins_run, nearest[part] - steps, np.iinfo(np.int64).min)
        result[part] = bounded(np.maximum.accumulate(wanted) + steps, steps)
    return result


def _times_seen(runs: list[list[int]], count: int) -> Ints:
    """Return when each sleeper was last inspected."""
    times = np.zeros(count, np.int64)
    for first, last, time in runs:
        times[first - 1 : last] = time
    return times


def _runs_seen(times: Ints) -> list[list[int]]:
    if not len(times):
        return []
    starts = [0, *(np.flatnonzero(np.diff(times)) + 1).tolist()]
    ends = [*starts[1:], len(times)]
    return [[start + 1, end, int(times[start])] for start, end in zip(starts, ends, strict=True)]


def successor(
    update: SectionUpdate,
    source: SectionState,
    register: SectionSpec,
    sleepers: int,
    elements: int,
) -> SectionUpdate:
    """Return a turn at a new, empty section that inherits the calendar and the tonnage of *source*."""
    old = source.timeline
    oldest_seen = min((time for _, _, time in old.seen), default=update.event.time)
    timeline = replace(
        old,
        registered_as=dict(old.registered_as),
        changed_keys=dict(old.changed_keys),
        seen=[[1, sleepers, oldest_seen]] if sleepers else [],
        breaks=[],
        recent_work=[],
    )
    state = SectionState.blank(register, sleepers, elements, update.live.segment, timeline)
    if source.section.sleepers:
        state.known.laid[:] = source.known.laid.min()
    state.known.tonnage_mgt[:] = source.known.tonnage_mgt
    state.known.failed_shares[:] = source.known.failed_shares
    state.orders.recent = {time: dict(counts) for time, counts in source.orders.recent.items()}
    return SectionUpdate(state, update.event, update.live, update.outcome)


def tell_of_stranded(update: SectionUpdate) -> None:
    """Show a person each defect that needs work and that the register has left on no section."""
    section = update.state.section
    for defect in update.state.defects.open.values():
        if defect.needs_work and not defect.lies_on(section):
            update.concern(
                "unplaced",
                f"The section no longer covers {defect.in_words(section)}. That stays open, with any "
                "restriction, and moves to any section that is registered there.",
                defect.id,
            )
