"""The list of every defect, open or closed, as users search it.

A section's state holds only its open defects. This table has a copy of each, and keeps it after it
has been closed.
"""

import json
from typing import Any, NamedTuple

from sqlalchemy import Connection, false, true

from permway.errors import quoted
from permway.live.defects import Record
from permway_service.store.access import NotFoundError
from permway_service.store.database import as_json
from permway_service.store.documents import DocumentTable
from permway_service.store.schema import defects

TABLE = DocumentTable(defects)
IS_OPEN = defects.c.status == "open"
NEEDS_WORK = defects.c.needs_work == true()
NOT_JUDGED = defects.c.judged == false()


class StoredRecord(NamedTuple):
    """A defect or a restriction, and the place in its section's history where it began.

    Attributes:
        record: The defect or the restriction, as the API shows it.
        epoch: The epoch in which it began. See `layouts.py`.
        time_us: When it began, or `sections.BEGINNING_US` if a registration or a change of layout
            began it.
    """

    record: Record
    epoch: int
    time_us: int

    @staticmethod
    def of(row: Any) -> "StoredRecord":
        """Return what is in a row of the `defects` or the `restrictions` table."""
        return StoredRecord(json.loads(row.record), row.epoch, row.time_us)


def put(connection: Connection, defect: StoredRecord) -> None:
    """Store a defect. One that is stored already keeps its place in the list."""
    record = defect.record
    TABLE.put(
        connection,
        id=record["id"],
        section=record["section"],
        status=record["status"],
        asset=record["asset"],
        kind=record["kind"],
        judged=record["judged"],
        needs_work=record["needs_work"],
        epoch=defect.epoch,
        time_us=defect.time_us,
        record=as_json(record),
    )


def find(connection: Connection, defect_id: str) -> Record:
    """Return the defect with this id as the API shows it, or raise NotFoundError."""
    row = TABLE.find(connection, defect_id)
    if row is None:
        raise NotFoundError(f"there is no defect {quoted(defect_id)}; check its id")
    record: Record = json.loads(row.record)
    return record
