"""Rebuilding the state from the log, and checking that doing so would change nothing."""

import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

from permway import __version__
from permway.errors import InputError
from permway_service.intake import housekeeping
from permway_service.intake.database_view import clock_us
from permway_service.intake.ingestor import EventIngestor, own_event
from permway_service.intake.upgrading import finish_upgrade
from permway_service.store import log, long_text
from permway_service.store.access import COMMAND_LINE
from permway_service.store.backup import back_up
from permway_service.store.database import Database, open_database


def rebuild(database: Database) -> dict[str, Any]:
    """The sections, orders and decisions that it changed. It is itself an event in the log."""
    with database.reading() as connection:
        if broken_at := log.first_break(connection):
            raise InputError(
                f"{database.name}: the log has been altered at event {broken_at:,}; restore a backup",
            )
    ingestor = EventIngestor(database)
    finish_upgrade(ingestor.writer)
    housekeeping.catch_up(ingestor.writer)  # what the clock has brought about is no difference
    event = own_event("state.rebuilt", None, clock_us(), {"model_version": __version__})
    decision = long_text.parse(ingestor.accept(event, COMMAND_LINE).answer)["decision"]
    return {
        "sections": decision["figures"]["changed"],
        "work_orders": [
            *decision["work_orders"],
            *decision["changes"],
            *decision["supersedes"]["work_orders"],
        ],
        "decisions": decision["supersedes"]["decisions"],
    }


def verify_copy(database: Database) -> dict[str, Any]:
    """It works on a temporary copy, so nothing is changed and no sender waits."""
    with tempfile.TemporaryDirectory(prefix="permway-") as folder:
        head = back_up(database, Path(folder, "copy.db"))
        with closing(open_database(str(Path(folder, "copy.db")))) as copy:
            with copy.reading() as connection:
                broken_at = log.first_break(connection)
            changes = {} if broken_at or not head.position else rebuild(copy)
    sound = not broken_at and not any(changes.values())
    return {
        "sound": sound,
        "events": head.position,
        "sha256": head.digest,
        "broken_at": broken_at,
    } | changes
