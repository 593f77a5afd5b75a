"""Copying SQLite's write-ahead log into its database (a "checkpoint") without delaying writers.

Left to itself, SQLite does this in whichever commit finds that log long. After a large upload or a
long read that can take a second, with every other writer waiting.
"""

from threading import Event

from permway_service.store.database import SQLITE_CHECKPOINT_PAGES, Database

_INTERVAL_SECONDS = 0.25


def run_checkpoints(database: Database, stop: Event) -> None:
    """Take over SQLite's checkpoints until told to stop."""
    database.has_background_checkpoints = True
    try:
        while not stop.wait(_INTERVAL_SECONDS):
            total_pages, copied_pages = _checkpoint(database)
            if total_pages >= SQLITE_CHECKPOINT_PAGES and copied_pages == total_pages:
                # The write-ahead log starts again only if a writer finds all of it copied. So
                # writers must wait while we copy the little that they have just added.
                with database.between_writers():
                    _checkpoint(database)
    finally:
        database.has_background_checkpoints = False


def _checkpoint(database: Database) -> tuple[int, int]:
    """Copy all that readers allow. Return the write-ahead log's pages, and how many are copied."""
    with database.engine.connect() as connection:
        result = connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)")
        _, total_pages, copied_pages = result.one()
    return total_pages, copied_pages
