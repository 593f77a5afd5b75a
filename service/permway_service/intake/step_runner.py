"""Applying the steps of a replay one after another, and gathering what they bring about.

A step is a log entry in its place in a section's history. Those that are dated ahead of the clock
come last, and are applied to a copy of the state. They are answered as they will be when their time
comes. The orders that they issue are kept, marked as ahead, but not their defects or restrictions.

A step may not fit the state that it meets, as when it names a sleeper that its section does not
have. Then either a new entry is refused for causing that, or the step is set aside and a person is
told.
"""

from collections.abc import Sequence
from dataclasses import replace

from permway.errors import quoted
from permway.live.clock import format_timestamp_us
from permway.live.event import EventError
from permway.live.section_update import Concern, Outcome
from permway.live.state import SectionState
from permway.live.timing import DEFECT_REPORTS
from permway_service.intake.admission import AdmittedEntry
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.replay_result import BEFORE_BEGINNING, Origin, ReplayResult
from permway_service.store import decisions, snapshots
from permway_service.store.history import STILL_OPEN, Step, take_step
from permway_service.store.sections import BEGINNING_US


class HistoryConflictError(EventError):
    """A new entry does not fit its section's history, and must be refused.

    Attributes:
        position: The provisional position of that entry.
    """

    def __init__(self, position: int, *problems: str) -> None:
        super().__init__(*problems)
        self.position = position


class SetAsideError(Exception):
    """A step that is in the log no longer fits, and the replay must start again without it.

    Attributes:
        position: The position of its entry.
        outcome: What to record for it instead.
    """

    def __init__(self, position: int, outcome: Outcome) -> None:
        self.position = position
        self.outcome = outcome


class StepRunner:
    """Applies steps to the states in a `ReplayResult`, and adds to it what they bring about.

    *set_aside* gives, by position, the outcome for each step that is known not to fit.
    """

    def __init__(
        self,
        view: DatabaseView,
        replayed: ReplayResult,
        new_entries: Sequence[AdmittedEntry],
        set_aside: dict[int, Outcome] | None = None,
    ) -> None:
        self._view = view
        self._replayed = replayed
        self._new_entries = new_entries
        self._set_aside = set_aside or {}
        # The ids of the defects and restrictions that began before the first step.
        self._open_at_start: set[str] = set()
        for state in replayed.track.values():
            self._open_at_start.update(state.defects.open, state.restrictions.open)

    def run(self, steps: Sequence[Step]) -> None:
        """Apply the steps whose time has come, and then those that are dated ahead."""
        now_us = self._view.now_us
        for step in steps:
            if not step.is_ahead(now_us):
                self._apply_now(step)
        for step in steps:
            if step.is_ahead(now_us):
                self._apply_ahead(step)

    def _apply_now(self, step: Step) -> None:
        """Apply a step to the present state."""
        replayed = self._replayed
        position = step.entry.position
        state = replayed.track.get(step.entry.section)
        epoch = state.timeline.epoch if state else 0
        if state and not step.involves and not step.withdrawn:
            self._take_snapshot_if_due(state, step)

        # A step that is set aside is applied as if withdrawn, since it may still end an epoch.
        applied = replace(step, withdrawn=True) if position in self._set_aside else step
        try:
            outcome = take_step(self._view.connection, replayed.track, applied)
        except EventError as error:
            self._refuse_entry_to_blame(step, error, is_ahead=False)
            raise SetAsideError(position, _set_aside_outcome(step, error)) from None
        outcome = outcome or self._set_aside.get(position)
        replayed.outcomes.append((step, outcome))

        if step.involves:
            self._restart_snapshots(step.involves)
        if outcome is not None:
            time_us = BEGINNING_US if step.opens or step.involves else _place_us(step)
            self._gather(outcome, Origin(position, epoch, time_us))

    def _apply_ahead(self, step: Step) -> None:
        """Apply a step that is dated ahead to a copy of the state, and note when it falls due."""
        replayed = self._replayed
        section = step.entry.section
        if step.withdrawn:
            replayed.outcomes.append((step, None))
            return
        if step.epoch_end != STILL_OPEN or section not in replayed.track:
            # The register has changed since it arrived. It cannot be answered before its time, and
            # may then affect any section in this replay.
            for name in replayed.track:
                self._wake_for(step, name)
            replayed.outcomes.append((step, None))
            return

        self._wake_for(step, section)
        if section not in replayed.track_ahead:
            replayed.track_ahead[section] = replayed.track[section].copy()
        state_ahead = replayed.track_ahead[section]
        try:
            outcome = take_step(self._view.connection, replayed.track_ahead, step)
        except EventError as error:
            self._refuse_entry_to_blame(step, error, is_ahead=True)
            # Gather this step's changes and throw them away, or the next outcome would have them.
            Outcome().gather_changes(state_ahead)
            outcome = _set_aside_outcome(step, error)
        assert outcome is not None
        replayed.outcomes.append((step, outcome))

        origin = Origin(step.entry.position, state_ahead.timeline.epoch, _place_us(step))
        self._gather_issued_orders(outcome, origin)
        present_orders = replayed.track[section].orders.entries
        for order_id, progress in outcome.progress.items():
            if order_id not in present_orders:
                replayed.order_progress[order_id] = progress | {"ahead": True}

    def _wake_for(self, step: Step, section: str) -> None:
        """Have a section wake, and so be replayed again, no later than the time of *step*."""
        wakes_us = self._replayed.wakes_us
        wakes_us[section] = min(wakes_us.get(section, STILL_OPEN), step.event.time_us)

    def _gather(self, outcome: Outcome, origin: Origin) -> None:
        """Add the orders, defects and restrictions of one step's outcome to the result."""
        replayed = self._replayed
        self._gather_issued_orders(outcome, origin)
        replayed.order_progress |= outcome.progress
        replayed.defects |= outcome.defects
        replayed.restrictions |= outcome.restrictions
        for record_id in (*outcome.defects, *outcome.restrictions):
            if record_id not in self._open_at_start:
                replayed.origins.setdefault(record_id, origin)

    def _gather_issued_orders(self, outcome: Outcome, origin: Origin) -> None:
        for order in outcome.issued:
            self._replayed.issued_orders[order["id"]] = order
            self._replayed.origins[order["id"]] = origin

    def _take_snapshot_if_due(self, state: SectionState, next_step: Step) -> None:
        if snapshots.snapshot_is_due(state, _place_us(next_step)):
            state.timeline.events_at_snapshot = state.timeline.events
            self._replayed.snapshots.append(snapshots.make_snapshot_row(state))

    def _restart_snapshots(self, names: Sequence[str]) -> None:
        """Drop the snapshots of sections that begin an epoch, and take a new one of each."""
        replayed = self._replayed
        replayed.snapshots = [row for row in replayed.snapshots if row["section"] not in names]
        for name in names:
            if name in replayed.track:
                replayed.snapshots.append(snapshots.make_snapshot_row(replayed.track[name]))
            replayed.drop_snapshots_after_us[name] = BEFORE_BEGINNING

    def _refuse_entry_to_blame(self, step: Step, error: EventError, *, is_ahead: bool) -> None:
        """Refuse the new entry that is to blame for *step* not fitting, or return if none is.

        A report of defects is never refused for the sake of another event.
        """
        position = step.entry.position
        for admitted in self._new_entries:
            entry = admitted.entry
            if position == entry.position:
                raise HistoryConflictError(position, *error.problems) from None
            if position == entry.target:
                problems = [f"data.{problem}" for problem in error.problems]
                raise HistoryConflictError(entry.position, *problems) from None

        # The step is neither new nor newly amended, so a new entry may have changed what it meets.
        decision = self._replayed.current_decisions.get(position)
        was_set_aside = decision is not None and decision.digest.startswith(
            decisions.SET_ASIDE_PREFIX,
        )
        if not self._new_entries or is_ahead or was_set_aside:
            return
        blamed = self._new_entries[0]
        if blamed.entry.kind in DEFECT_REPORTS:
            return
        problem = self._describe_conflict(blamed, step, error)
        raise HistoryConflictError(blamed.entry.position, problem) from None

    def _describe_conflict(self, blamed: AdmittedEntry, step: Step, error: EventError) -> str:
        """Return the words that tell the sender of *blamed* how it conflicts with *step*."""
        amends_registration = blamed.target and blamed.target.kind == "section.registered"
        if amends_registration and step.entry.section not in self._replayed.track:
            return (
                "data.id is the section's only registration; "
                "correct it, or withdraw its events first"
            )
        event = step.event
        return (
            f"data does not fit the event {quoted(event.id)} from {quoted(event.source)} at "
            f"{format_timestamp_us(event.time_us)}, where then {error.problems[0]}"
        )


def _place_us(step: Step) -> int:
    """Return the time at which a step is placed in the history: the first part of its sort key."""
    return step.event.sort_key[0]


def _set_aside_outcome(step: Step, error: EventError) -> Outcome:
    """Return the outcome for a step that does not fit: only a concern that says so."""
    words = (
        f"Event {quoted(step.event.id)} from {quoted(step.event.source)} no longer fits its "
        f"section, so nothing that it says is acted on: {error.problems[0]}."
    )
    return Outcome("This event is set aside.", concerns=[Concern("set-aside", words)])
