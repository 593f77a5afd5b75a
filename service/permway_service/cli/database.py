"""`permway db`, whose commands work on the database itself, whether or not a service is running."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from permway.errors import InputError
from permway_service.cli import options
from permway_service.cli.command_group import make_group
from permway_service.cli.terminal import Document, print_short_result

if TYPE_CHECKING:
    from permway_service.store.database import Database

app = make_group("Back up, restore, verify or rebuild the service's database.")


@contextmanager
def connect(database_url: str, *, create: bool = False) -> Iterator["Database"]:
    """Open the database for one command. If it is busy or fails, tell the user to try again."""
    from sqlalchemy.exc import DBAPIError

    from permway_service.store.database import BusyError, cause_of, open_database

    with closing(open_database(database_url, create=create)) as database:
        try:
            yield database
        except (BusyError, DBAPIError) as error:
            message = f"{database.name}: {cause_of(error)}; nothing was changed, so try again"
            raise InputError(message) from None


@app.command("backup")
def back_up_database(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="The backup file to write.", show_default=False),
    ],
    database_url: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Copy the database, as it is at one moment, to a new file."""
    from permway_service.store.backup import back_up

    with connect(database_url) as database:
        head = back_up(database, file)
    result = {"file": str(file), "events": head.position, "sha256": head.digest}
    text = f"Saved {head.position:,} events to {file}. The log's digest is {head.digest}"
    print_short_result(result, as_json, text)


@app.command("restore")
def restore_database(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A file from `permway db backup`.", show_default=False),
    ],
    database_url: options.Database = options.DEFAULT_DATABASE,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Overwrite a database that already has events."),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Load a backup into SQLite or PostgreSQL.

    Whatever it replaces is first saved beside FILE.
    """
    from permway_service.store import backup

    safety_copy = None
    if replace:
        safety_copy = file.with_name(f"replaced-{time.strftime('%Y%m%d-%H%M%S')}.db")
    with (
        backup.checked_backup(file, _upgrade_backup) as source,
        connect(database_url, create=True) as target,
    ):
        restored = backup.restore(source, target, file.name, safety_copy)

    head, defects_dropped, restrictions_dropped = restored
    result = {
        "events": head.position,
        "sha256": head.digest,
        "replaced": str(safety_copy) if safety_copy and safety_copy.exists() else None,
        "defects_dropped": defects_dropped,
        "restrictions_dropped": restrictions_dropped,
    }
    print_short_result(result, as_json, _describe_restore(result))


def _upgrade_backup(copy: "Database") -> None:
    """Bring a backup from an older version up to date, before it is restored.

    A service finishes such an upgrade when it starts, but one may be running already.
    """
    from permway_service.intake.upgrading import finish_upgrade
    from permway_service.intake.writer import SectionWriter

    finish_upgrade(SectionWriter(copy))


def _describe_restore(result: Document) -> str:
    text = f"Restored {result['events']:,} events."
    if result["replaced"]:
        text += f" What was there before is in {result['replaced']}"
    defects = result["defects_dropped"]
    restrictions = result["restrictions_dropped"]
    if defects or restrictions:
        text += (
            f"\nWarning: open defects that the backup lacks or has otherwise: {defects:,}. "
            f"Restrictions: {restrictions:,}. A concern lists them. Send their events again."
        )
    return text


@app.command("verify")
def verify_database(
    database_url: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Check that the log of events is unaltered, and that replaying it gives the stored state.

    The command exits with status 1 if not.
    """
    from permway_service.intake.rebuilding import verify_copy

    with connect(database_url) as database:
        result = verify_copy(database)
    print_short_result(result, as_json, _describe_verification(result))
    raise typer.Exit(0 if result["sound"] else 1)


def _describe_verification(result: Document) -> str:
    if result["broken_at"]:
        return f"The log has been altered at event {result['broken_at']:,}. Restore a backup."
    if result["sound"]:
        return f"All {result['events']:,} events are unaltered, and give the stored state."
    changes = _describe_changes(result)
    return f"The log is unaltered, but replaying it changes {changes}. Run `permway db rebuild`."


@app.command("rebuild")
def rebuild_database(
    database_url: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Work out every section and work order again from the log of events."""
    from permway_service.intake import rebuilding

    with connect(database_url) as database:
        result = rebuilding.rebuild(database)
    text = f"Rebuilt from the log, which changed {_describe_changes(result)}."
    print_short_result(result, as_json, text)


def _describe_changes(result: Document) -> str:
    """Return how many records came out differently when the log was replayed."""
    return (
        f"{len(result['sections']):,} sections, "
        f"{len(result['work_orders']):,} work orders, "
        f"{len(result['decisions']):,} decisions"
    )
