"""Sleepers: inspections of them, and their replacement."""

from collections.abc import Iterable

import numpy as np

from permway.arrays import Flags, Ints
from permway.decision.decide import Decision
from permway.live.assets import sleeper_defects
from permway.live.clock import stamp
from permway.live.event import EventError
from permway.live.payloads import SleepersInspected, WorkCompleted
from permway.live.places import sleeper_indices
from permway.live.section_update import THIS_SECTION, SectionUpdate, listed
from permway.track.known import NO_ORDER, ORDERED_NOW
from permway.track.reports import SleeperReport
from permway.track.units import YEAR


def inspect_sleepers(update: SectionUpdate, data: SleepersInspected) -> str:
    state = update.state
    known = state.known
    time = update.event.time
    if update.live.policy.sleeper_model is None:
        raise EventError(
            "type needs a model of sleeper life; add [sleepers] to the service's scenario",
        )
    first, last, found = _stretch(update, data)
    span = slice(first - 1, last)
    is_dated_right = update.event.misdated_us is None
    if not is_dated_right:  # all that can be believed is which sleepers have failed
        ages = data.age_years if np.isnan(known.laid).any() else None
        data = SleepersInspected.model_construct(failed=data.failed, age_years=ages)
    _take_ages(update, data, span)
    next_inspection, next_major = _calendar(update, data)
    if data.tonnage_mgt is not None:
        update.set_tonnage(data.tonnage_mgt)
    sleeper_defects.report_failed(update, found + 1)
    failed = _failed_after(update, span, found)
    state.asset_history.sleepers_seen(
        failed,
        state.timeline.seen,
        known.laid,
        time,
        update.live.policy_spec.miss_chance,
    )
    waiting = np.flatnonzero(failed & (known.sleeper_order != NO_ORDER))
    update.outcome.inputs |= {
        "failed": (np.flatnonzero(failed) + 1).tolist(),
        "already_ordered_now": (np.flatnonzero(known.sleeper_order == ORDERED_NOW) + 1).tolist(),
        "age_years": [
            max(time - laid, 0) / YEAR
            for laid in (float(known.laid.max()), float(known.laid.min()))
        ],
        "next_major": stamp(next_major),
        "next_inspection": stamp(next_inspection),
        "tonnage_mgt": float(known.tonnage_mgt[0]),
    }
    report = SleeperReport(
        time,
        THIS_SECTION,
        np.flatnonzero(failed),
        known.tonnage_mgt,
        next_inspection,
        next_major,
        data.campaign,
    )
    laid = known.laid
    known.laid = np.minimum(laid, time)  # an old report may be from before they were laid
    decision = update.answer(report)
    known.laid = laid
    sleeper_defects.list_defects_on(
        state,
        (each["id"] for each in update.outcome.issued if "sleepers" in each),
    )
    sleeper_defects.review_sleepers(update)
    if is_dated_right:
        state.timeline.seen = _with_run(state.timeline.seen, first, last, time)
        state.timeline.next_inspection = data.next_inspection
    update.outcome.figures |= _figures(decision)
    work = decision.work
    again = len(set(waiting.tolist()) - set(work.sleepers_now.tolist()))
    return (
        f"{len(report.failed):,} of {state.section.sleepers:,} sleepers are failed. Replace {len(work.sleepers_now):,} "
        f"now and {len(work.sleepers_later):,} in major maintenance; {again:,} stay as already ordered."
    )


def _failed_after(update: SectionUpdate, span: slice, found: Ints) -> Flags:
    """Return the sleepers that the decision takes as failed: silence does not make one sound.

    A simulated inspection forgets simulated failures that it misses, because the simulator's does.
    """
    state = update.state
    failed = state.known.failed.copy()
    failed[span] = False
    failed[found] = True
    if silent := (np.flatnonzero(state.known.failed & ~failed) + 1).tolist():
        update.note(
            f"Sleepers {listed(silent)} were reported failed before, but not this time. They stay open.",
        )
    standing = [
        each
        for each in state.defects.sleeper_defects()
        if not (update.event.is_simulated and each.simulated)
    ]
    failed[sleeper_defects.on_section(state, sleeper_defects.sleepers_of(standing)) - 1] = True
    return failed


def replace_sleepers(update: SectionUpdate, data: WorkCompleted) -> str:
    """Record that sleepers were replaced or, with `nothing_found`, that they proved sound."""
    numbers = (
        sleeper_indices(update.state.section, data.sleepers or [], "data.sleepers") + 1
    ).tolist()
    if data.nothing_found:
        return f"Sleepers {listed(deal_with(update, numbers, 'not-found', data.note))} were found sound."
    replacement = data.replacement or _usual_replacement(update)
    replaced = deal_with(update, numbers, "mended", data.note, replacement)
    return f"Sleepers {listed(replaced)} are replaced with {replacement} ones."


def deal_with(
    update: SectionUpdate,
    numbers: Iterable[int],
    status: str,
    note: str,
    replacement: str | None = None,
    order_status: str = "done",
) -> list[int]:
    """Close failed sleepers, take them off their orders, and return the numbers of those closed."""
    state = update.state
    sleeper_defects.review_sleepers(
        update,
    )  # which finds any restriction that today's rules would not keep
    closed = sleeper_defects.close_sleepers(update, numbers, status, note)
    indices = sleeper_defects.on_section(state, np.array(closed, np.int64)) - 1
    if status == "mended":
        state.asset_history.sleepers_replaced(indices.tolist(), state.known.laid, update.event.time)
        state.timeline.sleepers_learned = update.event.time
    else:
        for index in indices.tolist():
            state.asset_history.failed_since.pop(index, None)
    is_new = status == "mended" and (replacement or _usual_replacement(update)) == "new"
    state.known.sleepers_replaced(indices, update.event.time, new=is_new)
    endings = dict.fromkeys(closed, update.ending(note))
    if status == "in-error":
        order_status = "cancelled"
    state.orders.take_sleepers(endings, order_status, state.orders.of_kind("replace-sleepers"))
    sleeper_defects.review_sleepers(update, closed)
    return closed


def _usual_replacement(update: SectionUpdate) -> str:
    model = update.live.policy.sleeper_model
    return model.replacement if model else "new"


def _stretch(update: SectionUpdate, data: SleepersInspected) -> tuple[int, int, Ints]:
    section = update.state.section
    if not section.sleepers:
        raise EventError(
            "subject has no sleepers in the register; change the section to give its sleepers_per_km",
        )
    first = data.first or 1
    last = data.last or section.sleepers
    sleeper_indices(section, [first], "data.first")
    sleeper_indices(section, [last], "data.last")
    found = sleeper_indices(section, data.failed, "data.failed")
    if last < first:
        raise EventError(f"data.last is {last}, before data.first ({first}); swap them")
    if outside := [number for number in data.failed if not first <= number <= last]:
        raise EventError(
            f"data.failed has sleeper {outside[0]}, outside {first} to {last}; correct one or the other",
        )
    return first, last, found


def _take_ages(update: SectionUpdate, data: SleepersInspected, span: slice) -> None:
    laid, between = update.state.known.laid, update.state.timeline.laid_between
    if data.age_years is not None:
        if len(data.age_years) not in (1, len(laid[span])):
            mend = f"give one age, or one for each of the {len(laid[span]):,} sleepers inspected"
            raise EventError(f"data.age_years has {len(data.age_years):,} ages; {mend}")
        laid[span] = update.event.time - np.rint(np.array(data.age_years, np.float64) * YEAR)
        update.state.timeline.sleepers_learned = update.event.time
    if np.isnan(laid).any():
        mend = "give it for the whole section, or change the section to give its sleeper_age_years"
        raise EventError(
            f"data.age_years is needed, as the register has no age for these sleepers; {mend}",
        )
    if between and laid.min() == between[0]:
        update.note("Sleepers that the register gives a range of ages are taken at the highest.")


def _calendar(update: SectionUpdate, data: SleepersInspected) -> tuple[int | None, int | None]:
    """The next inspection and the next campaign. Campaigns recur from the last date known for one."""
    timeline = update.state.timeline
    schedule = update.live.policy.schedule
    time = update.event.time
    for name in ("next_major", "next_inspection"):
        if (given := getattr(data, name)) is not None and not time <= given <= time + 1_000 * YEAR:
            raise EventError(
                f"data.{name} is {stamp(given)}; give a time in the years after the inspection",
            )
    if data.campaign or data.next_major is not None:
        timeline.campaign = time if data.next_major is None else data.next_major
        timeline.campaign_named = data.next_major is not None
    next_inspection, next_major = data.next_inspection, data.next_major
    if next_inspection is None:
        next_inspection = schedule.inspections(time).after(time)
    if next_major is None and timeline.campaign_named and timeline.campaign > time:
        next_major = timeline.campaign
    if next_major is None and schedule.major_months:
        next_major = schedule.campaigns(timeline.campaign).after(time)
        update.note(
            f"No next_major is known, so the policy's calendar is used: {stamp(next_major)}.",
        )
    if next_major is None and next_inspection is None:
        raise EventError(
            "data.next_major is missing, and the policy has no calendar; say when the next campaign is",
        )
    return next_inspection, next_major


def _with_run(runs: list[list[int]], first: int, last: int, time: int) -> list[list[int]]:
    before = [[low, min(high, first - 1), when] for low, high, when in runs if low < first]
    after = [[max(low, last + 1), high, when] for low, high, when in runs if high > last]
    return [*before, [first, last, time], *after]


def _figures(decision: Decision) -> dict[str, object]:
    """As `permway decide` gives them, with the steps of only those segments that have any."""
    accounts, choice = decision.accounts, decision.choice
    figures: dict[str, object] = {"reliability": float(decision.ranking.reliability[0])}
    if choice is None:
        return figures
    return figures | {
        "horizon_years": choice.horizon_years,
        "feasible": all(account.feasible for account in accounts),
        "replace": [step.sleeper for account in accounts for step in account.steps],
        "before": {
            "r2": min(a.before.r2 for a in accounts),
            "r3": min(a.before.r3 for a in accounts),
        },
        "after": {"r2": min(a.after.r2 for a in accounts), "r3": min(a.after.r3 for a in accounts)},
        "segments": [
            {
                "first": a.first,
                "last": a.last,
                "before": a.before._asdict(),
                "steps": [s._asdict() for s in a.steps],
            }
            for a in accounts
            if a.steps
        ],
    }
