"""What a replay brings about, before it is compared with what is stored.

A replay applies log entries, as *steps*, to the states of their sections. See `replay.py`.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from permway.live.defects import Record
from permway.live.layout_events import SectionStates
from permway.live.section_update import Outcome
from permway_service.store.decisions import CurrentDecision
from permway_service.store.history import Step
from permway_service.store.sections import BEGINNING_US

# A time before every step and every snapshot, even those at the beginning of a history.
BEFORE_BEGINNING = BEGINNING_US - 1


class Origin(NamedTuple):
    """The step at which an order, a defect or a restriction began.

    Attributes:
        position: The position of the step's entry in the log.
        epoch: The epoch of its section's history that it belongs to. See `store/layouts.py`.
        time_us: The time at which it is placed in that epoch. It is BEGINNING_US for a section's
            first registration, and for a change that begins an epoch.
    """

    position: int
    epoch: int
    time_us: int


class ReplayScope(NamedTuple):
    """The part of the history that a replay works out afresh.

    Attributes:
        sections: The names of the sections that are replayed.
        epoch: The one epoch that is replayed, or None for all of them.
        after_us: The time after which the replay begins.
    """

    sections: set[str]
    epoch: int | None
    after_us: int


@dataclass
class ReplayResult:
    """All that some steps brought about. Orders, defects and restrictions are listed by id.

    Attributes:
        scope: What was replayed, or None if the steps only followed on from the stored state.
        track: Each section's state as it is now.
        track_ahead: Each section's state as it will be after the steps that are dated ahead.
        wakes_us: For each section, the time of its first step that is dated ahead.
        outcomes: Each step, with its outcome, or None if it is withdrawn or cannot be answered yet.
        current_decisions: The stored decision on each step that was replayed, by position.
        issued_orders: The record of each order that was issued.
        order_progress: The progress of each order that was issued or touched.
        defects: The record of each defect that was opened or touched.
        restrictions: The record of each restriction that was imposed or touched.
        origins: Where each order, defect and restriction began, unless that was before the first
            step.
        snapshots: The rows of the snapshots that were taken on the way.
        drop_snapshots_after_us: For each section, the time after which its stored snapshots no
            longer hold.
    """

    scope: ReplayScope | None
    track: SectionStates
    track_ahead: SectionStates = field(default_factory=dict)
    wakes_us: dict[str, int] = field(default_factory=dict)
    outcomes: list[tuple[Step, Outcome | None]] = field(default_factory=list)
    current_decisions: dict[int, CurrentDecision] = field(default_factory=dict)
    issued_orders: dict[str, Record] = field(default_factory=dict)
    order_progress: dict[str, Record] = field(default_factory=dict)
    defects: dict[str, Record] = field(default_factory=dict)
    restrictions: dict[str, Record] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    snapshots: list[dict[str, Any]] = field(default_factory=list)
    drop_snapshots_after_us: dict[str, int] = field(default_factory=dict)

    @property
    def is_from_beginning(self) -> bool:
        """Whether the whole history of its sections was replayed."""
        return self.scope is not None and self.scope.epoch is None
