"""Working out what new entries do to their sections. Nothing here writes to the database.

An entry that comes next in its section's history is applied to the present state. After a late one,
a correction or a withdrawal, the history is replayed from a snapshot. Where that would cross a change
to the register, all the sections that the change ties together are replayed from their beginning.

Steps that are dated ahead of the clock come last, and are applied to a copy. They are answered as
they will be when their time comes, and only the orders that they issue are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sqlalchemy import select

from permway.errors import quoted
from permway.live import history
from permway.live.clock import exact_stamp
from permway.live.defects import Record
from permway.live.event import EventError
from permway.live.layout_events import Track
from permway.live.payloads import Correction
from permway.live.section_update import Concern, Outcome
from permway.live.state import SectionState
from permway.live.timing import DEFECT_REPORTS
from permway_service.intake.admission import Admitted
from permway_service.intake.database_view import DatabaseView
from permway_service.store import decisions, layouts, sections
from permway_service.store.decisions import CurrentDecision
from permway_service.store.history import STILL_OPEN, Step, family_steps, section_steps, take_step
from permway_service.store.log import Entry
from permway_service.store.schema import events
from permway_service.store.sections import BEGINNING

BEFORE_ALL = BEGINNING - 1


class HistoryConflictError(EventError):
    """A new entry does not fit its section's history. `position` says which."""

    def __init__(self, position: int, *problems: str) -> None:
        super().__init__(*problems)
        self.position = position


class Origin(NamedTuple):
    """The step at which an order, a defect or a restriction began."""

    position: int
    epoch: int
    time_us: int


class ReplayScope(NamedTuple):
    """The part of some sections' histories that is worked out afresh. With no `epoch`, all of it."""

    names: set[str]
    epoch: int | None
    after_us: int


@dataclass
class ReplayResult:
    """All that some steps brought about.

    Attributes:
        scope: None if the steps only follow what is stored.
        track: The sections as they are now, and `ahead` as they will be.
        wakes_us: For each section, the time of its first step that is dated ahead.
        outcomes: Each step, with its outcome unless it is withdrawn or cannot be answered yet.
        standing: The decisions that stood for those steps, by position.
        issued: The orders issued, and `progress` that of every order touched.
        origins: Where each of these things began, unless that was before the first step.
        old_snapshots: For each section, the time after which its snapshots no longer hold.
    """

    scope: ReplayScope | None
    track: Track
    ahead: Track = field(default_factory=dict)
    wakes_us: dict[str, int] = field(default_factory=dict)
    outcomes: list[tuple[Step, Outcome | None]] = field(default_factory=list)
    standing: dict[int, CurrentDecision] = field(default_factory=dict)
    issued: dict[str, Record] = field(default_factory=dict)
    progress: dict[str, Record] = field(default_factory=dict)
    defects: dict[str, Record] = field(default_factory=dict)
    restrictions: dict[str, Record] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    snapshots: list[dict[str, Any]] = field(default_factory=list)
    old_snapshots: dict[str, int] = field(default_factory=dict)


def work_out(view: DatabaseView, section: str, new: Sequence[Admitted]) -> ReplayResult:
    """Return what *new* entries about one section bring about."""
    if replayed := _following_on(view, section, new):
        return replayed
    view.take_time()
    return _from_snapshot(view, section, new) or from_the_beginning(view, section, new)


def _following_on(view: DatabaseView, section: str, new: Sequence[Admitted]) -> ReplayResult | None:
    """Apply entries to the present state, if they all come after it."""
    if any(each.target or each.entry.event.context.before for each in new):
        return None
    steps = sorted(
        (replace(Step.of(each.entry), involves=each.involves) for each in new),
        key=lambda step: step.event.key,
    )
    names = steps[0].involves or [section]
    metadata = [found for name in names if (found := view.metadata(name))]
    wakes_us = min((each.wakes_us for each in metadata if each.wakes_us is not None), default=None)
    held = view.held(section)
    replayed = ReplayResult(None, {name: state for name in names if (state := view.state(name))})
    if held is None:
        steps[0] = replace(steps[0], opens=not steps[0].involves)
    elif wakes_us is not None:
        if not held.ahead or wakes_us <= view.now_us or not steps[0].is_ahead(view.now_us):
            return None
        if not history.is_next(held.ahead, steps[0].event):
            return None
        replayed.ahead[section] = held.ahead
        replayed.wakes_us[section] = wakes_us
    elif not (steps[0].involves or history.is_next(held.state, steps[0].event)):
        return None
    if steps[0].involves and (wakes_us is not None or any(each.stale for each in metadata)):
        return None
    _Fold(view, replayed, new).run(steps)
    return replayed


def _from_snapshot(
    view: DatabaseView,
    section: str,
    new: Sequence[Admitted],
) -> ReplayResult | None:
    """Replay one section, if all that has changed lies in its present epoch."""
    metadata = view.metadata(section)
    began_at = layouts.last_change(view.connection, section)
    if metadata is None or metadata.stale or (began_at and metadata.wakes_us is not None):
        return None
    touched = [each.target or each.entry for each in new]
    if any(each.involves for each in new) or any(entry.position <= began_at for entry in touched):
        return None
    times_us = [_earliest_time(view, each) for each in new] + [metadata.wakes_us or view.now_us]
    since_us = max(min(times_us), BEGINNING + 1)
    state = sections.snapshot_before(view.connection, section, since_us)
    if began_at and state is None:
        return None
    after_us = (
        BEFORE_ALL
        if state is None
        else state.timeline.last[0]
        if state.timeline.last
        else BEGINNING
    )
    steps = section_steps(view.connection, section, state, after_us, [each.entry for each in new])
    return _replay(
        view,
        ReplayScope({section}, state.timeline.epoch if state else 0, after_us),
        state,
        steps,
        new,
    )


def from_the_beginning(
    view: DatabaseView,
    section: str,
    new: Sequence[Admitted] = (),
) -> ReplayResult:
    """Replay a section, and every other that its history is tied to."""
    names, changes = layouts.family(
        view.connection,
        [section, *(name for each in new for name in each.involves)],
    )
    changes |= {each.entry.position: each.involves for each in new if each.involves}
    for name in names:
        view.metadata(name)
    steps = family_steps(view.connection, names, changes, [each.entry for each in new])
    return _replay(view, ReplayScope(names, None, BEFORE_ALL), None, steps, new)


def catch_up_with_clock(view: DatabaseView, section: str) -> ReplayResult:
    """Replay a section some of whose steps were dated ahead, and are so no longer."""
    return _from_snapshot(view, section, ()) or from_the_beginning(view, section)


def _earliest_time(view: DatabaseView, admitted: Admitted) -> int:
    """Return the earliest place that an entry, or the one that it amends, has had in the history."""
    entry = admitted.target or admitted.entry
    if entry.kind == "section.registered":
        return BEGINNING
    amendments = [admitted.entry]
    if admitted.target:
        amending = select(events).where(
            events.c.section == entry.section,
            events.c.target == entry.position,
        )
        amendments += map(Entry.of, view.connection.execute(amending))
    changes = [each.event.data for each in amendments]
    corrected_us = [
        change.time
        for change in changes
        if isinstance(change, Correction) and change.time is not None
    ]
    return min(entry.time_us, entry.received_us, *corrected_us)


def _replay(
    view: DatabaseView,
    scope: ReplayScope,
    start: SectionState | None,
    steps: list[Step],
    new: Sequence[Admitted],
) -> ReplayResult:
    """Apply *steps* to a snapshot. One that no longer fits is set aside, and the rest are tried again."""
    first = min((step.entry.position for step in steps), default=STILL_OPEN)
    standing = decisions.current_decisions(view.connection, scope.names, first)
    set_aside: dict[int, Outcome] = {}
    while True:
        replayed = ReplayResult(
            scope,
            {},
            standing=standing,
            old_snapshots=dict.fromkeys(scope.names, scope.after_us),
        )
        if start:
            state = start.copy()
            replayed.track[state.section.name] = state
            replayed.progress = {
                name: entry["progress"] for name, entry in state.orders.entries.items()
            }
            replayed.defects = {
                name: each.record(state.section) for name, each in state.defects.open.items()
            }
            replayed.restrictions = {
                name: each.record(state.section) for name, each in state.restrictions.open.items()
            }
        try:
            _Fold(view, replayed, new, set_aside).run(steps)
        except _SetAsideError as misfit:
            set_aside[misfit.position] = misfit.outcome
        else:
            return replayed


class _SetAsideError(Exception):
    def __init__(self, position: int, outcome: Outcome) -> None:
        self.position = position
        self.outcome = outcome


class _Fold:
    """Takes steps one after another, and gathers what they bring about."""

    def __init__(
        self,
        view: DatabaseView,
        replayed: ReplayResult,
        new: Sequence[Admitted],
        set_aside: dict[int, Outcome] | None = None,
    ) -> None:
        self._view = view
        self._worked = replayed
        self._new = new
        self._set_aside = set_aside or {}
        self._older = {
            name
            for state in replayed.track.values()
            for name in (*state.defects.open, *state.restrictions.open)
        }

    def run(self, steps: Sequence[Step]) -> None:
        now_us = self._view.now_us
        for step in steps:
            if not step.is_ahead(now_us):
                self._take_now(step)
        for step in steps:
            if step.is_ahead(now_us):
                self._take_ahead(step)

    def _take_now(self, step: Step) -> None:
        replayed = self._worked
        state = replayed.track.get(step.entry.section)
        epoch = state.timeline.epoch if state else 0
        if (
            state
            and not step.involves
            and not step.withdrawn
            and sections.snapshot_is_due(state, step.event.key[0])
        ):
            state.timeline.events_at_snapshot = state.timeline.events
            replayed.snapshots.append(sections.snapshot(state))
        position = step.entry.position
        try:
            taken = replace(step, withdrawn=True) if position in self._set_aside else step
            outcome = take_step(
                self._view.connection,
                replayed.track,
                taken,
            ) or self._set_aside.get(position)
        except EventError as error:
            self._refuse_if_to_blame(step, error, is_ahead=False)
            raise _SetAsideError(position, _set_aside_outcome(step, error)) from None
        replayed.outcomes.append((step, outcome))
        if step.involves:
            self._begin_snapshots_afresh(step.involves)
        if outcome is None:
            return
        origin = Origin(
            position,
            epoch,
            BEGINNING if step.opens or step.involves else step.event.key[0],
        )
        for record in outcome.issued:
            replayed.issued[record["id"]] = record
            replayed.origins[record["id"]] = origin
        replayed.progress |= outcome.progress
        replayed.defects |= outcome.defects
        replayed.restrictions |= outcome.restrictions
        for name in (*outcome.defects, *outcome.restrictions):
            if name not in self._older:
                replayed.origins.setdefault(name, origin)

    def _begin_snapshots_afresh(self, names: Sequence[str]) -> None:
        replayed = self._worked
        replayed.snapshots = [row for row in replayed.snapshots if row["section"] not in names]
        replayed.snapshots += [
            sections.snapshot(replayed.track[name]) for name in names if name in replayed.track
        ]
        replayed.old_snapshots |= dict.fromkeys(names, BEFORE_ALL)

    def _take_ahead(self, step: Step) -> None:
        replayed = self._worked
        section = step.entry.section
        if step.withdrawn:
            replayed.outcomes.append((step, None))
            return
        is_in_present_epoch = step.epoch_end == STILL_OPEN and section in replayed.track
        for name in [section] if is_in_present_epoch else replayed.track:
            replayed.wakes_us[name] = min(
                replayed.wakes_us.get(name, STILL_OPEN),
                step.event.time_us,
            )
        if not is_in_present_epoch:
            replayed.outcomes.append((step, None))
            return
        if section not in replayed.ahead:
            replayed.ahead[section] = replayed.track[section].copy()
        ahead_before = replayed.ahead[section]
        try:
            outcome = take_step(self._view.connection, replayed.ahead, step)
        except EventError as error:
            self._refuse_if_to_blame(step, error, is_ahead=True)
            Outcome().gather(ahead_before)
            outcome = _set_aside_outcome(step, error)
        assert outcome is not None
        replayed.outcomes.append((step, outcome))
        origin = Origin(step.entry.position, ahead_before.timeline.epoch, step.event.key[0])
        for record in outcome.issued:
            replayed.issued[record["id"]] = record
            replayed.origins[record["id"]] = origin
        present = replayed.track[section].orders.entries
        replayed.progress |= {
            name: each | {"ahead": True}
            for name, each in outcome.progress.items()
            if name not in present
        }

    def _refuse_if_to_blame(self, step: Step, error: EventError, *, is_ahead: bool) -> None:
        """Refuse the new entry that makes *step* a misfit. A report of defects is never refused for another."""
        position = step.entry.position
        for entry, _, _ in self._new:
            if position == entry.position:
                raise HistoryConflictError(position, *error.problems) from None
            if position == entry.target:
                raise HistoryConflictError(
                    entry.position,
                    *(f"data.{problem}" for problem in error.problems),
                ) from None
        standing = self._worked.standing.get(position)
        was_set_aside = standing is not None and standing.digest.startswith(decisions.SET_ASIDE)
        if not self._new or is_ahead or was_set_aside or self._new[0].entry.kind in DEFECT_REPORTS:
            return
        blamed = self._new[0]
        if (
            step.entry.section not in self._worked.track
            and blamed.target
            and blamed.target.kind == "section.registered"
        ):
            problem = "data.id is the section's only registration; correct it, or withdraw its events first"
        else:
            other = f"{quoted(step.event.id)} from {quoted(step.event.source)} at {exact_stamp(step.event.time_us)}"
            problem = f"data does not fit the event {other}, where then {error.problems[0]}"
        raise HistoryConflictError(blamed.entry.position, problem) from None


def _set_aside_outcome(step: Step, error: EventError) -> Outcome:
    words = (
        f"Event {quoted(step.event.id)} from {quoted(step.event.source)} no longer fits its section, so nothing "
        f"that it says is acted on: {error.problems[0]}."
    )
    return Outcome("This event is set aside.", concerns=[Concern("set-aside", words)])
