"""`permway db`. These work on the database itself, whether or not a service is running on it."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from permway.errors import InputError
from permway_service.cli import options
from permway_service.cli.terminal import say, show

if TYPE_CHECKING:
    from permway_service.store.database import Database

app = typer.Typer(
    no_args_is_help=True,
    help="Back up, restore, verify or rebuild the service's database.",
)
File = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]


@contextmanager
def opened(place: str, *, create: bool = False) -> Iterator["Database"]:
    from sqlalchemy.exc import DBAPIError

    from permway_service.store.database import BusyError, cause_of, open_database

    with closing(open_database(place, create=create)) as database:
        try:
            yield database
        except (BusyError, DBAPIError) as error:
            raise InputError(
                f"{database.name}: {cause_of(error)}; nothing was changed, so try again",
            ) from None


@app.command()
def backup(
    file: File,
    database: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Copy the database, as it is at one moment, to a new file."""
    from permway_service.store.backup import back_up

    with opened(database) as source:
        head = back_up(source, file)
    result = {"file": str(file), "events": head.position, "sha256": head.digest}
    show(
        result,
        as_json,
        lambda _: say(
            f"Saved {head.position:,} events to {file}. The log's digest is {head.digest}",
        ),
    )


@app.command()
def restore(
    file: File,
    database: options.Database = options.DEFAULT_DATABASE,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Overwrite a database that has events."),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Load a backup into SQLite or PostgreSQL. Whatever it replaces is first saved beside FILE."""
    from permway_service.store import backup

    displaced = file.with_name(f"replaced-{time.strftime('%Y%m%d-%H%M%S')}.db") if replace else None
    with (
        backup.checked_backup(file, _finish_upgrade) as source,
        opened(database, create=True) as target,
    ):
        head, defects, restrictions = backup.restore(source, target, file.name, displaced)
    saved = str(displaced) if displaced and displaced.exists() else None
    words = f"Restored {head.position:,} events." + f" What was there before is in {saved}" * bool(
        saved,
    )
    if defects or restrictions:
        words += (
            f"\nWarning: open defects that the backup lacks or has otherwise: {defects:,}. "
            f"Restrictions: {restrictions:,}. A concern lists them. Send their events again."
        )
    result = {"events": head.position, "sha256": head.digest, "replaced": saved}
    dropped = {"defects_dropped": defects, "restrictions_dropped": restrictions}
    show(result | dropped, as_json, lambda _: say(words))


def _finish_upgrade(copy: "Database") -> None:
    """An older backup is brought up to date before it is restored, since a service may be running."""
    from permway_service.intake.upgrading import finish_upgrade
    from permway_service.intake.writer import SectionWriter

    finish_upgrade(SectionWriter(copy))


@app.command()
def verify(
    database: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Check that the log is unaltered, and that replaying it gives the stored state. Exits 1 if not."""
    from permway_service.intake.rebuilding import verify_copy

    with opened(database) as source:
        result = verify_copy(source)
    if result["broken_at"]:
        words = f"The log has been altered at event {result['broken_at']:,}. Restore a backup."
    elif result["sound"]:
        words = f"All {result['events']:,} events are unaltered, and give the stored state."
    else:
        words = f"The log is unaltered, but replaying it changes {_changes(result)}. Run `permway db rebuild`."
    show(result, as_json, lambda _: say(words))
    raise typer.Exit(0 if result["sound"] else 1)


@app.command()
def rebuild(
    database: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Work out every section and order again from the log."""
    from permway_service.intake import rebuilding

    with opened(database) as target:
        result = rebuilding.rebuild(target)
    show(result, as_json, lambda _: say(f"Rebuilt from the log, which changed {_changes(result)}."))


def _changes(result: dict[str, list[str]]) -> str:
    return ", ".join(
        f"{len(result[key]):,} {key.replace('_', ' ')}"
        for key in ("sections", "work_orders", "decisions")
    )
