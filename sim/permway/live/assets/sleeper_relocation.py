"""Carrying what is known of sleepers to another section, on which they have other numbers.

That is needed when sections are split, merged or given new ends. The *source* is the section that
had the sleepers, and the *target* gets them. Numbers count from 1, and indices from 0. A failed
sleeper that lies beyond a section's ends is *stranded*, and has a number below 1 or past the last.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from permway.arrays import Floats, Ints
from permway.live.assets import sleeper_defects
from permway.live.clock import parse_timestamp
from permway.live.defects import SleeperDefect
from permway.live.event import EventError
from permway.live.relocating import ROUNDING_KM, Relocation
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.track.known import NO_ORDER, ORDERED_LATER, ORDERED_NOW
from permway.track.layout import Section
from permway.track.orders import Urgency, WorkOrder

# Where a sleeper lies with respect to the section that receives it.
_BEFORE_START, _ON_SECTION, _BEYOND_END = range(3)
_MILLIMETRE_KM = 1e-6


def carry_history(relocation: Relocation) -> None:
    """Give each of the target's sleepers the age, wear and last inspection of the one there."""
    source = relocation.source
    target = relocation.target
    on_target, on_source = relocation.pair_indices(source.section.sleepers, target.section.sleepers)
    target.known.laid[on_target] = source.known.laid[on_source]
    target.asset_history.beside_failed[on_target] = source.asset_history.beside_failed[on_source]
    times_seen = _times_seen(target)
    times_seen[on_target] = _times_seen(source)[on_source]
    target.timeline.seen = _runs_seen(times_seen)


def _times_seen(state: SectionState) -> Ints:
    """Return when each sleeper was last inspected."""
    times = np.zeros(state.section.sleepers, np.int64)
    for first, last, time in state.timeline.seen:
        times[first - 1 : last] = time
    return times


def _runs_seen(times: Ints) -> list[list[int]]:
    """Return the sleepers' times of inspection as runs: a first number, a last, and their time."""
    if not len(times):
        return []
    changes = (np.flatnonzero(np.diff(times)) + 1).tolist()
    edges = [0, *changes, len(times)]
    return [[start + 1, stop, int(times[start])] for start, stop in pairwise(edges)]


def carry_failed_sleepers(relocation: Relocation) -> None:
    """Move the sleepers that are failed or on order, with their defects, restrictions and orders.

    Whichever of those reaches past the relocated stretch is divided.
    """
    new_numbers = _new_numbers(relocation)
    if not new_numbers:
        return
    source = relocation.source
    target = relocation.target
    update = relocation.update
    move = _SleeperMove(relocation, new_numbers)
    for defect in source.defects.sleeper_defects():
        move.carry_defect(defect)
    for restriction in source.restrictions.caused_by("sleepers"):
        move.carry_restriction(restriction)
    needing_order = move.carry_failures()
    for order_id in source.orders.of_kind("replace-sleepers"):
        move.carry_order(order_id)
    _order_sleepers(
        update,
        needing_order,
        urgency="immediate",
        due=update.event.time,
        reason="These failed sleepers lay on no section, and now lie on this one.",
    )
    sleeper_defects.list_defects_on_orders(target, target.orders.of_kind("replace-sleepers"))


def _new_numbers(relocation: Relocation) -> dict[int, int]:
    """Return the new number of each sleeper in the stretch that is failed or on order."""
    source = relocation.source
    failed = sleeper_defects.failed_sleepers(source)
    numbers = np.union1d(failed, sleeper_defects.ordered_sleepers(source))
    if not len(numbers):
        return {}
    distances_km = (numbers - 1) * source.section.length_km / source.section.sleepers
    is_past_start = distances_km >= relocation.start_km - ROUNDING_KM
    is_covered = is_past_start & (distances_km < relocation.end_km - ROUNDING_KM)
    if not is_covered.any():
        return {}
    if not relocation.target.section.sleepers:
        raise EventError(
            "data leaves failed sleepers on a section with none; give it its sleepers_per_km",
        )
    old_numbers = numbers[is_covered]
    shift = relocation.shift
    new_distances_km = distances_km[is_covered] * shift.scale + shift.offset_km
    new_numbers = _renumber(old_numbers, new_distances_km, relocation.target.section)
    return dict(zip(old_numbers.tolist(), new_numbers.tolist(), strict=True))


def _renumber(old_numbers: Ints, distances_km: Floats, section: Section) -> Ints:
    """Return the numbers that sleepers at these distances have on a section, off its ends too.

    Rounding each to the nearest number could break up a cluster, or put two sleepers on one number.
    So only the first of each run of neighbours is rounded, and the rest follow it. None is pushed
    over an end of the section.
    """
    nearest = np.rint(distances_km / section.length_km * section.sleepers).astype(np.int64) + 1
    sides = np.digitize(distances_km, [-_MILLIMETRE_KM, section.length_km - ROUNDING_KM])
    new_numbers = np.empty_like(nearest)
    for side in (_BEFORE_START, _ON_SECTION, _BEYOND_END):
        on_side = np.flatnonzero(sides == side)
        if not len(on_side):
            continue
        numbers = _keep_runs(old_numbers[on_side], nearest[on_side])
        count = len(on_side)
        if side == _BEYOND_END:
            lowest = section.sleepers + 1
            new_numbers[on_side] = np.maximum(numbers, np.arange(lowest, lowest + count))
        else:
            highest = 0 if side == _BEFORE_START else section.sleepers
            new_numbers[on_side] = np.minimum(numbers, np.arange(highest - count, highest) + 1)
    return new_numbers


def _keep_runs(old_numbers: Ints, nearest: Ints) -> Ints:
    """Return ascending new numbers, in which sleepers that were neighbours are neighbours still.

    The first of a run takes its *nearest* number, or the next free one if that is higher.
    """
    positions = np.arange(len(old_numbers))
    # The value put in front leaves a gap, so that the first sleeper begins a run.
    begins_run = np.diff(old_numbers, prepend=old_numbers[0] - 2) > 1
    # Along a run, a number less its position is constant. From run to run, it must never fall.
    offsets = np.where(begins_run, nearest - positions, np.iinfo(np.int64).min)
    numbers: Ints = np.maximum.accumulate(offsets) + positions
    return numbers


@dataclass(frozen=True)
class _SleeperMove:
    """The sleepers that move in one relocation.

    Attributes:
        new_numbers: Each one's number on the target, by its number on the source.
    """

    relocation: Relocation
    new_numbers: dict[int, int]

    def carry_defect(self, defect: SleeperDefect) -> None:
        """Move a defect's sleepers. The part that moves keeps its id."""
        source = self.relocation.source
        target = self.relocation.target
        moved = self._moved(defect.sleepers)
        if not moved:
            return
        source.defects.remove(defect.id)
        target.defects.put(defect.with_sleepers(tuple(moved), target.section))
        if left := self._left_behind(defect.sleepers):
            remainder = replace(defect, id=self.relocation.remainder_id(defect.id))
            source.defects.put(remainder.with_sleepers(tuple(left), source.section))

    def carry_restriction(self, old: SpeedRestriction) -> None:
        """Move the part of a restriction that is over the moved sleepers. It keeps its id."""
        relocation = self.relocation
        first, last = sleeper_defects.sleeper_ends(old)
        taken = [number for number in range(first, last + 1) if number in self.new_numbers]
        if not taken:
            return
        moved = self._moved(taken)
        section = relocation.target.section
        start_km = relocation.shift.to_target(max(old.start_km, relocation.start_km))
        end_km = relocation.shift.to_target(min(old.end_km, relocation.end_km))
        moved_part = replace(
            old,
            start_km=min(start_km, section.sleeper_km(moved[0])),
            end_km=max(end_km, section.sleeper_km(moved[-1])),
            sleepers=(moved[0], moved[-1]),
        )
        left_behind = relocation.source.restrictions
        left_behind.remove(old.id)
        relocation.target.restrictions.put(moved_part)
        if first not in self.new_numbers:
            new_id = relocation.remainder_id(old.id, "before")
            ends = (first, taken[0] - 1)
            left_behind.put(replace(old, id=new_id, end_km=relocation.start_km, sleepers=ends))
        if last not in self.new_numbers:
            new_id = relocation.remainder_id(old.id, "after")
            ends = (taken[-1] + 1, last)
            left_behind.put(replace(old, id=new_id, start_km=relocation.end_km, sleepers=ends))

    def carry_failures(self) -> list[int]:
        """Move the decision function's knowledge of which sleepers are failed.

        Return the new numbers of those that lay on no section, and so need an order now.
        """
        source = self.relocation.source
        target = self.relocation.target
        needing_order = []
        for old_number, new_number in self.new_numbers.items():
            old_index = old_number - 1
            new_index = new_number - 1
            was_stranded = not 0 <= old_index < source.section.sleepers
            if 0 <= new_index < target.section.sleepers:
                if was_stranded or source.known.failed[old_index]:
                    target.known.failed[new_index] = True
                failed_since = source.asset_history.failed_since.get(old_index)
                if failed_since is not None:
                    target.asset_history.failed_since[new_index] = failed_since
                if was_stranded and target.known.sleeper_order[new_index] == NO_ORDER:
                    needing_order.append(new_number)
            if not was_stranded:  # clear it on the source; the time 0 is unused, as it is not new
                source.known.sleepers_replaced(slice(old_index, old_index + 1), 0, new=False)
                source.asset_history.failed_since.pop(old_index, None)
        return needing_order

    def carry_order(self, order_id: str) -> None:
        """Move an order, if all the sleepers that remain on it move.

        If only some do, it stays with the others, and those that move get a new order like it.
        """
        update = self.relocation.update
        orders = self.relocation.source.orders
        section = update.state.section
        entry = orders.entries[order_id]
        remaining = orders.progress(order_id)["remaining"]
        left = self._left_behind(remaining)
        if len(left) == len(remaining):
            return
        moved = [number for number in self._moved(remaining) if 1 <= number <= section.sleepers]
        if left:
            orders.update(order_id, remaining=left)
            _order_sleepers(
                update,
                moved,
                urgency=entry["urgency"],
                due=parse_timestamp(entry["due"]) if entry["due"] else None,
                reason=f"Carried over from order {order_id}, when the register changed.",
            )
        elif moved:
            start_km = section.sleeper_km(moved[0])
            end_km = section.sleeper_km(moved[-1])
            self.relocation.move_order(order_id, start_km, end_km, sleepers=moved, remaining=moved)
            _mark_ordered(update.state, moved, entry["urgency"])
        else:
            ending = update.ending("Its sleepers now lie on no section, and stay open.")
            orders.close(order_id, "superseded", ending)

    def _moved(self, numbers: Iterable[int]) -> list[int]:
        """Return the new numbers, in ascending order, of those of these sleepers that move."""
        new_numbers = self.new_numbers
        return sorted({new_numbers[number] for number in numbers if number in new_numbers})

    def _left_behind(self, numbers: Iterable[int]) -> list[int]:
        return [number for number in numbers if number not in self.new_numbers]


def _order_sleepers(
    update: SectionUpdate,
    numbers: list[int],
    *,
    urgency: Urgency,
    due: int | None,
    reason: str,
) -> None:
    """Issue an order for these sleepers, if there are any, without a new decision."""
    if not numbers:
        return
    order = WorkOrder(
        section=update.state.section.name,
        kind="replace-sleepers",
        urgency=urgency,
        issued=update.event.time,
        due=due,
        reason=reason,
        sleepers=tuple(numbers),
    )
    update.issue_order(order)
    _mark_ordered(update.state, numbers, urgency)


def _mark_ordered(state: SectionState, numbers: list[int], urgency: Urgency) -> None:
    """Tell the decision function that these sleepers are on order."""
    order_code = ORDERED_NOW if urgency == "immediate" else ORDERED_LATER
    state.known.sleeper_order[np.array(numbers) - 1] = order_code
