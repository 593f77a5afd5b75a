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
from permway_service.store.upgrading import stored_version, upgrade

WAIT_SECONDS = 60
_WRITERS_LOCK = int.from_bytes(b"permway", "big")
_JSON = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)


class BusyError(Exception):
    """Another writer has held the database for too long."""


# What a database that is down, full, read-only or busy raises. Trying again later is safe.
UNAVAILABLE = (BusyError, exc.OperationalError, exc.InterfaceError, exc.TimeoutError)


def as_json(document: object) -> str:
    return _JSON.encode(document)


class Database:
    """Writers take turns, across processes too. So the log has no gaps, and nobody reads it out of order.

    `write_failure` is why a write last found the database unavailable. Only `DatabaseHealth` clears
    it, because a transaction with little or nothing to write can succeed on a full disk.
    """

    def __init__(self, place: str) -> None:
        self.url = _url(place)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            self.name = self.url.database or ""
            self.engine = _sqlite(self.url)
        else:
            self.name = postgresql.name_of(self.url)
            self.engine = postgresql.make_engine(self.url, WAIT_SECONDS)
        self.write_failure: str | None = None
        self.checkpoints_apart = False  # see checkpoints.py
        self._turn, self._glancing = threading.Lock(), threading.Lock()
        self._glancer: PoolProxiedConnection | None = None

    def glance(self, query: PreparedStatement, **values: object) -> Sequence[Sequence[Any]]:
        """One small read. On SQLite it has a connection of its own, which spares a trip to the pool."""
        if not self.is_sqlite:
            with self.engine.connect() as connection:
                return query.rows(connection, **values)
        with self._glancing:
            self._glancer = self._glancer or self.engine.raw_connection()
            return query.rows_from(self._glancer.driver_connection, values)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A connection that sees the database as it was at one moment."""
        with self.engine.connect() as connection:
            isolated = (
                "BEGIN"
                if self.is_sqlite
                else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
            )
            connection.exec_driver_sql(isolated)
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction that is on disk once the block ends, or is undone if it raises."""
        try:
            with self._writers_turn() as connection:
                yield connection
                connection.commit()
        except UNAVAILABLE as error:
            self.write_failure = cause_of(error)
            raise

    @contextmanager
    def _writers_turn(self) -> Iterator[Connection]:
        """Wait for the other writers, first of this process and then of all."""
        if not self._turn.acquire(timeout=WAIT_SECONDS):
            raise BusyError
        try:
            with self.engine.connect() as connection:
                if self.is_sqlite:
                    self._choose_checkpoints(connection)
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                else:
                    connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")
                yield connection
        finally:
            self._turn.release()

    def _choose_checkpoints(self, connection: Connection) -> None:
        if connection.info.get("checkpoints_apart", False) != self.checkpoints_apart:
            connection.info["checkpoints_apart"] = self.checkpoints_apart
            connection.exec_driver_sql(
                f"PRAGMA wal_autocheckpoint={0 if self.checkpoints_apart else 1_000}",
            )

    @contextmanager
    def between_writers(self) -> Iterator[None]:
        """Keep this process's writers waiting, with no transaction."""
        with self._turn:
            yield

    def close(self) -> None:
        if self._glancer:
            self._glancer.close()
        self.engine.dispose()


def open_database(place: str, *, create: bool = True) -> Database:
    """Connect, and bring the tables up to date. A database that is newer, or not ours, is refused untouched."""
    database = Database(place)
    try:
        if database.is_sqlite:
            _make_file(Path(database.name), create=create)
        with database.reading() as connection:
            version, newest = stored_version(connection, database.name)
            if create and not database.is_sqlite:  # so that a backup can still be taken from it
                postgresql.check_encoding(connection, database.name)
        if version is None and not create:
            raise InputError(
                f"{database.name}: this database is empty; check --db, or start `permway serve` on it",
            )
        if database.is_sqlite:
            _use_write_ahead_log(database.engine)
        if version != newest:
            with database.writing() as connection:
                upgrade(connection)
    except BaseException as error:
        database.close()
        if isinstance(error, exc.DBAPIError):
            raise InputError(
                f"{database.name}: cannot be opened ({cause_of(error)}); check --db",
            ) from None
        raise
    return database


def cause_of(error: Exception) -> str:
    """The database's own words, without the statement or its values."""
    return " ".join(str(getattr(error, "orig", None) or type(error).__name__).split())[:300]


def _url(place: str) -> URL:
    try:
        if re.match(r"postgres(ql)?(\+\w+)?://", place):
            return postgresql.read_url(place)
        url = make_url(place) if "://" in place else URL.create("sqlite", database=place)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unreadable")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError(
            "--db must be a file, sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME; correct it",
        )
    return URL.create("sqlite", database=url.database)


def _sqlite(url: URL) -> Engine:
    options = {"timeout": WAIT_SECONDS, "isolation_level": None, "check_same_thread": False}
    engine = create_engine(
        url,
        connect_args=options,
        pool_size=8,
        max_overflow=-1,
        pool_use_lifo=True,
    )

    @event.listens_for(engine, "connect")
    def make_durable(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA fullfsync=ON")  # macOS

    return engine


def _make_file(path: Path, *, create: bool) -> None:
    """A new file is its owner's alone, as it will hold the webhooks' secrets."""
    if not create and not os.path.exists(path):  # noqa: PTH110 (this never raises)
        raise InputError(f"{path}: there is no such database; check --db")
    try:
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(mode=0o600, exist_ok=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be made ({getattr(error, 'strerror', error)}); choose another --db",
        ) from None


def _use_write_ahead_log(engine: Engine) -> None:
    """SQLite does not wait for its lock here, so two processes that start together must."""
    for tries_left in reversed(range(100)):
        try:
            with engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
            return
        except exc.OperationalError as error:
            if not tries_left or "locked" not in cause_of(error):
                raise
            time.sleep(0.05)
