"""Backup and restore. A backup is a SQLite file, whichever kind of database it is of."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, delete, func, insert, select, text, update
from sqlalchemy.exc import DBAPIError

from permway.errors import InputError, quoted
from permway_service.store import access, concerns, log, schema
from permway_service.store.database import Database, open_database
from permway_service.store.schema import metadata, tokens

_MOST_LISTED = 100


def back_up(database: Database, path: Path) -> log.Head:
    """Copy the database as it is at one moment, while others go on writing. The file is whole or absent."""
    with database.reading() as source:
        return _write_backup(source, path)


@contextmanager
def checked_backup(
    path: Path,
    prepare: Callable[[Database], None] | None = None,
) -> Iterator[Connection]:
    """A backup that is whole. It is read from a copy, so that upgrading an older one leaves the file alone.

    *prepare* is given that copy once it has been checked.
    """
    with _scratch(None) as copy:
        if os.path.exists(f"{path}-wal"):  # noqa: PTH110 (this never raises)
            raise InputError(
                f"{path}: this is a database in use; make a backup of it with `permway db backup`",
            )
        try:
            shutil.copyfile(path, copy)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be read ({error.strerror or error}); name a backup",
            ) from None
        with closing(_opened(copy, path)) as backup:
            try:
                with backup.reading() as source:
                    whole = source.exec_driver_sql(
                        "PRAGMA quick_check",
                    ).scalar() == "ok" and not log.first_break(source)
            except DBAPIError:
                whole = False
            if not whole:
                raise InputError(f"{path}: this backup is damaged; use another")
            if prepare:
                prepare(backup)
            with backup.reading() as source:
                yield source


class Restored(NamedTuple):
    """The backup's head, and how many open defects and restrictions it lacks that the database had."""

    head: log.Head
    defects_dropped: int
    restrictions_dropped: int


def restore(source: Connection, database: Database, name: str, displaced: Path | None) -> Restored:
    """Put the backup called `name` in the database's place, in one transaction.

    What was there is first saved as `displaced`. Tokens that have been revoked since the backup stay revoked.
    """
    with database.writing() as target:
        defects = _dropped(source, target, schema.defects, ["open"])
        restrictions = _dropped(source, target, schema.restrictions, ["in-force", "pending"])
        _replace(source, target, database.name, displaced)
        if displaced and (defects or restrictions):
            words = (
                f"The backup {quoted(name)} was restored over later records. Open defects that it lacks or "
                f"has otherwise: {len(defects):,}. Restrictions: {len(restrictions):,}. They are in {displaced.name}. "
                "Send their events again."
            )
            detail = {
                "defects": defects[:_MOST_LISTED],
                "restrictions": restrictions[:_MOST_LISTED],
            }
            concerns.raise_concern(target, "possible-loss", displaced.name, words, detail=detail)
        access.record(target, access.COMMAND_LINE, "database.restored", {"from": name})
    return Restored(log.head(source), len(defects), len(restrictions))


def _dropped(
    source: Connection,
    target: Connection,
    table: Table,
    standing: list[str],
) -> list[dict[str, Any]]:
    """Return the records that stand in *target*, and that *source* lacks or has in another state."""
    query = (
        select(table.c.id, table.c.record)
        .where(table.c.status.in_(standing))
        .order_by(table.c.number)
    )
    kept = {row.id: row.record for row in source.execute(query)}
    return [
        json.loads(row.record) for row in target.execute(query) if row.record != kept.get(row.id)
    ]


def _opened(copy: Path, path: Path) -> Database:
    try:
        return open_database(str(copy), create=False)
    except InputError as error:
        raise InputError(
            str(error).replace(str(copy), str(path)).partition(";")[0]
            + "; name a backup that this Permway can read",
        ) from None


def _replace(source: Connection, target: Connection, name: str, displaced: Path | None) -> None:
    if held := log.head(target).position:
        if displaced is None:
            raise InputError(
                f"{name}: it holds {held:,} events; restore to a new database, or pass --replace",
            )
        _write_backup(target, displaced)
    revoked = target.execute(
        select(tokens.c.hash, tokens.c.revoked).where(tokens.c.revoked.is_not(None)),
    ).all()
    _empty(target)
    _copy(source, target)
    for token_hash, when in revoked:
        target.execute(update(tokens).where(tokens.c.hash == token_hash).values(revoked=when))


def _write_backup(source: Connection, path: Path) -> log.Head:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists; choose another name")
    try:
        with _scratch(path.parent) as draft:
            with closing(open_database(str(draft))) as copy:
                with copy.writing() as target:
                    _copy(source, target)
                with copy.engine.connect() as connection:
                    connection.exec_driver_sql(
                        "PRAGMA journal_mode=DELETE",
                    )  # one file, complete in itself
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write {path} ({error.strerror or error}); choose another place",
        ) from None
    return log.head(source)


@contextmanager
def _scratch(folder: Path | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".permway-", dir=folder) as made:
        yield Path(made, "copy.db")


def _copy(source: Connection, target: Connection) -> None:
    for table in metadata.sorted_tables:
        for rows in (
            source.execute(select(table).execution_options(yield_per=500)).mappings().partitions()
        ):
            target.execute(insert(table), [dict(row) for row in rows])
        if (
            target.dialect.name == "postgresql"
            and (counted := table.autoincrement_column) is not None
        ):
            sequence = func.pg_get_serial_sequence(table.name, counted.name)
            target.execute(
                select(func.setval(sequence, func.coalesce(func.max(counted), 0) + 1, False)),
            )


def _empty(connection: Connection) -> None:
    """The triggers that guard the log are lifted for this alone, inside the transaction."""
    if connection.dialect.name == "postgresql":
        connection.execute(text(f"TRUNCATE {', '.join(metadata.tables)}"))
        return
    triggers = connection.execute(
        text("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'"),
    ).all()
    for name, _ in triggers:
        connection.exec_driver_sql(
            f"DROP TRIGGER {connection.dialect.identifier_preparer.quote(name)}",
        )
    for table in metadata.sorted_tables:
        connection.execute(delete(table))
    for _, definition in triggers:
        connection.exec_driver_sql(definition)
