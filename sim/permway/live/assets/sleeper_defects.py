"""Failed sleepers as defects: opening and closing them, and the restrictions that they call for.

One defect holds all the sleepers that one inspection was the first to report. Sleepers are given
by their numbers, from 1. Trains are slowed over a *short stretch*, which is one that has fewer
sound sleepers than a rule pack requires.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from permway.arrays import Ints, distinct, no_indices
from permway.decision.sleeper_limits import ShortStretch, short_stretches
from permway.live import protection
from permway.live.defects import SleeperDefect, sighting_record, stable_id
from permway.live.restrictions import SpeedRestriction, is_slower
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.track.events import restriction_record
from permway.track.known import NO_ORDER
from permway.track.orders import Restriction

_MOST_LISTED = 12


def sleeper_numbers(defects: Iterable[SleeperDefect]) -> Ints:
    """Return the numbers of these defects' sleepers, in ascending order."""
    groups = [np.array(defect.sleepers, np.int64) for defect in defects]
    return distinct(np.concatenate([no_indices(), *groups]))


def failed_sleepers(state: SectionState) -> Ints:
    """Return the numbers of the sleepers in open defects, which may lie off the section's ends."""
    return sleeper_numbers(state.defects.sleeper_defects())


def ordered_sleepers(state: SectionState) -> Ints:
    """Return the numbers of the sleepers that are on order."""
    return np.flatnonzero(state.known.sleeper_order != NO_ORDER) + 1


def on_section(state: SectionState, numbers: Ints) -> Ints:
    """Return those of *numbers* that the section has. New ends may have left others outside it."""
    return numbers[(numbers >= 1) & (numbers <= state.section.sleepers)]


def numbers_in_words(numbers: list[int]) -> str:
    """Return sleepers' numbers for a message: the first few, and how many more there are."""
    words = ", ".join(map(str, numbers[:_MOST_LISTED]))
    if len(numbers) > _MOST_LISTED:
        words += f" and {len(numbers) - _MOST_LISTED:,} more"
    return words


def report_failed(update: SectionUpdate, numbers: Ints) -> None:
    """Open a defect for the sleepers newly found failed, and note that the rest were seen again."""
    state = update.state
    event = update.event
    defects = state.defects.sleeper_defects()
    reported = set(numbers.tolist())
    for defect in defects:
        count_seen_again = len(reported.intersection(defect.sleepers))
        if count_seen_again:
            report = sighting_record(event, {"count": count_seen_again, "of": defect.id})
            state.defects.put(defect.seen_again(event, report))

    new = tuple(np.setdiff1d(numbers, sleeper_numbers(defects), assume_unique=True).tolist())
    if new:
        report = sighting_record(event, {"count": len(new), "first": new[0], "last": new[-1]})
        unplaced = SleeperDefect.first_seen_in(event, report, (0.0, 0.0), sleepers=new)
        state.defects.put(unplaced.with_sleepers(new, state.section))


def list_defects_on_orders(state: SectionState, order_ids: Iterable[str]) -> None:
    """Have these sleeper orders list the defects that they cover."""
    defect_id_by_sleeper = {
        number: defect.id
        for defect in state.defects.sleeper_defects()
        for number in defect.sleepers
    }
    for order_id in order_ids:
        remaining = state.orders.progress(order_id)["remaining"]
        defect_ids = {
            defect_id_by_sleeper[number] for number in remaining if number in defect_id_by_sleeper
        }
        state.orders.update(order_id, defects=sorted(defect_ids))


def close_sleepers(
    update: SectionUpdate,
    numbers: Iterable[int],
    status: str,
    note: str,
) -> list[int]:
    """Take sleepers out of their defects, and return the numbers of those that are now closed.

    Those of a defect that `protection.may_close` refuses stay open. A defect is closed when its
    last sleeper is.
    """
    state = update.state
    closed = set(numbers)
    defects = state.defects.sleeper_defects()
    affected = [defect for defect in defects if not closed.isdisjoint(defect.sleepers)]
    for defect in affected:
        if not protection.may_close(update, defect, status):
            closed.difference_update(defect.sleepers)
    for defect in affected:
        still_failed = tuple(number for number in defect.sleepers if number not in closed)
        if not still_failed:
            state.defects.close(defect, status, update.ending(note))
        elif len(still_failed) < len(defect.sleepers):
            state.defects.put(defect.with_sleepers(still_failed, state.section))
    return sorted(closed)


def review_sleepers(update: SectionUpdate, closed: Sequence[int] = ()) -> None:
    """Bring the sleeper restrictions up to date. Only work on its own sleepers eases one.

    *closed* are the numbers of the sleepers that this event has closed, in ascending order.
    """
    state = update.state
    restrictions = state.restrictions
    restrictions_before = restrictions.caused_by("sleepers")
    has_rule = any(pack.sound_sleepers for pack in update.live.policy.packs)
    if not restrictions_before and not has_rule:
        return
    defects = state.defects.sleeper_defects()
    failed = sleeper_numbers(defects)
    # A restriction that is stricter than today's rules lasts until all its sleepers are closed.
    easable_ids = {
        restriction.id
        for restriction in restrictions_before
        if _any_within(closed, *sleeper_ends(restriction)) and not restriction.outlasts_rule
    }
    stretches = short_stretches(update.live.policy, state.section, on_section(state, failed))
    called_for_ids, unneeded_ids = _restrict_stretches(update, stretches, easable_ids)

    for restriction in restrictions.caused_by("sleepers"):
        first, last = sleeper_ends(restriction)
        still_failed = failed[failed.searchsorted(first) : failed.searchsorted(last, side="right")]
        if not len(still_failed) or restriction.id in unneeded_ids:
            restrictions.end(restriction.id, update.ending("Enough of its sleepers are now sound."))
            continue
        defect_ids = [defect.id for defect in defects if _any_within(defect.sleepers, first, last)]
        current = replace(
            restriction,
            sleepers=(int(still_failed[0]), int(still_failed[-1])),
            defects=tuple(defect_ids),
            outlasts_rule=restriction.id not in called_for_ids,
        )
        restrictions.put(current)
    if restrictions_before or called_for_ids:
        show_speeds_on_orders(update)


class _Restricted(NamedTuple):
    """What restricting every short stretch has shown of a section's sleeper restrictions.

    Attributes:
        called_for_ids: The restrictions that today's rules call for in full.
        unneeded_ids: The restrictions that could be eased, and that no stretch has taken over.
    """

    called_for_ids: set[str]
    unneeded_ids: set[str]


def _restrict_stretches(
    update: SectionUpdate,
    stretches: list[ShortStretch],
    easable_ids: set[str],
) -> _Restricted:
    """Restrict each stretch that has too few sound sleepers, using any restriction that is there.

    A restriction in *easable_ids* is replaced by what a stretch now needs. Others only grow.
    """
    restrictions = update.state.restrictions
    existing = _RestrictionsByPlace(restrictions.caused_by("sleepers"))
    called_for_ids = set()
    unneeded_ids = set(easable_ids)
    for stretch in stretches:
        overlapping = existing.overlapping(stretch)
        # These are read afresh, because an earlier stretch may have widened them.
        firm = [restrictions.open[old.id] for old in overlapping if old.id not in easable_ids]
        new = _new_restriction(update, stretch)
        if firm:
            new = _widened(firm[0], new)
        elif overlapping:
            # The first stretch to take over from an old restriction keeps its id.
            unclaimed = [old for old in overlapping if old.id in unneeded_ids]
            old = (unclaimed or overlapping)[0]
            if unclaimed:
                unneeded_ids.remove(old.id)
                new = replace(new, id=old.id)
            new = replace(new, since=old.since, lifted=old.lifted, lifted_speed=old.lifted_speed)
        new = new.tightened(stretch.speed)
        restrictions.put(new)
        for restriction in [new, *firm[1:]]:
            if _calls_for(stretch, restriction):
                called_for_ids.add(restriction.id)
    return _Restricted(called_for_ids, unneeded_ids)


class _RestrictionsByPlace:
    """Sleeper restrictions, sorted so that those over a stretch can be found quickly."""

    def __init__(self, restrictions: Iterable[SpeedRestriction]) -> None:
        self._restrictions = sorted(restrictions, key=sleeper_ends)
        ends = [sleeper_ends(restriction) for restriction in self._restrictions]
        self._firsts = [first for first, _ in ends]
        # The last sleepers need not ascend, but their running maximum does, so it can be bisected.
        self._furthest_lasts = list(accumulate((last for _, last in ends), max))

    def overlapping(self, stretch: ShortStretch) -> list[SpeedRestriction]:
        start = bisect_left(self._furthest_lasts, stretch.first)
        stop = bisect_right(self._firsts, stretch.last)
        overlapping = []
        for restriction in self._restrictions[start:stop]:
            _, last = sleeper_ends(restriction)
            if last >= stretch.first:
                overlapping.append(restriction)
        return overlapping


def _new_restriction(update: SectionUpdate, stretch: ShortStretch) -> SpeedRestriction:
    """Return a new restriction on a stretch, with no speed yet."""
    event = update.event
    section = update.state.section
    return SpeedRestriction(
        id=stable_id("sleepers", event.source, event.id, section.name, stretch.first, stretch.cite),
        cause="sleepers",
        start_km=section.sleeper_km(stretch.first),
        end_km=section.sleeper_km(stretch.last),
        since=event.time,
        reason=f"Too few sleepers are sound for this class of track ({stretch.cite}).",
        sleepers=(stretch.first, stretch.last),
    )


def _widened(old: SpeedRestriction, new: SpeedRestriction) -> SpeedRestriction:
    """Return *old*, stretched to cover *new* too.

    If that adds sleepers, any lifting is undone, since the planner lifted it for less track.
    """
    old_first, old_last = sleeper_ends(old)
    new_first, new_last = sleeper_ends(new)
    ends = (min(old_first, new_first), max(old_last, new_last))
    if ends != old.sleepers:
        old = replace(old, lifted=None, lifted_speed=None)
    return replace(
        old,
        start_km=min(old.start_km, new.start_km),
        end_km=max(old.end_km, new.end_km),
        sleepers=ends,
    )


def _calls_for(stretch: ShortStretch, restriction: SpeedRestriction) -> bool:
    """Return whether a stretch accounts for all of a restriction's length, and for its speed."""
    first, last = sleeper_ends(restriction)
    is_within = stretch.first <= first and last <= stretch.last
    speed = restriction.speed or restriction.lifted_speed
    return is_within and not is_slower(speed, stretch.speed)


def show_speeds_on_orders(update: SectionUpdate) -> None:
    """Make each immediate sleeper order show the lowest speed over its sleepers.

    An order that this event has issued with a speed keeps the one that it was given.
    """
    orders = update.state.orders
    speeds = _speed_by_sleeper(update.state)
    just_issued = {order["id"] for order in update.outcome.issued if order["speed_restriction"]}
    for order_id in orders.of_kind("replace-sleepers"):
        if order_id in just_issued or orders.entries[order_id]["urgency"] != "immediate":
            continue
        remaining = orders.progress(order_id)["remaining"]
        lowest = min((speeds[number] for number in remaining if number in speeds), default=None)
        orders.set_speed(order_id, restriction_record(lowest))


def _speed_by_sleeper(state: SectionState) -> dict[int, Restriction]:
    """Return the lowest speed in force over each restricted sleeper, by its number."""
    restrictions = state.restrictions.caused_by("sleepers")
    # The slower are written last, and so overwrite the faster.
    fastest_first = sorted(
        restrictions,
        key=lambda restriction: restriction.speed or (),
        reverse=True,
    )
    speeds: dict[int, Restriction] = {}
    for restriction in fastest_first:
        if restriction.speed:
            first, last = sleeper_ends(restriction)
            speeds.update(dict.fromkeys(range(first, last + 1), restriction.speed))
    return speeds


def sleeper_ends(restriction: SpeedRestriction) -> tuple[int, int]:
    """Return the numbers of the first and the last sleeper under a sleeper restriction."""
    assert restriction.sleepers is not None
    return restriction.sleepers


def _any_within(ascending: Sequence[int], first: int, last: int) -> bool:
    """Return whether any of some ascending numbers is from *first* to *last*, inclusive."""
    return bisect_left(ascending, first) < bisect_right(ascending, last)
