"""The base class of each kind of asset that is simulated, such as sleepers or rails."""

from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, TypeAlias

from numpy.typing import NDArray

from permway.arrays import Ints
from permway.simulation.dispatcher import Dispatcher, WorkQueue
from permway.simulation.items import Item
from permway.simulation.railway import Railway
from permway.simulation.setup import Setup
from permway.validation import Spec

BySection: TypeAlias = NDArray[Any] | float  # a figure for each section, or one for them all


class EventPriority(IntEnum):
    """The order of things that fall on the same second. Rail findings and repairs precede them."""

    NEW_BUDGET = 0
    NEW_WEEK = 1
    SLEEPERS = 2
    GRINDING = 3
    SUBSTRUCTURE = 4
    OTHER = 5
    YEAR_END = 6


class Job(NamedTuple):
    """Something on the calendar. `action` is called at each of the ascending `times`."""

    times: Iterable[int]
    action: Callable[[int], None]
    priority: EventPriority = EventPriority.OTHER


class Backlog(NamedTuple):
    """The work that is waiting on each section.

    Safety work waits only for crews, and planned work for money too. The cost of planned work is
    `planned_cost`, plus `planned_cost_per_km` times the section's length.
    """

    safety_jobs: BySection = 0
    safety_cost: BySection = 0.0
    planned_cost: BySection = 0.0
    planned_cost_per_km: BySection = 0.0


class Asset:
    """One kind of asset, over all the sections of one replication.

    It keeps the true state to itself, reports what inspections see to `railway.answer`, and posts
    its work to `railway.ledger`. Every method does nothing until a subclass overrides it. Times are
    whole seconds from the start.

    Attributes:
        name: What scenarios and ledger items call it.
        items: What it counts, beyond the built-in items.
        settings: The model of a scenario's `[assets.NAME]` table. It is None for a built-in asset.
        policy_settings: The model of the `[policies.POLICY.assets.NAME]` table.
    """

    name: ClassVar[str]
    items: ClassVar[tuple[Item, ...]] = ()
    settings: ClassVar[type[Spec] | None] = None
    policy_settings: ClassVar[type[Spec]] = Spec

    def __init__(self, railway: Railway, dispatcher: Dispatcher) -> None:
        self.railway = railway
        self.dispatcher = dispatcher

    @classmethod
    def is_in(cls, setup: Setup) -> bool:
        """Return whether a scenario has this kind of asset."""
        return cls.name in (setup.spec.assets or {})

    def start(self) -> None:
        """Act on what is known at time 0. This is called after `Railway.open_register`."""

    def jobs(self) -> Iterable[Job]:
        """Return its inspections and other work that have dates."""
        return ()

    def queues(self) -> Iterable[WorkQueue]:
        """Return its work that may have to wait for crews or money."""
        return ()

    def catch_up(self, now: int) -> None:
        """Bring up to date whatever it does between jobs, as others are about to rely on it."""

    def renew(self, now: int, sections: Ints) -> None:
        """Make it new on sections whose whole track is renewed, if a renewal replaces it."""

    def close_year(self, now: int) -> Backlog:
        """Post any costs that build up with time, and return the work that is still waiting."""
        return Backlog()

    def finish(self, end: int) -> None:
        """Count what has failed unseen by the end."""
