"""Answering an inspection of sleepers: which to replace now, and which in the next campaign.

Events give a sleeper's number, from 1, and arrays take its index, from 0. `known.laid` is when each
sleeper was new, or NaN if its age is not known. `known` holds this one section, at index 0.
"""

from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Ints
from permway.decision.decide import Decision
from permway.live import protection
from permway.live.assets import sleeper_defects
from permway.live.clock import format_timestamp
from permway.live.event import EventError
from permway.live.payloads import SleepersInspected
from permway.live.places import predates_new_ends, sleeper_indices
from permway.live.section_update import THIS_SECTION, SectionUpdate
from permway.track.known import NO_ORDER, ORDERED_NOW
from permway.track.reports import SleeperReport
from permway.track.units import YEAR

_FURTHEST_AHEAD_SECONDS = 1_000 * YEAR


class _InspectedStretch(NamedTuple):
    """The numbers of the first and the last sleeper inspected, and the indices of those failed."""

    first: int
    last: int
    failed_indices: Ints

    @property
    def indices(self) -> slice:
        return slice(self.first - 1, self.last)


def inspect_sleepers(update: SectionUpdate, data: SleepersInspected) -> str:
    """Take in an inspection, order the work that it calls for, and restrict where it must."""
    state = update.state
    known = state.known
    time = update.event.time
    if update.live.policy.sleeper_model is None:
        raise EventError(
            "type needs a model of sleeper life; add [sleepers] to the service's scenario",
        )
    stretch = _read_stretch(update, data)
    is_dated_right = update.event.misdated_us is None
    if not is_dated_right:  # it is dated in the future, so keep only its failures and needed ages
        needed_ages = data.age_years if np.isnan(known.laid).any() else None
        data = SleepersInspected.model_construct(failed=data.failed, age_years=needed_ages)

    if data.failed and predates_new_ends(update):
        protection.question_old_start(update)
    report = _take_inspection(update, data, stretch)
    _record_inputs(update, report)
    ordered_before = report.failed[known.sleeper_order[report.failed] != NO_ORDER]
    decision = _decide(update, report)
    new_order_ids = [order["id"] for order in update.outcome.issued if "sleepers" in order]
    sleeper_defects.list_defects_on_orders(state, new_order_ids)
    sleeper_defects.review_sleepers(update)
    if is_dated_right:
        state.timeline.seen = _with_run(state.timeline.seen, stretch, time)
        state.timeline.next_inspection = data.next_inspection

    update.outcome.figures |= _decision_figures(decision)
    work = decision.work
    unchanged = set(ordered_before.tolist()) - set(work.sleepers_now.tolist())
    return (
        f"{len(report.failed):,} of {state.section.sleepers:,} sleepers are failed. "
        f"Replace {len(work.sleepers_now):,} now and {len(work.sleepers_later):,} in major "
        f"maintenance; {len(unchanged):,} stay as already ordered."
    )


def _read_stretch(update: SectionUpdate, data: SleepersInspected) -> _InspectedStretch:
    """Return what was inspected. Refuse numbers that do not fit the section, or each other."""
    section = update.state.section
    if not section.sleepers:
        raise EventError(
            "subject has no sleepers in the register; change the section to give its "
            "sleepers_per_km",
        )
    first = data.first or 1
    last = data.last or section.sleepers
    # Each of these refuses a number that is past the section's end.
    sleeper_indices(section, [first], "data.first")
    sleeper_indices(section, [last], "data.last")
    failed_indices = sleeper_indices(section, data.failed, "data.failed")
    if last < first:
        raise EventError(f"data.last is {last}, before data.first ({first}); swap them")
    for number in data.failed:
        if not first <= number <= last:
            raise EventError(
                f"data.failed has sleeper {number}, outside {first} to {last}; "
                "correct one or the other",
            )
    return _InspectedStretch(first, last, failed_indices)


def _take_inspection(
    update: SectionUpdate,
    data: SleepersInspected,
    stretch: _InspectedStretch,
) -> SleeperReport:
    """Record what an inspection says, and return the report on the whole section to decide on."""
    state = update.state
    time = update.event.time
    _take_ages(update, data, stretch)
    next_inspection, next_major = _take_calendar(update, data)
    if data.tonnage_mgt is not None:
        update.set_tonnage(data.tonnage_mgt)
    sleeper_defects.report_failed(update, stretch.failed_indices + 1)
    failed = _failed_after(update, stretch)
    miss_chance = update.live.policy_spec.miss_chance
    state.asset_history.estimate_failure_times(
        failed,
        state.timeline.seen,
        state.known.laid,
        time,
        miss_chance,
    )
    return SleeperReport(
        time=time,
        sections=THIS_SECTION,
        failed=np.flatnonzero(failed),
        tonnage_mgt=state.known.tonnage_mgt,
        next_inspection=next_inspection,
        next_major=next_major,
        campaign=data.campaign,
    )


def _take_ages(update: SectionUpdate, data: SleepersInspected, stretch: _InspectedStretch) -> None:
    """Record any ages that an inspection gives. Refuse it if a sleeper is still without one."""
    timeline = update.state.timeline
    laid = update.state.known.laid
    if data.age_years is not None:
        count = len(laid[stretch.indices])
        if len(data.age_years) not in (1, count):
            raise EventError(
                f"data.age_years has {len(data.age_years):,} ages; "
                f"give one age, or one for each of the {count:,} sleepers inspected",
            )
        ages_years = np.array(data.age_years, np.float64)
        laid[stretch.indices] = update.event.time - np.rint(ages_years * YEAR)
        timeline.sleepers_learned = update.event.time
    if np.isnan(laid).any():
        raise EventError(
            "data.age_years is needed, as the register has no age for these sleepers; "
            "give it for the whole section, or change the section to give its sleeper_age_years",
        )
    if timeline.laid_between:
        assumed_laid, _, _ = timeline.laid_between
        if laid.min() == assumed_laid:
            update.note(
                "Sleepers that the register gives a range of ages are taken at the highest.",
            )


def _take_calendar(update: SectionUpdate, data: SleepersInspected) -> tuple[int | None, int | None]:
    """Record any campaign that is named. Return the times of the next inspection and campaign.

    Where the event gives neither, the policy's periods do. Campaigns recur from the last date
    known for one.
    """
    timeline = update.state.timeline
    schedule = update.live.policy.schedule
    time = update.event.time
    _check_is_ahead(data.next_major, time, "data.next_major")
    _check_is_ahead(data.next_inspection, time, "data.next_inspection")
    if data.next_major is not None:
        timeline.campaign = data.next_major
        timeline.campaign_named = True
    elif data.campaign:
        timeline.campaign = time
        timeline.campaign_named = False

    next_inspection = data.next_inspection
    if next_inspection is None:
        next_inspection = schedule.inspections(time).after(time)
    next_major = data.next_major
    if next_major is None and timeline.campaign_named and timeline.campaign > time:
        next_major = timeline.campaign
    if next_major is None and schedule.major_months:
        next_major = schedule.campaigns(timeline.campaign).after(time)
        update.note(
            "No next_major is known, so the policy's calendar is used: "
            f"{format_timestamp(next_major)}.",
        )
    if next_major is None and next_inspection is None:
        raise EventError(
            "data.next_major is missing, and the policy has no calendar; "
            "say when the next campaign is",
        )
    return next_inspection, next_major


def _check_is_ahead(planned: int | None, inspected: int, field: str) -> None:
    if planned is not None and not inspected <= planned <= inspected + _FURTHEST_AHEAD_SECONDS:
        raise EventError(
            f"{field} is {format_timestamp(planned)}; "
            "give a time in the years after the inspection",
        )


def _failed_after(update: SectionUpdate, stretch: _InspectedStretch) -> Flags:
    """Return which sleepers the decision is to take as failed.

    One that was reported before stays failed even if this inspection does not list it. The
    exception is a simulated failure that a simulated inspection misses, since the simulator forgets
    those, and the two must decide alike.
    """
    state = update.state
    failed = state.known.failed.copy()
    failed[stretch.indices] = False
    failed[stretch.failed_indices] = True
    unmentioned = (np.flatnonzero(state.known.failed & ~failed) + 1).tolist()
    if unmentioned:
        update.note(
            f"Sleepers {sleeper_defects.numbers_in_words(unmentioned)} were reported failed "
            "before, but not this time. They stay open.",
        )
    defects = state.defects.sleeper_defects()
    if update.event.is_simulated:
        defects = [defect for defect in defects if not defect.simulated]
    still_open = sleeper_defects.on_section(state, sleeper_defects.sleeper_numbers(defects))
    failed[still_open - 1] = True
    return failed


def _record_inputs(update: SectionUpdate, report: SleeperReport) -> None:
    """Put on record what the decision is about to go by."""
    known = update.state.known
    youngest_years = max(report.time - float(known.laid.max()), 0) / YEAR
    oldest_years = max(report.time - float(known.laid.min()), 0) / YEAR
    update.outcome.inputs |= {
        "failed": (report.failed + 1).tolist(),
        "already_ordered_now": (np.flatnonzero(known.sleeper_order == ORDERED_NOW) + 1).tolist(),
        "age_years": [youngest_years, oldest_years],
        "next_major": format_timestamp(report.next_major),
        "next_inspection": format_timestamp(report.next_inspection),
        "tonnage_mgt": float(known.tonnage_mgt[0]),
    }


def _decide(update: SectionUpdate, report: SleeperReport) -> Decision:
    """Answer a report. If it is from before some sleepers were laid, take those as new."""
    known = update.state.known
    laid = known.laid
    known.laid = np.minimum(laid, report.time)
    decision = update.answer_report(report)
    known.laid = laid
    return decision


def _with_run(runs: list[list[int]], stretch: _InspectedStretch, time: int) -> list[list[int]]:
    """Return *runs* with a stretch that was inspected at *time* laid over them.

    Each run is its first sleeper's number, its last one's, and when they were last inspected.
    """
    before = []
    after = []
    for first, last, time_seen in runs:
        if first < stretch.first:
            before.append([first, min(last, stretch.first - 1), time_seen])
        if last > stretch.last:
            after.append([max(first, stretch.last + 1), last, time_seen])
    return [*before, [stretch.first, stretch.last, time], *after]


def _decision_figures(decision: Decision) -> dict[str, object]:
    """Return the figures that `permway decide` gives, less the segments that need no work.

    R2 and R3 are a segment's chances of having no two, and no three, failed sleepers in a row.
    """
    figures: dict[str, object] = {"reliability": float(decision.ranking.reliability[0])}
    if decision.choice is None:
        return figures
    explanations = decision.explanations
    return figures | {
        "horizon_years": decision.choice.horizon_years,
        "feasible": all(segment.feasible for segment in explanations),
        "replace": [step.sleeper for segment in explanations for step in segment.steps],
        "before": {
            "r2": min(segment.before.r2 for segment in explanations),
            "r3": min(segment.before.r3 for segment in explanations),
        },
        "after": {
            "r2": min(segment.after.r2 for segment in explanations),
            "r3": min(segment.after.r3 for segment in explanations),
        },
        "segments": [
            {
                "first": segment.first,
                "last": segment.last,
                "before": segment.before._asdict(),
                "steps": [step._asdict() for step in segment.steps],
            }
            for segment in explanations
            if segment.steps
        ],
    }
