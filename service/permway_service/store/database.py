"""Connecting to SQLite or PostgreSQL, and the transactions that everything else runs in."""

import json
import os
import re
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import (
    URL,
    Connection,
    Engine,
    PoolProxiedConnection,
    create_engine,
    event,
    exc,
    make_url,
)

from permway.errors import InputError
from permway_service.store import postgresql
from permway_service.store.prepared import PreparedStatement
from permway_service.store.upgrading import read_versions, upgrade

LOCK_WAIT_SECONDS = 60
SQLITE_CHECKPOINT_PAGES = 1_000  # SQLite's default limit on the length of its write-ahead log

# The key of an advisory lock. Any number would do that other programs are unlikely to choose.
_POSTGRESQL_WRITE_LOCK = int.from_bytes(b"permway", "big")
_POSTGRESQL_READ_ONLY = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
_MAX_CAUSE_CHARACTERS = 300
_JOURNAL_MODE_TRIES = 100
_JOURNAL_MODE_RETRY_SECONDS = 0.05
_JSON = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)


class BusyError(Exception):
    """Another writer has held the database for too long."""


# What a database that is down, full, read-only or busy raises. Trying again later is safe.
UNAVAILABLE_ERRORS = (BusyError, exc.OperationalError, exc.InterfaceError, exc.TimeoutError)


def as_json(document: object) -> str:
    """Return a document as the compact JSON that is stored. NaN and infinity are refused."""
    return _JSON.encode(document)


def cause_of(error: Exception) -> str:
    """Return the database's own words for an error, without the statement or its values."""
    cause = getattr(error, "orig", None) or type(error).__name__
    one_line = " ".join(str(cause).split())
    return one_line[:_MAX_CAUSE_CHARACTERS]


class Database:
    """A SQLite or PostgreSQL database, on which transactions are opened. See `open_database`.

    There is one writer at a time, across processes too. So positions in the log have no gaps, and
    no reader sees a later event before an earlier one.

    Attributes:
        url: Where the database is, with any password.
        name: The same for showing to people: a file's path, or a URL without its password.
        write_failure: Why a write last found the database unavailable. Only `DatabaseHealth`
            clears it, because a transaction with little to write can succeed on a full disk.
        has_background_checkpoints: Whether `checkpoints.py` has taken over SQLite's checkpoints.
    """

    def __init__(self, location: str) -> None:
        self.url = _parse_url(location)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            self.name = self.url.database or ""
            self.engine = _make_sqlite_engine(self.url)
        else:
            self.name = postgresql.display_name(self.url)
            self.engine = postgresql.make_engine(self.url, LOCK_WAIT_SECONDS)
        self.write_failure: str | None = None
        self.has_background_checkpoints = False
        self._write_lock = threading.Lock()
        self._quick_read_lock = threading.Lock()
        self._quick_read_connection: PoolProxiedConnection | None = None

    def quick_read(self, query: PreparedStatement, **values: object) -> Sequence[Sequence[Any]]:
        """Return the rows of one small query, for a caller that has no transaction open.

        On SQLite these reads have a connection of their own, which spares a trip to the pool.
        """
        if not self.is_sqlite:
            with self.engine.connect() as connection:
                return query.execute(connection, **values)
        with self._quick_read_lock:
            if self._quick_read_connection is None:
                self._quick_read_connection = self.engine.raw_connection()
            return query.execute_on_sqlite(self._quick_read_connection.driver_connection, values)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Open a transaction for reading, which sees the database as it was at one moment."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN" if self.is_sqlite else _POSTGRESQL_READ_ONLY)
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Open a transaction that is on disk once the block ends, or is undone if it raises."""
        try:
            with self._locked_for_writing() as connection:
                yield connection
                connection.commit()
        except UNAVAILABLE_ERRORS as error:
            self.write_failure = cause_of(error)
            raise

    @contextmanager
    def between_writers(self) -> Iterator[None]:
        """Keep this process's writers waiting, without opening a transaction."""
        with self._write_lock:
            yield

    def close(self) -> None:
        if self._quick_read_connection:
            self._quick_read_connection.close()
        self.engine.dispose()

    @contextmanager
    def _locked_for_writing(self) -> Iterator[Connection]:
        """Wait for the writers of this process, then for those of others, and keep them all out."""
        if not self._write_lock.acquire(timeout=LOCK_WAIT_SECONDS):
            raise BusyError
        try:
            with self.engine.connect() as connection:
                if self.is_sqlite:
                    self._set_automatic_checkpoints(connection)
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                else:
                    take_lock = f"SELECT pg_advisory_xact_lock({_POSTGRESQL_WRITE_LOCK})"
                    connection.exec_driver_sql(take_lock)
                yield connection
        finally:
            self._write_lock.release()

    def _set_automatic_checkpoints(self, connection: Connection) -> None:
        """Switch SQLite's own checkpoints off while ours run, and back on afterwards.

        The setting belongs to a connection, so each one remembers what it was last told.
        """
        in_background = self.has_background_checkpoints
        if connection.info.get("background_checkpoints", False) != in_background:
            connection.info["background_checkpoints"] = in_background
            pages = 0 if in_background else SQLITE_CHECKPOINT_PAGES
            connection.exec_driver_sql(f"PRAGMA wal_autocheckpoint={pages}")


def open_database(location: str, *, create: bool = True) -> Database:
    """Connect to the database at a path or a URL, and bring its tables up to date.

    A database that is from a newer release, or is another program's, is refused untouched. So is
    one that is missing or empty, if *create* is false.
    """
    database = Database(location)
    try:
        _check_and_upgrade(database, create=create)
    except BaseException as error:
        database.close()
        if isinstance(error, exc.DBAPIError):
            raise InputError(
                f"{database.name}: cannot be opened ({cause_of(error)}); check --db",
            ) from None
        raise
    return database


def _check_and_upgrade(database: Database, *, create: bool) -> None:
    if database.is_sqlite:
        _ensure_file(Path(database.name), create=create)

    with database.reading() as connection:
        versions = read_versions(connection, database.name)
        # A backup is taken with *create* false, and must be possible whatever the encoding.
        if create and not database.is_sqlite:
            postgresql.check_encoding(connection, database.name)
    if versions.stored is None and not create:
        raise InputError(
            f"{database.name}: this database is empty; check --db, or start `permway serve` on it",
        )

    if database.is_sqlite:
        _use_write_ahead_log(database.engine)
    if versions.stored != versions.newest:
        with database.writing() as connection:
            upgrade(connection)


def _parse_url(location: str) -> URL:
    """Return the URL for what the user gave as `--db`, which may be a plain path."""
    url: URL | None
    try:
        if re.match(r"postgres(ql)?(\+\w+)?://", location):
            return postgresql.parse_url(location)
        url = make_url(location) if "://" in location else URL.create("sqlite", database=location)
    except (exc.ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError(
            "--db must be a file, sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME; "
            "correct it",
        )
    return URL.create("sqlite", database=url.database)


def _make_sqlite_engine(url: URL) -> Engine:
    """Return an engine whose commits are durable, and whose transactions we begin ourselves."""
    engine = create_engine(
        url,
        connect_args={
            "timeout": LOCK_WAIT_SECONDS,
            "isolation_level": None,
            "check_same_thread": False,
        },
        pool_size=8,
        max_overflow=-1,  # no limit
        pool_use_lifo=True,
    )

    @event.listens_for(engine, "connect")
    def make_durable(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA fullfsync=ON")  # macOS

    return engine


def _ensure_file(path: Path, *, create: bool) -> None:
    """Make a SQLite database's file if it is missing, or refuse if *create* is false.

    Only its owner may read a new file, since it will hold the webhooks' secrets.
    """
    if not create and not os.path.exists(path):  # noqa: PTH110 (this never raises)
        raise InputError(f"{path}: there is no such database; check --db")
    try:
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(mode=0o600, exist_ok=False)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be made ({cause}); choose another --db") from None


def _use_write_ahead_log(engine: Engine) -> None:
    """Put SQLite in the mode in which readers and a writer do not wait for each other.

    SQLite does not wait for its lock here, so of two processes that start together one must retry.
    """
    for tries_left in reversed(range(_JOURNAL_MODE_TRIES)):
        try:
            with engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
            return
        except exc.OperationalError as error:
            if not tries_left or "locked" not in cause_of(error):
                raise
            time.sleep(_JOURNAL_MODE_RETRY_SECONDS)
