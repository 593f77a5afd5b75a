"""The interface of each kind of asset in the live service, such as the rails or the sleepers.

The subclasses are in `permway.live.assets`. A defect of the rails or the geometry has an order and
a restriction of its own, so those are handled one at a time. Failed sleepers share their orders and
restrictions, so those are handled as *groups*.
"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

from permway.live.defects import Defect, Record
from permway.live.payloads import DefectClosed, DefectEased, SectionData, WorkCompleted
from permway.live.policy import LivePolicy
from permway.live.relocating import Relocation
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.scenario.track_spec import SectionFigures
from permway.track.layout import Section

# A handler is given an event's data, changes the section's state, and returns the reason to show.
EventHandler: TypeAlias = Callable[[SectionUpdate, Any], str]


class WorkKind(NamedTuple):
    """One `kind` of completed work.

    Attributes:
        complete: The handler that records it.
        required_field: The field of the event's data that says what was worked on.
        optional_fields: Other fields that go with this kind, and are refused on the rest.
        counts_closed_orders: Whether its reason ends with the number of orders that it closed.
    """

    complete: Callable[[SectionUpdate, WorkCompleted], str]
    required_field: str | None = None
    optional_fields: tuple[str, ...] = ()
    counts_closed_orders: bool = True


class RegisterChange(NamedTuple):
    """A section's registration, or a change to its figures.

    Attributes:
        old: The section as it was. Before its first registration, it has no size.
        new: The section as it now is.
        data: The event's data, less the figures that are repeated or out of date.
        figures: The figures to take in. They are `data`, except that a first registration has the
            scenario's defaults filled in.
        is_first: Whether this is the section's first registration.
        is_relocated: Whether what was known has been carried over to a different layout.
    """

    old: Section
    new: Section
    data: SectionData
    figures: SectionFigures
    is_first: bool
    is_relocated: bool


class LiveAsset:
    """One kind of asset, on every section of the real railway.

    It holds no state: all that is known of a section is in the `SectionState` that it is given.
    No method changes anything unless a subclass overrides it. A method that takes a defect, a
    restriction or an order is called only on the asset to which that belongs.

    Attributes:
        name: The `asset` of its defects, and the `cause` of its restrictions.
        event_handlers: The handler of each type of event that is about this asset alone.
        work_kinds: The kinds of work that are done on it, which include those of its orders.
    """

    name: ClassVar[str]
    event_handlers: ClassVar[Mapping[str, EventHandler]] = {}
    work_kinds: ClassVar[Mapping[str, WorkKind]] = {}

    def status(self, state: SectionState, live: LivePolicy) -> dict[str, Any]:
        """Return its due dates, and its other figures in the list of sections."""
        return {}

    def take_figures(self, update: SectionUpdate, change: RegisterChange) -> None:
        """Take in what the register now says of it. A review of every asset follows."""

    # Defects, restrictions and orders

    def review(self, update: SectionUpdate, *, class_changed: bool) -> None:
        """Judge its open defects under today's class and rules. Restrictions may only tighten."""

    def close_defect(self, update: SectionUpdate, defect: Defect, data: DefectClosed) -> str:
        """Close a defect if `protection.may_close` allows it, and return the reason to show."""
        return f"This does not close {defect.in_words(update.state.section)}."

    def ease_defect(self, update: SectionUpdate, defect: Defect, data: DefectEased) -> str:
        """Record a temporary repair, and return the reason to show."""
        return f"This does not ease {defect.in_words(update.state.section)}."

    def show_speed(self, update: SectionUpdate, restriction: SpeedRestriction) -> None:
        """Make its orders show a restriction that has just been lifted or tightened."""

    def forget_order(self, state: SectionState, progress: Record) -> None:
        """Let the decision function order again the work of an order that is being cancelled.

        *progress* has the fields of the order that have changed since it was issued.
        """

    # A renewal of the whole section

    def close_renewed_defect(self, update: SectionUpdate, defect: Defect, note: str) -> None:
        """Close a defect that a renewal has mended, if its defects are closed one at a time."""

    def close_renewed_groups(self, update: SectionUpdate, note: str) -> None:
        """Close what a renewal has mended, if its defects share orders and restrictions."""

    def renew(self, update: SectionUpdate) -> None:
        """Start its history again. Some of its defects may still be open."""

    # A change to the section's layout

    def inherit(self, successor: SectionUpdate, source: SectionState) -> None:
        """Give a new section starting values, for any of its track that *source* did not cover."""

    def carry_history(self, relocation: Relocation) -> None:
        """Give each sleeper or element of the new section the past of the one in its place."""

    def carry_defect(self, relocation: Relocation, defect: Defect) -> None:
        """Move a defect with its order and restriction, if its defects are moved one at a time."""

    def carry_groups(self, relocation: Relocation) -> None:
        """Move its defects, if they share orders and restrictions and may have to be divided."""

    def carry_whole_section_work(self, relocation: Relocation, *, keep_orders: bool) -> None:
        """Move what is about the whole section. Without *keep_orders*, work is ordered afresh."""
