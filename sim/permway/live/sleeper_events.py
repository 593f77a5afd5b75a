"""Answering a sleeper inspection."""

import numpy as np

from permway.arrays import Ints
from permway.decision.decide import Decision
from permway.decision.sleeper_limits import restriction_at
from permway.live.clock import stamp
from permway.live.event import EventError
from permway.live.payloads import SleepersInspected
from permway.live.turn import ONLY, Turn, listed
from permway.track.events import restriction_record
from permway.track.known import NO_ORDER, ORDERED_NOW
from permway.track.reports import SleeperReport
from permway.track.units import MONTH, YEAR


def inspect_sleepers(turn: Turn, data: SleepersInspected) -> str:
    state, known, time = turn.state, turn.state.known, turn.event.time
    if turn.live.policy.sleeper_model is None:
        raise EventError("type needs a model of sleeper life; add [sleepers] to the service's scenario")
    first, last, found = _stretch(turn, data)
    span = slice(first - 1, last)
    _take_ages(turn, data, span)
    next_inspection, next_major = _calendar(turn, data)
    if data.tonnage_mgt is not None:
        turn.set_tonnage(data.tonnage_mgt)
    failed = known.failed.copy()
    failed[span] = False
    failed[found] = True
    if unseen := (np.flatnonzero(known.failed & ~failed & (known.sleeper_order != NO_ORDER)) + 1).tolist():
        turn.note(f"Sleepers {listed(unseen)} are on order but were not reported failed. Their orders stay open.")
    state.past.sleepers_seen(failed, state.diary.seen, known.laid, time, turn.live.keys.miss_chance)
    waiting = np.flatnonzero(failed & (known.sleeper_order != NO_ORDER))
    turn.outcome.inputs |= {
        "failed": (np.flatnonzero(failed) + 1).tolist(),
        "already_ordered_now": (np.flatnonzero(known.sleeper_order == ORDERED_NOW) + 1).tolist(),
        "age_years": [max(time - laid, 0) / YEAR for laid in (float(known.laid.max()), float(known.laid.min()))],
        "next_major": stamp(next_major),
        "next_inspection": stamp(next_inspection),
        "tonnage_mgt": float(known.tonnage_mgt[0]),
    }
    report = SleeperReport(
        time, ONLY, np.flatnonzero(failed), known.tonnage_mgt, next_inspection, next_major, data.campaign
    )
    laid, known.laid = known.laid, np.minimum(known.laid, time)  # an old report may be from before they were laid
    decision = turn.answer(report)
    known.laid = laid
    review_speeds(turn)
    state.diary.seen = _with_run(state.diary.seen, first, last, time)
    state.diary.next_inspection = data.next_inspection
    turn.outcome.figures |= _figures(decision)
    work = decision.work
    again = len(set(waiting.tolist()) - set(work.sleepers_now.tolist()))
    return (
        f"{len(report.failed):,} of {state.section.sleepers:,} sleepers are failed. Replace {len(work.sleepers_now):,} "
        f"now and {len(work.sleepers_later):,} in major maintenance; {again:,} stay as already ordered."
    )


def review_speeds(turn: Turn) -> None:
    """Bring up to date the speeds on immediate orders, which depend on how many sleepers round them are failed."""
    state, policy = turn.state, turn.live.policy
    if not any(pack.sound_sleepers for pack in policy.packs):
        return
    for order in state.book.matching(kind="replace-sleepers", urgency="immediate"):
        progress = state.book.entries[order]["progress"]
        speeds = restriction_record(restriction_at(policy, state.section, state.known.failed, progress["remaining"]))
        if progress.get("speed_restriction", "unset") != speeds:
            state.book.update(order, speed_restriction=speeds)


def _stretch(turn: Turn, data: SleepersInspected) -> tuple[int, int, Ints]:
    count = turn.state.section.sleepers
    if not count:
        raise EventError("subject has no sleepers in the register; change the section to give its sleepers_per_km")
    first, last = data.first or 1, data.last or count
    turn.sleepers([first], "data.first")
    turn.sleepers([last], "data.last")
    found = turn.sleepers(data.failed, "data.failed")
    if last < first:
        raise EventError(f"data.last is {last}, before data.first ({first}); swap them")
    if outside := [number for number in data.failed if not first <= number <= last]:
        raise EventError(f"data.failed has sleeper {outside[0]}, outside {first} to {last}; correct one or the other")
    return first, last, found


def _take_ages(turn: Turn, data: SleepersInspected, span: slice) -> None:
    laid, between = turn.state.known.laid, turn.state.diary.laid_between
    if data.age_years is not None:
        if len(data.age_years) not in (1, len(laid[span])):
            mend = f"give one age, or one for each of the {len(laid[span]):,} sleepers inspected"
            raise EventError(f"data.age_years has {len(data.age_years):,} ages; {mend}")
        laid[span] = turn.event.time - np.rint(np.array(data.age_years, np.float64) * YEAR)
    if np.isnan(laid).any():
        mend = "give it for the whole section, or change the section to give its sleeper_age_years"
        raise EventError(f"data.age_years is needed, as the register has no age for these sleepers; {mend}")
    if between and laid.min() == between[0]:
        turn.note("Sleepers that the register gives a range of ages are taken at the highest.")


def _calendar(turn: Turn, data: SleepersInspected) -> tuple[int | None, int | None]:
    """The next inspection and the next campaign. Campaigns recur from the last date known for one."""
    diary, keys, time = turn.state.diary, turn.live.keys, turn.event.time
    for name in ("next_major", "next_inspection"):
        if (given := getattr(data, name)) is not None and not time <= given <= time + 1_000 * YEAR:
            raise EventError(f"data.{name} is {stamp(given)}; give a time in the years after the inspection")
    if data.campaign or data.next_major is not None:
        diary.campaign = time if data.next_major is None else data.next_major
        diary.campaign_named = data.next_major is not None
    next_inspection, next_major = data.next_inspection, data.next_major
    if next_inspection is None and keys.inspection_months:
        next_inspection = time + round(keys.inspection_months * MONTH)
    if next_major is None and diary.campaign_named and diary.campaign > time:
        next_major = diary.campaign
    if next_major is None and keys.major_months:
        period = keys.major_months * MONTH
        next_major = diary.campaign + round(((time - diary.campaign) // period + 1) * period)
        turn.note(f"No next_major is known, so the policy's calendar is used: {stamp(next_major)}.")
    if next_major is None and next_inspection is None:
        raise EventError("data.next_major is missing, and the policy has no calendar; say when the next campaign is")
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
        "before": {"r2": min(a.before.r2 for a in accounts), "r3": min(a.before.r3 for a in accounts)},
        "after": {"r2": min(a.after.r2 for a in accounts), "r3": min(a.after.r3 for a in accounts)},
        "segments": [
            {"first": a.first, "last": a.last, "before": a.before._asdict(), "steps": [s._asdict() for s in a.steps]}
            for a in accounts
            if a.steps
        ],
    }
