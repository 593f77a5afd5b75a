"""Work orders: as arrays for machines, and one by one with reasons for people."""

import hashlib
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from permway.arrays import Codes, Ints, no_indices

Kind: TypeAlias = Literal["replace-sleepers", "repair-rail", "mend-broken-rail", "renew-section"]
Urgency: TypeAlias = Literal["immediate", "deferred"]


@dataclass(frozen=True)
class Work:
    """The work that one decision newly asks for, as ascending indices into the network's arrays."""

    sleepers_now: Ints = field(default_factory=no_indices)
    sleepers_later: Ints = field(default_factory=no_indices)
    elements: Ints = field(default_factory=no_indices)
    elements_state: Codes = field(default_factory=lambda: np.empty(0, np.uint8))
    elements_due: Ints = field(default_factory=no_indices)
    renewals: Ints = field(default_factory=no_indices)


@dataclass(frozen=True)
class WorkOrder:
    """One job. Times are on the clock, and `due` is None for work that has no date yet."""

    section: str
    kind: Kind
    urgency: Urgency
    issued: int
    due: int | None
    reason: str
    sleepers: tuple[int, ...] = ()
    rail: str | None = None
    element: int | None = None

    @property
    def id(self) -> str:
        """The same for the same order, wherever and however often the decision is repeated."""
        what = (self.section, self.kind, self.urgency, self.issued, self.due)
        where = (self.sleepers, self.rail, self.element)
        return hashlib.blake2b(ascii((what, where)).encode(), digest_size=8).hexdigest()
