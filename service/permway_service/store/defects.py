"""Defects, open and closed, as they are listed."""

import json
from typing import Any, NamedTuple

from sqlalchemy import Connection, false, true

from permway.errors import quoted
from permway.live.defects import Record
from permway_service.store.access import MissingError
from permway_service.store.database import as_json
from permway_service.store.documents import DocumentTable
from permway_service.store.schema import defects

TABLE = DocumentTable(defects)
IS_OPEN = defects.c.status == "open"
NEEDS_WORK = defects.c.needs_work == true()
NOT_JUDGED = defects.c.judged == false()


class StoredRecord(NamedTuple):
    """A defect's or a restriction's record, and the place in its section's history where it began."""

    record: Record
    epoch: int
    time_us: int

    @staticmethod
    def of(row: Any) -> "StoredRecord":
        return StoredRecord(json.loads(row.record), row.epoch, row.time_us)


def put(connection: Connection, defect: StoredRecord) -> None:
    record = defect.record
    TABLE.put(
        connection,
        **{
            key: record[key]
            for key in ("id", "section", "status", "asset", "kind", "judged", "needs_work")
        },
        epoch=defect.epoch,
        time_us=defect.time_us,
        record=as_json(record),
    )


def find(connection: Connection, name: str) -> Record:
    """Return the defect with this id, as the API shows it."""
    row = TABLE.rows(connection, [name]).get(name) if name.isprintable() else None
    if row is None:
        raise MissingError(f"there is no defect {quoted(name)}; check its id")
    record: Record = json.loads(row.record)
    return record
