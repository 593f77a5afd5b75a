"""What the reader of each kind of uploaded table is given, and what it yields.

A reader turns a table's rows into events: the messages that tell the live service what happened.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.files.dates import as_date
from permway.files.table import Table
from permway.live.policy import LivePolicy
from permway.studies.documents import Document
from permway.studies.inputs import Register
from permway.track.units import DAY


@dataclass
class UploadedTable:
    """A table, with what is needed to turn it into events.

    Attributes:
        register: The sections that its rows are placed on.
        live: The policy in force.
        time: The time of any row that has no date, in seconds since 1970.
        strays: The rows that lie on no section, which the reader adds to.
    """

    table: Table
    register: Register
    live: LivePolicy
    time: int
    strays: list[Document] = field(default_factory=list)

    @property
    def day(self) -> date:
        """The date of any row that has none."""
        return as_date(self.time // DAY)

    def times_of(self, days: Floats) -> Ints:
        """Turn days since 1970 into seconds. A row with no date, which is NaN, gets `self.time`."""
        return np.where(np.isnan(days), self.time, days * DAY).astype(np.int64)


class EventDraft(NamedTuple):
    """An event that a table reports, before it is given its id and its envelope.

    Attributes:
        row: The number of the row at which it begins, or None if it sums many rows.
        kind: The type of the event, such as `rail.inspected`.
        time: When it happened, in seconds since 1970.
        fixed_id: Its id. With None, the id is a hash of its contents.
        former_data: Its data as Permway's first release wrote them, if that may differ. Their hash
            is the id under which the same event may have been logged already.
    """

    row: int | None
    kind: str
    section: str
    time: int
    data: Document
    fixed_id: str | None = None
    former_data: Document | None = None
