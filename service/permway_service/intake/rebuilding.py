"""Rebuilding all that is stored from the log, and checking that doing so would change nothing."""

import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

from permway import __version__
from permway.errors import InputError
from permway_service.intake import housekeeping
from permway_service.intake.database_view import clock_us
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.upgrading import finish_upgrade
from permway_service.intake.writer import service_event
from permway_service.store import log, long_text
from permway_service.store.access import COMMAND_LINE
from permway_service.store.backup import back_up
from permway_service.store.database import Database, open_database


def rebuild(database: Database) -> dict[str, Any]:
    """Work every section out again, and return the sections, orders and decisions that changed.

    The rebuild is itself an event in the log. A log that has been altered is refused.
    """
    with database.reading() as connection:
        altered_position = log.find_first_altered_position(connection)
    if altered_position:
        raise InputError(
            f"{database.name}: the log has been altered at event {altered_position:,}; "
            "restore a backup",
        )

    ingestor = EventIngestor(database)
    finish_upgrade(ingestor.writer)
    # Catch up first, so that what the clock has brought about does not count as a difference.
    housekeeping.catch_up(ingestor.writer)
    data = {"model_version": __version__}
    sent = service_event("state.rebuilt", section=None, time_us=clock_us(), data=data)
    receipt = ingestor.accept(sent, COMMAND_LINE)

    decision = long_text.parse(receipt.answer)["decision"]
    superseded = decision["supersedes"]
    return {
        "sections": decision["figures"]["changed"],
        "work_orders": [*decision["work_orders"], *decision["changes"], *superseded["work_orders"]],
        "decisions": superseded["decisions"],
    }


def verify_copy(database: Database) -> dict[str, Any]:
    """Return a report on a database: `sound` if its log is unaltered and a rebuild changes nothing.

    The check is made on a temporary copy, so the database is not changed and no sender waits.
    """
    differences: dict[str, Any] = {}
    with tempfile.TemporaryDirectory(prefix="permway-") as folder:
        copy_path = Path(folder, "copy.db")
        head = back_up(database, copy_path)
        with closing(open_database(str(copy_path))) as copy:
            with copy.reading() as connection:
                altered_position = log.find_first_altered_position(connection)
            if head.position and not altered_position:
                differences = rebuild(copy)
    return {
        "sound": not altered_position and not any(differences.values()),
        "events": head.position,
        "sha256": head.digest,
        "broken_at": altered_position,
        **differences,
    }
