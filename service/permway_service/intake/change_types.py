"""A `Change`, which lists all that must be written to the database, and the parts of that list.

`changes` and `answering` fill it in, and `committing` writes it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from permway.live.defects import Record
from permway.live.section_update import Outcome
from permway_service.intake.admission import AdmittedEntry
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.replay_result import ReplayResult
from permway_service.store import decisions
from permway_service.store.decisions import SerialisedOutcome
from permway_service.store.defects import StoredRecord
from permway_service.store.history import Step
from permway_service.store.orders import StoredOrder
from permway_service.store.sections import CachedState, SerialisedState


class StepDecision(NamedTuple):
    """A decision to record for one step of a section's history.

    Attributes:
        number: The decision's provisional number.
        step: The step that it answers.
        outcome: What the step brought about.
        serialised: The outcome as JSON, with its digest.
        supersedes: The number of the stored decision that it replaces, if there is one.
    """

    number: int
    step: Step
    outcome: Outcome
    serialised: SerialisedOutcome
    supersedes: int | None = None


class RestatedDecision(NamedTuple):
    """A decision that an earlier release made, and that this release would only word differently.

    `digest` is the hash of the new wording, which later replays are compared with.
    """

    number: int
    digest: str


class OrderChange(NamedTuple):
    """A work order that must be written.

    Attributes:
        number: Its provisional place in the list of orders. One that is stored keeps its old place.
        new: The order as it must be stored.
        old: The order as it is stored now, if it is.
    """

    number: int
    new: StoredOrder
    old: StoredOrder | None

    @property
    def is_new(self) -> bool:
        """Whether the order is issued for the first time, or again after it was void."""
        return self.old is None or bool(self.old.progress.get("void"))

    @property
    def is_void(self) -> bool:
        """Whether the history, as it is now known, would not have issued the order."""
        return bool(self.new.progress.get("void"))

    @property
    def is_visible(self) -> bool:
        """Whether anyone reading the order would see a difference."""
        if self.old is None:
            return True
        return self.old.record != self.new.record or self.old.progress != self.new.progress


class RecordChange(NamedTuple):
    """A defect or a restriction that must be written.

    Attributes:
        new: The record as it must be stored, with its place in the history.
        old: The record as it is stored now, if it is.
    """

    new: StoredRecord
    old: Record | None


class NewConcern(NamedTuple):
    """A concern to show to a person.

    Attributes:
        kind: Its kind, such as "unplaced".
        key: What sets it apart from the others of its kind, so that it is raised only once.
        words: What the person reads.
        section: The section that it is about.
        defect: The id of the defect that it is about, if any.
        position: The position of the entry that gave rise to it, if any.
    """

    kind: str
    key: str
    words: str
    section: str
    defect: str | None = None
    position: int | None = None


class Answer(NamedTuple):
    """What the sender of a new entry is told.

    Attributes:
        decision: The decision on the entry itself.
        orders: The work orders that are new.
        restrictions: The restrictions that the entry touched, and that are in force.
        extra_fields: Fields to add to the decision's JSON, such as what it supersedes.
    """

    decision: StepDecision
    orders: list[StoredOrder]
    restrictions: list[Record]
    extra_fields: dict[str, Any]


class StateToStore(NamedTuple):
    """A section's new state, in the form for the database and in the form for the cache."""

    serialised: SerialisedState
    cached: CachedState


@dataclass
class Change:
    """All that must be written for some new entries or, if there are none, for a replay alone.

    Positions past the log's head, and the numbers that follow from them, are provisional until the
    change is committed.

    Attributes:
        view: The view of the database from which it was worked out.
        new_entries: The entries to add to the log.
        replayed: What the replay brought about.
        answers: The answer to each new entry.
        revised_decisions: The new decisions on steps that were in the log already.
        withdrawn_decisions: The numbers of the decisions whose events have been withdrawn.
        restated_decisions: The decisions that an upgrade leaves in force, with new digests.
        orders: The work orders that differ from what is stored.
        defects: The defects that differ.
        restrictions: The restrictions that differ.
        concerns: The concerns to raise.
        first_concerns: Concerns that could not be found again from the log after a crash, and so
            are committed together with the states.
        settled_positions: The positions of the entries whose earlier concerns are to be closed. Any
            concern that still applies is among `concerns`, and is raised again.
        states: The sections' new states, once `changes.serialise_states` has been called.
    """

    view: DatabaseView
    new_entries: Sequence[AdmittedEntry]
    replayed: ReplayResult
    answers: list[Answer] = field(default_factory=list)
    revised_decisions: list[StepDecision] = field(default_factory=list)
    withdrawn_decisions: list[int] = field(default_factory=list)
    restated_decisions: list[RestatedDecision] = field(default_factory=list)
    orders: list[OrderChange] = field(default_factory=list)
    defects: list[RecordChange] = field(default_factory=list)
    restrictions: list[RecordChange] = field(default_factory=list)
    concerns: list[NewConcern] = field(default_factory=list)
    first_concerns: list[NewConcern] = field(default_factory=list)
    settled_positions: list[int] = field(default_factory=list)
    states: list[StateToStore] = field(default_factory=list)

    @property
    def cause_position(self) -> int:
        """The position under which orders and revised decisions are numbered.

        It is that of the last new entry or, if there is none, the one after the log's head.
        """
        return self.view.head.position + max(len(self.new_entries), 1)

    @property
    def is_visible(self) -> bool:
        """Whether anyone would see a difference in an order, a defect or a restriction."""
        if self.defects or self.restrictions:
            return True
        return any(order.is_visible for order in self.orders)

    @property
    def row_count(self) -> int:
        """About how many rows there are to write, beside the entries and the states."""
        return (
            len(self.orders)
            + len(self.defects)
            + len(self.restrictions)
            + len(self.concerns)
            + len(self.revised_decisions)
            + len(self.replayed.snapshots)
        )

    def superseded_decision_ids(self) -> list[str]:
        """Return the ids of the stored decisions that this change revises or withdraws."""
        numbers = [revised.supersedes for revised in self.revised_decisions if revised.supersedes]
        numbers += self.withdrawn_decisions
        return [decisions.format_number(number) for number in numbers]
