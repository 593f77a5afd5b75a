"""Replay: working out what new entries do to their sections. Nothing here writes to the database.

There are three ways to do it, and the cheapest that is sound is used:

1. An entry that comes next in its section's history is applied to the present state.
2. After a late entry, a correction or a withdrawal, the history is replayed from a snapshot, which
   is a stored copy of an earlier state.
3. Where that would cross a change to the register, all the sections that the change ties together
   are replayed from their beginning.

This module chooses the starting state and the steps, each of which is one entry in its place in the
history. `step_runner` applies them.
"""

from collections.abc import Sequence
from dataclasses import replace

from permway.live import history
from permway.live.payloads import Correction
from permway.live.section_update import Outcome
from permway.live.state import SectionState
from permway_service.intake.admission import AdmittedEntry, find_amendments
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.replay_result import BEFORE_BEGINNING, ReplayResult, ReplayScope
from permway_service.intake.step_runner import SetAsideError, StepRunner
from permway_service.store import decisions, layouts, snapshots
from permway_service.store.history import STILL_OPEN, Step, family_steps, section_steps
from permway_service.store.sections import BEGINNING_US


def apply_entries(
    view: DatabaseView,
    section: str,
    new_entries: Sequence[AdmittedEntry],
) -> ReplayResult:
    """Return what some new entries about one section bring about.

    `HistoryConflictError` is raised if one of them does not fit the section's history.
    """
    if replayed := _from_present_state(view, section, new_entries):
        return replayed
    view.begin_slow_work()
    if replayed := _from_snapshot(view, section, new_entries):
        return replayed
    return from_beginning(view, section, new_entries)


def catch_up_with_clock(view: DatabaseView, section: str) -> ReplayResult:
    """Replay a section in which the time has come for a step that was dated ahead."""
    return _from_snapshot(view, section, new_entries=()) or from_beginning(view, section)


def from_beginning(
    view: DatabaseView,
    section: str,
    new_entries: Sequence[AdmittedEntry] = (),
) -> ReplayResult:
    """Replay the whole history of a section, and of all that splits, merges and such tie to it."""
    involved = [name for admitted in new_entries for name in admitted.involves]
    family, register_changes = layouts.family(view.connection, [section, *involved])
    for admitted in new_entries:
        if admitted.involves:
            register_changes[admitted.entry.position] = admitted.involves
    for name in family:
        view.metadata(name)  # The view must know of every section that this replay relies on.

    entries = [admitted.entry for admitted in new_entries]
    steps = family_steps(view.connection, family, register_changes, entries)
    scope = ReplayScope(family, epoch=None, after_us=BEFORE_BEGINNING)
    return _replay(view, scope, steps, new_entries, snapshot=None)


def _from_present_state(
    view: DatabaseView,
    section: str,
    new_entries: Sequence[AdmittedEntry],
) -> ReplayResult | None:
    """Apply new entries to the stored state, or return None if they do not all come after it."""
    # An amendment belongs in the past, and so does an event about a section that has ceased to be.
    if any(admitted.target or admitted.entry.event.context.before for admitted in new_entries):
        return None
    steps = [
        replace(Step.of(admitted.entry), involves=admitted.involves) for admitted in new_entries
    ]
    steps.sort(key=lambda step: step.event.sort_key)
    first_step = steps[0]

    names = first_step.involves or [section]
    all_metadata = [metadata for name in names if (metadata := view.metadata(name))]
    wake_times_us = [
        metadata.wakes_us for metadata in all_metadata if metadata.wakes_us is not None
    ]
    wakes_us = min(wake_times_us, default=None)
    cached = view.check_out(section)
    track = {name: state for name in names if (state := view.state(name))}
    replayed = ReplayResult(scope=None, track=track)

    if cached is None:
        # These entries make the section.
        steps[0] = replace(first_step, opens=not first_step.involves)
    elif wakes_us is not None:
        # Some steps are dated ahead, and are waiting. A replay is spared only if the new ones come
        # later still, and the cache has the state as it will be after those that wait.
        if not cached.ahead or wakes_us <= view.now_us or not first_step.is_ahead(view.now_us):
            return None
        if not history.is_next(cached.ahead, first_step.event):
            return None
        replayed.track_ahead[section] = cached.ahead
        replayed.wakes_us[section] = wakes_us
    elif not (first_step.involves or history.is_next(cached.state, first_step.event)):
        return None

    if first_step.involves:
        is_any_stale = any(metadata.stale for metadata in all_metadata)
        if wakes_us is not None or is_any_stale:
            return None
    StepRunner(view, replayed, new_entries).run(steps)
    return replayed


def _from_snapshot(
    view: DatabaseView,
    section: str,
    new_entries: Sequence[AdmittedEntry],
) -> ReplayResult | None:
    """Replay one section's present epoch from a snapshot, or return None if that is not enough.

    In the section's first epoch, if no snapshot is early enough, the replay starts from nothing.
    """
    metadata = view.metadata(section)
    epoch_start = layouts.last_change(view.connection, section)  # a position, or 0 for the first
    if metadata is None or metadata.stale or (epoch_start and metadata.wakes_us is not None):
        return None
    if any(admitted.involves for admitted in new_entries):
        return None
    if any(admitted.original.position <= epoch_start for admitted in new_entries):
        return None

    affected_times_us = [_earliest_time_us(view, admitted) for admitted in new_entries]
    affected_times_us.append(metadata.wakes_us or view.now_us)
    # The snapshot with which an epoch begins is dated BEGINNING_US, and can always be used.
    affected_from_us = max(min(affected_times_us), BEGINNING_US + 1)
    snapshot = snapshots.snapshot_before(view.connection, section, affected_from_us)
    if epoch_start and snapshot is None:
        return None

    after_us = _snapshot_time_us(snapshot)
    entries = [admitted.entry for admitted in new_entries]
    steps = section_steps(view.connection, section, snapshot, after_us, entries)
    epoch = snapshot.timeline.epoch if snapshot else 0
    scope = ReplayScope({section}, epoch=epoch, after_us=after_us)
    return _replay(view, scope, steps, new_entries, snapshot=snapshot)


def _snapshot_time_us(snapshot: SectionState | None) -> int:
    """Return the time up to which a snapshot holds its section's history."""
    if snapshot is None:
        return BEFORE_BEGINNING
    if not snapshot.timeline.last:
        return BEGINNING_US
    last_step_us, *_ = snapshot.timeline.last
    return last_step_us


def _earliest_time_us(view: DatabaseView, admitted: AdmittedEntry) -> int:
    """Return the earliest time that an entry, or the one it amends, may have had in the history."""
    original = admitted.original
    if original.kind == "section.registered":
        return BEGINNING_US
    entries = [admitted.entry]
    if admitted.target:
        entries += find_amendments(view.connection, original)
    times_us = [original.time_us, original.received_us]
    for entry in entries:
        data = entry.event.data
        if isinstance(data, Correction) and data.time is not None:
            times_us.append(data.time)
    return min(times_us)


def _replay(
    view: DatabaseView,
    scope: ReplayScope,
    steps: list[Step],
    new_entries: Sequence[AdmittedEntry],
    *,
    snapshot: SectionState | None,
) -> ReplayResult:
    """Apply *steps* to a snapshot or, if there is none, to an empty track.

    A step that no longer fits may leave the states half changed. So it is set aside, and the replay
    starts again.
    """
    first_position = min((step.entry.position for step in steps), default=STILL_OPEN)
    current_decisions = decisions.current_decisions(view.connection, scope.sections, first_position)
    set_aside: dict[int, Outcome] = {}
    while True:
        replayed = ReplayResult(
            scope=scope,
            track={},
            current_decisions=current_decisions,
            drop_snapshots_after_us=dict.fromkeys(scope.sections, scope.after_us),
        )
        if snapshot:
            _start_from(replayed, snapshot.copy())
        try:
            StepRunner(view, replayed, new_entries, set_aside).run(steps)
        except SetAsideError as misfit:
            set_aside[misfit.position] = misfit.outcome
        else:
            return replayed


def _start_from(replayed: ReplayResult, state: SectionState) -> None:
    """Begin a replay with a state, and with the orders, defects and restrictions open in it.

    If no step touches one of those, it is stored again as it was in this state.
    """
    replayed.track[state.section.name] = state
    for order_id, order in state.orders.entries.items():
        replayed.order_progress[order_id] = order["progress"]
    for defect_id, defect in state.defects.open.items():
        replayed.defects[defect_id] = defect.record(state.section)
    for restriction_id, restriction in state.restrictions.open.items():
        replayed.restrictions[restriction_id] = restriction.record(state.section)
