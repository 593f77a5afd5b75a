"""The sleepers as a live asset.

Unlike a crack, which has one place, a sleeper defect is a group: the failed sleepers that one
inspection was the first to report. An order or a restriction may cover parts of several defects. So
work closes sleepers one by one, and splitting a section may divide a defect, order or restriction.

Events, defects and orders give a sleeper's *number*, from 1. Arrays take its *index*, from 0.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from permway.live.asset import EventHandler, LiveAsset, RegisterChange, WorkKind
from permway.live.assets import sleeper_defects, sleeper_relocation, sleeper_reports, sleeper_work
from permway.live.defects import Defect, Record, SleeperDefect
from permway.live.event import EventError
from permway.live.payloads import DefectClosed, DefectEased
from permway.live.policy import LivePolicy
from permway.live.relocating import Relocation
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.track.known import NO_ORDER
from permway.track.units import YEAR


class LiveSleepers(LiveAsset):
    """The sleepers of each section."""

    name = SleeperDefect.asset
    event_handlers: ClassVar[Mapping[str, EventHandler]] = {
        "sleepers.inspected": sleeper_reports.inspect_sleepers,
    }
    work_kinds: ClassVar[Mapping[str, WorkKind]] = {
        "replace-sleepers": WorkKind(sleeper_work.replace_sleepers, required_field="sleepers"),
    }

    def status(self, state: SectionState, live: LivePolicy) -> dict[str, Any]:
        return {
            "failed_sleepers": int(np.count_nonzero(state.known.failed)),
            "inspection_due": None if state.timeline.retired else _inspection_due(state, live),
        }

    def take_figures(self, update: SectionUpdate, change: RegisterChange) -> None:
        """Take in the sleepers' ages. Those given only a range of ages are taken at the highest."""
        state = update.state
        time = update.event.time
        if change.is_first:
            _mark_all_seen(state, time)
        if change.data.sleeper_ages_years is not None:
            ages_years = np.array(change.data.sleeper_ages_years, np.float64)
            state.known.laid[:] = time - np.rint(ages_years * YEAR)
            state.timeline.laid_between = None
        elif change.figures.sleeper_age_years is not None:
            youngest_years, oldest_years = change.figures.sleeper_age_years
            earliest = time - float(round(oldest_years * YEAR))
            latest = time - float(round(youngest_years * YEAR))
            state.known.laid[:] = earliest
            state.timeline.laid_between = [earliest, latest, time] if earliest < latest else None

    def review(self, update: SectionUpdate, *, class_changed: bool) -> None:
        sleeper_defects.review_sleepers(update)

    def close_defect(self, update: SectionUpdate, defect: Defect, data: DefectClosed) -> str:
        assert isinstance(defect, SleeperDefect)
        return sleeper_work.close_named_sleepers(update, data, defect.sleepers)

    def ease_defect(self, update: SectionUpdate, defect: Defect, data: DefectEased) -> str:
        raise EventError(
            "data.defect is failed sleepers; replace some, or have a planner lift the restriction",
        )

    def show_speed(self, update: SectionUpdate, restriction: SpeedRestriction) -> None:
        sleeper_defects.show_speeds_on_orders(update)

    def forget_order(self, state: SectionState, progress: Record) -> None:
        state.known.sleeper_order[np.array(progress["remaining"]) - 1] = NO_ORDER

    def close_renewed_groups(self, update: SectionUpdate, note: str) -> None:
        state = update.state
        ordered = sleeper_defects.ordered_sleepers(state)
        failed = sleeper_defects.on_section(state, sleeper_defects.failed_sleepers(state))
        numbers = np.union1d(ordered, failed).tolist()
        sleeper_work.resolve_sleepers(update, numbers, "mended", note, order_status="superseded")

    def renew(self, update: SectionUpdate) -> None:
        state = update.state
        _mark_all_seen(state, update.event.time)
        state.timeline.laid_between = None
        state.timeline.sleepers_learned = update.event.time

    def inherit(self, successor: SectionUpdate, source: SectionState) -> None:
        """Take every sleeper to be as old, and as long unseen, as the worst on the source."""
        times_seen = [time for _, _, time in source.timeline.seen]
        _mark_all_seen(successor.state, min(times_seen, default=successor.event.time))
        if source.section.sleepers:
            successor.state.known.laid[:] = source.known.laid.min()

    def carry_history(self, relocation: Relocation) -> None:
        sleeper_relocation.carry_history(relocation)

    def carry_groups(self, relocation: Relocation) -> None:
        sleeper_relocation.carry_failed_sleepers(relocation)


def _mark_all_seen(state: SectionState, time: int) -> None:
    """Have the next inspection fall due as if every sleeper had been inspected at *time*."""
    count = state.section.sleepers
    state.timeline.seen = [[1, count, time]] if count else []


def _inspection_due(state: SectionState, live: LivePolicy) -> int | None:
    """Return when the sleepers must next be inspected.

    The policy's period is counted from the part of the section that has gone longest unseen. A date
    that the last inspection named is used instead, if it saw the whole section or the policy has no
    period. Return None if no inspection is called for.
    """
    timeline = state.timeline
    times_seen = [time for _, _, time in timeline.seen]
    if not times_seen or live.policy.sleeper_model is None:
        return None
    oldest = min(times_seen)
    due_by_policy = live.policy.schedule.inspections(oldest).after(oldest)
    was_seen_whole = oldest == max(times_seen)
    if timeline.next_inspection is not None and (was_seen_whole or due_by_policy is None):
        return timeline.next_inspection
    return due_by_policy
