"""Failed sleepers as defects: opening and closing them, and the restrictions that they call for."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from permway.arrays import Ints, distinct, no_indices
from permway.decision.sleeper_limits import ShortStretch, short_stretches
from permway.live import protection
from permway.live.defects import SleeperDefect, report_of, stable_id
from permway.live.restrictions import SpeedRestriction, is_slower
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.track.events import restriction_record
from permway.track.orders import Restriction


def sleepers_of(defects: Iterable[SleeperDefect]) -> Ints:
    """Return the numbers of these defects' sleepers, in ascending order."""
    return distinct(
        np.concatenate([no_indices(), *(np.array(each.sleepers, np.int64) for each in defects)]),
    )


def on_section(state: SectionState, numbers: Ints) -> Ints:
    """Return those of *numbers* that the section has. The register may have left others behind."""
    return numbers[(numbers >= 1) & (numbers <= state.section.sleepers)]


def report_failed(update: SectionUpdate, numbers: Ints) -> None:
    """Open a defect for the sleepers that are newly found failed, and note that the rest were seen."""
    state = update.state
    defects = state.defects.sleeper_defects()
    found = set(numbers.tolist())
    for defect in defects:
        if again := len(found.intersection(defect.sleepers)):
            state.defects.put(
                defect.seen_again(
                    update.event,
                    report_of(update.event, {"count": again, "of": defect.id}),
                ),
            )
    new = tuple(np.setdiff1d(numbers, sleepers_of(defects), assume_unique=True).tolist())
    if new:
        report = report_of(update.event, {"count": len(new), "first": new[0], "last": new[-1]})
        defect = SleeperDefect.first_seen_in(update.event, report, (0.0, 0.0), sleepers=new)
        state.defects.put(defect.holding(new, state.section))


def list_defects_on(state: SectionState, orders: Iterable[str]) -> None:
    """Have these sleeper orders list the defects that they cover."""
    owners = {
        number: defect.id
        for defect in state.defects.sleeper_defects()
        for number in defect.sleepers
    }
    for order in orders:
        remaining = state.orders.progress(order)["remaining"]
        state.orders.update(
            order,
            defects=sorted({owners[number] for number in remaining if number in owners}),
        )


def close_sleepers(
    update: SectionUpdate,
    numbers: Iterable[int],
    status: str,
    note: str,
) -> list[int]:
    """Take sleepers out of their defects, and return those for which this event can speak."""
    state = update.state
    closed = set(numbers)
    defects = [
        each for each in state.defects.sleeper_defects() if not closed.isdisjoint(each.sleepers)
    ]
    for defect in defects:
        if not protection.may_close(update, defect, status):
            closed.difference_update(defect.sleepers)
    for defect in defects:
        left = tuple(number for number in defect.sleepers if number not in closed)
        if not left:
            state.defects.close(defect, status, update.ending(note))
        elif len(left) < len(defect.sleepers):
            state.defects.put(defect.holding(left, state.section))
    return sorted(closed)


def review_sleepers(update: SectionUpdate, dealt_with: list[int] | None = None) -> None:
    """Bring the sleeper restrictions up to date. Only work on its own sleepers eases one.

    *dealt_with* are the sleepers that this event has closed, in ascending order.
    """
    state = update.state
    book = state.restrictions
    olds = book.caused_by("sleepers")
    if not olds and not any(pack.sound_sleepers for pack in update.live.policy.packs):
        return
    defects = state.defects.sleeper_defects()
    failed = sleepers_of(defects)
    worked_on = {old.id for old in olds if _any_within(dealt_with or [], *_ends(old))}
    open_to_easing = {old.id for old in olds if old.id in worked_on and not old.outlasts_rule}
    called_for = _impose(
        update,
        short_stretches(update.live.policy, state.section, on_section(state, failed)),
        open_to_easing,
    )
    for old in book.caused_by("sleepers"):
        first, last = _ends(old)
        own = failed[failed.searchsorted(first) : failed.searchsorted(last, side="right")]
        if not len(own) or old.id in open_to_easing:
            book.end(old.id, update.ending("Enough of its sleepers are now sound."))
            continue
        covered = tuple(
            defect.id for defect in defects if _any_within(defect.sleepers, first, last)
        )
        ends = (int(own[0]), int(own[-1]))
        book.put(
            replace(old, sleepers=ends, defects=covered, outlasts_rule=old.id not in called_for),
        )
    if olds or called_for:
        show_sleeper_speeds(update)


def _impose(
    update: SectionUpdate,
    stretches: list[ShortStretch],
    open_to_easing: set[str],
) -> set[str]:
    """Restrict each stretch, and return the ids of the restrictions that today's rules call for.

    A restriction that is *open_to_easing* is taken out of that set if a stretch makes use of it.
    """
    section = update.state.section
    book = update.state.restrictions
    olds = sorted(book.caused_by("sleepers"), key=_ends)
    starts = [_ends(old)[0] for old in olds]
    reaches = np.maximum.accumulate([_ends(old)[1] for old in olds] or [0]).tolist()
    eased = set(open_to_easing)
    called_for = set()
    for first, last, speed, cite in stretches:
        candidates = olds[bisect_left(reaches, first) : bisect_right(starts, last)]
        overlapping = [old for old in candidates if _ends(old)[1] >= first]
        firm = [book.open[old.id] for old in overlapping if old.id not in eased]
        new = SpeedRestriction(
            stable_id("sleepers", update.event.source, update.event.id, section.name, first, cite),
            "sleepers",
            section.sleeper_km(first),
            section.sleeper_km(last),
            update.event.time,
            f"Too few sleepers are sound for this class of track ({cite}).",
            sleepers=(first, last),
        )
        if firm:
            new = _widened(firm[0], new)
        elif overlapping:
            old = next((each for each in overlapping if each.id in open_to_easing), overlapping[0])
            name = old.id if old.id in open_to_easing else new.id
            open_to_easing.discard(name)
            new = replace(
                new,
                id=name,
                since=old.since,
                lifted=old.lifted,
                lifted_speed=old.lifted_speed,
            )
        new = new.tightened(speed)
        book.put(new)
        for each in [new, *firm[1:]]:
            within = first <= _ends(each)[0] and _ends(each)[1] <= last
            if within and not is_slower(each.speed or each.lifted_speed, speed):
                called_for.add(each.id)
    return called_for


def _widened(old: SpeedRestriction, new: SpeedRestriction) -> SpeedRestriction:
    """Return *old* reaching over *new* too. A planner's lifting did not speak for more track."""
    ends = (min(_ends(old)[0], _ends(new)[0]), max(_ends(old)[1], _ends(new)[1]))
    if ends != old.sleepers:
        old = replace(old, lifted=None, lifted_speed=None)
    return replace(
        old,
        start_km=min(old.start_km, new.start_km),
        end_km=max(old.end_km, new.end_km),
        sleepers=ends,
    )


def show_sleeper_speeds(update: SectionUpdate) -> None:
    """Make each immediate sleeper order from before this event show the speed over its sleepers."""
    state = update.state
    speeds: dict[int, Restriction] = {}
    restricting = [each for each in state.restrictions.caused_by("sleepers") if each.speed]
    for restriction in sorted(restricting, key=lambda each: each.speed or (), reverse=True):
        first, last = _ends(restriction)
        assert restriction.speed is not None
        speeds.update(dict.fromkeys(range(first, last + 1), restriction.speed))
    just_issued = {record["id"] for record in update.outcome.issued if record["speed_restriction"]}
    for order in state.orders.of_kind("replace-sleepers"):
        if order not in just_issued and state.orders.entries[order]["urgency"] == "immediate":
            over = [
                speeds[number]
                for number in state.orders.progress(order)["remaining"]
                if number in speeds
            ]
            state.orders.set_speed(order, restriction_record(min(over, default=None)))


def _ends(restriction: SpeedRestriction) -> tuple[int, int]:
    assert restriction.sleepers is not None
    return restriction.sleepers


def _any_within(ascending: list[int] | tuple[int, ...], first: int, last: int) -> bool:
    return bisect_left(ascending, first) < bisect_right(ascending, last)
