"""Copying SQLite's write-ahead log into its database, without making a writer wait for that.

Left to itself, SQLite does this in whichever commit finds the log long. After a large upload or a
long read that can take a second, with every other writer waiting.
"""

from threading import Event

from permway_service.store.database import Database

_EVERY_SECONDS = 0.25
_LONG_PAGES = 1_000


def keep_log_short(database: Database, stop: Event) -> None:
    """Take over SQLite's checkpoints until told to stop."""
    database.checkpoints_apart = True
    try:
        while not stop.wait(_EVERY_SECONDS):
            pages, copied = _checkpoint(database)
            if pages >= _LONG_PAGES and copied == pages:
                # The log starts again only if a writer finds all of it copied. Little is left to copy.
                with database.between_writers():
                    _checkpoint(database)
    finally:
        database.checkpoints_apart = False


def _checkpoint(database: Database) -> tuple[int, int]:
    """Copy what no reader still needs. Return the pages in the log, and how many are now copied."""
    with database.engine.connect() as connection:
        _, pages, copied = connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").one()
    return pages, copied
