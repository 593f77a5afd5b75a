"""Backing up a database, and restoring it. A backup is always a SQLite file, even of PostgreSQL."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Table, delete, func, insert, select, text, update
from sqlalchemy.exc import DBAPIError

from permway.errors import InputError, quoted
from permway_service.store import access, concerns, log, schema
from permway_service.store.database import Database, open_database
from permway_service.store.schema import metadata, tokens

_MAX_LISTED = 100  # of the defects, and of the restrictions, that a restore drops
_ROWS_PER_BATCH = 500


# ---- Backing up ----


def back_up(database: Database, path: Path) -> log.Head:
    """Copy a database as it is at one moment, and return the head of the log in that copy.

    Others can go on writing meanwhile. The file appears only once it is complete.
    """
    with database.reading() as source:
        return _write_backup(source, path)


def _write_backup(source: Connection, path: Path) -> log.Head:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists; choose another name")
    try:
        with _temporary_path(path.parent) as draft_path:
            with closing(open_database(str(draft_path))) as draft:
                with draft.writing() as target:
                    _copy_tables(source, target)
                with draft.engine.connect() as connection:
                    # Leaving write-ahead mode makes it one file, complete in itself.
                    connection.exec_driver_sql("PRAGMA journal_mode=DELETE")
            draft_path.replace(path)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"cannot write {path} ({cause}); choose another place") from None
    return log.head(source)


# ---- Checking a backup ----


@contextmanager
def checked_backup(
    path: Path,
    prepare: Callable[[Database], None] | None = None,
) -> Iterator[Connection]:
    """Open a backup for reading, or raise InputError if it is damaged or cannot be read.

    It is read from a copy, so that upgrading an older backup leaves the file alone. *prepare* is
    given that copy once it has been checked.
    """
    with _temporary_path(folder=None) as copy_path:
        _copy_backup_file(path, copy_path)
        with closing(_open_copy(path, copy_path)) as backup:
            if not _is_intact(backup):
                raise InputError(f"{path}: this backup is damaged; use another")
            if prepare:
                prepare(backup)
            with backup.reading() as source:
                yield source


def _copy_backup_file(path: Path, copy_path: Path) -> None:
    # A file that has a write-ahead log beside it may lack the latest commits.
    if os.path.exists(f"{path}-wal"):  # noqa: PTH110 (this never raises)
        raise InputError(
            f"{path}: this is a database in use; make a backup of it with `permway db backup`",
        )
    try:
        shutil.copyfile(path, copy_path)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: cannot be read ({cause}); name a backup") from None


def _open_copy(path: Path, copy_path: Path) -> Database:
    """Open the copy of a backup. An error names the backup itself, and gives advice to suit."""
    try:
        return open_database(str(copy_path), create=False)
    except InputError as error:
        message = str(error).replace(str(copy_path), str(path))
        problem, _, _ = message.partition(";")
        raise InputError(f"{problem}; name a backup that this Permway can read") from None


def _is_intact(backup: Database) -> bool:
    """Return whether SQLite finds the file sound, and the log's chain of digests is unbroken."""
    try:
        with backup.reading() as connection:
            is_file_sound = connection.exec_driver_sql("PRAGMA quick_check").scalar() == "ok"
            return is_file_sound and not log.find_first_altered_position(connection)
    except DBAPIError:
        return False


# ---- Restoring ----


class Restored(NamedTuple):
    """The result of a restore.

    Attributes:
        head: The end of the restored log.
        defects_dropped: How many defects were open before, and are missing from the backup or
            differ in it.
        restrictions_dropped: The same for restrictions that were in force or pending.
    """

    head: log.Head
    defects_dropped: int
    restrictions_dropped: int


def restore(
    source: Connection,
    database: Database,
    backup_name: str,
    displaced_path: Path | None,
) -> Restored:
    """Replace all that is in *database* with the backup open as *source*, in one transaction.

    A database that has events is first backed up to *displaced_path*, or is refused if that is
    None. Tokens that have been revoked since the backup stay revoked, and concerns about reports
    that were refused or lost stay open.
    """
    with database.writing() as target:
        defects = _find_dropped(source, target, schema.defects, ["open"])
        restrictions = _find_dropped(source, target, schema.restrictions, ["in-force", "pending"])
        warnings = _find_dropped_warnings(source, target)
        _save_displaced(target, database.name, displaced_path)
        _replace_contents(source, target)
        for warning in warnings:
            concerns.raise_concern(
                target,
                warning.kind,
                f"restored over {warning.id}",
                warning.words,
                section=warning.section,
                detail=json.loads(warning.detail),
                again=True,
            )
        if displaced_path and (defects or restrictions):
            _warn_of_loss(target, backup_name, displaced_path, defects, restrictions)
        access.record_in_audit_trail(
            target,
            access.COMMAND_LINE,
            "database.restored",
            {"from": backup_name},
        )
    return Restored(log.head(source), len(defects), len(restrictions))


def _find_dropped(
    source: Connection,
    target: Connection,
    table: Table,
    statuses: list[str],
) -> list[dict[str, Any]]:
    """Return the records with these statuses in *target* that are not the same in *source*."""
    query = (
        select(table.c.id, table.c.record)
        .where(table.c.status.in_(statuses))
        .order_by(table.c.number)
    )
    in_backup = {row.id: row.record for row in source.execute(query)}
    rows = target.execute(query)
    return [json.loads(row.record) for row in rows if row.record != in_backup.get(row.id)]


def _find_dropped_warnings(source: Connection, target: Connection) -> list[Row[Any]]:
    """Return the open concerns that are the only trace of a report, and that *source* lacks.

    These are about no event or defect, such as a refused report, or the loss in an earlier restore.
    """
    table = schema.concerns
    query = select(table).where(concerns.IS_OPEN, table.c.event.is_(None), table.c.defect.is_(None))
    in_backup = {row.words for row in source.execute(query)}
    rows = target.execute(query.order_by(table.c.number))
    return [row for row in rows if row.words not in in_backup]


def _save_displaced(target: Connection, database_name: str, displaced_path: Path | None) -> None:
    """Back up a database that is about to be overwritten, if it has any events."""
    event_count = log.head(target).position
    if not event_count:
        return
    if displaced_path is None:
        raise InputError(
            f"{database_name}: it holds {event_count:,} events; restore to a new database, or pass "
            "--replace",
        )
    _write_backup(target, displaced_path)


def _replace_contents(source: Connection, target: Connection) -> None:
    """Make every table of *target* a copy of that of *source*, but keep revoked tokens revoked."""
    revoked_tokens = select(tokens.c.hash, tokens.c.revoked).where(tokens.c.revoked.is_not(None))
    revocations = target.execute(revoked_tokens).all()
    _empty_tables(target)
    _copy_tables(source, target)
    for token_hash, revoked in revocations:
        target.execute(update(tokens).where(tokens.c.hash == token_hash).values(revoked=revoked))


def _warn_of_loss(
    connection: Connection,
    backup_name: str,
    displaced_path: Path,
    defects: list[dict[str, Any]],
    restrictions: list[dict[str, Any]],
) -> None:
    """Raise a concern about the defects and restrictions that a restore has dropped."""
    message = (
        f"The backup {quoted(backup_name)} was restored over later records. "
        f"Open defects that are missing from it, or differ in it: {len(defects):,}. "
        f"Restrictions: {len(restrictions):,}. "
        f"They are in {displaced_path.name}. Send their events again."
    )
    detail = {"defects": defects[:_MAX_LISTED], "restrictions": restrictions[:_MAX_LISTED]}
    concerns.raise_concern(connection, "possible-loss", displaced_path.name, message, detail=detail)


def _empty_tables(connection: Connection) -> None:
    """Delete every row, in spite of the triggers that guard the permanent record.

    TRUNCATE does not fire PostgreSQL's. SQLite's are dropped and made again, in this transaction.
    """
    if connection.dialect.name == "postgresql":
        connection.execute(text(f"TRUNCATE {', '.join(metadata.tables)}"))
        return
    all_triggers = text("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'")
    triggers = connection.execute(all_triggers).all()
    for trigger in triggers:
        quoted_name = connection.dialect.identifier_preparer.quote(trigger.name)
        connection.exec_driver_sql(f"DROP TRIGGER {quoted_name}")
    for table in metadata.sorted_tables:
        connection.execute(delete(table))
    for trigger in triggers:
        connection.exec_driver_sql(trigger.sql)


# ---- Used in both directions ----


@contextmanager
def _temporary_path(folder: Path | None) -> Iterator[Path]:
    """Yield a path for a short-lived database, under *folder* or the system's temporary folder."""
    with tempfile.TemporaryDirectory(prefix=".permway-", dir=folder) as temporary_folder:
        yield Path(temporary_folder, "copy.db")


def _copy_tables(source: Connection, target: Connection) -> None:
    """Copy every row into a database whose tables are empty."""
    for table in metadata.sorted_tables:
        rows = source.execute(select(table).execution_options(yield_per=_ROWS_PER_BATCH))
        for batch in rows.mappings().partitions():
            target.execute(insert(table), [dict(row) for row in batch])
        if target.dialect.name == "postgresql":
            _reset_sequence(target, table)


def _reset_sequence(connection: Connection, table: Table) -> None:
    """Have PostgreSQL number a table's next row after those that were copied in."""
    counter = table.autoincrement_column
    if counter is None:
        return
    sequence = func.pg_get_serial_sequence(table.name, counter.name)
    next_number = func.coalesce(func.max(counter), 0) + 1
    is_used_already = False
    connection.execute(select(func.setval(sequence, next_number, is_used_already)))
